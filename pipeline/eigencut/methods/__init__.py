"""The ways from a level to clusters."""
