"""Compiled loops over plain arrays. They know nothing of Dask, files or config."""
