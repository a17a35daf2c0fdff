"""`eigencut run --dry-run`: what a run would read, reuse and need. Nothing is written."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import date
from types import SimpleNamespace
from typing import Any

from eigencut.blocked.pieces import PIECE_ENTRIES, GraphSource
from eigencut.commands.cluster import check_output, cluster
from eigencut.commands.dated import backfill_plan, find_position, following, on_date
from eigencut.config.model import Config
from eigencut.config.types import unless_auto
from eigencut.errors import EarlierResultError, ResourceError
from eigencut.job.job import Job, Stage, worker_count
from eigencut.job.memory import enough_memory, plan_memory
from eigencut.job.problem import Problem, vectors_held
from eigencut.job.runner import check_files_exist, look_up, run_stage
from eigencut.readers.detect import plan_reading
from eigencut.readers.edges import Reading
from eigencut.readers.windows import find_partitions, missing_days
from eigencut.results.earlier import graph_size, summary_at
from eigencut.stages.ingest import Ingest, IngestWindow
from eigencut.stages.ingest.window import plan_partition
from eigencut.store.cache import ReadOnlyCache
from eigencut.store.folders import open_folder, storage_errors
from eigencut.store.graph import graph_source
from eigencut.store.spill import SpillStore
from eigencut.store.transaction import Transaction
from eigencut.workers.limits import memory_limit
from eigencut.workers.runtime import Runtime

_ROWS_PER_NODE = 10  # a guess, for a graph that has never been read


class _WouldCompute(Exception):  # noqa: N818
    """Ends the walk through the stages, as what follows depends on that stage's output."""


@dataclass
class _Walk:
    """A runner of stages that takes only those from the cache."""

    stages: dict[str, dict[str, bool]] = field(default_factory=dict)
    ingest: Any = None  # the first stage

    def __call__(self, job: Job, stage: Stage[Any]) -> Any:
        self.ingest = self.ingest or stage
        self.stages[stage.name] = {"cached": look_up(job, stage)[1] is not None}
        if not self.stages[stage.name]["cached"]:
            raise _WouldCompute
        return run_stage(job, stage)


def plan_run(config: Config, days: Sequence[date], dated: bool) -> dict[str, Any]:
    """Of a backfill, the plan is that of the first day to do. The others are checked for gaps."""
    done = [is_done for *_, is_done in backfill_plan(config, days)] if days[1:] else [False]
    status = {day: "skipped" if skip else "planned" for day, skip in zip(days, done, strict=False)}
    dates = [{"date": str(day), "status": own} for day, own in status.items()]
    to_do = [on_date(config, day) for day in days if status[day] == "planned"]
    warnings = []
    for own in to_do if config.input.is_windowed else ():
        warnings += missing_days(own, [each for each in find_partitions(own) if not each.files])
    if days:
        config = to_do[0] if to_do else on_date(config, days[-1])
    if days or dated:
        with storage_errors(config.output, "output"):
            root = open_folder(config.output)
            config = following(config, root, find_position(root, config))
    plan = _plan(config, warnings)
    return {"date": config.date, "dates": dates, **plan, "warnings": list(dict.fromkeys(warnings))}


def _plan(config: Config, warnings: list[str]) -> dict[str, Any]:
    check_output(config, "clustering")
    local = config.compute.model_copy(update={"scheduler": "threads"})
    walk, earlier = _Walk(), config.start_from or config.align_to
    with ExitStack() as resources:
        cache = resources.enter_context(ReadOnlyCache(config.store))
        job = Job(config.model_copy(update={"compute": local}), resources, walk, cache)
        job.spill = SpillStore(Transaction(cache.url, "scratch", "job"), room=2**62)
        check_files_exist(config)
        with suppress(_WouldCompute, EarlierResultError):
            cluster(job, config, None)
        stored = job.ran[walk.ingest.name].output.stored if job.ran else None
        inputs, readings = _inputs(walk.ingest, is_cached=stored is not None)
    warnings += [text for reading in readings for text in reading.warnings]
    source: GraphSource | None
    if stored:
        source, basis = graph_source(stored), "the stored graph"
    else:
        source, basis = _estimated(readings, graph_size(summary_at(earlier)) if earlier else {})
    described = [reading.description for reading in readings if reading.parts]
    return {
        "output": config.output,
        "previous": earlier,
        "inputs": inputs,
        "reading": stored.meta["reading"] if stored else next(reversed(described), None),
        "stages": walk.stages,
        "memory": _memory(config, source, basis, stored is not None, warnings),
    }


def _inputs(stage: Ingest | IngestWindow, is_cached: bool) -> tuple[list[Any], list[Reading]]:
    """The files by partition, and how those that are not cached would be read."""
    settings = stage.config.input
    if isinstance(stage, IngestWindow):
        partitions = [own.partition for own in stage.window.partitions]
        stored = stage.window.best_stored()
        reused = stage.window.reusable(stored) if stored else {}
        groups = [(*own, is_cached or i in reused) for i, own in enumerate(partitions)]
        fresh = [own for own, group in zip(partitions, groups, strict=True) if not group[-1]]
        readings = [plan_partition(own, settings) for own in fresh]
        empty = [own for own, its in zip(fresh, readings, strict=True) if own.day and not its.parts]
        missing_days(stage.config, empty)
    else:
        files = stage.files if isinstance(stage.files, list) else []
        groups = [(str(settings.path), files, None, is_cached)]
        has_edges = files and not (is_cached or stage.config.points)
        readings = [plan_reading(files, settings)] if has_edges else []
    inputs = [
        {
            "date": day and str(day),
            "path": path,
            "files": [file.place for file in files],
            "bytes": sum(file.size for file in files),
            "cached": cached,
        }
        for path, files, day, cached in groups
    ]
    return inputs, readings


def _estimated(readings: list[Reading], earlier: dict[str, int]) -> tuple[GraphSource | None, str]:
    """A graph of the likely size, without any content, and where that size comes from."""
    if earlier.keys() == {"nodes", "edges"}:
        nodes, edges, basis = earlier["nodes"], earlier["edges"], "the previous result"
    else:
        edges = sum(reading.estimated_entries for reading in readings)
        nodes = edges // _ROWS_PER_NODE + 2
        basis = f"about {edges:,} rows, if there is a node for every {_ROWS_PER_NODE}"
    count = 2 * edges // PIECE_ENTRIES + 1
    piece: Any = SimpleNamespace(rows=-(-nodes // count), nnz=2 * edges // count)
    return GraphSource((piece,) * count, True, False) if edges else None, basis


def _memory(
    config: Config, source: GraphSource | None, basis: str, is_exact: bool, warnings: list[str]
) -> dict[str, Any] | None:
    """A cluster is not asked for its workers, so they are taken to be like this machine."""
    if source is None:
        return None
    compute, workers = config.compute, worker_count(config.compute)
    limit = memory_limit(unless_auto(compute.memory_limit))
    shape = (1, workers) if compute.scheduler == "threads" else (workers, 1)
    runtime = Runtime(*shape, limit.bytes, memory_source=limit.source, memory_remedy=limit.remedy)
    vectors = min(vectors_held(config, Problem.of(config)), source.nodes)
    blocks, is_resident = unless_auto(compute.blocks), False
    try:
        plan = plan_memory(source, vectors, 4, runtime, blocks)
        blocks, is_resident = plan.blocks, plan.resident
    except ResourceError as error:
        if is_exact and compute.scheduler == "threads":
            raise
        warnings.append(f"By an estimate: {error}")
    return {
        "needed": round(enough_memory(source, vectors, runtime, blocks or runtime.processes)),
        "limit": runtime.memory,
        "processes": runtime.processes,
        "graph_in_memory": is_resident,
        "basis": basis,
    }
