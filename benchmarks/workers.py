"""What more workers gain, on a Dask cluster whose workers have one thread each and are warm.

python -m benchmarks.workers [gains] [memory] [small]

Every run reads 16 Parquet parts into an empty cache. The path is the CPU time of the driver plus
that of the busiest worker, which no number of cores could beat. The driver's start-up, as measured
on a tiny job, is taken off the path and the wall time. The cost model is fitted to the paths of 1,
2 and 8 workers, and then compared with that of 4.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from benchmarks import graphs, public
from benchmarks.commands import cluster, write_edges
from benchmarks.dask_cluster import Cluster, Cost, cluster_of
from benchmarks.harness import data_folder, print_table, run_parts

Edges = tuple[np.ndarray, np.ndarray]
FITTED, UNFITTED = (1, 2, 8), 4
MULTILEVEL = "method=multilevel"
HEADER = (
    *("job", "workers", "wall, s", "path, s", "CPU of all workers, s", "scheduler, s"),
    *("largest worker, GB", "driver, GB", "traffic, GB", "cut", "modularity"),
)


class Job(NamedTuple):
    edges: Callable[[int], Edges]  # for so many copies, or hundred thousand nodes
    size: int
    k: int | None
    settings: tuple[str, ...] = ()


def tiled(name: str, crossing: float) -> Callable[[int], Edges]:
    return lambda copies: graphs.tiled_edges(public.load(data_folder(), name).W, copies, crossing)


def planted(size: int) -> Edges:
    return graphs.planted_edges(size * 10**5, size * 10**6, 16)[:2]


JOBS = {
    "dblp-2010 tiled 24 times": Job(tiled("dblp-2010", 0.01), 24, 64, (MULTILEVEL,)),
    "mdual tiled 8 times": Job(tiled("mdual", 1e-4), 8, 16),
    "planted": Job(planted, 20, 16),
    "dblp-2010 tiled 24 times, no K": Job(tiled("dblp-2010", 0.01), 24, None),
}
ROADS = Job(tiled("road-fla", 1e-4), 28, 64, (MULTILEVEL,))


def write_inputs(folder: Path, job: Job) -> None:
    folder.mkdir()
    graphs.write_parts(folder / "whole", *job.edges(job.size))
    graphs.write_parts(folder / "small", *job.edges(1))
    graphs.write_parts(folder / "tiny", *graphs.planted_edges(400, 4000, 4)[:2])


def measure(workers: Cluster, folder: Path, job: Job, *settings: str) -> Cost:
    """A small job of the same kind first makes every worker load its libraries and kernels."""
    workers.run(folder / "small", job.k, *job.settings, f"compute.blocks={len(workers.workers)}")
    start = workers.run(folder / "tiny", 4)
    cost = workers.run(folder / "whole", job.k, *job.settings, *settings)
    return replace(cost, wall=cost.wall - start.wall, driver=cost.driver - start.driver)


def row(name: str, cost: Cost) -> list[object]:
    seconds = cost.wall, cost.path, sum(cost.workers), cost.scheduler
    sizes = cost.worker_bytes, cost.driver_bytes, cost.traffic
    figures = *(f"{each:.1f}" for each in seconds), *(f"{each / 1e9:.2f}" for each in sizes)
    quality = (f"{cost.summary[field]:.4g}" for field in ("value", "modularity"))
    return [name, len(cost.workers), *figures, *quality]


def gains(folder: Path) -> None:
    costs: dict[tuple[str, int], Cost] = {}

    def rows() -> Iterator[list[object]]:
        # A job's runs follow one another, as a shared machine's speed drifts within minutes.
        for name, job in JOBS.items():
            write_inputs(folder / name, job)
            for count in sorted((*FITTED, UNFITTED)):
                with cluster_of(count) as workers:
                    costs[name, count] = measure(workers, folder / name, job)
                yield row(name, costs[name, count])

    def model(name: str) -> list[object]:
        terms = np.array([[1, 1 / count, count] for count in (*FITTED, UNFITTED)])
        paths = np.array([costs[name, count].path for count in FITTED])
        constants = nnls(terms[:-1] / paths[:, None], np.ones(len(paths)))[0]
        figures = *constants, terms[-1] @ constants, costs[name, UNFITTED].path
        return [name, *(f"{each:.2f}" for each in figures)]

    def gain(name: str) -> list[object]:
        one, two, eight = (costs[name, count] for count in (1, 2, 8))
        return [name, f"{one.wall / two.wall:.2f}", f"{one.path / eight.path:.2f}"]

    print_table("Workers", HEADER, rows())
    print_table("Times as quick as one", ("job", "two, wall", "eight, path"), map(gain, JOBS))
    header = "job", "s", "w", "c", f"model for {UNFITTED}", "measured"
    print_table("The path as s + w / P + c P, in seconds", header, map(model, JOBS))


def memory(folder: Path) -> None:
    write_inputs(folder / "roads", ROADS)
    with cluster_of(8) as workers:
        cost = measure(workers, folder / "roads", ROADS, "compute.memory_limit=1.5GB")
    print_table("Under a limit of 1.5 GB", HEADER, [row("road-fla tiled 28 times", cost)])


def small(folder: Path) -> None:
    path = write_edges(folder / "edges.csv", public.load(data_folder(), "usroads").W)
    threads = median(cluster(path, 16).seconds for _ in range(3))
    own = "--set=compute.scheduler=processes", "--set=compute.workers=2"
    started = median(cluster(path, 16, *own).seconds for _ in range(3))
    with cluster_of(2) as workers:
        warm = median([workers.run(path, 16).wall for _ in range(4)][1:])
    times = {"threads": threads, "two warm workers": warm, "two that the run starts": started}
    rows = ([name, f"{each:.1f}", f"{each / threads:.2f}"] for name, each in times.items())
    print_table("usroads, K = 16", ("on", "whole command, s", "/ threads"), rows)


if __name__ == "__main__":
    run_parts({part.__name__: part for part in (gains, memory, small)})
