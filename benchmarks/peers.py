"""eigencut and its peers, each as a function from a weight matrix and K to labels.

Each factory does its imports, so that the function it returns can be timed without them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

Method = Callable[[sp.csr_array, int], np.ndarray]
stage_seconds: dict[str, float] = {}


def eigencut(**parameters: object) -> Method:
    from eigencut import SpectralCut, progress

    class Timer(progress.Listener):
        def finished(self, stage: str, seconds: float, cached: bool) -> None:
            stage_seconds[stage] = seconds

    def run(W: sp.csr_array, k: int) -> np.ndarray:
        stage_seconds.clear()
        with progress.listening(Timer()):
            return SpectralCut(k, **parameters).fit_predict(W)

    return run


def scikit_learn(solver: str) -> Method:
    from sklearn.cluster import spectral_clustering

    # cluster_qr is the quickest of its three roundings.
    options = {"eigen_solver": solver, "assign_labels": "cluster_qr", "random_state": 0}
    return lambda W, k: spectral_clustering(W, n_clusters=k, **options)


def scipy_eigsh() -> Method:
    from scipy.sparse.linalg import eigsh
    from sklearn.cluster._spectral import cluster_qr

    def run(W: sp.csr_array, k: int) -> np.ndarray:
        scale = (W.sum(axis=1) ** -0.5).astype(np.float32)
        A = W.astype(np.float32)
        A.data *= np.repeat(scale, np.diff(A.indptr)) * scale[A.indices]
        start = np.random.default_rng(0).standard_normal(len(scale), np.float32)
        return cluster_qr(eigsh(A, k, which="LA", tol=1e-4, v0=start)[1] * scale[:, None])

    return run


def metis() -> Method:
    import pymetis

    def run(W: sp.csr_array, k: int) -> np.ndarray:
        graph = pymetis.CSRAdjacency(W.indptr, W.indices)
        return np.asarray(pymetis.part_graph(k, graph, recursive=False).vertex_part)

    return run


METHODS: dict[str, Callable[[], Method]] = {
    "eigencut": eigencut,
    **{f"scikit-learn {s}": partial(scikit_learn, s) for s in ("lobpcg", "amg", "arpack")},
    "SciPy eigsh": scipy_eigsh,
    "METIS": metis,
}


def ncut(W: sp.csr_array, labels: np.ndarray, k: int) -> float | None:
    """By plain SciPy, over the nodes that have a cluster. None if there are fewer than k."""
    nodes = np.flatnonzero(labels >= 0)
    X = sp.csr_array((np.ones(len(nodes)), (nodes, labels[nodes])), shape=(len(labels), k))
    links = (X.T @ (W @ X)).toarray()
    volumes = links.sum(axis=1)
    return float(np.sum(1 - links.diagonal() / volumes)) if volumes.all() else None
