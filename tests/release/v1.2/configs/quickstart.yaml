# yaml-language-server: $schema=schema.json
# Zachary's karate club, which split in two. Paths start at this file's folder.
#   eigencut run configs/quickstart.yaml
input:
  path: graphs/karate.csv
k: 2
truth: graphs/karate-clubs.csv  # the club that each member joined; adds ARI to the summary
output: ../results/quickstart
store: ../.eigencut
