version: 1
input:
  path: [configs/graphs/factions.csv]
  format: edges
  source: 0
  target: target
  weight: 2
  missing_weights: drop
  delimiter: ","
  decimal: "."
  header: true
  skip_lines: 0
  comments: "#"
  encoding: utf-8
  bipartite: false
  variable: null
  repeats: mean
  directions: max
k: 3
max_k: 10
objective: ncut
components: keep
regularize: 0
solver: {tol: 1e-6, precision: float64, max_iterations: 50, vectors: 4, checkpoint_seconds: 5}
rounding: {method: yu_shi, prepare: row_lengths, start: rows, rescale: false}
refine: {cycles: 2}
seed: 7
truth: results/signed/labels.csv
align_to: results/signed
output: every-key
escape_formulas: true
store: stores/signed
compute: {scheduler: threads, workers: 1, memory_limit: 2GB, blocks: 2, timeout: 30}
schedule: {cron: "0 2 * * *", timezone: Europe/Paris}
sweep: {seed: [1, 2]}
