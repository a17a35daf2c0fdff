"""What a graph is like, before anything is cut: its reading, degrees, components and balance."""

from functools import partial
from typing import Any

import numpy as np

from eigencut.config.model import GraphConfig
from eigencut.job.job import Job
from eigencut.job.runner import with_job
from eigencut.stages.analyse import Analyse, Analysis
from eigencut.stages.graph import Graph, read_graph
from eigencut.workflow.summary import graph_summary, stage_warnings

_LARGEST = 10


def inspect_graph(config: GraphConfig) -> dict[str, Any]:
    return with_job(config, lambda job: _inspect(job, config))


def _inspect(job: Job, config: GraphConfig) -> dict[str, Any]:
    graph = read_graph(job, config)
    read, analysis = graph.read, job.run(Analyse(graph))
    assert read is not None
    degrees, sizes, balanced = analysis.array("degree"), analysis.component_sizes, analysis.balanced
    return {
        **graph_summary(graph),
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
        "sides": _sides(graph, analysis) if read.signed and balanced else None,
        "odd_cycle": None if balanced else _odd_cycle(graph),
        "warnings": stage_warnings(graph),
    }


def _odd_cycle(graph: Graph) -> list[int | str]:
    from eigencut.partition.components import odd_cycle

    (cycle,) = graph.job.run_calls([partial(odd_cycle, graph.source)], 12 * graph.source.nnz)
    return _ids(graph, np.array(cycle))


def _sides(graph: Graph, analysis: Analysis) -> list[list[int | str]]:
    """Each component may swap its sides, so its first node is put on the first."""
    side, component = analysis.array("side"), analysis.array("component")
    first_nodes = np.unique(component, return_index=True)[1]
    is_first = side == side[first_nodes][component]
    return [_ids(graph, np.flatnonzero(chosen)) for chosen in (is_first, ~is_first)]


def _ids(graph: Graph, nodes: np.ndarray) -> list[int | str]:
    ids = graph.ids.read(0, graph.nodes)
    # Not `take`, which imports pandas.
    return [ids[node].as_py() for node in nodes.tolist()]
