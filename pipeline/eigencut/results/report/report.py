"""The page that reports one run, with the data that its script searches and draws."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from markupsafe import Markup

from eigencut.redaction import without_secrets
from eigencut.results import ALL_LISTED
from eigencut.results.palette import PALETTE, assign_colours, colour
from eigencut.results.profiles import Details, TreeLevel
from eigencut.results.report import charts
from eigencut.results.report import clusters as cluster_tables
from eigencut.results.report.cluster_map import Discs, bands, cluster_map
from eigencut.results.report.clusters import WEAK_BELOW, Links, ranked_links, traits_of
from eigencut.results.report.pages import render_page
from eigencut.results.report.text import MISSING, clip, is_finite, number
from eigencut.results.report.verdict import Facts, headline, key_figures, verdict
from eigencut.results.tables import numbers_of

_SCRIPT = Path(__file__).with_name("templates") / "report.js"
_MOST_FILES = 20

_ROUTES = {
    "plain": "the lowest cut",
    "regularized": "a regularized cut",
    "communities": "communities from eigenvectors",
    "merged": "communities by merging",
    "balanced": "parts of even weight with few cut edges",
    "guided": "guided by the fixed nodes",
    "continued": "the earlier clusters, carried on",
}

_MOST_BYTES = 8 * 10**6  # of a graph that is not listed whole
_MOST_DESCRIBED, _NEIGHBOURS = 5000, 8


def render_report(summary: dict[str, Any], clusters: dict[str, Any]) -> str:
    """One self-contained HTML page. It reads well without its script."""
    summary = without_secrets(summary)
    solver = summary["solver"]
    return render_page(
        "report.html",
        summary=summary,
        script=_SCRIPT.read_text("utf-8"),
        headline=headline(summary),
        verdict=verdict(summary),
        figures=key_figures(summary),
        files=summary["input"]["files"][:_MOST_FILES],
        graph=_graph_facts(summary),
        progress=[solver and charts.convergence(solver["history"]), charts.refinement(summary)],
        solver=solver and _solver_facts(summary),
        routes=_ROUTES,
        search=_search_facts(summary),
        seconds=sum(stage["seconds"] for stage in summary["stages"].values()),
        **clusters,
    )


def draw_clusters(
    summary: dict[str, Any], table: pa.Table, links: pa.Table, details: Details
) -> dict[str, Any]:
    """The sections on the clusters, which take most of the time."""
    by_size, scatter, classes = details.by_size, details.scatter, details.classes
    numbers, sizes = (np.array(summary[key])[by_size] for key in ("numbers", "sizes"))
    has_names = bool((summary["node_table"] or {}).get("name"))
    clusters = cluster_tables.largest_clusters(table, details, has_names)
    ranked, discs = ranked_links(links, numbers), Discs.fitted(details.centres, sizes)
    drawn = ranked.among(len(details.centres))
    codes = (details.colours[by_size] % len(PALETTE)).tolist()
    styles = {own: f"c{code}" for own, code in zip(numbers.tolist(), codes, strict=True)}
    levels, kept = _levels_of(summary, details)
    colours = _level_colours(levels, kept, details)
    data, listed = _explorer_data(summary, table, ranked, details, colours, discs)
    return {
        "clusters": clusters,
        "columns": cluster_tables.cluster_columns(clusters, summary),
        "changes": summary["changes"] and cluster_tables.change_columns(clusters),
        "names": {cluster.number: cluster.name for cluster in clusters},
        "map": cluster_map(clusters, sizes, discs, drawn, details),
        "data": data,
        "listed": listed,
        "weak_below": WEAK_BELOW,
        "bands": list(bands(details.levels, kept, colours)) if details.levels else [],
        "has_profiles": details.profiles is not None,
        "classes": classes and cluster_tables.class_grid(clusters, classes, by_size),
        "links": cluster_tables.link_grid(clusters, drawn, summary["k"]),
        "shape": [
            charts.sizes(sizes.tolist(), styles),
            summary["solver"] and charts.spectrum(summary),
            scatter and charts.embedding(scatter, styles, int(sizes.sum())),
        ],
    }


def _solver_facts(summary: dict[str, Any]) -> Facts:
    solver, residuals = summary["solver"], summary["residuals"]
    known = residuals and all(map(is_finite, residuals))
    return [
        ("method", solver["method"]),
        ("precision", solver["precision"]),
        ("iterations", number(solver["iterations"])),
        ("products with the graph", number(solver["products"])),
        ("largest residual", number(max(residuals), 2) if known else MISSING),
        ("added to every degree", number(summary["regularization"])),
    ]


def _search_facts(summary: dict[str, Any]) -> Facts:
    rounding, cycles = summary["rounding"], summary["refinement"]["cycles"]
    facts = [("method", summary["method"]), ("answer", _ROUTES[summary["route"]])]
    if summary["route"] in ("plain", "regularized"):
        facts.append(("rounding", rounding["method"]))
        facts += [(f"cut by {name}", number(cut)) for name, cut in rounding["candidates"].items()]
    facts += [
        ("\u2016X \u2212 ZQ\u2016, both of norm 1", number(rounding["distance"], 3)),
        ("largest principal angle, degrees", number(rounding["angle"], 3)),
        ("refinement cycles", number(cycles or None)),
    ]
    return [(name, value) for name, value in facts if value != MISSING]


def _graph_facts(summary: dict[str, Any]) -> Facts:
    counts = {
        **summary["input"]["counts"],
        "nodes": summary["nodes"],
        "edges": summary["edges"],
        "components": summary["components"],
        "nodes set aside": summary["set_aside"],
    }
    if table := summary["node_table"]:
        counts |= {"rows of the node table": table["rows"], "rows that matched": table["matched"]}
    facts = [(name.replace("_", " "), number(count)) for name, count in counts.items()]
    return [*facts, ("signed", "yes" if summary["signed"] else "no")]


def _levels_of(summary: dict[str, Any], details: Details) -> tuple[list[TreeLevel], int]:
    """Coarsest first, and which is the result's own. Without `levels`, that is the only one."""
    kept = next((depth for depth, own in enumerate(summary["levels"] or []) if own["kept"]), 0)
    numbers, sizes = np.array(summary["numbers"]), np.array(summary["sizes"])
    return details.levels or [TreeLevel(numbers, sizes, sizes[:0])], kept


def _level_colours(levels: list[TreeLevel], kept: int, details: Details) -> list[np.ndarray]:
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


def _explorer_data(
    summary: dict[str, Any],
    table: pa.Table,
    links: Links,
    details: Details,
    colours: list[np.ndarray],
    discs: Discs,
) -> tuple[Markup, int]:
    """With the number of nodes that it holds. `table` is clusters.csv."""
    levels, kept = _levels_of(summary, details)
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
