"""How good the clusters are: their cuts, their agreement with known classes, and their steadiness.

python -m benchmarks.quality [cuts] [sizes] [loads] [classes] [held-out] [signed] [fixed]
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from benchmarks import agreement, public
from benchmarks.harness import data_folder, print_table, run_parts
from benchmarks.peers import metis, ncut
from eigencut import SpectralCut

METHODS = "spectral", "multilevel"
MESHES = "4elt", "wing", "mdual"
NIGHTS = 30


def lowest_cuts(W: sp.csr_array, k: int, **parameters: object) -> list[SpectralCut]:
    return [
        SpectralCut(k, method=method, lowest_cut=True, **parameters).fit(W) for method in METHODS
    ]


def cuts(_: Path) -> None:
    ratios = []

    def rows() -> Iterator[list[object]]:
        for name, known in public.CUTS.items():
            W = public.load(data_folder(), name, known.largest_only).W
            models = lowest_cuts(W, known.k)
            ours = [ncut(W, model.labels_) for model in models]
            kept = np.flatnonzero(models[0].labels_ >= 0)
            part = W[kept][:, kept]
            ratios.append([cut / known.best_peer for cut in ours])
            figures = (
                models[0].lower_bound_,
                ncut(part, metis(part, known.k)()),
                known.best_peer,
                *ours,
            )
            cells = [f"{figure:.4g}" for figure in figures]
            cells[2] += f" ({known.peer})"
            yield [name, known.k, f"{len(kept):,}", *cells, f"{ratios[-1][0]:.2f}"]

    header = "graph", "K", "nodes", "lower bound", "METIS", "best peer", *METHODS, "spectral / best"
    print_table("Normalized cuts", header, rows())
    for method, column in zip(METHODS, zip(*ratios, strict=True), strict=True):
        mean = geometric_mean(column)
        print(f"{method} / best peer: geometric mean {mean:.3f}, most {max(column):.3f}")


def sizes(_: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for name in MESHES:
            W, k = public.load(data_folder(), name).W, public.CUTS[name].k
            most = int(1.03 * W.shape[0] / k)
            found = [metis(W, k)(), *(model.labels_ for model in lowest_cuts(W, k, max_size=most))]
            yield [name, k, *(f"{ncut(W, labels):.4g}" for labels in found)]

    title = "Normalized cuts with no cluster more than 3% above the mean size"
    print_table(title, ("graph", "K", "METIS", *METHODS), rows())


def uneven_costs(W: sp.csr_array) -> dict[str, np.ndarray]:
    """A cost of 10 for a fifth of the nodes and of 1 for the rest, in one region or scattered."""
    nodes = W.shape[0]
    near = breadth_first_order(W, 0, return_predecessors=False)
    orders = {"one region": near, "scattered": np.random.default_rng(0).permutation(nodes)}
    return {name: np.where(np.argsort(own) < nodes // 5, 10, 1) for name, own in orders.items()}


def connected_metis(W: sp.csr_array, k: int, costs: np.ndarray, seed: int) -> np.ndarray:
    import pymetis

    options = pymetis.Options(contig=1, ufactor=30, seed=seed)
    graph = pymetis.CSRAdjacency(W.indptr, W.indices)
    found = pymetis.part_graph(k, graph, vweights=costs, options=options, recursive=False)
    return np.asarray(found.vertex_part)


def cut_edges(W: sp.csr_array, labels: np.ndarray) -> int:
    edges = sp.triu(W, format="coo")
    return int(np.count_nonzero(labels[edges.row] != labels[edges.col]))


def connected_cut(W: sp.csr_array, k: int, costs: np.ndarray, method: str) -> np.ndarray:
    """Checked against the demands."""
    most, edges = int(1.03 * costs.sum() / k), W.tocoo(copy=True)
    model = SpectralCut(k, method=method, max_size=most, connected=True)
    labels = model.fit(W, node_weight=costs).labels_
    edges.data[labels[edges.row] != labels[edges.col]] = 0
    edges.eliminate_zeros()
    assert connected_components(edges)[0] == k and np.bincount(labels, costs).max() <= most
    return labels


def loads(_: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for name in MESHES:
            W, k = public.load(data_folder(), name).W, public.CUTS[name].k
            for kind, costs in uneven_costs(W).items():
                theirs = [cut_edges(W, connected_metis(W, k, costs, seed)) for seed in range(3)]
                ours = [cut_edges(W, connected_cut(W, k, costs, method)) for method in METHODS]
                counts = (f"{count:,.0f}" for count in (np.mean(theirs), min(theirs), *ours))
                yield [name, k, kind, *counts, f"{max(ours) / np.mean(theirs):.2f}"]

    header = "graph", "K", "dear nodes", "METIS", "its best", *METHODS, "the worse / METIS"
    print_table("Cut edges with uneven costs, 3% imbalance and connected parts", header, rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts({"cuts": cuts, "sizes": sizes, "loads": loads, **agreement.PARTS})
