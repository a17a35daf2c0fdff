"""The config keys that turn a table of points into a graph."""

from eigencut.config.types import Section


class Points(Section):
    """The input is a table of points, which are joined to their nearest neighbours."""
