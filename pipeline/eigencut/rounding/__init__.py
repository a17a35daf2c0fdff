"""From an embedding to clusters."""
