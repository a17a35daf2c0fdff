"""Clusters that describe a graph well, and that stay put when it changes a little."""
