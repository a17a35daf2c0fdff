"""The steps of a job. Each file has one stage: its record, its cache key and its computation."""
