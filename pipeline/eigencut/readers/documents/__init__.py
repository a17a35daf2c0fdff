"""Formats that describe nodes and edges with attributes, and are parsed whole."""
