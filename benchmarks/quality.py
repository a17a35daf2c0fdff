"""How good the clusters are: their cuts, their agreement with known classes, and their steadiness.

python -m benchmarks.quality [cuts] [sizes] [classes] [k] [steady]
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_mutual_info_score
from sklearn.metrics.cluster import contingency_matrix

from benchmarks import public
from benchmarks.graphs import without_some_edges
from benchmarks.harness import data_folder, print_table, run_parts
from benchmarks.peers import leiden, metis, ncut
from eigencut import SpectralCut

METHODS = "spectral", "multilevel"
NIGHTS = 30


def lowest_cuts(W: sp.csr_array, k: int, **parameters: object) -> list[SpectralCut]:
    return [SpectralCut(k, method=method, regularize=0, **parameters).fit(W) for method in METHODS]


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
        for name in "4elt", "wing", "mdual":
            W, k = public.load(data_folder(), name).W, public.CUTS[name].k
            most = int(1.03 * W.shape[0] / k)
            found = [metis(W, k)(), *(model.labels_ for model in lowest_cuts(W, k, max_size=most))]
            yield [name, k, *(f"{ncut(W, labels):.4g}" for labels in found)]

    title = "Normalized cuts with no cluster more than 3% above the mean size"
    print_table(title, ("graph", "K", "METIS", *METHODS), rows())


def classes(_: Path) -> None:
    def rows() -> Iterator[list[object]]:
        table = []
        for name in public.LABELLED:
            W, truth = public.load(data_folder(), name)
            k = len(set(truth))
            theirs = [adjusted_mutual_info_score(truth, leiden(W, k, seed)()) for seed in range(3)]
            ours = [SpectralCut(k, method=method).fit_predict(W) for method in METHODS]
            ours.append(SpectralCut(k, regularize=0).fit_predict(W))
            table.append([np.mean(theirs), *(adjusted_mutual_info_score(truth, x) for x in ours)])
            yield [name, k, *(f"{score:.3f}" for score in table[-1])]
        yield ["mean", "", *(f"{score:.3f}" for score in np.mean(table, axis=0))]

    header = "graph", "K", "Leiden", "defaults", "multilevel", "lowest cut"
    print_table("AMI with the published classes", header, rows())


def choice_of_k(_: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for name in (*public.LABELLED, "graphchallenge-50000"):
            W, truth = public.load(data_folder(), name)
            with warnings.catch_warnings(record=True) as seen:
                warnings.simplefilter("always")
                model = SpectralCut("auto").fit(W)
            is_weak = any(str(each.message).startswith("No ") for each in seen)
            score = f"{adjusted_mutual_info_score(truth, model.labels_):.3f}"
            theirs = leiden(W, 0)().max() + 1
            yield [
                name,
                len(set(truth)),
                theirs,
                model.n_clusters_,
                "no" if is_weak else "yes",
                score,
            ]

    header = "graph", "classes", "Leiden's K", "k: auto", "clear", "AMI"
    print_table("The number of clusters", header, rows())


def moved(before: np.ndarray, after: np.ndarray) -> float:
    """The share of the nodes that change cluster under the best renumbering."""
    both = (before >= 0) & (after >= 0)
    table = contingency_matrix(before[both], after[both])
    return 1 - table[linear_sum_assignment(table, maximize=True)].sum() / both.sum()


def steady(_: Path) -> None:
    def row(name: str, k: int, method: str, nights: int) -> list[object]:
        W, random = public.load(data_folder(), name).W, np.random.default_rng(0)
        model, shares, rises, afresh = SpectralCut(k, method=method).fit(W), [], [], None
        for _ in range(nights):
            W, before, value = without_some_edges(W, 0.001, random), model.labels_, model.value_
            if afresh is None:
                afresh = moved(before, SpectralCut(k, method=method).fit_predict(W))
            shares.append(moved(before, model.set_params(init=before).fit_predict(W)))
            rises.append(model.value_ / value - 1)
        figures = f"{afresh:.1%}", f"{np.median(shares):.2%}", f"{max(shares):.2%}"
        return [
            name,
            k,
            method,
            nights,
            *figures,
            sum(x > 0.01 for x in shares),
            f"{max(rises):+.1%}",
        ]

    cases = [
        (name, k, *run)
        for name, k in (("usroads", 16), ("github-musae", 8))
        for run in (("spectral", 3), ("multilevel", NIGHTS))
    ]
    header = (
        "graph",
        "K",
        "method",
        "nights",
        "moved by a fresh run",
        "moved, median",
        "most",
        "nights above 1%",
        "largest rise of the cut",
    )
    print_table("Each night, 0.1% of the edges go", header, (row(*case) for case in cases))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(
        {"cuts": cuts, "sizes": sizes, "classes": classes, "k": choice_of_k, "steady": steady}
    )
