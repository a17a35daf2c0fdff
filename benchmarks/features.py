"""Clustering a graph with its nodes' features, beside either alone and beside smoothing.

python -m benchmarks.features [agreement] [million]
"""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.cluster import KMeans
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import adjusted_mutual_info_score
from sklearn.preprocessing import normalize

from benchmarks.graphs import planted
from benchmarks.harness import data_folder, print_table, run_parts, run_python
from eigencut import SpectralCut

# With NMI from the PyAGC benchmark (2026): of smoothing (SSGC), and of its best method.
GRAPHS = {
    "cora": "0.52, 0.59",
    "citeseer": "",
    "blogcatalog": "",
    "amazon-photo": "0.71, 0.73",
    "coauthor-cs": "",
}
SEEDS, HOPS = range(3), 8


def smoothed_k_means(W: sp.csr_array, X: sp.csr_array, k: int, hops: int, seed: int) -> np.ndarray:
    reduced = TruncatedSVD(64, random_state=seed).fit_transform(TfidfTransformer().fit_transform(X))
    steps, P = [normalize(reduced - reduced.mean(axis=0))], normalize(W + sp.eye(W.shape[0]), "l1")
    for _ in range(hops):
        steps.append(P @ steps[-1])
    return KMeans(k, n_init=10, random_state=seed).fit_predict(normalize(sum(steps)))


def scores(folder: Path, seed: int) -> list[float]:
    W, X = (sp.csr_array(sp.load_npz(folder / f"{name}.npz")) for name in ("graph", "features"))
    classes = pd.read_csv(folder / "truth.csv")["class"]
    k, random = classes.nunique(), np.random.default_rng(seed)
    model, order = SpectralCut(k, random_state=seed), random.permutation(len(classes))
    found = [
        model.fit_predict(W),
        smoothed_k_means(W, X, k, 0, seed),
        smoothed_k_means(W, X, k, HOPS, seed),
        model.fit_predict(W, features=X),
        model.fit_predict(W, features=X[order]),
    ]
    return [adjusted_mutual_info_score(classes, labels) for labels in found]


def agreement(scratch: Path) -> None:
    def rows() -> Iterator[list[object]]:
        table = []
        for name, published in GRAPHS.items():
            folder = data_folder() / "with-features" / name
            table.append(np.mean([scores(folder, seed) for seed in SEEDS], axis=0))
            yield [name, *(f"{score:.3f}" for score in table[-1]), published]
        yield ["mean", *(f"{score:.3f}" for score in np.mean(table, axis=0)), ""]

    header = "graph", "graph alone", "k-means on features", f"k-means after {HOPS} hops", "eigencut"
    header += "eigencut, features shuffled", "published NMI: smoothing, best"
    print_table("AMI on all nodes with K given, mean of three seeds", header, rows())


def million(scratch: Path) -> None:
    """Whole commands, from files to results."""
    (W, groups), random = planted(10**6, 10**7, 16), np.random.default_rng(0)
    noise = random.standard_normal((len(groups), 64), np.float32)
    np.save(scratch / "x.npy", noise + 0.3 * random.standard_normal((16, 64), np.float32)[groups])
    sp.save_npz(scratch / "graph.npz", W, compressed=False)

    def row(name: str, *flags: object) -> list[object]:
        output = scratch / name
        places = "-o", output, f"--set=store={output}.store"
        done = run_python("-m", "eigencut", "cluster", scratch / "graph.npz", *places, *flags)
        summary = json.loads((output / "summary.json").read_text())
        labels = pd.read_parquet(output / "labels.parquet")["cluster"]
        stages = ", ".join(f"{n} {own['seconds']:.1f}" for n, own in summary["stages"].items())
        figures = f"{done.seconds:.1f}", f"{done.peak_bytes / 1e9:.2f}"
        return [name, *figures, f"{adjusted_mutual_info_score(groups, labels):.3f}", stages]

    rows = row("graph alone", "-k", 16), row("features", "-k", 16, "--features", scratch / "x.npy")
    header = "run", "seconds", "GB", "AMI", "stages"
    print_table("A million nodes, 10M edges and 64 features, K = 16", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts({"agreement": agreement, "million": million})
