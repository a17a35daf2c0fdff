"""What a graph is like, before anything is cut: its reading, degrees, components and balance."""

from typing import Any

import numpy as np

from eigencut.config.model import Config
from eigencut.job.job import Job
from eigencut.results.summary import graph_summary
from eigencut.run.catalog import ANALYSE, INGEST
from eigencut.run.runner import run_stages, with_job

_LARGEST = 10


def inspect_graph(config: Config) -> dict[str, Any]:
    return with_job(config, _inspect, solves=False)


def _inspect(job: Job) -> dict[str, Any]:
    run_stages(job, [INGEST, ANALYSE])
    read, analysed = job.outputs["ingest"].meta, job.outputs["analyse"]
    degrees, sizes = analysed.array("degree"), analysed.array("component_sizes")
    balanced = analysed.meta["balanced"]
    return {
        **graph_summary(job),
        **{key: read[key] for key in ("weighted", "negative_edges", "min_weight", "max_weight")},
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
        "unbalanced_components": int(np.count_nonzero(~analysed.array("component_balanced"))),
        "sides": _sides(job) if read["signed"] and balanced else None,
        "odd_cycle": None if balanced else _ids(job, analysed.array("odd_cycle")),
        "warnings": read["warnings"],
    }


def _sides(job: Job) -> list[list[int | str]]:
    """Each component may swap its sides, so its first node is put on the first."""
    side, component = map(job.outputs["analyse"].array, ("side", "component"))
    first_nodes = np.unique(component, return_index=True)[1]
    is_first = side == side[first_nodes][component]
    return [_ids(job, np.flatnonzero(chosen)) for chosen in (is_first, ~is_first)]


def _ids(job: Job, nodes: np.ndarray) -> list[int | str]:
    # Not `take`, which imports pandas.
    return [job.ids[node].as_py() for node in nodes.tolist()]
