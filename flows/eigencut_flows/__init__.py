"""Prefect flows and deployments for eigencut."""
