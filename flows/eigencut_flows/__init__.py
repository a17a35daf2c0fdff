"""Prefect flows and deployments. Importing this package does not import Prefect."""

import os

# Prefect reads both as it is imported, and without them sends usage data.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
