"""What stages take and return.

A record's own fields are stored as the `meta` of an entry, and its arrays beside them. Every array
has one row for each node of the input, in the input's order.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from eigencut.progress import Remarks
from eigencut.spectral.spectrum import lower_bound

if TYPE_CHECKING:
    import dask.array as da

    from eigencut.store.entry import Entry

CHECKPOINT = "checkpoint"  # the kind of entry that holds an unfinished solve
VECTORS = "embedding.zarr"


@dataclass(kw_only=True, eq=False)
class Output:
    """What a stage has made. Whatever is not at hand is read from its entry in the store."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    vectors: da.Array | None = None  # one row for each node of the workspace
    entry: Entry | None = None
    remarks: Remarks = field(default_factory=Remarks)

    @classmethod
    def of(cls, entry: Entry) -> Self:
        meta = entry.meta
        own = {name: meta[name] for name in cls._own_fields() if name in meta}
        return cls(**own, entry=entry, remarks=Remarks(**meta.get("remarks", {})))

    @classmethod
    def _own_fields(cls) -> list[str]:
        return [each.name for each in fields(cls)[len(fields(Output)) :]]

    @property
    def meta(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._own_fields()}

    def array(self, name: str) -> np.ndarray:
        if name not in self.arrays:
            self.arrays[name] = self.stored.read(name)
        return self.arrays[name]

    @property
    def stored(self) -> Entry:
        assert self.entry is not None, "only a job with a store gets here"
        return self.entry


@dataclass(kw_only=True, eq=False)
class Ingested(Output):
    """A stored graph. docs/formats.md describes the fields."""

    nodes: int
    edges: int
    weighted: bool
    signed: bool
    negative_edges: int
    min_weight: float
    max_weight: float
    reading: dict[str, Any]
    counts: dict[str, int]
    warnings: list[str]


@dataclass(kw_only=True, eq=False)
class Analysis(Output):
    """Degrees, components and balance. Components are numbered by falling size."""

    components: int
    balanced: bool

    @property
    def degrees(self) -> np.ndarray:
        return self.array("degree")

    @property
    def component(self) -> np.ndarray:
        return self.array("component")

    @property
    def side(self) -> np.ndarray:
        return self.array("side")

    @property
    def component_sizes(self) -> np.ndarray:
        return self.array("component_sizes")

    @property
    def component_balanced(self) -> np.ndarray:
        return self.array("component_balanced")

    @property
    def odd_cycle(self) -> np.ndarray:
        """Only an unbalanced graph has one."""
        return self.array("odd_cycle")


@dataclass(kw_only=True, eq=False)
class Relaxation(Output):
    """The lowest eigenpairs. `values` and `residuals` may run on, roughly, past the vectors."""

    values: list[float]
    residuals: list[float]
    rounding_error: float
    regularization: float
    solver: dict[str, Any]  # as in the summary

    def lower_bound(self, k: int) -> float | None:
        """Of the plain cut, which regularized eigenvalues do not bound."""
        if self.regularization:
            return None
        return lower_bound(self.values, self.residuals, k, self.rounding_error)


@dataclass(kw_only=True, eq=False)
class Candidates(Output):
    """Partitions to refine. Each is an array under the name of the rounding that made it."""

    k: int
    k_choice: dict[str, Any] | None  # as in the summary
    ranked: list[str]  # by rising cut
    candidates: dict[str, float]  # the cut of each
    clusters: dict[str, list[float]]  # of the first


@dataclass(kw_only=True, eq=False)
class Partition(Output):
    """Clusters numbered by falling size."""

    value: float
    terms: list[float]  # each cluster's share of the value
    clusters: dict[str, list[float]]
    modularity: float | None  # None on a signed graph
    rounding: dict[str, Any]  # as in the summary: the start that refinement was given
    refinement: dict[str, Any]  # as in the summary
    k_choice: dict[str, Any] | None = None
    whole_components: bool = False
    regularization: float = 0.0
    degree_spread: float = 0.0  # of the graph: the deviation of neighbour counts over their mean
    origin: str | None = None  # the same in all entries that hold this partition

    @property
    def largest_share(self) -> float:
        return self.clusters["size"][0] / sum(self.clusters["size"])

    @property
    def mean_degree(self) -> float:
        return sum(self.clusters["volume"]) / sum(self.clusters["size"])

    @property
    def labels(self) -> np.ndarray:
        return self.array("labels")

    @property
    def k(self) -> int:
        return len(self.terms)


@dataclass(kw_only=True, eq=False)
class Description(Output):
    """What the report shows. It has vectors if no relaxation holds just those to publish."""

    distance: float | None
    angle: float | None
    pieces: list[int]  # how many connected pieces each cluster has
    between: list[list[float]]
    central: list[list[int]]
    scatter: dict[str, Any] | None


@dataclass(kw_only=True, eq=False)
class Agreement(Output):
    """Of the clusters with known classes. The fields are those of `truth` in the summary."""

    ari: float
    ami: float
    nmi: float
    nodes: int
    without_class: int
    not_in_graph: int
    columns: dict[str, int | str | None]


@dataclass(kw_only=True, eq=False)
class Positions(Output):
    dim: int
    bipartite: bool
    energy: float
    eigenvalues: list[float]

    @property
    def positions(self) -> np.ndarray:
        return self.array("positions")


@dataclass(kw_only=True, eq=False)
class Published(Output):
    summary: dict[str, Any]


@dataclass(frozen=True)
class Answer:
    """Where one route has led."""

    route: str
    partition: Partition
    relaxation: Relaxation | None = None  # the multilevel method has none
    candidates: Candidates | None = None


@dataclass(frozen=True)
class Outcome:
    """The answers of all routes that were taken, and the choice among them."""

    answers: tuple[Answer, ...]  # the first seeks the lowest cut, and has the spectrum
    kept: Answer
    reason: str
    by_modularity: bool = False  # whether answers are judged by that, and not by their cut
    fresh: Outcome | None = None  # what a run without earlier labels comes to, if it differs

    @property
    def first(self) -> Answer:
        return self.answers[0]
