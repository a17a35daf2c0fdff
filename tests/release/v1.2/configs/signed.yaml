# yaml-language-server: $schema=schema.json
# Friends and foes. Negative weights select the signed cut by themselves.
#   eigencut run configs/signed.yaml
input:
  path: graphs/factions.csv
k: 3
output: ../results/signed
store: ../.eigencut
