"""Matrices, whose entries are the edges."""
