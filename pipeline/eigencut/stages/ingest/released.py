"""Whether a stored graph is still what its files would give.

The cache key holds the files and the settings, and not the rules of detection, so that a graph
which an earlier release read rightly is never read again. One that it misread has to be.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from eigencut.readers import names as known
from eigencut.store.entry import Entry

if TYPE_CHECKING:
    from eigencut.config.input import Input
    from eigencut.readers.edges import Reading

# Raise it when a table that was accepted comes to be read as another graph, or with a warning.
DETECTION_VERSION = 2


def is_current(files: Any, settings: Input, meta: Mapping[str, Any]) -> bool:
    """`files` is what `locate` found. An input that is now refused raises its InputError."""
    if isinstance(files, Entry) or meta.get("detection_version", 1) >= DETECTION_VERSION:
        return True
    if _leaves_no_doubt(meta["reading"]):
        return True

    from eigencut.readers.detect import plan_reading

    reading = plan_reading(files, settings)
    if reading.description != meta["reading"] or set(reading.warnings) - set(meta["warnings"]):
        return False
    return not (reading.may_be_two_sided and meta["counts"]["self_loops"] and _is_lopsided(reading))


def _leaves_no_doubt(reading: Mapping[str, Any]) -> bool:
    """Only tables are guessed at, and not those whose header names every role."""
    if reading.get("format") not in ("edges", "parquet"):
        return True
    source, target, weight = (reading.get(role) for role in ("source", "target", "weight"))
    is_named = known.is_edge_header([str(source), str(target)])
    return is_named and (weight is None or known.plain(str(weight)) in known.WEIGHTS)


def _is_lopsided(reading: Reading) -> bool:
    """Whether the first rows leave it open that the graph has two sides, as only all can tell."""
    from eigencut.readers.edge_tables.sides import Sides

    sides = Sides()
    for batch in reading.parts[0].batches():
        sides.add(batch)
        break
    return sides.is_lopsided
