"""The steps of a job, and the runner that caches them."""
