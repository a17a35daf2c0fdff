align_to: results/signed
cases:
  three:
    k: 3
components: keep
compute:
  blocks: 2
  memory_limit: 2GB
  scheduler: threads
  timeout: 30
  workers: 1
connected: false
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
id_type: string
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
  quotes: true
  repeats: mean
  row_names: false
  skip_footer: 0
  skip_lines: 0
  source: 0
  target: target
  variable: null
  weight: 2
k: 3
label_columns:
  id: 0
  label: 1
levels:
- 2
- 3
max_k: 10
method: multilevel
min_k: 3
nodes:
  fixed: side
  id: 0
  name: title
  path: sides.csv
  weight: load
objective: ncut
output: every-key
rank_by: modularity
refine:
  cycles: 2
regularize: 0
resolution: 1.5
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
truth_columns:
  id: node
  label: cluster
version: 1
