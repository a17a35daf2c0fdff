"""The data that the report's script searches and draws, as JSON."""

import json
from typing import Any

import numpy as np
import pyarrow as pa
from markupsafe import Markup

from eigencut.results import ALL_LISTED
from eigencut.results.details import Details, TreeLevel
from eigencut.results.palette import assign_colours, colour
from eigencut.results.report.cluster_map import Discs
from eigencut.results.report.clusters import WEAK_BELOW, Links, traits_of
from eigencut.results.report.text import clip, number
from eigencut.results.tables import numbers_of

_MOST_BYTES = 8 * 10**6  # of a graph that is not listed whole
_MOST_DESCRIBED, _NEIGHBOURS = 5000, 8


def levels_of(summary: dict[str, Any], details: Details) -> tuple[list[TreeLevel], int]:
    """Coarsest first, and which is the result's own. Without `levels`, that is the only one."""
    kept = next((depth for depth, own in enumerate(summary["levels"] or []) if own["kept"]), 0)
    numbers, sizes = np.array(summary["numbers"]), np.array(summary["sizes"])
    return details.levels or [TreeLevel(numbers, sizes, sizes[:0])], kept


def level_colours(levels: list[TreeLevel], kept: int, details: Details) -> list[np.ndarray]:
    """For each level, the colour of each cluster. It is -1 if none of its nodes is listed."""
    points, found = details.points, []
    for depth, (numbers, sizes, _) in enumerate(levels):
        if depth == kept:
            found.append(details.colours)
            continue
        labels = numbers_of(details.nodes, f"level_{depth}", np.int64)
        rows, own = numbers.searchsorted(labels[labels >= 0]), points[labels >= 0]
        present = np.unique(rows)
        present = present[np.argsort(-sizes[present], kind="stable")]
        ranks, colours = np.empty(len(numbers), int), np.full(len(numbers), -1)
        ranks[present] = np.arange(len(present))
        ranks, centres = ranks[rows], np.zeros(len(present), complex)
        np.add.at(centres, ranks, own / np.bincount(ranks)[ranks])
        drawn = centres[:_MOST_DESCRIBED]
        colours[present] = assign_colours(sizes[present], drawn, *_touching(own, ranks))
        found.append(colours)
    return found


def _touching(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Pairs of labels, the lower first, of points that follow each other in a column or a row."""
    width = 2 * np.sqrt(np.ptp(points.real) * np.ptp(points.imag) / len(points) + 1)
    pairs = []
    for across, along in (points.real, points.imag), (points.imag, points.real):
        ordered = labels[np.lexsort((along, across // width))]
        pairs.append(np.sort([ordered[:-1], ordered[1:]], axis=0)[:, np.diff(ordered) != 0])
    return np.hstack(pairs)


def explorer_data(
    summary: dict[str, Any],
    table: pa.Table,
    links: Links,
    details: Details,
    colours: list[np.ndarray],
    discs: Discs,
) -> tuple[Markup, int]:
    """With the number of nodes that it holds. `table` is clusters.csv."""
    levels, kept = levels_of(summary, details)
    count, described = len(details.nodes), _MOST_DESCRIBED
    while True:
        nodes = details.nodes[:count]
        names = ["cluster" if depth == kept else f"level_{depth}" for depth in range(len(levels))]
        labels = [numbers_of(nodes, name, np.int64) for name in names]
        data = list(map(_level, levels, colours, labels))
        own = data[kept]["clusters"]
        own |= _descriptions(table, links, details, np.array(own["number"]), described)
        pixels = discs.pixels(details.points[:count])
        whole: dict[str, Any] = {"nodes": _nodes(nodes, pixels), "levels": data}
        whole |= {"kept": kept, "total": summary["nodes"], "weakBelow": WEAK_BELOW}
        # Without "<", no text can end the script element that holds it.
        text = json.dumps(whole, ensure_ascii=False, separators=(",", ":")).replace("<", r"\u003c")
        if summary["nodes"] <= ALL_LISTED or len(text.encode()) <= _MOST_BYTES or not count:
            return Markup(text), count
        count, described = count // 2, described // 2


def _nodes(nodes: pa.Table, pixels: np.ndarray) -> dict[str, list[Any]]:
    """Shares are in thousandths and places in tenths of a pixel. Either is -1 if there is none."""
    present = nodes.column_names
    columns = {"id": nodes["node"].cast(pa.large_string()).to_pylist()}
    if "name" in present:
        columns["name"] = nodes["name"].to_pylist()
    amounts = {"runner_up": numbers_of(nodes, "runner_up", np.int64), "x": 10 * pixels.real}
    amounts["y"] = 10 * pixels.imag
    for name in {"strength", "stability"}.intersection(present):
        amounts[name] = 1000 * numbers_of(nodes, name, np.float64)
    for name, values in sorted(amounts.items()):
        columns[name] = np.nan_to_num(values, nan=-1).round().astype(np.int64).tolist()
    return columns


def _level(level: TreeLevel, colours: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    """With the clusters that those nodes are in, by falling size."""
    rows = level.numbers.searchsorted(np.unique(labels[labels >= 0]))
    rows = rows[np.argsort(-level.sizes[rows], kind="stable")]
    columns = {"number": level.numbers, "size": level.sizes, "parent": level.parents}
    clusters = {name: own[rows].tolist() for name, own in columns.items() if len(own)}
    clusters["colour"] = list(map(colour, colours[rows].tolist()))
    return {"ofNode": labels.tolist(), "clusters": clusters}


def _descriptions(
    table: pa.Table, links: Links, details: Details, numbers: np.ndarray, most: int
) -> dict[str, list[Any]]:
    """Further columns for those clusters of the result. Long ones end after the `most` largest."""
    every = numbers_of(table, "cluster", np.int64)
    rows, columns = every.searchsorted(numbers), dict[str, list[Any]]()
    if "stability" in table.column_names:
        stability = table["stability"].to_pylist()
        columns["stability"] = [stability[row] for row in rows]
    if details.profiles:
        columns["profile"] = [
            [[clip(column, 40), clip(value, 40), remark] for column, value, remark in traits]
            for traits in traits_of(details.profiles, rows[:most])
        ]
    neighbours: dict[int, list[Any]] = {own: [] for own in numbers[:most].tolist()}
    heaviest, by_size = links.heaviest(_NEIGHBOURS), every[details.by_size]
    heaviest = heaviest.where(heaviest.source < most)
    ends = (by_size[end].tolist() for end in heaviest[:2])
    for own, other, weight in zip(*ends, heaviest.weight.tolist(), strict=True):
        neighbours.get(own, []).append([other, number(weight, 3)])
    return columns | {"neighbours": list(neighbours.values())}
