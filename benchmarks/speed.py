"""Time and memory beside the peers, each run in a fresh process.

python -m benchmarks.speed [peers] [product] [commands] [k]
"""

import json
import re
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import scipy.sparse as sp

from benchmarks import graphs, peers
from benchmarks.harness import data_folder, peak_bytes, print_table, run_parts, run_python

REPEATS = 3
TIME_LIMIT = 80  # seconds; a method that takes over a quarter of it runs only once
FIRST_READ = """
import sys, time, pyarrow.csv
start = time.perf_counter()
pyarrow.csv.read_csv(sys.argv[1])
print(time.perf_counter() - start)
"""


def one_run(path: str, method: str, k: str) -> None:
    """The child process: from a graph in memory to labels, imports not counted."""
    warnings.simplefilter("ignore")
    W, cluster = sp.load_npz(path), peers.METHODS[method]()
    start = time.perf_counter()
    labels = cluster(W, int(k))
    result = {"seconds": time.perf_counter() - start, "bytes": peak_bytes()}
    result |= {"ncut": peers.ncut(W, labels, int(k)), "stages": peers.stage_seconds, "ari": None}
    if (truth := Path(path).with_suffix(".npy")).exists():
        from sklearn.metrics import adjusted_rand_score

        result["ari"] = adjusted_rand_score(np.load(truth), labels)
    print(json.dumps(result))


def median_run(path: Path, method: str, k: int) -> dict | None:
    arguments, runs = ("-m", "benchmarks.speed", "--one", path, method, k), []
    if method == "eigencut":
        run_python(*arguments)  # so that its kernels are compiled
    while len(runs) < REPEATS and not (runs and runs[0]["seconds"] > TIME_LIMIT / 4):
        if not (finished := run_python(*arguments, limit=TIME_LIMIT)):
            return None
        runs.append(json.loads(finished.output))
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def save(folder: Path, name: str, W: sp.csr_array, truth: np.ndarray | None = None) -> Path:
    sp.save_npz(folder / f"{name}.npz", W, compressed=False)
    if truth is not None:
        np.save(folder / f"{name}.npy", truth)
    return folder / f"{name}.npz"


def stages_of(run: dict) -> str:
    return ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in run["stages"].items())


def quality_of(run: dict) -> list[str]:
    return ["" if run[key] is None else f"{run[key]:.4f}" for key in ("ncut", "ari")]


def peer_rows(path: Path, k: int) -> Iterator[list[object]]:
    ours = median_run(path, "eigencut", k)
    for method in peers.METHODS:
        if run := ours if method == "eigencut" else median_run(path, method, k):
            times = f"{run['seconds']:.2f}", f"{run['seconds'] / ours['seconds']:.1f}"
            yield [method, *times, f"{run['bytes'] / 1e9:.2f}", *quality_of(run)]
        else:
            yield [method, f"over {TIME_LIMIT}", "", "", "", ""]
    print(f"\neigencut's seconds by stage: {stages_of(ours)}")


def compare_with_peers(folder: Path) -> None:
    from benchmarks.public import CHALLENGE, GRAPHS

    challenge = GRAPHS["graphchallenge-50000"].load(data_folder())
    blocks = np.loadtxt(data_folder() / f"{CHALLENGE}truePartition.tsv", int)
    cases = [
        (save(folder, "planted", *graphs.planted(10**6, 10**7, 16)), 16),
        (save(folder, "geometric", graphs.geometric(500_000)), 16),
        (save(folder, "graphchallenge-50000", challenge, blocks[blocks[:, 0].argsort(), 1]), 44),
    ]
    header = "method", "seconds", "/ eigencut", "peak GB", "Ncut", "ARI"
    for path, k in cases:
        print_table(f"{path.stem}, K = {k}", header, peer_rows(path, k))


def vary_k(folder: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for k in (2, 16, 64, 256):
            path = save(folder, "planted", *graphs.planted(256_000, 2_560_000, k))
            run = median_run(path, "eigencut", k)
            cost = f"{run['seconds']:.2f}", f"{run['bytes'] / 1e9:.2f}"
            yield [k, *cost, *quality_of(run), stages_of(run)]

    header = "K", "seconds", "peak GB", "Ncut", "ARI", "by stage"
    print_table("K planted groups, 256k nodes", header, rows())


def seconds_of(function, repeats: int = 5) -> float:
    def once() -> float:
        start = time.perf_counter()
        function()
        return time.perf_counter() - start

    once()
    return median(once() for _ in range(repeats))


def time_the_product(folder: Path) -> None:
    from eigencut.kernels import tall
    from eigencut.kernels.csr import Csr, unit_weights
    from eigencut.kernels.product import Step, multiply
    from eigencut.kernels.threads import in_parallel, spans

    W = graphs.planted(10**6, 10**7, 16)[0]
    rows, degrees = Csr(W.indptr.astype(np.int64), W.indices, unit_weights()), W.sum(axis=1)
    X, out = (tall.noise(0, degrees, 16, np.dtype(np.float32), seed) for seed in (0, 1))
    ours = seconds_of(lambda: multiply(rows, 0, degrees, degrees, Step(), X, X, out))
    double = X.astype(np.float64)
    scipys = seconds_of(lambda: W @ double)
    large = np.ones(2**28, np.uint32)
    read = seconds_of(lambda: in_parallel(lambda part: large[part].max(), spans(2**28, 2**24)))
    # Each entry loads its index and a row of X. Each row loads its own, 3 numbers, and stores one.
    traffic = W.nnz * (4 + 64) + len(X) * (64 + 24 + 64)
    figures = 1e3 * ours, 1e3 * scipys, scipys / ours, traffic / ours / 1e9, 2**30 / read / 1e9
    header = "eigencut, ms", "SciPy float64, ms", "ratio", "kernel GB/s", "sequential read GB/s"
    print_table("One product with 16 columns, planted", header, [[f"{x:.1f}" for x in figures]])


def time_commands(folder: Path) -> None:
    import pyarrow.csv

    edges = graphs.write_planted(folder / "planted.csv", 10**6, 10**7)
    karate = data_folder() / "karate/karate.edges"

    def cluster(path: Path, k: int, store: str) -> tuple[float, float, float]:
        where = "-o", folder / "out", "--set", f"store={folder / store}"
        whole = run_python("-m", "eigencut", "cluster", path, "-k", k, *where).seconds
        summary = json.loads((folder / "out/summary.json").read_text())
        ingest = summary["stages"]["ingest"]["seconds"]
        return whole, ingest, ingest + summary["startup_seconds"]

    def row(name: str, ours: float, peer: str, theirs: float) -> list[str]:
        return [name, f"{ours:.2f}", peer, f"{theirs:.2f}", f"{ours / theirs:.1f}"]

    cluster(karate, 2, "warm"), cluster(edges, 16, "warm")
    importing = (
        "import dask.array, zarr",
        seconds_of(lambda: run_python("-c", "import dask.array, zarr")),
    )
    fresh = [cluster(edges, 16, f"large{n}") for n in range(5)]
    reading = "read_csv, repeated", seconds_of(lambda: pyarrow.csv.read_csv(edges))
    firsts = [float(run_python("-c", FIRST_READ, edges).output) for _ in range(5)]
    first_read = "read_csv, fresh process", median(firsts)
    named = folder / "named.csv"
    named.write_bytes(re.sub(rb"(?<=[0-9])(?=[,\n])", b"x", edges.read_bytes()))
    texts = [cluster(named, 16, f"named{n}")[1] for n in range(REPEATS)]
    rows = [
        row(
            "karate, empty cache",
            median(cluster(karate, 2, f"small{n}")[0] for n in range(5)),
            *importing,
        ),
        row(
            "planted CSV, all cached",
            median(cluster(edges, 16, "warm")[0] for _ in range(5)),
            *importing,
        ),
        row("planted CSV, ingest stage", median(run[1] for run in fresh), *reading),
        row("planted CSV, ingest stage", median(run[1] for run in fresh), *first_read),
        row("the same with loading libraries", median(run[2] for run in fresh), *reading),
        row("ingest stage with text ids", median(texts), *reading),
        row("planted CSV, empty cache", median(run[0] for run in fresh), *reading),
    ]
    print_table("Commands", ("eigencut cluster", "seconds", "against", "seconds", "ratio"), rows)


PARTS = {
    "peers": compare_with_peers,
    "product": time_the_product,
    "commands": time_commands,
    "k": vary_k,
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        one_run(*sys.argv[2:])
    else:
        run_parts(PARTS)
