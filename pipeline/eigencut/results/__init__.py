"""What a finished job says: its summary, warnings and tables."""

# Up to so many nodes, a report lists them all.
ALL_LISTED = 100_000
