"""Bringing earlier labels up to date with today's graph, moving as few nodes as will do."""

from dataclasses import replace

import numpy as np

from eigencut.job.problem import Problem
from eigencut.job.records import Partition
from eigencut.job.workspace import Workspace
from eigencut.methods.communities.settling import adopted
from eigencut.partition.numbering import renumber, to_match
from eigencut.rounding.embedding import fill_empty
from eigencut.stages.communities import settled_partition


def carry_on(
    space: Workspace, problem: Problem, earlier: np.ndarray, fresh: Partition
) -> Partition:
    """`earlier` is numbered by falling size, so that clusters beyond K are the smallest.

    Their nodes count as new ones, and follow their neighbours. The fresh answer supplies what the
    earlier one cannot: missing clusters, and a place for nodes that no labelled node leads to.
    """
    k, labels = fresh.k, space.from_input(earlier)
    known = int(labels.max()) + 1
    guide = space.from_input(fresh.labels)
    guide = renumber(guide, to_match(guide, labels, k))
    labels = np.where(guide >= known, guide, np.where(labels < k, labels, -1))
    labels = adopted(space.graph, labels, k)
    labels = fill_empty(np.where(labels < 0, guide, labels), k)
    partition = settled_partition(space, problem, labels, "earlier labels")
    return replace(partition, regularization=fresh.regularization)
