"""Drawing a graph: a cached stage finds the positions, and another writes them with pictures."""

from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from eigencut.blocked.edges import sample_edges
from eigencut.commands.cluster import check_output
from eigencut.commands.score import clusters_in, labels_path
from eigencut.config.model import GraphConfig
from eigencut.errors import InputError
from eigencut.formulas import formula_warning, formulas_among
from eigencut.job.job import Job, provenance
from eigencut.job.runner import with_job
from eigencut.job.stage import Stage
from eigencut.results.report.drawing import MAX_EDGES, MAX_NAMED_NODES, render_drawing
from eigencut.results.report.scene import Colouring, pack_components
from eigencut.results.report.text import plural
from eigencut.results.result import json_bytes
from eigencut.results.tables import csv_bytes, table_of
from eigencut.stages.analyse import Analyse, Analysis
from eigencut.stages.export import Published
from eigencut.stages.graph import Graph, read_graph
from eigencut.stages.positions import Position, Positions
from eigencut.store.results import publish
from eigencut.workflow.summary import graph_summary, stage_warnings


def draw_graph(
    config: GraphConfig, dim: int, bipartite: bool, labels: str | None = None
) -> dict[str, Any]:
    """Write the drawing to the output folder, and return its summary.

    `labels` is a file or a result folder, by which the nodes are coloured.
    """

    def work(job: Job) -> dict[str, Any]:
        graph = read_graph(job, config, vectors=dim)
        analysis = job.run(Analyse(graph))
        if bipartite:
            _check_two_sides(graph, analysis)
        colouring, doubts = _colouring(graph, config, path) if path else (None, [])
        solved = job.run(Position(graph, analysis, dim, bipartite))
        return job.run(_Export(graph, config, analysis, solved, colouring, doubts)).summary

    check_output(config, "drawing")
    path = labels and labels_path(labels)
    return with_job(config, work)


def _colouring(graph: Graph, config: GraphConfig, path: str) -> tuple[Colouring, list[str]]:
    found = clusters_in(path, graph.ids.read(0, graph.nodes), config)
    classes, warnings = found.classes, list(found.classes.warnings)
    if (missing := int(found.is_unlabelled.sum())) and classes.unknown:
        warnings.append(
            f"{path} has no label for {plural(missing, 'node')}, and labels {classes.unknown:,} "
            "that the graph does not have. Check that both spell their ids alike."
        )
    return Colouring(found.labels, found.names), warnings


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
    colouring: Colouring | None
    doubts: list[str]  # about the labels

    kind, record = "export", Published

    def compute(self, key: str) -> Published:
        graph, config, analysis = self.graph, self.config, self.analysis
        summary, ids = graph_summary(graph), graph.ids.read(0, graph.nodes)
        positions = pack_components(self.solved.array("positions"), analysis.array("component"))
        table = table_of({"node": ids, **dict(zip("xyz", positions.T, strict=False))})
        whole = graph.opened.subgraph
        edges = sample_edges(whole.graph, whole.origin, MAX_EDGES, config.seed)
        names = ids.to_pylist() if len(positions) <= MAX_NAMED_NODES else None
        title = _title(summary["input"]["files"])
        png, svg = render_drawing(positions, edges, summary["edges"], names, title, self.colouring)
        warnings = stage_warnings(graph) + self.doubts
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
            "positions.csv": csv_bytes(table, config.escape_formulas),
            "drawing.png": [png],
            "drawing.svg": [svg],
            "summary.json": json_bytes(summary),
        }
        publish(config.output, files.items())
        return Published(summary=summary)


def _title(files: list[str]) -> str:
    return PurePosixPath(files[0]).name + (f" and {len(files) - 1:,} more" if files[1:] else "")
