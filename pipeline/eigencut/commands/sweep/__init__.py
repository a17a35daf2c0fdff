"""Experiments: a grid of runs on each case, and the files that compare them."""
