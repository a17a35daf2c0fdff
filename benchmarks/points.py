"""Clustering tables of points, beside scikit-learn's SpectralClustering.

python -m benchmarks.points [agreement] [speed] [million]
"""

import json
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import adjusted_mutual_info_score

from benchmarks.harness import data_folder, print_table, run_parts, run_python
from benchmarks.peers import leiden
from eigencut import SpectralCut

SETS = ("digits", "pbmc700", "pendigits", "usps")
SHAPES = ("blobs", "sheets")
DIMENSIONS, GROUPS = 50, 10
PEER_LIMIT = 10  # times our own


def public_set(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name == "digits":
        return load_digits(return_X_y=True)
    with np.load(data_folder() / name / "points.npz") as archive:
        points = archive[archive.files[0]]
    lines = (data_folder() / name / "truth.tsv").read_text().splitlines()[-len(points) :]
    return points, np.array([line.split("\t")[1] for line in lines])


def synthetic(shape: str, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Blobs fill all their dimensions, which is hardest on the search. Sheets are curved, have ten
    dimensions of their own as embeddings tend to, and touch, which is harder on the solver.
    """
    if shape == "blobs":
        points, group = make_blobs(rows, DIMENSIONS, centers=GROUPS, random_state=0)
        return points.astype(np.float32), group
    latent, group = make_blobs(rows, 10, centers=GROUPS, center_box=(-4, 4), random_state=0)
    random = np.random.default_rng(0)
    points = np.tanh(latent @ random.normal(size=(10, DIMENSIONS)) / 10)
    return (points + 0.02 * random.normal(size=points.shape)).astype(np.float32), group


def model(name: str, k: int) -> SpectralCut | SpectralClustering:
    kind = SpectralCut if name == "eigencut" else SpectralClustering
    return kind(k, affinity="nearest_neighbors", n_jobs=-1, random_state=0)


def agreement(scratch: Path) -> None:
    def rows() -> Iterator[list[object]]:
        table = []
        for name in SETS:
            points, classes = public_set(name)
            k = len(set(classes))
            theirs, ours = (model(tool, k).fit(points) for tool in ("scikit-learn", "eigencut"))
            labels = theirs.labels_, leiden(ours.affinity_matrix_, k)(), ours.labels_
            table.append([adjusted_mutual_info_score(classes, own) for own in labels])
            yield [name, f"{len(points):,}", k, *(f"{score:.3f}" for score in table[-1])]
        yield ["mean", "", "", *(f"{score:.3f}" for score in np.mean(table, axis=0))]

    header = "set", "points", "K", "scikit-learn", "Leiden on eigencut's graph", "eigencut"
    print_table("AMI with the published classes", header, rows())


def fit(name: str, shape: str) -> None:
    """Runs in a process of its own, so that it can be stopped."""
    warnings.simplefilter("ignore")
    points, group = synthetic(shape, 100_000)
    start = time.perf_counter()
    labels = model(name, GROUPS).fit_predict(points)
    print(json.dumps([time.perf_counter() - start, adjusted_mutual_info_score(group, labels)]))


def timed_fit(name: str, shape: str, limit: float = 3600) -> list[float] | None:
    code = f"from benchmarks.points import fit; fit({name!r}, {shape!r})"
    finished = run_python("-c", code, limit=limit)
    return json.loads(finished.output) if finished else None


def speed(scratch: Path) -> None:
    def rows() -> Iterator[list[object]]:
        model("eigencut", GROUPS).fit(synthetic("sheets", 30_000)[0])  # compiles the kernels
        for shape in SHAPES:
            seconds, score = timed_fit("eigencut", shape) or (np.nan, np.nan)
            limit = PEER_LIMIT * seconds
            # Starting Python and making the points are not timed, and get time of their own.
            if peer := timed_fit("scikit-learn", shape, limit + 20):
                cells = f"{peer[0]:.1f}", f"{peer[1]:.3f}", f"{seconds / peer[0]:.3f}"
            else:
                cells = f"over {limit:.0f}", "", f"under {1 / PEER_LIMIT}"
            yield [shape, f"{seconds:.1f}", f"{score:.3f}", *cells]

    header = "shape", "eigencut, s", "AMI", "scikit-learn, s", "AMI", "eigencut / scikit-learn"
    print_table(f"100,000 points in {DIMENSIONS} dimensions, K = {GROUPS}", header, rows())


def million_row(shape: str, scratch: Path, rows: int = 1_000_000) -> list[object]:
    for name, array in zip(("points", "truth"), synthetic(shape, rows), strict=True):
        np.save(scratch / f"{name}.npy", array)
    paths = {"truth": "truth.npy", "store": "store", "output": shape}
    settings = [word for key in paths for word in ("--set", f"{key}={scratch / paths[key]}")]
    command = "cluster", scratch / "points.npy", "--points", "-k", GROUPS, *settings
    finished = run_python("-m", "eigencut", *command)
    assert finished is not None
    summary = json.loads((scratch / shape / "summary.json").read_text())
    searching = next(iter(summary["stages"].values()))["seconds"]
    return [
        shape, f"{finished.seconds:.0f}", f"{searching:.0f}", f"{finished.peak_bytes / 1e9:.2f}",
        summary["input"]["reading"]["recall"], f"{summary['truth']['ami']:.3f}",
    ]  # fmt: skip


def million(scratch: Path) -> None:
    header = "shape", "whole command, s", "neighbour graph, s", "peak memory, GB", "recall", "AMI"
    rows = (million_row(shape, scratch) for shape in SHAPES)
    print_table(f"A million points in {DIMENSIONS} dimensions, K = {GROUPS}", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts({"agreement": agreement, "speed": speed, "million": million})
