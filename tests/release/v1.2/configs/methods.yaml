# yaml-language-server: $schema=schema.json
# Which method is best across three graphs? Three seeds each, and a page that ranks the methods.
#   eigencut sweep configs/methods.yaml
cases:
  karate:  # ranked by AMI, as it has a truth
    input.path: graphs/karate.csv
    truth: graphs/karate-clubs.csv
    k: 2
  les-miserables:
    input.path: graphs/les-miserables.csv
    k: 6
  factions:
    input.path: graphs/factions.csv
    k: 3
sweep:
  method: [spectral, multilevel, communities]
  seed: [0, 1, 2]
output: ../results/methods
store: ../.eigencut
