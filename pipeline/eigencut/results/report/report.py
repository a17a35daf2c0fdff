"""The page that reports one run."""

from typing import Any

from eigencut.redaction import without_secrets
from eigencut.results.report import charts
from eigencut.results.report.pages import render_page
from eigencut.results.report.text import MISSING, is_finite, number, percent, plural
from eigencut.results.report.verdict import OBJECTIVE_NAMES, headline, largest_share, verdict

_MOST_CLUSTERS = 200
_MOST_FILES = 20
_HEAT_MAP = 64

_ROUTES = {
    "plain": "the lowest cut",
    "regularized": "a regularized cut",
    "communities": "communities from eigenvectors",
    "merged": "communities by merging",
    "guided": "guided by the fixed nodes",
    "continued": "the earlier clusters, carried on",
}

Facts = list[tuple[str, str]]


def render_report(summary: dict[str, Any], clusters: Any, links: Any, shown: Any) -> str:
    """One self-contained HTML page, without scripts, whose size does not grow with the graph.

    `summary` is the content of summary.json, the tables are those of clusters.csv and links.csv,
    and `shown` is the result's `Details`.
    """
    rows = [
        {**row, "central": own}
        for row, own in zip(clusters.to_pylist(), shown.central, strict=True)
    ]
    details = {"clusters": rows, "between": _between(rows, links), "scatter": shown.scatter}
    summary = without_secrets(summary)
    ranked = sorted(details["clusters"], key=lambda row: (-row["size"], row["cluster"]))
    styles = charts.cluster_styles(ranked)
    clustered, solver, scatter = sum(summary["sizes"]), summary["solver"], details["scatter"]
    return render_page(
        "report.html",
        summary=summary,
        headline=headline(summary),
        verdict=verdict(summary),
        figures=_key_figures(summary),
        files=summary["input"]["files"][:_MOST_FILES],
        clusters=ranked[:_MOST_CLUSTERS],
        styles=styles,
        overview=[solver and charts.spectrum(summary), charts.sizes(ranked, styles)],
        structure=[
            charts.between(details["between"], summary["k"]),
            scatter and charts.embedding(scatter, styles, clustered),
        ],
        progress=[solver and charts.convergence(solver["history"]), charts.refinement(summary)],
        solver=solver and _solver_facts(summary),
        answers=[(_ROUTES[route], figures) for route, figures in summary["answers"].items()],
        kept=_ROUTES[summary["route"]],
        rounding=_rounding_facts(summary),
        graph=_graph_facts(summary),
        seconds=sum(stage["seconds"] for stage in summary["stages"].values()),
    )


def _between(rows: list[dict[str, Any]], links: Any) -> dict[str, Any]:
    """The signed weights among the largest clusters."""
    largest = sorted(rows, key=lambda row: (-row["size"], row["cluster"]))[:_HEAT_MAP]
    place = {row["cluster"]: number for number, row in enumerate(largest)}
    weights = [[0.0] * len(largest) for _ in largest]
    for i, row in enumerate(largest):
        weights[i][i] = row["volume"] - row["cut"] - 2 * row.get("negative_inside", 0)
    for source, target, weight in zip(
        *(links[name].to_pylist() for name in links.column_names[:3]), strict=True
    ):
        if source in place and target in place:
            weights[place[source]][place[target]] = weights[place[target]][place[source]] = weight
    return {"clusters": list(place), "weights": weights}


def _key_figures(summary: dict[str, Any]) -> Facts:
    bound = summary["lower_bound"] if summary["converged"] else None
    figures = [
        (OBJECTIVE_NAMES[summary["objective"]], number(summary["value"])),
        *[("lower bound", number(bound))] * (summary["method"] == "spectral"),
        *[("modularity", number(summary["modularity"], 3))] * (not summary["signed"]),
        ("nodes", number(summary["nodes"])),
        ("edges", number(summary["edges"])),
        ("in the largest cluster", percent(largest_share(summary))),
    ]
    if summary["truth"]:
        figures.append(("ARI with the truth", number(summary["truth"]["ari"], 3)))
    if summary["alignment"]:
        figures.append(("nodes moved", number(summary["alignment"]["moved"])))
    return figures


def _solver_facts(summary: dict[str, Any]) -> Facts:
    solver = summary["solver"]
    residuals = summary["residuals"]
    known = residuals and all(map(is_finite, residuals))
    return [
        ("method", solver["method"]),
        ("precision", solver["precision"]),
        ("converged", "yes" if summary["converged"] else "no"),
        ("iterations", number(solver["iterations"])),
        ("products with the graph", number(solver["products"])),
        ("largest residual", number(max(residuals), 2) if known else MISSING),
        ("added to every degree", number(summary["regularization"])),
    ]


def _rounding_facts(summary: dict[str, Any]) -> Facts:
    rounding = summary["rounding"]
    facts = [
        ("method", rounding["method"]),
        *((f"cut by {name}", number(cut)) for name, cut in rounding["candidates"].items()),
        ("\u2016X \u2212 ZQ\u2016, both of norm 1", number(rounding["distance"], 3)),
        ("largest principal angle, degrees", number(rounding["angle"], 3)),
        ("cut before refinement", number(rounding["value"])),
        ("refinement cycles", number(summary["refinement"]["cycles"])),
    ]
    if truth := summary["truth"]:
        scores = ", ".join(f"{s.upper()} {number(truth[s], 3)}" for s in ("ari", "ami", "nmi"))
        facts.append((f"agreement with the truth on {plural(truth['nodes'], 'node')}", scores))
    if alignment := summary["alignment"]:
        moved = f"{number(alignment['moved'])} of {number(alignment['compared'])}"
        facts += [("numbered to match", alignment["to"]), ("nodes that changed cluster", moved)]
    return [(name, value) for name, value in facts if value != MISSING]


def _graph_facts(summary: dict[str, Any]) -> Facts:
    counts = {
        **summary["input"]["counts"],
        "nodes": summary["nodes"],
        "edges": summary["edges"],
        "components": summary["components"],
        "nodes set aside": summary["set_aside"],
    }
    facts = [(name.replace("_", " "), number(count)) for name, count in counts.items()]
    return [*facts, ("signed", "yes" if summary["signed"] else "no")]
