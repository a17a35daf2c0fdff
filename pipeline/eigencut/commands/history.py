"""history.html in a folder of dated results, and the file that spares reading them all again."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import xxhash

from eigencut.arrow import to_numpy
from eigencut.commands.acceptance import dated_names, is_accepted
from eigencut.errors import EigencutError, InputError
from eigencut.partition.numbering import Overlap
from eigencut.results.earlier import NO_FLOWS, lineage
from eigencut.results.loading import read_csv, read_parquet
from eigencut.store.folders import Folder, storage_errors
from eigencut.store.records import parse_object, versioned
from eigencut.store.results import MARK

PAGE, INDEX = "history.html", ".eigencut-history.json"

# The flows that this run has counted, if any, by the names of the previous result and its own.
Known = dict[tuple[str | None, str], Overlap | None]

# The nights that are drawn, and the largest clusters, flows and events that are kept of each.
_NIGHTS, _CLUSTERS, _FLOWS, _EVENTS = 45, 200, 600, 60
# Two results that no run has compared are joined here, if the driver is sure to have the room.
_JOINED_NODES = 2_000_000


def write_history(root: Folder, known: Known) -> Iterator[str]:
    """Yields warnings, as the run has succeeded."""
    from eigencut.results.report.history import render_history

    try:
        with storage_errors(root.url, "output"):
            if b"<title>eigencut: " not in (root.read(PAGE) or b"<title>eigencut: "):
                raise InputError(f"the folder has a {PAGE} that no run wrote. Move that file.")
            index, names = parse_object(root.read(INDEX)), dated_names(root)[::-1]
            index = index if index.get("format_version") == 1 else {}
            # Only the newer results are checked again, so a run's cost hardly grows with the older.
            older = set(index.get("older", ())).intersection(names[:-_NIGHTS])
            older -= {name for _, name in known}
            is_kept = root.each(lambda name: name in older or is_accepted(root / name), names)
            names = [name for name, kept in zip(names, is_kept, strict=True) if kept]
            nights = list(_nights(root, names[-_NIGHTS:], index.get("nights", ()), known))
            root.write(INDEX, [versioned(older=names[:-_NIGHTS], nights=nights)])
            root.write(PAGE, [render_history(nights, names[:-_NIGHTS]).encode()])
    except EigencutError as error:
        yield f"{PAGE} was not brought up to date: {error}"


def _nights(
    root: Folder, names: list[str], indexed: list[dict[str, Any]], known: Known
) -> Iterator[dict[str, Any]]:
    """A night is read again if its summary, or that of the one before, is not the same."""
    summaries = root.each(lambda name: root.read(f"{name}/{MARK}") or b"", names)
    by_name = {night["name"]: night for night in indexed}
    before: dict[str, Any] = {}
    for name, text in zip(names, summaries, strict=True):
        digest, night = xxhash.xxh3_64_hexdigest(text), by_name.get(name, {})
        if night.get("digest") != digest:
            if "sizes" not in (summary := parse_object(text)):
                continue
            night = {"name": name, "digest": digest, **_figures(root / name, summary)}
        if "flows" not in night or (before and night["follows"] != before["digest"]):
            flows = known.get((before.get("name"), name)) or _joined(root, before, night)
            night |= {"follows": before.get("digest"), **_changes(flows)}
        yield (before := night)


def _figures(folder: Folder, summary: dict[str, Any]) -> dict[str, Any]:
    sizes, names = summary["sizes"], {}
    if "clusters.csv" in summary.get("tables", ()):
        with suppress(InputError):
            table = read_csv(folder, "clusters.csv")
            names = dict(zip(table["cluster"].to_pylist(), table["name"].to_pylist(), strict=True))
    pairs = zip(summary.get("numbers", range(len(sizes))), sizes, strict=True)
    largest = sorted(pairs, key=lambda pair: -pair[1])[:_CLUSTERS]
    return {
        **{key: summary.get(key) for key in ("k", "nodes", "modularity")},
        "clustered": sum(sizes),
        "clusters": [[number, size, names.get(number)] for number, size in largest],
    }


def _joined(root: Folder, before: dict[str, Any], night: dict[str, Any]) -> Overlap:
    from eigencut.readers.joining import match_ids

    if not before or max(before["nodes"], night["nodes"]) > _JOINED_NODES:
        return NO_FLOWS
    try:
        tables = [read_parquet(root / each["name"], "labels.parquet") for each in (before, night)]
    except InputError:
        return NO_FLOWS
    rows = match_ids(*(table["node"].combine_chunks() for table in tables))[1]
    old, new = (to_numpy(t["cluster"].cast("int64").combine_chunks(), np.int64) for t in tables)
    gone = np.delete(old, rows[rows >= 0])
    first = np.append(np.append(old, -1)[rows], gone)
    second = np.append(new, np.full(len(gone), -1))
    # Cluster numbers may be too large for `Overlap.of`.
    (a, first), (b, second) = (np.unique(each, return_inverse=True) for each in (first, second))
    shared = Overlap.of(first, second)
    return Overlap(a[shared.first], b[shared.second], shared.nodes)


def _changes(flows: Overlap) -> dict[str, Any]:
    events, both = lineage(flows).to_pylist(), flows.of_both()
    largest = both.where(np.argsort(-both.nodes, kind="stable")[:_FLOWS])
    return {
        "flows": np.transpose(largest).tolist() if len(flows.nodes) else None,
        "events": [list(event.values()) for event in events[:_EVENTS]],
        "more_events": len(events) > _EVENTS,
    }
