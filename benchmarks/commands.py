"""Whole commands, from a CSV file to labels on disk, with Python's start and all imports.

python -m benchmarks.commands [files] [overheads] [limited]
"""

import json
import re
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from statistics import median
from typing import NamedTuple

import pyarrow as pa
import pyarrow.csv
import scipy.sparse as sp

from benchmarks import graphs, public
from benchmarks.harness import data_folder, print_table, run_parts, run_python
from benchmarks.speed import REAL
from benchmarks.timing import REPEATS, TIME_LIMIT

# The least that a user of METIS would write. The ids must already count from 0.
METIS_JOB = """
import sys, numpy as np, pyarrow.csv, pymetis, scipy.sparse as sp
ends = [column.to_numpy() for column in pyarrow.csv.read_csv(sys.argv[1]).columns]
nodes = max(end.max() for end in ends) + 1
W = sp.csr_array((np.ones(len(ends[0])), ends), shape=(nodes, nodes))
W = W + W.T
graph = pymetis.CSRAdjacency(W.indptr, W.indices)
labels = np.asarray(pymetis.part_graph(int(sys.argv[2]), graph, recursive=False).vertex_part)
pyarrow.csv.write_csv(pyarrow.table({"node": np.arange(nodes), "cluster": labels}), sys.argv[3])
"""
FIRST_READ = """
import sys, time, pyarrow.csv
start = time.perf_counter()
pyarrow.csv.read_csv(sys.argv[1])
print(time.perf_counter() - start)
"""
LIMITS = {"spectral": ["2.1GB"], "multilevel": ["900MB"]}
_stores = count()


class Command(NamedTuple):
    seconds: float
    peak_bytes: int
    summary: dict

    @property
    def in_stages(self) -> float:
        return sum(stage["seconds"] for stage in self.summary["stages"].values())


def cluster(path: Path, k: int, *flags: str, store: str | None = None) -> Command:
    """One command, by default with an empty cache."""
    out, cache = path.with_name("out"), path.with_name(store or f"store{next(_stores)}")
    command = "-m", "eigencut", "cluster", path, "-k", k, "-o", out, f"--set=store={cache}", *flags
    run = run_python(*command)
    return Command(run.seconds, run.peak_bytes, json.loads((out / "summary.json").read_text()))


def typical(measure: Callable[[], float]) -> float:
    first = measure()
    return (
        first
        if first > TIME_LIMIT / 10
        else median([first, *(measure() for _ in range(1, REPEATS))])
    )


def write_edges(path: Path, W: sp.csr_array) -> Path:
    source, target = sp.triu(W, format="coo").coords
    pyarrow.csv.write_csv(pa.table({"source": source, "target": target}), path)
    return path


def file_row(name: str, path: Path, k: int) -> list[object]:
    quick = "--method=multilevel", "--set=lowest_cut=true"
    seconds = (
        typical(lambda: run_python("-c", METIS_JOB, path, k, path.with_name("metis.csv")).seconds),
        typical(lambda: cluster(path, k, *quick).seconds),
        typical(lambda: cluster(path, k).seconds),
    )
    return [name, k, *(f"{each:.1f}" for each in seconds)]


def files(folder: Path) -> None:
    def rows() -> Iterator[list[object]]:
        cluster(write_edges(folder / "edges.csv", graphs.geometric(20_000)), 16)  # to compile
        for name, k in REAL.items():
            path = write_edges(folder / "edges.csv", public.load(data_folder(), name).W)
            yield file_row(name, path, k)
        yield file_row("planted", write_edges(path, graphs.planted(10**6, 10**7, 16)[0]), 16)

    header = "graph", "K", "METIS script", "multilevel, lowest cut", "defaults"
    print_table("Seconds from a CSV file to labels", header, rows())


def overheads(folder: Path) -> None:
    edges = graphs.write_planted(folder / "planted.csv", 10**6, 10**7)
    named = folder / "named.csv"
    named.write_bytes(re.sub(rb"(?<=[0-9])(?=[,\n])", b"x", edges.read_bytes()))
    karate = folder / "karate.csv"
    karate.write_bytes((Path(__file__).parents[1] / "configs/graphs/karate.csv").read_bytes())

    def ingest(path: Path) -> float:
        return cluster(path, 16, "--set=refine.cycles=0").summary["stages"]["ingest"]["seconds"]

    cluster(karate, 2), cluster(edges, 16, store="warm")
    imports = "import dask.array, zarr"
    importing = imports, lambda: run_python("-c", imports).seconds
    reading = "PyArrow's read_csv", lambda: float(run_python("-c", FIRST_READ, edges).output)
    cases = [
        ("karate club, empty cache", lambda: cluster(karate, 2).seconds, importing),
        ("planted, all cached", lambda: cluster(edges, 16, store="warm").seconds, importing),
        ("planted, the ingest stage alone", lambda: ingest(edges), reading),
        ("the same with text ids", lambda: ingest(named), reading),
    ]

    def row(name: str, measure: Callable[[], float], peer: tuple) -> list[object]:
        """The two take turns, as the machine's speed drifts."""
        pairs = [(measure(), peer[1]()) for _ in range(REPEATS)]
        ours, theirs = map(median, zip(*pairs, strict=True))
        return [name, f"{ours:.2f}", peer[0], f"{theirs:.2f}", f"{ours / theirs:.1f}"]

    rows = (row(*case) for case in cases)
    print_table("Overheads", ("eigencut cluster", "seconds", "against", "seconds", "ratio"), rows)


def limited(folder: Path) -> None:
    def row(method: str, limit: str | None) -> list[object]:
        flags = [f"--set=compute.memory_limit={limit}"] if limit else []
        run = cluster(path, 64, f"--method={method}", *flags)
        figures = f"{run.seconds:.1f}", f"{run.peak_bytes / 1e9:.2f}", f"{run.summary['value']:.4g}"
        return [method, limit or "none", *figures]

    path = write_edges(folder / "edges.csv", public.load(data_folder(), "road-fla").W)
    rows = (row(method, limit) for method in LIMITS for limit in (None, *LIMITS[method]))
    print_table("road-fla, K = 64", ("method", "limit", "seconds", "peak GB", "cut"), rows)


if __name__ == "__main__":
    run_parts({part.__name__: part for part in (files, overheads, limited)})
