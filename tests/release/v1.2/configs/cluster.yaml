# yaml-language-server: $schema=schema.json
# The same job on Dask worker processes.
#   eigencut run configs/cluster.yaml
input:
  path: graphs/les-miserables.csv
k: 6
compute:
  scheduler: processes  # started on this machine for the length of the run
  # scheduler: tcp://dask-scheduler:8786  # a running cluster, whose workers see input and store
  workers: 2
  memory_limit: 2GB  # for each process
output: ../results/cluster
store: ../.eigencut
