"""Drawing a graph: a cached stage finds the positions, and another writes them with pictures."""

from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from eigencut.blocked.edges import sample_edges
from eigencut.config.model import Config
from eigencut.errors import InputError
from eigencut.job.job import Job, Output
from eigencut.reporting.drawing import MAX_EDGES, MAX_NAMED_NODES, render_drawing
from eigencut.reporting.packing import pack_components
from eigencut.results import summary as summaries
from eigencut.results import tables
from eigencut.run.catalog import ANALYSE, INGEST, Stage
from eigencut.run.preflight import check_output
from eigencut.run.runner import run_stages, with_job
from eigencut.spectral import drawing
from eigencut.spectral.drawing import Drawing, Part
from eigencut.stages.eigensolve import solver_settings
from eigencut.store.results import publish


def draw_graph(config: Config, dim: int, bipartite: bool) -> dict[str, Any]:
    """Write the drawing to the output folder, and return its summary."""
    solving = Stage(
        "positions",
        1,
        lambda job, branch: (_inputs(job), dim, bipartite),
        lambda job, branch, key: _positions(job, dim, bipartite),
    )
    writing = Stage("export", 1, None, lambda job, branch, key: _export(job))

    def work(job: Job) -> dict[str, Any]:
        run_stages(job, [INGEST, ANALYSE])
        if bipartite:
            _check_two_sides(job)
        run_stages(job, [solving, writing])
        return job.outputs["export"].meta

    check_output(config, "drawing")
    return with_job(config, work)


def _check_two_sides(job: Job) -> None:
    if not job.outputs["ingest"].meta["signed"]:
        reason = "this one has no negative edge"
    elif not job.outputs["analyse"].meta["balanced"]:
        reason = "this one has a cycle with an odd number of negative edges (see eigencut inspect)"
    else:
        return
    raise InputError(
        f"--bipartite draws the two sides of a balanced signed graph, and {reason}. "
        "Draw it without --bipartite."
    )


def _inputs(job: Job) -> Any:
    solver = job.config.solver
    return job.outputs["analyse"].stored.seal, solver.tol, solver.precision, job.config.seed


def _positions(job: Job, dim: int, bipartite: bool) -> Output:
    space = job.workspace
    null = drawing.null_entries(space.all_components)
    positions, eigenvalues = np.zeros((len(null), dim)), np.zeros(dim)
    first = int(bipartite)
    positions[:, :first] = null[:, None]
    for draw in (_draw_large, _draw_small):
        for nodes, part in draw(job, null, dim - first):
            positions[nodes, first:] = part.positions
            eigenvalues[first:] += part.eigenvalues
    meta = {
        "dim": dim,
        "bipartite": bipartite,
        "energy": float(drawing.energy_matrix(space.full_graph, positions).trace()),
        "eigenvalues": eigenvalues.tolist(),
    }
    return Output(meta, {"positions": positions})


def _draw_large(job: Job, null: np.ndarray, dim: int) -> Iterator[tuple[np.ndarray, Drawing]]:
    space = job.workspace
    order = np.arange(len(null)) if space.local_order is None else space.local_order
    space.release_full_graph()  # The components are loaded one by one, and need its room.
    component = space.all_components.label[order]
    for number in np.flatnonzero(space.all_components.sizes > drawing.DENSE_LIMIT):
        nodes = order[component == number]
        yield nodes, drawing.draw_large(_part(job, null, nodes), dim, solver_settings(job))


def _draw_small(job: Job, null: np.ndarray, dim: int) -> Iterator[tuple[np.ndarray, Drawing]]:
    space, runtime = job.workspace, job.runtime
    component, sizes = space.all_components.label, space.all_components.sizes
    is_small = (sizes > 1) & (sizes <= drawing.DENSE_LIMIT)
    if not is_small.any():
        return
    # The threads of one process share its window.
    entries = min(int(np.sum(sizes[is_small] ** 2)), space.source.nnz)
    per_thread = max(runtime.processes, -(-entries // space.plan.window))
    count = min(per_thread * runtime.threads, int(is_small.sum()))
    # Dealing the components in turn gives each batch a like share of every size.
    batch = np.where(is_small, np.arange(len(sizes)) % count, -1)[component]
    members = [np.flatnonzero(batch == number) for number in range(count)]
    parts = [_part(job, null, nodes) for nodes in members]
    yield from zip(members, drawing.draw_small(parts, dim), strict=True)


def _part(job: Job, null: np.ndarray, nodes: np.ndarray) -> Part:
    degrees, component = map(job.outputs["analyse"].array, ("degree", "component"))
    return Part(job.workspace.open(nodes), degrees[nodes], null[nodes], component[nodes])


def _export(job: Job) -> Output:
    solved, analysed, config = job.outputs["positions"], job.outputs["analyse"], job.config
    summary = summaries.graph_summary(job)
    positions = pack_components(solved.array("positions"), analysed.array("component"))
    table = tables.node_table(job.ids, **dict(zip("xyz", positions.T, strict=False)))
    edges = sample_edges(job.workspace.full_graph, MAX_EDGES, config.seed)
    names = job.ids.to_pylist() if len(positions) <= MAX_NAMED_NODES else None
    title = _title(summary["input"]["files"])
    png, svg = render_drawing(positions, edges, summary["edges"], names, title)
    warnings = list(job.outputs["ingest"].meta["warnings"])
    if not config.escape_formulas:
        warnings += tables.formula_warning(job.ids, "positions.csv")
    summary |= {
        "components": analysed.meta["components"],
        "balanced": analysed.meta["balanced"],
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
    return Output(summary)


def _title(files: list[str]) -> str:
    return PurePosixPath(files[0]).name + (f" and {len(files) - 1:,} more" if files[1:] else "")
