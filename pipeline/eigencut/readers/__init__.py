"""Graphs, points and labels, read as people have them."""
