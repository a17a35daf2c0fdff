# yaml-language-server: $schema=schema.json
# The communities of the last 30 days, night after night. docs/nightly.md explains such a job.
#   python configs/make_events.py            # invents the events of 40 days
#   eigencut run configs/nightly.yaml        # yesterday, once, as from cron
#   eigencut schedule configs/nightly.yaml   # with a Prefect server
input:
  path: ../example/events/dt={date}/*.parquet
  window: {days: 30, half_life: 7d}
schedule:
  cron: "* * * * *"  # every minute, to see it work; "0 2 * * *" is every night at two
  time_limit: 30m
history:
  max_edge_change: 0.3  # a larger rise or fall fails the run, and latest.json stays as it is
  keep: 90  # older results are deleted; without this key, all stay
output: ../results/nightly
store: ../.eigencut
