align_to: results/signed
components: keep
compute:
  blocks: 2
  memory_limit: 2GB
  scheduler: threads
  timeout: 30
  workers: 1
embedding: true
escape_formulas: true
history:
  cache_max_age: 14d
  cache_max_size: 20GB
  keep: 4
  max_edge_change: 0.2
  max_moved: 0.3
  max_node_change: 0.1
  steady: false
input:
  bipartite: false
  comments: '#'
  decimal: .
  delimiter: ','
  directions: max
  encoding: utf-8
  format: edges
  header: true
  missing_weights: drop
  path:
  - configs/graphs/factions.csv
  repeats: mean
  skip_lines: 0
  source: 0
  target: target
  variable: null
  weight: 2
k: 3
max_k: 10
method: multilevel
min_k: 3
objective: ncut
output: every-key
refine:
  cycles: 2
regularize: 0
rounding:
  method: yu_shi
  prepare: row_lengths
  rescale: false
  start: rows
schedule:
  cron: 0 2 * * *
  time_limit: 6h
  timezone: Europe/Paris
seed: 7
size:
  max: 0.9
  min: 2
solver:
  checkpoint_seconds: 5
  max_iterations: 50
  precision: float64
  tol: 1e-6
  vectors: 4
start_from: results/signed
start_margin: 0.5
store: stores/signed
sweep:
  seed:
  - 1
  - 2
truth: results/signed/labels.csv
version: 1
