input:
  path: graphs/hubs.txt
k: 3
output: ../results/communities
store: ../stores/communities
