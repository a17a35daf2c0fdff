"""Compiling the kernels ahead, by running small jobs that between them call every one.

Numba compiles a kernel for the types that it is called with, so a list of signatures would go out
of date unnoticed.
"""

import multiprocessing
import signal
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from eigencut import progress
from eigencut.commands.cluster import run_config
from eigencut.config.load import build_config
from eigencut.errors import ResourceError
from eigencut.kernels import assemble, tall
from eigencut.kernels.compiled import is_kept_on_disk
from eigencut.kernels.csr import Csr
from eigencut.kernels.moves import touches_other_half
from eigencut.kernels.product import Step, multiply
from eigencut.kernels.traversal import subtree_sums
from eigencut.readers.memory.weights import symmetric_weights
from eigencut.spectral.spectrum import block_width
from eigencut.stages.ingest.ids import as_text, ranges_of
from eigencut.workers.limits import memory_limit, usable_cores
from eigencut.workers.runtime import PROCESS_BYTES

# Grids. A strip's eigenvalues call for multigrid steps, a ladder is condensed, and only a large
# graph stays in blocks.
_SMALL, _STRIP, _LADDER, _LARGE = (30, 30), (1500, 20), (20_000, 2), (400, 400)
_TYPES = (np.float32, np.float32), (np.float64, np.float64), (np.float64, np.float32)
_FEW = {"k": 4, "refine": {"cycles": 4}}
_BLOCKS = {"compute": {"blocks": 2}}
_EVEN = {"size": {"max": 0.26}}
_NODES = {"path": "nodes.csv", "weight": "cost", "fixed": "known"}
# Neighbours in this list start with different kernels, as they run at the same time.
_JOBS: list[tuple[str, tuple[int, int], dict[str, Any]]] = [
    ("grid.csv", _STRIP, _FEW),
    ("points.npy", _SMALL, {"points": {"recall": 0.5}}),
    ("named.csv", _SMALL, {**_BLOCKS, "levels": "auto", "truth": "classes.csv"}),
    ("signed.csv", _SMALL, {**_FEW, **_EVEN, "levels": "auto"}),
    ("grid.csv", _LARGE, {**_FEW, **_BLOCKS, "method": "multilevel"}),
    ("grid.csv", _STRIP, {**_FEW, **_BLOCKS, "solver": {"precision": "float64"}}),
    ("sparse.npz", _SMALL, {"points": {"metric": "cosine"}}),
    ("faint.csv", _SMALL, _FEW),
    ("grid.csv", _LADDER, _FEW),
    ("grid.csv", _SMALL, {**_FEW, **_EVEN, "nodes": _NODES, "connected": True}),
    ("grid.csv", _SMALL, {**_FEW, "start_from": "earlier.csv"}),
    ("grid.csv", _SMALL, {**_FEW, "regularize": 0.1, "solver": {"precision": "float32"}}),
]


def compile_kernels() -> None:
    if not is_kept_on_disk():
        raise ResourceError(
            "There is no folder to keep compiled kernels in. Set NUMBA_CACHE_DIR to one that you "
            "can write to."
        )
    affordable = max(memory_limit(None).bytes // (2 * PROCESS_BYTES), 1)
    calls, context = list(exercises()), multiprocessing.get_context("spawn")
    # A Ctrl-C reaches the whole group of processes, and this one answers for all.
    deaf = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(min(usable_cores(), affordable, len(calls)), context, *deaf)
    try:
        for done, call in enumerate(as_completed(map(pool.submit, calls)), 1):
            call.result()
            progress.advance(done / len(calls), f"{done} of {len(calls)}")
    finally:
        pool.shutdown(cancel_futures=True)


def exercises() -> Iterator[Callable[[], None]]:
    yield from (partial(_run, *job) for job in _JOBS)
    yield from (partial(_multiply, *case) for case in product(_TYPES, (False, True)))
    yield partial(_call_the_rest)


def _run(name: str, shape: tuple[int, int], settings: dict[str, Any]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        _write_graphs(Path(folder), shape)
        _write_points(Path(folder))
        run_config(build_config({"input": {"path": name}, **settings}, base=Path(folder)))


def _write_graphs(folder: Path, shape: tuple[int, int]) -> None:
    random, count = np.random.default_rng(0), shape[0] * shape[1]
    grid = random.permutation(count).reshape(shape)
    edges = np.vstack([np.c_[G[1:].ravel(), G[:-1].ravel()] for G in (grid, grid.T)])
    classes = np.c_[grid.ravel(), np.arange(count) * 4 // count]
    known = np.where(np.arange(count) % 100, -1, classes[:, 1])
    nodes = np.c_[grid.ravel(), random.integers(1, 4, count), known]
    signs = random.choice([-1, 2], len(edges), p=[0.1, 0.9])
    for name, header, form, rows in [
        ("grid", "source,target", "%d,%d", edges),
        ("named", "source,target", "n%d,n%d", edges),
        ("signed", "source,target,weight", "%d000000,%d000000,%d", np.c_[edges, signs]),
        ("faint", "source,target,weight", "%d,%d,1e%d", np.c_[edges, 10 * signs]),
        ("nodes", "node,cost,known", "%d,%d,%d", nodes),
        ("classes", "node,class", "n%d,%d", classes),
        ("earlier", "node,cluster", "%d,%d", classes[5:]),
    ]:
        if name == "grid" or shape == _SMALL:
            np.savetxt(folder / f"{name}.csv", rows, form, header=header, comments="")


def _write_points(folder: Path) -> None:
    points = np.random.default_rng(0).normal(size=(600, 12))
    np.save(folder / "points.npy", points)
    sp.save_npz(folder / "sparse.npz", sp.csr_array(np.maximum(points, 0) + np.eye(600, 12)))


def _call_the_rest() -> None:
    """Those for matrices in memory, for very many ids, for hard limits and large graphs."""
    ranges_of(as_text(np.arange(2)), as_text(np.arange(1)))
    symmetric_weights(np.ones((2, 2)))
    symmetric_weights(sp.csr_array(np.ones((2, 2))))
    slots, none = (np.zeros((0, 2)), np.zeros(0, np.int64)), np.empty(0)
    assemble.fold_window(np.empty(0, np.int64), none, 0, assemble.SUM, *slots)
    assemble.settle_window(*slots, assemble.SUM, none)
    rows = np.empty((0, 1), np.float32)
    tall.take_quantized(tall.quantized(rows), np.empty(0, np.int32), rows)
    touches_other_half(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, bool), slots[1])
    for dtype in np.uint8, np.uint32, np.uint64:
        tall.take(np.empty(0, dtype), np.empty(0, np.int32))
    subtree_sums(np.empty(0, np.int32), np.empty(0, np.int32), slots[0])


def _multiply(types: tuple[Any, Any], has_halo: bool) -> None:
    """A product has a variant for each kind of width. The widths beyond these repeat the kinds."""
    W, one = Csr(np.zeros(2, np.int64), np.empty(0, np.int32), np.empty(0)), np.ones(1)
    for width in {1, 2, *map(block_width, range(1, 256))}:
        X = np.ones((1, width)).astype(types[0])
        multiply(W, 0, one, one, Step(), X, X, X.astype(types[1]), X if has_halo else None)
