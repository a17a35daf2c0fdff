input:
  path: graphs/points.csv
k: 2
output: ../results/points
points:
  columns:
  - x
  - y
  - z
  id: name
  ignore:
  - kind
  metric: cosine
  neighbours: 5
  pca: 2
  recall: 1
  scale: true
store: ../stores/points
