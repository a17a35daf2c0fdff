"""The one list of stages: what each depends on, and when it runs.

The stages' own modules are imported only to compute, so that a cached run stays quick.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from eigencut.job.job import REGULARIZED, Job, Output

# An answer with this share of the nodes in one cluster has only snipped off some dangling ones.
LOPSIDED = 0.98


@dataclass(frozen=True)
class Stage:
    kind: str
    version: int  # raise it whenever the stage's output changes for the same inputs
    inputs: Callable[[Job, str], Any] | None  # all that the output depends on; None: not cached
    compute: Callable[[Job, str, str], Output]  # from the job, the branch and the cache key
    branch: str = ""
    needed: Callable[[Job], bool] = lambda job: True

    @property
    def name(self) -> str:
        return self.kind + self.branch


def _content(*outputs: Output) -> list[str]:
    return [output.stored.seal for output in outputs]


def _ingest_inputs(job: Job, branch: str) -> Any:
    return job.located[1], job.config.input.model_dump(exclude={"path"})


def _ingest(job: Job, branch: str, key: str) -> Output:
    from eigencut.stages.ingest import ingest

    assert job.cache is not None
    with job.cache.draft("ingest", key) as draft:
        entry = ingest(job.located[0], job.config.input, job.runtime, draft)
    return Output(entry.meta, entry=entry)


def _analyse_inputs(job: Job, branch: str) -> Any:
    return _content(job.outputs["ingest"])


def _analyse(job: Job, branch: str, key: str) -> Output:
    from eigencut.stages.analyse import analyse

    return analyse(job)


def _eigensolve_inputs(job: Job, branch: str) -> Any:
    config = job.config
    problem = job.kept_components, job.eigenvectors, config.objective, job.regularization(branch)
    solver = config.solver.tol, config.solver.precision, config.seed
    return _content(job.outputs["analyse"]), problem, solver


def _eigensolve(job: Job, branch: str, key: str) -> Output:
    from eigencut.stages.eigensolve import eigensolve

    return eigensolve(job, branch, key)


def _discretize_inputs(job: Job, branch: str) -> Any:
    settings = job.config.k, job.largest_k, job.config.rounding.model_dump()
    return _content(job.outputs["eigensolve" + branch]), settings


def _discretize(job: Job, branch: str, key: str) -> Output:
    from eigencut.stages.discretize import discretize

    return discretize(job, branch)


def _refine_inputs(job: Job, branch: str) -> Any:
    return _content(job.outputs["discretize" + branch]), job.config.refine.cycles


def _refine(job: Job, branch: str, key: str) -> Output:
    from eigencut.stages.refine import refine

    return refine(job, branch)


def _is_lopsided(job: Job) -> bool:
    """Whether to solve again. For a ratio cut, regularizing would only shift the spectrum."""
    return (
        job.config.regularize == "auto"
        and job.config.objective == "ncut"
        and job.outputs["refine"].meta["largest_share"] >= LOPSIDED
        and job.outputs["discretize"].meta["ranked"] != ["components"]
    )


def _describe_inputs(job: Job, branch: str) -> Any:
    return _content(job.final("refine"))


def _describe(job: Job, branch: str, key: str) -> Output:
    from eigencut.stages.describe import describe

    return describe(job)


def _compare_inputs(job: Job, branch: str) -> Any:
    return _content(job.final("refine")), job.truth_fingerprint


def _compare(job: Job, branch: str, key: str) -> Output:
    from eigencut.stages.labelling import agreement, classes_of

    path = str(job.config.truth)
    return Output(agreement(job.final("refine").array("labels"), classes_of(path, job.ids), path))


def _export(job: Job, branch: str, key: str) -> Output:
    from eigencut.stages.export import export

    return export(job)


def _solving(branch: str, needed: Callable[[Job], bool]) -> tuple[Stage, ...]:
    return (
        Stage("eigensolve", 1, _eigensolve_inputs, _eigensolve, branch, needed),
        Stage("discretize", 1, _discretize_inputs, _discretize, branch, needed),
        Stage("refine", 1, _refine_inputs, _refine, branch, needed),
    )


INGEST = Stage("ingest", 1, _ingest_inputs, _ingest)
ANALYSE = Stage("analyse", 1, _analyse_inputs, _analyse)
CLUSTERING = (ANALYSE, *_solving("", lambda job: True), *_solving(REGULARIZED, _is_lopsided))
STAGES = (
    INGEST,
    *CLUSTERING,
    Stage("describe", 1, _describe_inputs, _describe),
    Stage("compare", 1, _compare_inputs, _compare, needed=lambda job: bool(job.config.truth)),
    Stage("export", 1, None, _export),
)
