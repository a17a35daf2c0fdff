"""The multilevel method: cut a coarsened graph, and refine on the way back."""
