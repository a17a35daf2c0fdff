"""Running stages: the routes through them, the choice of an answer, the cache and retries."""
