"""Slow, plain answers to test against, and small graphs to test on."""

import numpy as np
import scipy.sparse as sp

from eigencut.blocked.graph import open_graph
from eigencut.blocked.pieces import GraphSource, HeldPiece
from eigencut.blocked.weighted import Nodes, WeightedGraph
from eigencut.kernels.csr import Csr, unit_weights
from eigencut.partition.components import find_components
from eigencut.refinement.refinement import Refinement
from eigencut.spectral.laplacian import Laplacian, NullSpace


def dense(W):
    return W.toarray() if sp.issparse(W) else np.asarray(W, float)


def pencil(W, normalized):
    """L and the diagonal of M."""
    degrees = np.abs(dense(W)).sum(axis=1)
    return np.diag(degrees) - dense(W), degrees if normalized else np.ones(len(degrees))


def eigenvalues(W, normalized):
    L, mass = pencil(W, normalized)
    return np.linalg.eigvalsh(L / np.sqrt(np.outer(mass, mass)))


def cut_value(W, labels, normalized):
    """The survey's definition, from cuts, negative links and volumes."""
    W, value = sp.csr_array(W), 0.0
    for cluster in range(labels.max() + 1):
        inside, outside = np.flatnonzero(labels == cluster), np.flatnonzero(labels != cluster)
        rows = W[inside]
        cost = abs(rows[:, outside]).sum() - 2 * rows[:, inside].minimum(0).sum()
        value += cost / (abs(rows).sum() if normalized else len(inside))
    return value


def rayleigh_sums(W, partitions, k, normalized):
    L, mass = pencil(W, normalized)
    X = (partitions[:, :, None] == np.arange(k)).astype(float)
    return (np.einsum("pik,ij,pjk->pk", X, L, X, optimize=True) / (mass @ X)).sum(axis=1)


def optimum(W, k, normalized):
    """The lowest cut over every partition into exactly k clusters."""
    partitions = [(0,)]
    for _ in range(W.shape[0] - 1):
        partitions = [(*p, c) for p in partitions for c in range(min(max(p) + 2, k))]
    partitions = np.array([p for p in partitions if max(p) == k - 1])
    return rayleigh_sums(W, partitions, k, normalized).min()


def random_graph(seed, nodes, degree=4, negative=0.0, weighted=True):
    """Connected, with about that share of negative edges."""
    random = np.random.default_rng(seed)
    later = np.concatenate([np.arange(1, nodes), random.integers(1, nodes, nodes * degree // 2)])
    pairs = np.unique([later, (random.random(len(later)) * later).astype(int)], axis=1)
    weights = random.uniform(0.2, 3, pairs.shape[1]) if weighted else np.ones(pairs.shape[1])
    weights *= np.where(random.random(len(weights)) < negative, -1, 1)
    lower = sp.csr_array((weights, tuple(pairs)), shape=(nodes, nodes))
    return lower + lower.T


def source(W, pieces=3):
    W = sp.csr_array(W, dtype=float, copy=True)
    weighted = bool((W.data != 1).any())
    weights = W.data if weighted else unit_weights()
    whole = Csr(W.indptr.astype(np.int64), W.indices.astype(np.int32), weights)
    cuts = [W.shape[0] * piece // pieces for piece in range(pieces + 1)]
    held = tuple(HeldPiece(whole.between(*cuts[i : i + 2])) for i in range(pieces))
    return GraphSource(held, weighted, bool((W.data < 0).any()))


def blocked(W, runtime, blocks=1, pieces=3, **options):
    """W as a blocked graph whose pieces do not line up with its blocks."""
    return open_graph(source(W, pieces), runtime, blocks, **options)


def level_of(W, runtime, blocks=1, normalized=True, added=0.0, **options):
    def nodes(degrees):
        ones = np.ones(len(degrees))
        return Nodes(degrees + added, degrees + added if normalized else ones, ones)

    graph = blocked(W, runtime, blocks, **options)
    return WeightedGraph.of(graph, nodes, graph.degrees())


def laplacian_of(W, runtime, nulls=99, normalized=True, blocks=1, added=0.0, **options):
    level = level_of(W, runtime, blocks, normalized, added, **options)
    components = find_components(level.graph)
    return Laplacian(level, NullSpace.of(level.layout, components, 0 if added else nulls))


def state_of(level, labels):
    return Refinement.of(level, level.layout.spread(labels.astype(np.int32)), labels.max() + 1)


def labels_of(state):
    return state.level.layout.fetch(state.labels)


def matrix_of(graph):
    W = graph.layout.run(Csr._make, graph.whole())
    weights = W.weights if W.weights.size else np.ones(W.nnz)
    return sp.csr_array((weights, W.indices, W.indptr), shape=(W.rows, W.rows))
