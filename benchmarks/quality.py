"""Normalized cuts of the public graphs, beside scikit-learn's roundings and METIS.

python -m benchmarks.quality
"""

import warnings
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh
from sklearn.cluster import k_means
from sklearn.cluster._spectral import cluster_qr, discretize

from benchmarks.harness import data_folder, print_table
from benchmarks.peers import metis, ncut
from benchmarks.public import GRAPHS
from eigencut import SpectralCut, laplacian

PEERS = ("k-means", "discretize", "cluster_qr", "METIS")


def exact_embedding(W: sp.csr_array, k: int) -> np.ndarray:
    L, start = laplacian(W, "symmetric"), np.random.default_rng(0).random(W.shape[0])
    # Sparse graphs have tiny eigenvalues and cheap factors, and dense ones the opposite.
    mode = {"sigma": -1e-6} if W.nnz < 10 * W.shape[0] else {"which": "SA"}
    return eigsh(L.tocsc(), k, v0=start, tol=1e-10, **mode)[1] / np.sqrt(W.sum(axis=1))[:, None]


def peer_cuts(W: sp.csr_array, k: int) -> list[float | None]:
    Z = exact_embedding(W, k)
    roundings = k_means(Z, k, n_init=10, random_state=0)[1], discretize(Z, random_state=0)
    return [ncut(W, labels, k) for labels in (*roundings, cluster_qr(Z), metis()(W, k))]


def rows(ratios: list[float]) -> Iterator[list[object]]:
    for name, graph in GRAPHS.items():
        W = graph.load(data_folder())
        model = SpectralCut(graph.k, regularize=0).fit(W)
        kept = np.flatnonzero(model.labels_ >= 0)
        ours, peers = ncut(W, model.labels_, graph.k), peer_cuts(W[kept][:, kept], graph.k)
        ratios.append(ours / min(filter(None, peers)))
        cuts = [
            f"{cut:.4f}" if cut else "fewer than K" for cut in (model.lower_bound_, *peers, ours)
        ]
        yield [name, graph.k, f"{len(kept):,}", *cuts, f"{ratios[-1]:.3f}"]


def main() -> None:
    warnings.simplefilter("ignore")
    header = "graph", "K", "nodes clustered", "lower bound", *PEERS, "eigencut", "/ best peer"
    ratios: list[float] = []
    print_table("Normalized cuts", header, rows(ratios))
    print(f"\nGeometric mean of eigencut / best peer: {np.exp(np.log(ratios).mean()):.3f}")


if __name__ == "__main__":
    main()
