"""Where tasks run: threads, processes and clusters, and their limits."""
