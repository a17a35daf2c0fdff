input:
  path: graphs/les-miserables.csv
levels: auto
output: ../results/levels
store: ../stores/levels
