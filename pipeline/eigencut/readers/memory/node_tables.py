"""The names that `estimator.py` still imports from here."""

from eigencut.readers.memory.by_node import attributes_by_node, features_by_node

__all__ = ["attributes_by_node", "features_by_node"]
