"""Graphs, points, labels and node tables, read as people have them."""
