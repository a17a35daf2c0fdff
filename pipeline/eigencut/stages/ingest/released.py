"""Whether a stored graph is still what its files would give.

The cache key holds the files and the settings, and not the rules of detection, so that a graph
which an earlier release read rightly is never read again. One that it misread has to be.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from eigencut.config.input import Input
from eigencut.readers import names as known
from eigencut.readers.edges import Reading
from eigencut.readers.files import InputFile
from eigencut.readers.lakes import UNFINISHED, folder_keys, unfinished_warnings
from eigencut.store.entry import Entry

# Raise it when a table that was accepted comes to be read as another graph, or with a warning.
DETECTION_VERSION = 3
_TABLES = ("edges", "parquet", "jsonl")


def is_current(files: Any, settings: Input, meta: Mapping[str, Any]) -> bool:
    """`files` is what `locate` found. An input that is now refused raises its InputError."""
    if isinstance(files, Entry):
        return True
    if not is_as_finished(files, settings, meta):
        return False
    version, stored = meta.get("detection_version", 1), meta["reading"]
    # The key covers the content of the files, and not the names of their folders.
    has_keys = "folder_keys" in stored or bool(folder_keys(files))
    if stored.get("format") not in _TABLES or (version >= DETECTION_VERSION and not has_keys):
        return True

    from eigencut.readers.detect import plan_reading

    reading = plan_reading(files, settings)
    if version < DETECTION_VERSION and reading.has_unread_text:
        _check_no_swallowed_rows(files, reading)
    if version == 1 and not has_keys and _leaves_no_doubt(stored):
        return True
    if reading.description != stored or set(reading.warnings) - set(meta["warnings"]):
        return False
    has_loops = version == 1 and reading.may_be_two_sided and meta["counts"]["self_loops"]
    return not (has_loops and _is_lopsided(reading))


def is_as_finished(files: Any, settings: Input, meta: Mapping[str, Any]) -> bool:
    """Whether the graph warns of an unfinished job exactly if its folder now shows one."""
    was_unfinished = any(UNFINISHED in warning for warning in meta["warnings"])
    return was_unfinished == bool(unfinished_warnings(settings.path, files))


def _leaves_no_doubt(reading: Mapping[str, Any]) -> bool:
    """Whether the header names every role."""
    source, target, weight = (reading.get(role) for role in ("source", "target", "weight"))
    is_named = known.is_edge_header([str(source), str(target)])
    return is_named and (weight is None or known.plain(str(weight)) in known.WEIGHTS)


def _check_no_swallowed_rows(files: Sequence[InputFile], reading: Reading) -> None:
    """A stray quote may be anywhere, so files that have any quote are parsed to their end."""
    from eigencut.readers.text.lines import Text

    if any(b'"' in block for file in files for block in Text(file, "").blocks(2**22)):
        for part in reading.parts:
            deque(part.batches(), maxlen=0)


def _is_lopsided(reading: Reading) -> bool:
    """Whether the first rows leave it open that the graph has two sides, as only all can tell."""
    from eigencut.readers.bipartite import Sides

    sides = Sides()
    for batch in reading.parts[0].batches():
        sides.add(batch)
        break
    return sides.is_lopsided
