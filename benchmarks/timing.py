"""One method on one graph, from memory to labels, each time in a fresh process."""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks import peers
from benchmarks.harness import peak_bytes, run_python

REPEATS = 3
TIME_LIMIT = 80  # seconds; a method that takes over a tenth of it runs only once


def save(folder: Path, name: str, W: sp.csr_array, truth: np.ndarray | None = None) -> Path:
    sp.save_npz(folder / f"{name}.npz", W, compressed=False)
    if truth is not None:
        np.save(folder / f"{name}.npy", truth)
    return folder / f"{name}.npz"


def median_run(path: Path, method: str, k: int) -> dict | None:
    """None if the method passes the time limit. A run that had to compile does not count."""
    runs: list[dict] = []
    while len(runs) < REPEATS and not (runs and runs[0]["seconds"] > TIME_LIMIT / 10):
        if not (
            finished := run_python("-m", "benchmarks.timing", path, method, k, limit=TIME_LIMIT)
        ):
            return None
        if not (run := json.loads(finished.output))["compiled"]:
            runs.append(run)
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def stages_of(run: dict) -> str:
    return ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in run["stages"].items())


def _compilations() -> int:
    modules = [
        module for name, module in sys.modules.items() if name.startswith("eigencut.kernels")
    ]
    kernels = [value for module in modules for value in vars(module).values()]
    return sum(len(k.stats.cache_misses) for k in kernels if type(k).__name__ == "CPUDispatcher")


def _one_run(path: str, method: str, k: str) -> None:
    warnings.simplefilter("ignore")
    W = sp.load_npz(path)
    run = peers.METHODS[method](W, int(k))
    start = time.perf_counter()
    labels = run()
    result = {"seconds": time.perf_counter() - start, "bytes": peak_bytes(), "ARI": None}
    result |= {"compiled": _compilations(), "stages": peers.stage_seconds}
    result |= {"k": len(np.unique(labels[labels >= 0])), "ncut": peers.ncut(W, labels)}
    result["modularity"] = peers.modularity(W, labels) if W.data.min() > 0 else None
    if (truth := Path(path).with_suffix(".npy")).exists():
        from sklearn.metrics import adjusted_rand_score

        result["ARI"] = adjusted_rand_score(np.load(truth), labels)
    print(json.dumps(result))


if __name__ == "__main__":
    _one_run(*sys.argv[1:])
