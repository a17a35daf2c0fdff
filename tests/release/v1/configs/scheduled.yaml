# yaml-language-server: $schema=schema.json
# Each run gets a dated folder, and latest.json names the newest. Needs a Prefect server.
#   eigencut schedule configs/scheduled.yaml
input:
  path: graphs/les-miserables.csv
k: 6
schedule:
  cron: "* * * * *"  # every minute, to see it work; "0 2 * * *" is every night at two
  timezone: UTC
output: ../results/scheduled
store: ../.eigencut
