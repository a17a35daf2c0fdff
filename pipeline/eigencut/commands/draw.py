"""Drawing a graph: a cached stage finds the positions, and another writes them with pictures."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from eigencut.blocked.edges import sample_edges
from eigencut.commands.cluster import Published, check_output
from eigencut.commands.score import clusters_in, labels_path
from eigencut.config.model import GraphConfig
from eigencut.errors import InputError
from eigencut.formulas import formula_warning, formulas_among
from eigencut.job.job import Job, Stage, provenance
from eigencut.job.output import Output
from eigencut.job.runner import with_job
from eigencut.job.subgraph import Subgraph
from eigencut.results.report.drawing import MAX_EDGES, MAX_NAMED_NODES, render_drawing
from eigencut.results.report.scene import Colouring, pack_components
from eigencut.results.report.text import plural
from eigencut.results.result import json_bytes
from eigencut.results.tables import csv_bytes, table_of
from eigencut.spectral import drawing
from eigencut.spectral.drawing import DENSE_LIMIT, Drawing, Part
from eigencut.spectral.locality import local_order
from eigencut.stages.analyse import Analyse, Analysis
from eigencut.stages.eigensolve import solver_settings
from eigencut.stages.graph import Graph, read_graph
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


@dataclass(kw_only=True, eq=False)
class Positions(Output):
    """Its array `positions` has a row for each node."""

    dim: int
    bipartite: bool
    energy: float
    eigenvalues: list[float]


@dataclass(frozen=True)
class Position(Stage[Positions]):
    """The drawing with the least energy, component by component."""

    graph: Graph
    analysis: Analysis
    dim: int
    bipartite: bool

    kind, record, version = "positions", Positions, 3

    def inputs(self) -> Any:
        solver, seed = self.graph.job.settings.solver, self.graph.job.settings.seed
        return (self.analysis.content, solver.tol, solver.precision, seed), self.dim, self.bipartite

    def compute(self, key: str) -> Positions:
        found, first, whole = self.analysis, int(self.bipartite), self.graph.opened.subgraph
        names = "component", "side", "component_sizes", "component_balanced"
        null = drawing.null_entries(*map(found.array, names))
        positions, eigenvalues = np.zeros((len(null), self.dim)), np.zeros(self.dim)
        positions[:, :first] = null[:, None]
        dim = self.dim - first
        for nodes, part in chain(self._large(null, dim), self._small(null, dim)):
            positions[nodes, first:] = part.positions
            eigenvalues[first:] += part.eigenvalues
        energy = drawing.energy_matrix(whole.graph, positions[whole.layout.fetch(whole.origin)])
        return Positions(
            dim=self.dim,
            bipartite=self.bipartite,
            energy=float(energy.trace()),
            eigenvalues=eigenvalues.tolist(),
            arrays={"positions": positions},
        )

    def _large(self, null: np.ndarray, dim: int) -> Iterator[tuple[np.ndarray, Drawing]]:
        (whole, plan), sizes = self.graph.opened, self.analysis.component_sizes
        order = local_order(whole.graph, self._component(whole)) if plan.reorders else None
        settings = solver_settings(self.graph.job.settings, plan)
        for number in np.flatnonzero(sizes > DENSE_LIMIT):
            nodes, part = self._part(np.arange(len(sizes)) == number, order, null)
            yield nodes, drawing.draw_large(part, dim, settings)

    def _small(self, null: np.ndarray, dim: int) -> Iterator[tuple[np.ndarray, Drawing]]:
        sizes, plan = self.analysis.component_sizes, self.graph.opened.plan
        is_small = (sizes > 1) & (sizes <= DENSE_LIMIT)
        if not is_small.any():
            return
        entries = min(int(np.sum(sizes[is_small] ** 2)), self.graph.source.nnz)
        count = min(max(plan.blocks, -(-entries // plan.task_entries)), int(is_small.sum()))
        # Dealing the components in turn gives each batch a like share of every size.
        batch = np.where(is_small, np.arange(len(sizes)) % count, -1)
        members, parts = zip(
            *(self._part(batch == number, None, null) for number in range(count)), strict=True
        )
        yield from zip(members, drawing.draw_small(parts, dim), strict=True)

    def _part(self, is_chosen: np.ndarray, order: Any, null: np.ndarray) -> tuple[np.ndarray, Part]:
        """The nodes of the chosen components, and their graph."""
        whole = self.graph.opened.subgraph
        rows = whole.layout.hold(_chosen_rows, order, self._component(whole), is_chosen)
        part = whole.selected(rows)
        nodes = part.layout.fetch(part.origin)
        degrees, component = (self.analysis.array(name)[nodes] for name in ("degree", "component"))
        return nodes, Part(part.graph, degrees, null[nodes], component)

    def _component(self, whole: Subgraph) -> Any:
        return whole.values(self.analysis, "component")[0]


def _chosen_rows(
    order: np.ndarray | None, component: np.ndarray, is_chosen: np.ndarray
) -> np.ndarray:
    order = np.arange(len(component), dtype=np.int32) if order is None else order
    return order[is_chosen[component[order]]]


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
        first, *others = summary["input"]["files"]
        title = PurePosixPath(first).name + f" and {len(others):,} more" * bool(others)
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
