"""Reaching files by URL, for inputs and stores alike: connections, faults and retries."""
