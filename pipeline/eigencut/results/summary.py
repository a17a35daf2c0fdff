"""The summary of a finished job, with its warnings."""

import json
import platform
import re
import time
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from eigencut._version import __version__
from eigencut.run.catalog import LOPSIDED
from eigencut.job.job import REGULARIZED, Job

FORMAT_VERSION = 1
_PACKAGES = ("numpy", "scipy", "numba", "dask", "zarr", "pyarrow")


def graph_summary(job: Job) -> dict[str, Any]:
    """What every command says about its input."""
    read, files = job.outputs["ingest"].meta, job.located[0]
    names = [file.name for file in files] if isinstance(files, list) else [job.config.input.path]
    return {
        "format_version": FORMAT_VERSION,
        "nodes": read["nodes"],
        "edges": read["edges"],
        "signed": read["signed"],
        "input": {"files": names, "reading": read["reading"], "counts": read["counts"]},
    }


def provenance(job: Job, stage: str) -> dict[str, Any]:
    """How the result came about. `stage` is the one that is writing it."""
    running = {"seconds": round(time.perf_counter() - job.stage_started, 4), "cached": False}
    versions = {"eigencut": __version__, "python": platform.python_version()}
    # Results get passed around, so passwords and signed queries of URLs stay out of them.
    config = re.sub(r'(?<=://)[^/"@]*:[^/"@]*@', "", job.config.model_dump_json())
    config = re.sub(r'(https?://[^"?]*)\?[^"]*', r"\1", config)
    return {
        "stages": {**job.timings, stage: running},
        "startup_seconds": round(job.startup_seconds, 4),
        "config": json.loads(config),
        "versions": versions | {package: version(package) for package in _PACKAGES},
    }


def json_bytes(summary: dict[str, Any]) -> list[bytes]:
    return [json.dumps(summary, indent=2, allow_nan=False).encode(), b"\n"]


def answer(job: Job) -> dict[str, Any]:
    """The part of the summary that needs no files."""
    solved, rounded, refined = (job.final(s).meta for s in ("eigensolve", "discretize", "refine"))
    # The first solve is the one that goes with the cut and its bound.
    spectrum = job.outputs["eigensolve"].meta
    k, signed, first = rounded["k"], job.source.signed, job.outputs["refine"].meta
    result = {
        "k": k,
        "objective": "s" * signed + job.config.objective,
        "value": refined["value"],
        "lower_bound": job.lower_bound(k),
        "eigenvalues": spectrum["values"][:k],
        "residuals": spectrum["residuals"][:k],
        "next_eigenvalues": spectrum["values"][k : k + 8],
        "converged": True,
        "sizes": refined["clusters"]["size"],
        "set_aside": job.source.nodes - sum(refined["clusters"]["size"]),
        "components": job.outputs["analyse"].meta["components"],
        "regularization": solved["regularization"],
        "regularized_eigenvalues": solved["values"][:k] if solved["regularization"] else None,
        "plain": None,
        "k_choice": rounded["k_choice"],
    }
    if "refine" + REGULARIZED in job.outputs:
        result["plain"] = {"value": first["value"], "largest_share": first["largest_share"]}
    return {**result, "warnings": list(_warnings(job, result))}


def _warnings(job: Job, result: dict[str, Any]) -> Iterator[str]:
    share = job.final("refine").meta["largest_share"]
    if plain := result["plain"]:
        yield (
            f"The plain cut ({plain['value']:.6g}) left {plain['largest_share']:.1%} of the nodes "
            f"in one cluster, so the graph was solved again with {result['regularization']:.4g} "
            f"added to every degree. The clusters given have a cut of {result['value']:.6g}, and "
            f"the largest holds {share:.1%}. Set regularize to 0 to keep the plain answer."
        )
    elif share >= LOPSIDED:
        yield f"One cluster holds {share:.1%} of the clustered nodes. {_lopsided_remedy(job)}"
    if result["set_aside"] > 0.1 * job.source.nodes:
        yield (
            f"{result['set_aside']:,} of {job.source.nodes:,} nodes are isolated or lie in small "
            "components, and have cluster -1. With components set to keep, only isolated nodes do."
        )
    if (choice := result["k_choice"]) and not choice["clear"]:
        others = ", ".join(str(candidate["k"]) for candidate in choice["candidates"][1:])
        yield (
            f"No gap in the spectrum is clear, so k = {result['k']} is a weak choice"
            f"{f' (runners-up: {others})' if others else ''}. Set k yourself, or raise max_k."
        )
    if 0 < result["eigenvalues"][-1] < 100 * job.outputs["eigensolve"].meta["rounding_error"]:
        yield (
            "The eigenvalues are too small beside the heaviest weights to be told from rounding "
            "error, so the lower bound says little. Narrow the range of the weights."
        )


def _lopsided_remedy(job: Job) -> str:
    if job.final("discretize").meta["ranked"] == ["components"]:
        return "The clusters are whole components; raise k, or set components to set_aside."
    if job.config.objective == "rcut":
        return "Set objective to ncut for clusters of more even size."
    return "Set regularize to auto, or to a larger number, for clusters of more even size."


def truth_warnings(truth: dict[str, Any] | None) -> list[str]:
    if not truth or not (truth["without_class"] and truth["not_in_graph"]):
        return []
    return [
        f"{truth['without_class']:,} clustered nodes are not in the truth file, and "
        f"{truth['not_in_graph']:,} of its nodes are not in the graph. Check that both number "
        "their nodes alike: Matrix Market and METIS count from 1."
    ]
