"""The summary of a finished job."""

import json
import platform
import time
from importlib.metadata import version
from typing import Any

from eigencut._version import __version__
from eigencut.config.model import GraphConfig
from eigencut.job.job import Job
from eigencut.job.records import Outcome, Partition, Relaxation
from eigencut.redaction import without_secrets
from eigencut.results.warnings import answer_warnings, is_other_than_lowest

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
        "input": {"files": without_secrets(names), "reading": read.reading, "counts": read.counts},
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
        "config": without_secrets(json.loads(job.settings.model_dump_json())),
        "versions": versions | {package: version(package) for package in _PACKAGES},
    }


def json_bytes(summary: dict[str, Any]) -> list[bytes]:
    return [json.dumps(without_secrets(summary), indent=2, allow_nan=False).encode(), b"\n"]


def answer(job: Job, outcome: Outcome) -> dict[str, Any]:
    """The part of the summary that needs no files."""
    assert job.analysis is not None
    kept, first = outcome.kept.partition, outcome.first.partition
    is_plain = outcome.first.route == "plain"
    result = {
        "k": kept.k,
        "method": job.settings.method,
        "objective": "s" * job.source.signed + job.settings.objective,
        "value": kept.value,
        "modularity": kept.modularity,
        **_spectrum(outcome.first.relaxation, kept.k),
        "sizes": kept.clusters["size"],
        "set_aside": job.source.nodes - sum(kept.clusters["size"]),
        "components": job.analysis.components,
        "route": outcome.kept.route,
        "reason": outcome.reason,
        "answers": {each.route: _figures(each.partition) for each in outcome.answers},
        "regularization": kept.regularization,
        "regularized_eigenvalues": None,
        "plain": _figures(first) if is_plain and is_other_than_lowest(outcome) else None,
        "k_choice": first.k_choice,
    }
    if kept.regularization and outcome.kept.relaxation:
        result["regularized_eigenvalues"] = outcome.kept.relaxation.values[: kept.k]
    warnings = answer_warnings(outcome, job.analysis.component_sizes, result)
    return {**result, "warnings": [*stage_warnings(job), *warnings]}


def _spectrum(solved: Relaxation | None, k: int) -> dict[str, Any]:
    """Eigenvalues of a coarse graph lie above the true ones and bound nothing, so none is given."""
    if solved is None:
        names = "lower_bound", "eigenvalues", "residuals", "next_eigenvalues", "converged", "solver"
        return dict.fromkeys(names)
    return {
        "lower_bound": solved.lower_bound(k),
        "eigenvalues": solved.values[:k],
        "residuals": solved.residuals[:k],
        "next_eigenvalues": solved.values[k : k + 8],
        "converged": True,
        "solver": solved.solver,
    }


def _figures(partition: Partition) -> dict[str, Any]:
    return {
        "value": partition.value,
        "modularity": partition.modularity,
        "largest_share": partition.largest_share,
    }
