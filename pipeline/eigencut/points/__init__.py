"""From a table of points to the graph of their nearest neighbours."""
