"""Spectral cuts of large unsigned and signed graphs."""
