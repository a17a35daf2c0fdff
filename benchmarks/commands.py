"""Whole commands, from a CSV file to labels on disk, with Python's start and all imports.

python -m benchmarks.commands [files] [overheads]
"""

import json
import re
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from statistics import median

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
_stores = count()


def cluster(path: Path, k: int, *flags: str, store: str | None = None) -> tuple[float, dict]:
    """The seconds and the summary of one command, by default with an empty cache."""
    out, cache = path.with_name("out"), path.with_name(store or f"store{next(_stores)}")
    command = "-m", "eigencut", "cluster", path, "-k", k, "-o", out, f"--set=store={cache}", *flags
    return run_python(*command).seconds, json.loads((out / "summary.json").read_text())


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
    quick = "--method=multilevel", "--set=regularize=0"
    seconds = (
        typical(lambda: run_python("-c", METIS_JOB, path, k, path.with_name("metis.csv")).seconds),
        typical(lambda: cluster(path, k, *quick)[0]),
        typical(lambda: cluster(path, k)[0]),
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
        return cluster(path, 16, "--set=refine.cycles=0")[1]["stages"]["ingest"]["seconds"]

    cluster(karate, 2), cluster(edges, 16, store="warm")
    imports = "import dask.array, zarr"
    importing = imports, typical(lambda: run_python("-c", imports).seconds)
    reading = (
        "PyArrow's read_csv",
        typical(lambda: float(run_python("-c", FIRST_READ, edges).output)),
    )
    cases = [
        ("karate club, empty cache", lambda: cluster(karate, 2)[0], importing),
        ("planted, all cached", lambda: cluster(edges, 16, store="warm")[0], importing),
        ("planted, the ingest stage alone", lambda: ingest(edges), reading),
        ("the same with text ids", lambda: ingest(named), reading),
    ]
    rows = (
        [name, f"{(ours := typical(measure)):.2f}", peer, f"{theirs:.2f}", f"{ours / theirs:.1f}"]
        for name, measure, (peer, theirs) in cases
    )
    print_table("Overheads", ("eigencut cluster", "seconds", "against", "seconds", "ratio"), rows)


if __name__ == "__main__":
    run_parts({"files": files, "overheads": overheads})
