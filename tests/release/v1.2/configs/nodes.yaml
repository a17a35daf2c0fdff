input:
  path: graphs/karate.csv
k: 2
nodes:
  fixed: side
  path: graphs/members.csv
  weight: load
output: ../results/nodes
size:
  max: 0.6
store: ../stores/nodes
truth: graphs/karate-clubs.csv
