"""What a finished job says: its summary, warnings and tables."""
