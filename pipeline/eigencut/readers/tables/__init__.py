"""The one table reader under edges, points, labels and nodes: text, sheets, Parquet and JSON."""
