"""The page that reports one run."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from eigencut.redaction import without_secrets
from eigencut.results.details import Details
from eigencut.results.palette import PALETTE
from eigencut.results.report import charts
from eigencut.results.report.cluster_map import Discs, bands, cluster_map
from eigencut.results.report.clusters import (
    WEAK_BELOW,
    change_columns,
    class_grid,
    cluster_columns,
    largest_clusters,
    link_grid,
    ranked_links,
)
from eigencut.results.report.explorer import explorer_data, level_colours, levels_of
from eigencut.results.report.pages import render_page
from eigencut.results.report.text import MISSING, is_finite, number
from eigencut.results.report.verdict import Facts, headline, key_figures, verdict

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


def render_report(summary: dict[str, Any], clusters: dict[str, Any]) -> str:
    """One self-contained HTML page. It reads well without its script."""
    summary = without_secrets(summary)
    return render_page(
        "report.html",
        summary=summary,
        script=_SCRIPT.read_text("utf-8"),
        headline=headline(summary),
        verdict=verdict(summary),
        figures=key_figures(summary),
        files=summary["input"]["files"][:_MOST_FILES],
        graph=_graph_facts(summary),
        **clusters,
        **_about_the_search(summary),
    )


def draw_clusters(
    summary: dict[str, Any], table: pa.Table, links: pa.Table, details: Details
) -> dict[str, Any]:
    """The sections on the clusters, which take most of the time."""
    by_size, scatter = details.by_size, details.scatter
    numbers, sizes = (np.array(summary[key])[by_size] for key in ("numbers", "sizes"))
    clusters = largest_clusters(table, details, bool((summary["node_table"] or {}).get("name")))
    ranked, discs = ranked_links(links, numbers), Discs.fitted(details.centres, sizes)
    drawn = ranked.among(len(details.centres))
    codes = (details.colours[by_size] % len(PALETTE)).tolist()
    styles = {own: f"c{code}" for own, code in zip(numbers.tolist(), codes, strict=True)}
    levels, kept = levels_of(summary, details)
    colours = level_colours(levels, kept, details)
    data, listed = explorer_data(summary, table, ranked, details, colours, discs)
    return {
        "clusters": clusters,
        "columns": cluster_columns(clusters, summary),
        "changes": summary["changes"] and change_columns(clusters),
        "names": {cluster.number: cluster.name for cluster in clusters},
        "map": cluster_map(clusters, sizes, discs, drawn, details),
        "data": data,
        "listed": listed,
        "weak_below": WEAK_BELOW,
        "bands": list(bands(details.levels, kept, colours)) if details.levels else [],
        "has_profiles": details.profiles is not None,
        "classes": details.classes and class_grid(clusters, details.classes, by_size),
        "links": link_grid(clusters, drawn, summary["k"]),
        "shape": [
            charts.sizes(sizes.tolist(), styles),
            summary["solver"] and charts.spectrum(summary),
            scatter and charts.embedding(scatter, styles, int(sizes.sum())),
        ],
    }


def _about_the_search(summary: dict[str, Any]) -> dict[str, Any]:
    solver = summary["solver"]
    return {
        "progress": [solver and charts.convergence(solver["history"]), charts.refinement(summary)],
        "solver": solver and _solver_facts(summary),
        "routes": _ROUTES,
        "search": _search_facts(summary),
        "seconds": sum(stage["seconds"] for stage in summary["stages"].values()),
    }


def _solver_facts(summary: dict[str, Any]) -> Facts:
    solver = summary["solver"]
    residuals = summary["residuals"]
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
