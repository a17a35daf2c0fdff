"""How continued runs follow real change and hold still without it, beside fresh runs and igraph's
Leiden started from its last labels.
"""

import random as python_random
import time
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

from benchmarks import public
from benchmarks.graphs import undirected, without_some_edges
from benchmarks.harness import data_folder, print_table, run_parts
from eigencut import SpectralCut
from eigencut.partition.numbering import Overlap

CONTINUED, FRESH, LEIDEN = "continued", "fresh", "igraph from the last labels"
NIGHTS = 36


def warm_leiden(W: sp.csr_array, before: np.ndarray | None) -> np.ndarray:
    import igraph

    upper, has_edges = sp.triu(W, format="coo"), np.diff(W.indptr) > 0
    graph, start = igraph.Graph(W.shape[0], np.column_stack(upper.coords)), None
    if before is not None:
        alone = before.max() + 1 + np.arange(len(before))
        start = np.unique(np.where(before < 0, alone, before), return_inverse=True)[1].tolist()
    python_random.seed(0)
    found = graph.community_leiden("modularity", upper.data.tolist(), initial_membership=start)
    return np.where(has_edges, found.membership, -1)


def moved(before: np.ndarray, after: np.ndarray) -> float:
    """The share of the nodes that change cluster under the best renumbering."""
    shared = Overlap.of(before, after).of_both()
    stays = shared.matching(before.max() + 1)[shared.first] == shared.second
    return 1 - shared.nodes[stays].sum() / shared.nodes.sum()


def modularity(W: sp.csr_array, labels: np.ndarray) -> float:
    """Of the graph of the clustered nodes."""
    W, labels = W[labels >= 0][:, labels >= 0].tocoo(), labels[labels >= 0]
    shares = np.bincount(labels[W.row], W.data) / W.sum()
    return W.data[labels[W.row] == labels[W.col]].sum() / W.sum() - shares @ shares


class Series:
    """The labels of every night, and the CPU time of all nights but the first."""

    def __init__(self, graphs: Iterable[sp.csr_array], ks: Iterable, way: str, **settings) -> None:
        self.labels, self.seconds = [], 0.0
        for W, k in zip(graphs, ks, strict=False):
            before, start = self.labels[-1] if self.labels else None, time.process_time()
            if way == LEIDEN:
                self.labels.append(warm_leiden(W, before))
            else:
                init = before if way == CONTINUED else None
                self.labels.append(SpectralCut(k, init=init, **settings).fit_predict(W))
            self.seconds += (time.process_time() - start) * (before is not None)
        self.moved = list(map(moved, self.labels, self.labels[1:]))
        self.counts = np.array([len(np.unique(each[each >= 0])) for each in self.labels])


def planted_nights(
    nights: int, size: int = 250, days: int = 5, mixing: float = 0.2
) -> Iterator[tuple[sp.csr_array, np.ndarray]]:
    """A window over the events of 40 groups. Every other day, one splits, merges, dies or is born.

    Also yields the groups. The last days have no change, so that the window catches up.
    """
    random, window = np.random.default_rng(0), []
    groups = np.append(np.arange(40 * size) // size, np.full(nights * size // 4, -1))
    for day in range(1 - days, nights):
        if day > 0 and day % 2 and day < nights - days:
            _change(groups, day // 2 % 5, size, random)
        users = np.argsort(groups, kind="stable")[np.sum(groups < 0) :]
        source, anyone = random.integers(len(users), size=(2, 15 * len(users) // days))
        ends = [groups[users].searchsorted(groups[users[source]], s) for s in ("left", "right")]
        target = np.where(random.random(len(source)) < mixing, anyone, random.integers(*ends))
        window = [*window, undirected(users[source], users[target], len(groups))][-days:]
        if day >= 0:
            yield sum(window), groups.copy()


def _change(groups: np.ndarray, kind: int, size: int, random: np.random.Generator) -> None:
    first, second = random.choice(np.unique(groups[groups >= 0]), 2, replace=False)
    members, new = np.flatnonzero(groups == first), groups.max() + 1
    chosen, label = [
        (members[::2], new),
        (members, second),
        (np.flatnonzero(groups == -1)[:size], new),
        (members, -2),
        (random.choice(np.flatnonzero(groups >= 0), size, replace=False), new),
    ][kind]
    groups[chosen] = label


def drifting(W: sp.csr_array, nights: int, rolls: bool) -> Iterator[sp.csr_array]:
    """A real graph whose nodes arrive one by one, neighbours at similar times.

    An edge comes with its later end. The graph doubles, or a window of half the edges rolls on.
    """
    random, upper = np.random.default_rng(0), sp.triu(W).tocoo()
    arrival = random.random(W.shape[0])
    arrival += W @ arrival / W.sum(axis=1)
    order = np.argsort(np.maximum(arrival[upper.row], arrival[upper.col]), kind="stable")
    for last in np.linspace(len(order) // 2, len(order), nights).astype(int):
        kept = order[(last - len(order) // 2) * rolls : last]
        yield undirected(upper.row[kept], upper.col[kept], W.shape[0])


def _ways(k: int | None) -> list[str]:
    return [CONTINUED, FRESH] + [LEIDEN] * (k is None)


def planted(_: Path) -> None:
    def rows() -> Iterator[list[object]]:
        graphs, truths = zip(*planted_nights(NIGHTS), strict=True)
        counts = [len(np.unique(each[each >= 0])) for each in truths]
        for method in None, "spectral", "multilevel", "communities":
            ks, settings = (counts, {"method": method}) if method else ([None] * NIGHTS, {})
            for way in _ways(ks[0]):
                series = Series(graphs, ks, way, **settings)
                pairs = zip(truths, series.labels, strict=True)
                scores = [adjusted_rand_score(a[a >= 0], b[a >= 0]) for a, b in pairs]
                figures = f"{np.mean(scores):.3f}", f"{scores[-1]:.3f}"
                yield [method or "no K", way, *figures, f"{series.counts[-1]} for {counts[-1]}"]

    header = "method", "run", "mean ARI", "last ARI", "clusters at last"
    print_table(f"{NIGHTS} nights of groups that split, merge, die and are born", header, rows())


def drift(_: Path, cases: Iterable[tuple[str, int | None]] = ()) -> None:
    def rows() -> Iterator[list[object]]:
        for name, k in cases or DRIFTING:
            for rolls in False, True:
                graphs = list(drifting(public.load(data_folder(), name).W, NIGHTS, rolls))
                runs = {way: Series(graphs, [k] * NIGHTS, way) for way in _ways(k)}
                scores = {way: list(map(modularity, graphs, s.labels)) for way, s in runs.items()}
                for way, series in runs.items():
                    lead = np.subtract(scores[way], scores[FRESH])
                    yield [
                        f"{name}, {'rolling' if rolls else 'growing'}",
                        k or "none",
                        way,
                        f"{scores[way][-1]:.3f}",
                        f"{lead.min():+.3f}",
                        series.counts[-1],
                        f"{np.mean(series.moved):.1%}",
                    ]

    header = (
        "graph",
        "K",
        "run",
        "last modularity",
        "worst, less fresh",
        "clusters",
        "moved a night",
    )
    print_table(f"{NIGHTS} nights of a real graph that drifts", header, rows())


def still(_: Path, cases: Iterable[tuple[str, int]] = (), nights: int = 5) -> None:
    def rows() -> Iterator[list[object]]:
        for name, count in cases or STILL:
            graphs, random = [public.load(data_folder(), name).W], np.random.default_rng(0)
            for _ in range(nights):
                graphs.append(without_some_edges(graphs[-1], 0.001, random))
            for k, method in (None, None), (count, "spectral"), (count, "multilevel"):
                settings = {"method": method} if method else {}
                runs = [Series(graphs, [k] * len(graphs), way, **settings) for way in _ways(k)]
                shares = [f"{max(series.moved):.2%}" for series in runs]
                yield [name, f"{method}, K = {k}" if k else "no K", *shares, *[""] * bool(k)]

    title = f"The most nodes that move in one of {nights} nights, if a thousandth of the edges goes"
    print_table(title, ["graph", "method", CONTINUED, FRESH, LEIDEN], rows())


DRIFTING = (
    ("cora", None), ("pubmed", None), ("coauthor-cs", None), ("facebook-pages", None),
    ("4elt", None), ("lastfm-asia", 18), ("coauthor-cs", 15),
)  # fmt: skip
STILL = (
    ("coauthor-cs", 15), ("github-musae", 8), ("facebook-pages", 16), ("4elt", 16), ("usroads", 16),
)  # fmt: skip

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts({"planted": planted, "drift": drift, "still": still})
