# yaml-language-server: $schema=schema.json
# A ratio cut divides by the number of nodes in a cluster, and not by their degrees.
#   eigencut run configs/ratio-cut.yaml
input:
  path: graphs/les-miserables.csv
  weight: none  # count every tie once
k: 4
objective: rcut
output: ../results/ratio-cut
store: ../.eigencut
