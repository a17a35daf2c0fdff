"""The clusters that a file of labels stands for."""

from typing import NamedTuple

import numpy as np

from eigencut.errors import InputError
from eigencut.partition.numbering import by_falling_size, renumber
from eigencut.readers.joining import Classes
from eigencut.results.earlier import labels_file, summary_at

# As in labels.csv. A table with a gap in its column of integers tends to be saved with floats.
_SET_ASIDE = ("-1", "-1.0")


class Labelling(NamedTuple):
    labels: np.ndarray  # numbered by falling size, as in labels.csv
    names: list[str]
    is_aside: np.ndarray
    is_unlabelled: np.ndarray


def clusters_in(classes: Classes, path: str) -> Labelling:
    is_aside, is_unlabelled = _named(classes, _SET_ASIDE), _named(classes, ("",))
    is_unlabelled |= classes.codes < 0
    codes = np.where(is_aside | is_unlabelled, -1, classes.codes)
    if codes.max() < 0:
        raise InputError(
            f"{path} puts no node of the graph in a cluster: -1 sets a node aside. "
            "Give the nodes other labels."
        )
    order = by_falling_size(codes, len(classes.names))
    labels = renumber(codes, order)
    names = [classes.names[code] for code in order[: labels.max() + 1]]
    return Labelling(labels, names, is_aside, is_unlabelled)


def _named(classes: Classes, names: tuple[str, ...]) -> np.ndarray:
    """Which nodes have one of these labels."""
    return np.isin(classes.codes, [i for i, name in enumerate(classes.names) if name in names])


def labels_path(place: str) -> str:
    """A folder may be a result, or the parts of one table."""
    is_result = labels_file(place) != place and "sizes" in summary_at(place)
    return labels_file(place) if is_result else place
