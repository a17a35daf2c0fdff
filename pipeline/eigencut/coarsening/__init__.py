"""Coarsening: ever smaller graphs whose nodes stand for groups of nodes."""
