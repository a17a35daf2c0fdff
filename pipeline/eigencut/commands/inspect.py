"""What a graph is like, before anything is cut: its reading, degrees, components and balance."""

from typing import Any

import numpy as np

from eigencut.config.model import GraphConfig
from eigencut.job.job import Job
from eigencut.job.records import Analysis
from eigencut.results.summary import graph_summary, stage_warnings
from eigencut.run.routes import analyse_graph, read_graph
from eigencut.run.runner import with_job

_LARGEST = 10


def inspect_graph(config: GraphConfig) -> dict[str, Any]:
    return with_job(config, lambda job: _inspect(job, config))


def _inspect(job: Job, config: GraphConfig) -> dict[str, Any]:
    read, analysis = read_graph(job, config), analyse_graph(job)
    degrees, sizes, balanced = analysis.degrees, analysis.component_sizes, analysis.balanced
    return {
        **graph_summary(job, config),
        "weighted": read.weighted,
        "negative_edges": read.negative_edges,
        "min_weight": read.min_weight,
        "max_weight": read.max_weight,
        "degrees": {
            "min": float(degrees.min()),
            "median": float(np.median(degrees)),
            "mean": float(degrees.mean()),
            "max": float(degrees.max()),
        },
        "components": len(sizes),
        "largest_components": sizes[:_LARGEST].tolist(),
        "isolated": int(np.count_nonzero(sizes == 1)),
        "balanced": balanced,
        "unbalanced_components": int(np.count_nonzero(~analysis.component_balanced)),
        "sides": _sides(job, analysis) if read.signed and balanced else None,
        "odd_cycle": None if balanced else _ids(job, analysis.odd_cycle),
        "warnings": stage_warnings(job),
    }


def _sides(job: Job, analysis: Analysis) -> list[list[int | str]]:
    """Each component may swap its sides, so its first node is put on the first."""
    side, component = analysis.side, analysis.component
    first_nodes = np.unique(component, return_index=True)[1]
    is_first = side == side[first_nodes][component]
    return [_ids(job, np.flatnonzero(chosen)) for chosen in (is_first, ~is_first)]


def _ids(job: Job, nodes: np.ndarray) -> list[int | str]:
    # Not `take`, which imports pandas.
    return [job.ids[node].as_py() for node in nodes.tolist()]
