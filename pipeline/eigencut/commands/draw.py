"""Drawing a graph: a cached stage finds the positions, and another writes them with pictures."""

from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from eigencut.blocked.edges import sample_edges
from eigencut.config.model import GraphConfig
from eigencut.errors import InputError
from eigencut.formulas import formula_warning, formulas_among
from eigencut.job.job import Job
from eigencut.job.provenance import provenance
from eigencut.job.stage import Stage
from eigencut.results import tables
from eigencut.results.files import json_bytes
from eigencut.results.report.drawing import MAX_EDGES, MAX_NAMED_NODES, render_drawing
from eigencut.results.report.packing import pack_components
from eigencut.running import summary as summaries
from eigencut.running.preflight import check_output
from eigencut.running.routes import read_graph
from eigencut.running.runner import with_job
from eigencut.stages.analyse import Analyse, Analysis
from eigencut.stages.export import Published
from eigencut.stages.graph import Graph
from eigencut.stages.positions import Position, Positions
from eigencut.store.results import publish


def draw_graph(config: GraphConfig, dim: int, bipartite: bool) -> dict[str, Any]:
    """Write the drawing to the output folder, and return its summary."""

    def work(job: Job) -> dict[str, Any]:
        graph = read_graph(job, config, vectors=dim)
        analysis = job.run(Analyse(graph))
        if bipartite:
            _check_two_sides(graph, analysis)
        solved = job.run(Position(graph, analysis, dim, bipartite))
        return job.run(_Export(graph, config, analysis, solved)).summary

    check_output(config, "drawing")
    return with_job(config, work)


def _check_two_sides(graph: Graph, analysis: Analysis) -> None:
    if not graph.source.signed:
        reason = "this one has no negative edge"
    elif not analysis.balanced:
        reason = "this one has a cycle with an odd number of negative edges (see eigencut inspect)"
    else:
        return
    raise InputError(
        f"--bipartite draws the two sides of a balanced signed graph, and {reason}. "
        "Draw it without --bipartite."
    )


@dataclass(frozen=True)
class _Export(Stage[Published]):
    graph: Graph
    config: GraphConfig
    analysis: Analysis
    solved: Positions

    kind, record = "export", Published

    def compute(self, key: str) -> Published:
        graph, config, analysis = self.graph, self.config, self.analysis
        summary, ids = summaries.graph_summary(graph), graph.ids.read(0, graph.nodes)
        positions = pack_components(self.solved.array("positions"), analysis.array("component"))
        table = tables.table_of({"node": ids, **dict(zip("xyz", positions.T, strict=False))})
        whole = graph.opened.subgraph
        edges = sample_edges(whole.graph, whole.origin, MAX_EDGES, config.seed)
        names = ids.to_pylist() if len(positions) <= MAX_NAMED_NODES else None
        png, svg = render_drawing(
            positions, edges, summary["edges"], names, _title(summary["input"]["files"])
        )
        warnings = summaries.stage_warnings(graph)
        if not config.escape_formulas:
            warnings += formula_warning([formulas_among(ids)], "positions.csv")
        summary |= {
            "components": analysis.components,
            "balanced": analysis.balanced,
            **self.solved.meta,
            "warnings": warnings,
            **provenance(graph.job, self.kind),
        }
        files = {
            "positions.csv": tables.csv_bytes(table, config.escape_formulas),
            "drawing.png": [png],
            "drawing.svg": [svg],
            "summary.json": json_bytes(summary),
        }
        publish(config.output, files.items())
        return Published(summary=summary)


def _title(files: list[str]) -> str:
    return PurePosixPath(files[0]).name + (f" and {len(files) - 1:,} more" if files[1:] else "")
