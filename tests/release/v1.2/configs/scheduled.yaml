# yaml-language-server: $schema=schema.json
# Each run gets a dated folder and starts from the result that latest.json names.
#   eigencut schedule configs/scheduled.yaml     # with a Prefect server
#   eigencut run configs/scheduled.yaml --dated  # once, as from cron
input:
  path: graphs/les-miserables.csv
k: 6
schedule:
  cron: "* * * * *"  # every minute, to see it work; "0 2 * * *" is every night at two
  timezone: UTC
  time_limit: 30m
history:
  max_edge_change: 0.3  # a larger rise or fall fails the run, and latest.json stays as it is
  keep: 60  # older results are deleted; without this key, all stay
  # cache_max_age: 14d
output: ../results/scheduled
store: ../.eigencut
