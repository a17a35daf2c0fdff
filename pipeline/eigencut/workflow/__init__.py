"""Which stages a clustering runs, which of their partitions it keeps, and the result of that."""
