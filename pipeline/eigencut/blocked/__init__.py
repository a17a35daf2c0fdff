"""Row-blocked graphs and tall matrices as Dask collections, on threads or on a cluster."""
