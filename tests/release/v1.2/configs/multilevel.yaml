input:
  path: graphs/karate.csv
k: 2
method: multilevel
output: ../results/multilevel
store: ../stores/multilevel
