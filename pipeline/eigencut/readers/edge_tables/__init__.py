"""Tables with a row for each edge, and which of their columns say what."""
