"""Agreement with published classes, as adjusted mutual information. `quality` runs these parts."""

import random
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.stats import entropy
from sklearn.metrics import adjusted_mutual_info_score

from benchmarks import public
from benchmarks.harness import data_folder, print_table
from eigencut import SpectralCut

SEEDS = range(3)
KNOWN_SHARE = 0.05
# With more classes a solve takes minutes, and `method: communities` is told K.
MANY_CLASSES = 100
Scores = Callable[[sp.csr_array, np.ndarray, int], Sequence[float]]


def ami(classes: np.ndarray, labels: np.ndarray) -> float:
    """Over the nodes that have a class."""
    return float(adjusted_mutual_info_score(classes[classes >= 0], labels[classes >= 0]))


def print_scores(title: str, names: Sequence[str], header: Sequence[str], scores: Scores) -> None:
    def rows() -> Iterator[list[object]]:
        table = []
        for name in names:
            W, classes = public.load(data_folder(), name, weighted=name not in public.LABELLED)
            k = len(np.unique(classes[classes >= 0]))
            table.append(scores(W, classes, k))
            yield [name, k, *(f"{score:.3f}" for score in table[-1])]
        yield ["mean", "", *(f"{score:.3f}" for score in np.mean(table, axis=0))]

    print_table(title, ("graph", "K", *header), rows())


class Igraph:
    def __init__(self, W: sp.csr_array) -> None:
        import igraph

        upper = sp.triu(W, format="coo")
        self.graph = igraph.Graph(W.shape[0], np.column_stack(upper.coords))
        self.weights = None if np.all(upper.data == 1) else upper.data.tolist()

    def leiden(self, seed: int, resolution: float = 1) -> np.ndarray:
        random.seed(seed)
        found = self.graph.community_leiden("modularity", self.weights, resolution, n_iterations=2)
        return np.array(found.membership)

    def leiden_told(self, k: int, seed: int) -> np.ndarray:
        """The answer closest to k clusters, in a bisection of the resolution's logarithm.

        It counts the effective number of clusters. A plain count is met by one giant and scraps.
        """
        low, high, tried = -8.0, 10.0, []
        for _ in range(10):
            labels = self.leiden(seed, 2 ** (middle := (low + high) / 2))
            tried.append((excess := entropy(np.bincount(labels)) - np.log(k), labels))
            low, high = (middle, high) if excess < 0 else (low, middle)
        return min(tried, key=lambda each: abs(each[0]))[1]

    def propagated(self, known: np.ndarray) -> np.ndarray:
        random.seed(0)
        is_known = known >= 0
        initial = np.unique(np.append(known, -1), return_inverse=True)[1][:-1] - 1
        found = self.graph.community_label_propagation(
            self.weights, initial.tolist(), is_known.tolist()
        )
        return np.array(found.membership)


def harmonic(W: sp.csr_array, known: np.ndarray) -> np.ndarray:
    """The label propagation of Zhu and Ghahramani (2002), for 30 steps as in NetworkX."""
    walk, is_known = sp.diags_array(1 / W.sum(axis=1)) @ W, known >= 0
    F = start = (known[:, None] == np.arange(known.max() + 1)).astype(float)
    for _ in range(30):
        F = np.where(is_known[:, None], start, walk @ F)
    return F.argmax(axis=1)


def with_and_without_k(W: sp.csr_array, classes: np.ndarray, k: int) -> list[float]:
    tree = SpectralCut(None, levels="auto").fit(W)
    method = "spectral" if k <= MANY_CLASSES else "communities"
    return [
        ami(classes, tree.labels_),
        ami(classes, SpectralCut("auto").fit_predict(W)),
        max(ami(classes, level) for level in tree.levels_.T),
        ami(classes, SpectralCut(k, method=method).fit_predict(W)),
    ]


OURS = "no K", "k: auto", "best level", "K given"


def beside_leiden(title: str, names: Sequence[str]) -> None:
    def scores(W: sp.csr_array, classes: np.ndarray, k: int) -> list[float]:
        peer = Igraph(W)
        free = np.mean([ami(classes, peer.leiden(seed)) for seed in SEEDS])
        told = np.mean([ami(classes, peer.leiden_told(k, seed)) for seed in SEEDS])
        *without, given = with_and_without_k(W, classes, k)
        return [free, *without, told, given]

    print_scores(title, names, ("Leiden", *OURS[:3], "Leiden told K", OURS[3]), scores)


def labelled(_: Path) -> None:
    beside_leiden("AMI with the published classes", public.LABELLED)


def held_out(_: Path) -> None:
    beside_leiden("AMI on graphs that no rule was designed on", public.HELD_OUT)


def signed(_: Path) -> None:
    def scores(W: sp.csr_array, classes: np.ndarray, k: int) -> list[float]:
        lowest = SpectralCut(k, lowest_cut=True).fit_predict(W)
        return [*with_and_without_k(W, classes, k), ami(classes, lowest)]

    print_scores("AMI on signed graphs", public.SIGNED, (*OURS, "lowest cut"), scores)


def guided_scores(W: sp.csr_array, classes: np.ndarray, k: int) -> list[float]:
    peer, unguided, table = Igraph(W), SpectralCut(k).fit_predict(W), []
    classes = np.unique(np.append(classes, -1), return_inverse=True)[1][:-1] - 1
    for seed in SEEDS:
        is_known = np.random.default_rng(seed).random(len(classes)) < KNOWN_SHARE
        known, hidden = np.where(is_known, classes, -1), np.where(is_known, -1, classes)
        ours = SpectralCut(k).fit(W, fixed=known).labels_
        found = peer.propagated(known), harmonic(W, known), unguided, ours
        table.append([ami(hidden, labels) for labels in found])
    return list(np.mean(table, axis=0))


def fixed(_: Path) -> None:
    header = "propagation by majority", "harmonic propagation", "unguided", "with fixed nodes"
    # One node in twenty of the karate club is often none.
    others = [name for name in public.HELD_OUT if name not in ("com-dblp-sub", "karate")]
    for title, names in ("the labelled graphs", public.LABELLED), ("the held-out graphs", others):
        print_scores(f"AMI with one node in twenty fixed, on {title}", names, header, guided_scores)


PARTS = {"classes": labelled, "held-out": held_out, "signed": signed, "fixed": fixed}
