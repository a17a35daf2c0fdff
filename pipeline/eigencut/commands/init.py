"""The earlier clusters that the estimator's `init` stands for."""

import os
from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from eigencut.errors import InputError
from eigencut.readers.memory.by_node import labels_by_node
from eigencut.results.earlier import Earlier, EarlierClusters, coded, graph_size
from eigencut.results.result import Result
from eigencut.store.columns import HeldColumn
from eigencut.store.spill import Held


def earlier_in_memory(init: Any, nodes: Sequence[Any]) -> Earlier | None:
    if init is None:
        return None
    if hasattr(init, "fit"):
        if not hasattr(init, "labels_"):
            raise InputError(
                "init is a model that has not been fitted, or a clone of one. Fit it, and give its "
                "result_ if this model is to be cloned."
            )
        init = init.result_ if hasattr(type(init), "result_") else init.labels_
    if isinstance(init, str | os.PathLike):
        from eigencut.results.loading import load

        init = load(init)
    if not isinstance(init, Result):
        clusters, gone = _clusters(init, nodes, {})
        return Earlier("init", clusters, gone_codes=Held(gone))
    summary, by_node = init.summary, init.nodes.set_index("node")
    figures = summary["levels"] if summary.get("levels") and "level_0" in by_node else []
    levels = [_clusters(by_node[f"level_{i}"], nodes, own)[0] for i, own in enumerate(figures)]
    kept = next((number for number, own in enumerate(figures) if own["kept"]), 0)
    clusters, gone = _clusters(by_node["cluster"], nodes, summary)
    return Earlier("init", clusters, graph_size(summary), levels, kept, gone_codes=Held(gone))


def _clusters(
    given: Any, nodes: Sequence[Any], figures: dict[str, Any]
) -> tuple[EarlierClusters, np.ndarray]:
    """Also the codes of the clustered nodes that have gone."""
    labels = labels_by_node(given, nodes)
    codes, gone, numbers = coded(labels, _gone(given, labels))
    next_number = max(int(numbers.max(initial=-1)) + 1, figures.get("next_number") or 0)
    present = int(codes.max()) + 1
    return EarlierClusters(HeldColumn(codes), numbers, present, next_number, figures), gone


def _gone(given: Any, matched: np.ndarray) -> np.ndarray:
    if not hasattr(given, "items"):
        return matched[:0]
    known = (label for _, label in given.items() if isinstance(label, Real))
    left_over = Counter(known) - Counter(matched.tolist())
    labels = np.array(list(left_over.elements()), np.float64)
    return labels[labels >= 0].astype(np.int64)
