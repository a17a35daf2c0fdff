"""A planner for each format of graph files. `readers.detect` chooses among them."""
