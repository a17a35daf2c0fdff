"""eigencut and its peers.

Each takes a weight matrix and K, does its imports and puts the graph in its own format. The
function that it returns gives the labels, and is what is timed.
"""

import os
import random
import tempfile
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

Run = Callable[[], np.ndarray]
THREADS = len(os.sched_getaffinity(0))
stage_seconds: dict[str, float] = {}


def eigencut(W: sp.csr_array, k: int | None, **parameters: object) -> Run:
    from eigencut import SpectralCut, progress

    class Timer(progress.Listener):
        def finished(self, stage: str, seconds: float, cached: bool) -> None:
            stage_seconds[stage] = seconds

    def run() -> np.ndarray:
        stage_seconds.clear()
        with progress.listening(Timer()):
            return SpectralCut(k, **parameters).fit_predict(W)

    return run


def scikit_learn(W: sp.csr_array, k: int, solver: str | None = None) -> Run:
    from sklearn.cluster import spectral_clustering

    if solver is None:
        return lambda: spectral_clustering(W, n_clusters=k, random_state=0)
    # cluster_qr is the quickest of its three roundings.
    options = {"eigen_solver": solver, "assign_labels": "cluster_qr", "random_state": 0}
    return lambda: spectral_clustering(W, n_clusters=k, **options)


def scipy_eigsh(W: sp.csr_array, k: int) -> Run:
    from scipy.sparse.linalg import eigsh
    from sklearn.cluster._spectral import cluster_qr

    def run() -> np.ndarray:
        scale = (W.sum(axis=1) ** -0.5).astype(np.float32)
        A = W.astype(np.float32)
        A.data *= np.repeat(scale, np.diff(A.indptr)) * scale[A.indices]
        start = np.random.default_rng(0).standard_normal(len(scale), np.float32)
        return cluster_qr(eigsh(A, k, which="LA", tol=1e-4, v0=start)[1] * scale[:, None])

    return run


def metis(W: sp.csr_array, k: int) -> Run:
    import pymetis

    positive = _positive(W)
    graph = pymetis.CSRAdjacency(positive.indptr, positive.indices)
    return lambda: np.asarray(pymetis.part_graph(k, graph, recursive=False).vertex_part)


def kaminpar(W: sp.csr_array, k: int) -> Run:
    """Its default preset, on all cores. It takes a graph only from a file."""
    import kaminpar

    positive = _positive(W)
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(f"{W.shape[0]} {positive.nnz // 2}\n")
        rows = np.split(positive.indices + 1, positive.indptr[1:-1])
        file.writelines(" ".join(map(str, row.tolist())) + "\n" for row in rows)
        file.flush()
        graph = kaminpar.load_graph(file.name, kaminpar.GraphFileFormat.METIS)
    partitioner = kaminpar.KaMinPar(THREADS, kaminpar.default_context())
    return lambda: np.array(partitioner.compute_partition(graph, k))


def plm(W: sp.csr_array, k: int) -> Run:
    """NetworKit's Louvain with refinement, on all cores. It chooses its own K."""
    import networkit

    networkit.setNumberOfThreads(THREADS)
    ends = tuple(each.astype(np.uint64) for each in sp.triu(_positive(W), format="coo").coords)
    method = networkit.community.PLM(networkit.GraphFromCoo(ends, n=W.shape[0]), refine=True)
    return lambda: np.array(method.run().getPartition().getVector())


def leiden(W: sp.csr_array, k: int, seed: int = 0) -> Run:
    """On modularity, with igraph's two iterations. It chooses its own K."""
    import igraph

    upper = sp.triu(_positive(W), format="coo")
    graph = igraph.Graph(W.shape[0], np.column_stack(upper.coords))
    weights = None if np.all(upper.data == 1) else upper.data.tolist()
    random.seed(seed)
    return lambda: np.array(
        graph.community_leiden("modularity", weights, n_iterations=2).membership
    )


def _positive(W: sp.csr_array) -> sp.csr_array:
    """No peer takes negative weights."""
    return W if W.data.min() > 0 else sp.csr_array(W > 0)


DEFAULTS, MULTILEVEL, NO_K = "eigencut", "eigencut multilevel, lowest cut", "eigencut, no K"
METHODS: dict[str, Callable[[sp.csr_array, int], Run]] = {
    DEFAULTS: eigencut,
    "eigencut, lowest cut": partial(eigencut, lowest_cut=True),
    MULTILEVEL: partial(eigencut, method="multilevel", lowest_cut=True),
    NO_K: lambda W, k: eigencut(W, None),
    "METIS": metis,
    "KaMinPar": kaminpar,
    "NetworKit PLM": plm,
    "scikit-learn": scikit_learn,
    "Leiden": leiden,
    "SciPy eigsh": scipy_eigsh,
    **{f"scikit-learn {s}": partial(scikit_learn, solver=s) for s in ("lobpcg", "amg")},
}


def _cluster_sums(W: sp.csr_array, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By plain SciPy: the signed weight inside each cluster that has nodes, and its volume."""
    nodes = np.flatnonzero(labels >= 0)
    used = np.unique(labels[nodes], return_inverse=True)[1]
    X = sp.csr_array((np.ones(len(nodes)), (nodes, used)), shape=(len(labels), used.max() + 1))
    return (X.T @ W @ X).diagonal(), X.T @ abs(W).sum(axis=1)


def ncut(W: sp.csr_array, labels: np.ndarray) -> float:
    """The normalized cut, or on a signed graph its signed form."""
    inside, volume = _cluster_sums(W, labels)
    return float(np.sum(1 - inside / volume))


def modularity(W: sp.csr_array, labels: np.ndarray) -> float:
    inside, volume = _cluster_sums(W, labels)
    return float(np.sum(inside / volume.sum() - (volume / volume.sum()) ** 2))
