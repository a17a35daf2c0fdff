# yaml-language-server: $schema=schema.json
# Nine runs that share one ingest and one eigensolve, and a page that compares them.
#   eigencut sweep configs/sweep.yaml
input:
  path: graphs/les-miserables.csv
k: 6  # for `eigencut run`, which leaves the sweep aside
sweep:
  k: [4, 6, 8]
  rounding.method: [yu_shi, qr, kmeans]
output: ../results/sweep
store: ../.eigencut
