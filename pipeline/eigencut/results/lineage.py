"""How results follow each other: what a dated folder tells the run that adds one, and which
clusters were born, died, split or merged.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from eigencut.partition.numbering import Overlap
from eigencut.results.tables import table_of

EVENTS = "born", "died", "split", "merged"
NO_FLOWS = Overlap(*np.empty((3, 0), np.int64))

_JACCARD = 0.3
# A cluster is tiny with up to so many nodes, within these shares of all that are clustered.
_FEW, _SHARES = 10, (1e-4, 0.05)


@dataclass(frozen=True)
class DatedRun:
    root: str  # the folder
    # From the summary to the folder that gets the result, which depends on the limits on change.
    choose_folder: Callable[[dict[str, Any]], str]
    # The lowest cluster number that no result has used, by a level's offset from the kept one.
    unused_numbers: dict[int, int]
    # The result that this one replaces, or else the next later one. A cluster that the previous
    # result lacks takes the number that it has there.
    successor: str | None = None
    # The run adds how nodes have moved, by the place of the result that it was compared with.
    flows: dict[str, Overlap] = field(default_factory=dict)


def lineage(flows: Overlap) -> pa.Table:
    """The events, from the nodes that each earlier cluster (`first`) shares with each of today's.

    Two clusters match by their Jaccard index (Greene, Doyle and Cunningham, 2010), or if one has
    most of its nodes in the other, which is how a small cluster joins or leaves a large one. A
    cluster without a match is born or dies. One with several has split or merged, and gets a row
    for each. Tiny clusters have no events.
    """
    earlier, cluster, nodes = flows
    before, after = _totals(earlier, nodes), _totals(cluster, nodes)
    tiny = np.clip(_FEW, *np.multiply(_SHARES, nodes[cluster >= 0].sum()))
    is_pair = (earlier >= 0) & (cluster >= 0)
    is_alike = is_pair & (nodes >= _JACCARD * (before + after - nodes))
    is_large = is_pair & (before > tiny) & (after > tiny)
    is_match = is_large & (is_alike | (2 * nodes > np.minimum(before, after)))

    def unmatched(own: np.ndarray, size: np.ndarray) -> np.ndarray:
        first = np.unique(own, return_index=True)[1]
        return first[((own >= 0) & (size > tiny) & (_totals(own, is_match | is_alike) == 0))[first]]

    born, died = unmatched(cluster, after), unmatched(earlier, before)
    split, merged = (np.flatnonzero(is_match & (_totals(own, is_match) > 1)) for own in flows[:2])
    split = split[np.lexsort((cluster[split], earlier[split]))]
    merged = merged[np.lexsort((earlier[merged], cluster[merged]))]
    rows = [
        (np.full(len(born), -1), cluster[born], after[born]),
        (earlier[died], np.full(len(died), -1), before[died]),
        flows.where(split),
        flows.where(merged),
    ]
    events = [event for event, own in zip(EVENTS, rows, strict=True) for _ in own[0]]
    columns = zip(("earlier", "cluster", "nodes"), np.hstack(rows).astype(np.int64), strict=True)
    return table_of({"event": events, **dict(columns)})


def _totals(cluster: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each entry, the sum over all entries of its cluster."""
    place = np.unique(cluster, return_inverse=True)[1]
    return np.bincount(place, values)[place]
