"""Drawing a graph: a cached stage finds the positions, and another writes them with pictures."""

from pathlib import PurePosixPath
from typing import Any

from eigencut.blocked.edges import sample_edges
from eigencut.config.model import GraphConfig
from eigencut.errors import InputError
from eigencut.job.job import Job
from eigencut.job.records import Analysis, Ingested, Positions, Published
from eigencut.reporting.drawing import MAX_EDGES, MAX_NAMED_NODES, render_drawing
from eigencut.reporting.packing import pack_components
from eigencut.results import summary as summaries
from eigencut.results import tables
from eigencut.run import catalog
from eigencut.run.preflight import check_output
from eigencut.run.routes import analyse_graph, read_graph
from eigencut.run.runner import Stage, run_stage, with_job
from eigencut.store.results import publish


def draw_graph(config: GraphConfig, dim: int, bipartite: bool) -> dict[str, Any]:
    """Write the drawing to the output folder, and return its summary."""

    def work(job: Job) -> dict[str, Any]:
        read, analysis = read_graph(job, config), analyse_graph(job)
        if bipartite:
            _check_two_sides(read, analysis)
        solved = run_stage(job, catalog.positions(job, analysis, dim, bipartite))
        writing = Stage("export", Published, lambda key: _export(job, config, analysis, solved))
        return run_stage(job, writing).summary

    check_output(config, "drawing")
    return with_job(config, work, vectors=dim)


def _check_two_sides(read: Ingested, analysis: Analysis) -> None:
    if not read.signed:
        reason = "this one has no negative edge"
    elif not analysis.balanced:
        reason = "this one has a cycle with an odd number of negative edges (see eigencut inspect)"
    else:
        return
    raise InputError(
        f"--bipartite draws the two sides of a balanced signed graph, and {reason}. "
        "Draw it without --bipartite."
    )


def _export(job: Job, config: GraphConfig, analysis: Analysis, solved: Positions) -> Published:
    summary = summaries.graph_summary(job, config)
    positions = pack_components(solved.positions, analysis.component)
    table = tables.node_table(job.ids, **dict(zip("xyz", positions.T, strict=False)))
    edges = sample_edges(job.whole.graph, MAX_EDGES, config.seed)
    names = job.ids.to_pylist() if len(positions) <= MAX_NAMED_NODES else None
    title = _title(summary["input"]["files"])
    png, svg = render_drawing(positions, edges, summary["edges"], names, title)
    warnings = summaries.stage_warnings(job)
    if not config.escape_formulas:
        warnings += tables.formula_warning(job.ids, "positions.csv")
    summary |= {
        "components": analysis.components,
        "balanced": analysis.balanced,
        **solved.meta,
        "warnings": warnings,
        **summaries.provenance(job, "export"),
    }
    files = {
        "positions.csv": tables.csv_bytes(table, config.escape_formulas),
        "drawing.png": [png],
        "drawing.svg": [svg],
        "summary.json": summaries.json_bytes(summary),
    }
    publish(config.output, files.items())
    return Published(summary=summary)


def _title(files: list[str]) -> str:
    return PurePosixPath(files[0]).name + (f" and {len(files) - 1:,} more" if files[1:] else "")
