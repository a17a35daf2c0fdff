"""Graphs and points that Python callers hold in memory."""
