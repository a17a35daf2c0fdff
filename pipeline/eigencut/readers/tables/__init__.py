"""The one table reader under edges, points and labels: text, sheets, Parquet and JSON Lines."""
