"""Planted groups that show in a graph, in features, or in both."""

import numpy as np
import scipy.sparse as sp


def planted(classes, inside, outside, seed=0):
    """Each node has about `inside` neighbours in its class, and `outside` anywhere."""
    random, count = np.random.default_rng(seed), len(classes)
    members = [np.flatnonzero(classes == each) for each in np.unique(classes)]
    pairs = [random.choice(own, (2, int(inside * len(own) / 2))) for own in members]
    source, target = np.hstack([*pairs, random.integers(count, size=(2, int(outside * count / 2)))])
    W = sp.csr_array((source != target, (source, target)), (count, count), float)
    return sp.csr_array(W + W.T > 0, dtype=float)


def blobs(classes, apart, width=12, seed=0):
    """Unit noise around centres that lie `apart` from the origin, each on an axis of its own."""
    noise = np.random.default_rng(seed).normal(size=(len(classes), width))
    return noise + apart * np.eye(width)[classes]


def words(classes, seed=0):
    """Counts of 300 words, of which each class prefers 30."""
    rates = 0.03 + 0.2 * (np.arange(300) // 30 == classes[:, None])
    return sp.csr_array(np.random.default_rng(seed).poisson(rates))


def write_edges(path, W, name=str):
    rows = zip(*sp.triu(W).nonzero(), strict=True)
    path.write_text("source,target\n" + "".join(f"{name(u)},{name(v)}\n" for u, v in rows))
