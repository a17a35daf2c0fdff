"""Graphs for the tests of the methods, and plain checks of their answers."""

from itertools import pairwise

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

METHODS = ["spectral", "multilevel", "communities"]


def matrix(G):
    return nx.to_scipy_sparse_array(G, dtype=float, weight=None)


def groups(sizes, inside=0.3, between=0.01, seed=0):
    """A planted partition, and each node's group."""
    group = np.repeat(range(len(sizes)), sizes)
    chance = np.where(group[:, None] == group, inside, between)
    upper = np.triu(np.random.default_rng(seed).random(chance.shape) < chance, 1)
    return sp.csr_array(upper + upper.T, dtype=float), group


def factions(sizes, density, seed):
    """Friends inside factions and enemies between them, with 5% of the signs wrong."""
    random, side = np.random.default_rng(seed), np.repeat(range(len(sizes)), sizes)
    shape = (len(side),) * 2
    signs = np.where(side[:, None] == side, 1.0, -1) * np.where(random.random(shape) < 0.05, -1, 1)
    upper = np.triu(signs * (random.random(shape) < density), 1)
    return sp.csr_array(upper + upper.T), side


def with_clique(W, size):
    """New nodes that are tied to the graph by two edges."""
    nodes, joined = W.shape[0], sp.block_diag([W, 1 - np.eye(size)], "lil")
    for old, new in (0, nodes), (1, nodes + 1):
        joined[old, new] = joined[new, old] = 1
    return sp.csr_array(joined)


def clusters_of(result):
    return result.nodes["cluster"].to_numpy()


def levels_of(result):
    return result.nodes.filter(regex=r"^level_\d+$").to_numpy()


def is_connected(W, labels):
    """Whether every cluster is."""
    edges = sp.coo_array(W)
    inside = labels[edges.row] == labels[edges.col]
    kept = sp.coo_array((edges.data[inside], (edges.row[inside], edges.col[inside])), W.shape)
    pieces = connected_components(abs(kept))[1]
    return len(set(pieces[labels >= 0])) == len(set(labels[labels >= 0]))


def is_strictly_nested(levels):
    return all(
        len(set(above)) < len(set(below)) == len(set(zip(above, below, strict=True)))
        for above, below in pairwise(levels.T)
    )


def modularity(W, labels, resolution=1):
    parts = [np.flatnonzero(labels == cluster).tolist() for cluster in np.unique(labels)]
    return nx.community.modularity(nx.from_scipy_sparse_array(W), parts, resolution=resolution)
