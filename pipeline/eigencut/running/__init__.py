"""Running stages: their list, the routes through them, the cache, retries and early checks."""
