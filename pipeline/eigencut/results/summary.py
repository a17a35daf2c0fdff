"""The summary of a finished job."""

import json
import platform
import re
import time
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from eigencut._version import __version__
from eigencut.config.model import GraphConfig
from eigencut.job.job import Job
from eigencut.job.records import Outcome
from eigencut.results.warnings import answer_warnings

FORMAT_VERSION = 1
_PACKAGES = ("numpy", "scipy", "numba", "dask", "zarr", "pyarrow")


def graph_summary(job: Job, config: GraphConfig) -> dict[str, Any]:
    """What every command says about its input."""
    assert job.ingested is not None and job.located is not None
    read, files = job.ingested, job.located.files
    names = [file.name for file in files] if isinstance(files, list) else [config.input.path]
    return {
        "format_version": FORMAT_VERSION,
        "nodes": read.nodes,
        "edges": read.edges,
        "signed": read.signed,
        "input": {"files": names, "reading": read.reading, "counts": read.counts},
    }


def stage_warnings(job: Job) -> list[str]:
    """What reading the input and the stages so far have warned of."""
    read = job.ingested.warnings if job.ingested else []
    computed = [text for ran in job.ran.values() for text in ran.output.remarks.warnings]
    return list(dict.fromkeys(read + computed))


def provenance(job: Job, stage: str) -> dict[str, Any]:
    """How the result came about. `stage` is the one that is writing it."""
    running = {"seconds": round(time.perf_counter() - job.stage_started, 4), "cached": False}
    versions = {"eigencut": __version__, "python": platform.python_version()}
    # Results get passed around, so passwords and signed queries of URLs stay out of them.
    config = re.sub(r'(?<=://)[^/"@]*:[^/"@]*@', "", job.settings.model_dump_json())
    config = re.sub(r'(https?://[^"?]*)\?[^"]*', r"\1", config)
    timings = {
        name: {"seconds": round(ran.seconds, 4), "cached": ran.cached}
        for name, ran in job.ran.items()
    }
    return {
        "choices": [
            {"stage": name, **choice}
            for name, ran in job.ran.items()
            for choice in ran.output.remarks.choices
        ],
        "stages": {**timings, stage: running},
        "startup_seconds": round(job.startup_seconds, 4),
        "config": json.loads(config),
        "versions": versions | {package: version(package) for package in _PACKAGES},
    }


def json_bytes(summary: dict[str, Any]) -> list[bytes]:
    return [json.dumps(summary, indent=2, allow_nan=False).encode(), b"\n"]


def answer(job: Job, outcome: Outcome) -> dict[str, Any]:
    """The part of the summary that needs no files."""
    assert job.analysis is not None
    kept, lowest, nodes = outcome.kept, outcome.lowest, job.source.nodes
    # The first solve is the one that goes with the cut and its bound.
    spectrum, added, k = lowest.relaxation, kept.relaxation.regularization, kept.partition.k
    result = {
        "k": k,
        "objective": "s" * job.source.signed + job.settings.objective,
        "value": kept.partition.value,
        "lower_bound": spectrum.lower_bound(k),
        "eigenvalues": spectrum.values[:k],
        "residuals": spectrum.residuals[:k],
        "next_eigenvalues": spectrum.values[k : k + 8],
        "converged": True,
        "sizes": kept.partition.clusters["size"],
        "set_aside": nodes - sum(kept.partition.clusters["size"]),
        "components": job.analysis.components,
        "regularization": added,
        "regularized_eigenvalues": kept.relaxation.values[:k] if added else None,
        "plain": None,
        "k_choice": kept.candidates.k_choice,
    }
    if kept is not lowest:
        first = lowest.partition
        result["plain"] = {"value": first.value, "largest_share": first.largest_share}
    return {**result, "warnings": [*stage_warnings(job), *answer_warnings(outcome, nodes, result)]}
