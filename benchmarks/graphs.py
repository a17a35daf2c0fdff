"""Seeded synthetic graphs."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree


def undirected(source: np.ndarray, target: np.ndarray, nodes: int) -> sp.csr_array:
    """Weight 1 for every pair that is listed at all, and no self loops."""
    proper = source != target
    source, target = source[proper].astype(np.int32), target[proper].astype(np.int32)
    W = sp.csr_array((np.ones(len(source)), (source, target)), shape=(nodes, nodes))
    W = W + W.T
    W.data[:] = 1
    return W


def planted_edges(
    nodes: int, edges: int, k: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Edges in k equal groups with shuffled ids, 30% of them ignoring the groups, and the groups.

    The groups do not depend on the seed, so a large graph can be drawn in parts.
    """
    name = np.random.default_rng(0).permutation(nodes).astype(np.int32)
    random = np.random.default_rng([1, seed])
    source, target = random.integers(nodes, size=(2, edges), dtype=np.int32)
    mate = random.integers(nodes // k, size=edges, dtype=np.int32) * k + source % k
    target = np.where(random.random(edges) < 0.3, target, mate)
    groups = np.empty(nodes, np.int32)
    groups[name] = np.arange(nodes) % k
    return name[source], name[target], groups


def planted(nodes: int, edges: int, k: int) -> tuple[sp.csr_array, np.ndarray]:
    source, target, groups = planted_edges(nodes, edges, k)
    return undirected(source, target, nodes), groups


def planted_with_whiskers(
    nodes: int, k: int, whiskers: int = 8, mixing: float = 0.2
) -> tuple[sp.csr_array, np.ndarray]:
    """Like a social graph: k groups with hubs, and cliques of 5 that hang on by one edge each.

    The groups are given for the first `nodes` nodes, which are those outside the cliques.
    """
    random, groups = np.random.default_rng(0), np.arange(nodes) % k
    rank = (random.random(6 * nodes) ** 3 * (nodes // k)).astype(int)
    source = np.tile(np.arange(nodes), 6)
    group = np.where(
        random.random(len(source)) < mixing, random.integers(k, size=len(source)), source % k
    )
    first, second = np.triu_indices(5, 1)
    starts = nodes + 5 * np.arange(whiskers)
    sources = source, (starts[:, None] + first).ravel(), starts
    targets = (
        rank * k + group,
        (starts[:, None] + second).ravel(),
        random.integers(nodes, size=whiskers),
    )
    return undirected(
        np.concatenate(sources), np.concatenate(targets), nodes + 5 * whiskers
    ), groups


def without_some_edges(W: sp.csr_array, share: float, random: np.random.Generator) -> sp.csr_array:
    upper = sp.triu(W, format="csr")
    upper.data[random.choice(upper.nnz, round(share * upper.nnz), replace=False)] = 0
    upper.eliminate_zeros()
    return sp.csr_array(upper + upper.T)


def geometric(nodes: int, neighbours: int = 10) -> sp.csr_array:
    """Uniform points in the unit square, each joined to its nearest."""
    points = np.random.default_rng(0).random((nodes, 2))
    nearest = KDTree(points).query(points, neighbours + 1, workers=-1)[1][:, 1:]
    return undirected(np.repeat(np.arange(nodes), neighbours), nearest.ravel(), nodes)


def planted_signed(
    nodes: int, degree: int, k: int, flipped: float = 0.1, seed: int = 0
) -> tuple[sp.csr_array, np.ndarray]:
    """Random edges, positive within a group and negative between, with some signs flipped."""
    random = np.random.default_rng(seed)
    groups = random.permutation(nodes) % k
    upper = sp.triu(undirected(*random.integers(nodes, size=(2, nodes * degree // 2)), nodes))
    agree = (groups[upper.row] == groups[upper.col]) ^ (random.random(upper.nnz) < flipped)
    upper.data = np.where(agree, 1.0, -1.0)
    return sp.csr_array(upper + upper.T), groups


def write_planted(path: Path, nodes: int, edges: int, k: int = 16) -> Path:
    """The planted graph as a CSV edge list, drawn ten million edges at a time."""
    import pyarrow as pa
    import pyarrow.csv

    with path.open("wb") as file:
        file.write(b"source,target\n")
        for part, done in enumerate(range(0, edges, 10**7)):
            source, target, _ = planted_edges(nodes, min(edges - done, 10**7), k, part)
            table = pa.table({"source": source, "target": target})
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
    return path


def tiled_edges(W: sp.csr_array, copies: int, crossing: float) -> tuple[np.ndarray, np.ndarray]:
    """Copies of a graph, with all ids shuffled.

    The share `crossing` of the edges leads to the same node of a random copy.
    """
    random, upper, nodes = np.random.default_rng(0), sp.triu(W).tocoo(), W.shape[0]
    own = np.repeat(np.arange(copies), upper.nnz)
    is_crossing = random.random(len(own)) < crossing
    other = np.where(is_crossing, random.integers(copies, size=len(own)), own)
    name, order = random.permutation(copies * nodes), random.permutation(len(own))
    source = name[own * nodes + np.tile(upper.row, copies)]
    return source[order], name[other * nodes + np.tile(upper.col, copies)][order]


def write_parts(folder: Path, source: np.ndarray, target: np.ndarray, parts: int = 16) -> Path:
    import pyarrow as pa
    import pyarrow.parquet as pq

    folder.mkdir()
    shares = zip(np.array_split(source, parts), np.array_split(target, parts), strict=True)
    for part, ends in enumerate(shares):
        table = pa.table(list(ends), names=["source", "target"])
        pq.write_table(table, folder / f"part-{part:05}.parquet", use_dictionary=False)
    return folder
