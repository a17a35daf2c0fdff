"""The record of the stages that end in a partition."""

from dataclasses import dataclass
from typing import Any

from eigencut.job.output import Output


@dataclass(kw_only=True, eq=False)
class Partition(Output):
    """Each node's cluster in `labels`. Clusters are numbered by falling size."""

    value: float
    terms: list[float]  # each cluster's share of the value
    clusters: dict[str, list[float]]
    modularity: float
    quality: float  # the modularity at the problem's resolution
    frustration: float
    fixed: list[int]  # for each cluster, the number that its fixed nodes name, or -1
    rounding: dict[str, Any]  # as in the summary: the start that refinement was given
    refinement: dict[str, Any]  # as in the summary
    degree_spread: float  # of the graph: the deviation of neighbour counts over their mean
    whole_components: bool = False
    regularization: float = 0.0
    natural_k: int | None = None  # the number of communities, if none was asked for
    nodes_outside: int = 0  # fixed nodes that are set aside, and yet count in the value
    origin: str | None = None  # the same in all entries that hold this partition

    @property
    def content(self) -> str:
        return self.origin or self.stored.content_hash

    @property
    def sizes(self) -> list[float]:
        return self.clusters["size"]

    @property
    def largest_share(self) -> float:
        return max(self.sizes) / sum(self.sizes)

    @property
    def mean_degree(self) -> float:
        return sum(self.clusters["volume"]) / sum(self.sizes)

    @property
    def k(self) -> int:
        return len(self.terms)
