"""The runs of a sweep, their means over seeds, and the rank of each setting in each case."""

import json
import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from eigencut.results.report.verdict import largest_share

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)

TRUTH_SCORES = ("ari", "ami", "nmi")
FIGURE_NAMES = {
    "k": "clusters",
    "value": "cut",
    "lower_bound": "lower bound",
    "modularity": "modularity",
    "largest_share": "largest cluster",
    "disconnected": "not connected",
    "ari": "ARI",
    "ami": "AMI",
    "nmi": "NMI",
    "seconds": "seconds",
    "agreement": "agreement",
}
# Figures that differ by less than this share differ by rounding alone.
_ROUNDING = 1e-9


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def listed(labels: dict[str, str]) -> str:
    return ", ".join(f"{key}={label}" for key, label in labels.items())


@dataclass
class Run:
    """It has a summary or an error once it has ended."""

    name: str  # of its folder
    case: str | None
    settings: dict[str, Any]  # the swept keys
    column: str  # names its case, and its graph and truth if those are swept
    row: dict[str, str]  # the labels of its other settings but the seed
    rank_by: str = "auto"
    summary: dict[str, Any] | None = None
    error: str | None = None

    @property
    def setting(self) -> str:
        return listed(self.row) or "as configured"

    @property
    def has_ended(self) -> bool:
        return bool(self.summary or self.error)

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"] if self.summary else []

    @property
    def figures(self) -> dict[str, Any]:
        if not (summary := self.summary):
            return {}
        return {
            **{name: summary[name] for name in ("k", "value", "lower_bound", "modularity")},
            **{name: (summary["truth"] or {}).get(name) for name in TRUTH_SCORES},
            "largest_share": largest_share(summary),
            "disconnected": len(summary["disconnected"]),
            "seconds": sum(stage["seconds"] for stage in summary["stages"].values()),
        }


class Agreement(NamedTuple):
    """Between the labels of runs that differ only by seed: means over pairs of them."""

    ami: float
    ari: float
    same_labels: bool
    deviation: float | None = None  # of the pairs' AMI


class Spread(NamedTuple):
    mean: float
    deviation: float | None  # of the sample, so one run has none

    @property
    def ends(self) -> tuple[float, float]:
        return self.mean - (self.deviation or 0), self.mean + (self.deviation or 0)

    def overlaps(self, other: "Spread") -> bool:
        """Whether the ranges of one deviation either way meet, as the bars in a chart would."""
        reach = (self.deviation or 0) + (other.deviation or 0)
        return math.isclose(self.mean, other.mean, rel_tol=_ROUNDING, abs_tol=reach)


@dataclass(eq=False)
class Cell:
    """One setting on one case: the runs that differ only by seed."""

    runs: list[Run]
    agreement: Agreement | None = None

    @property
    def first(self) -> Run:
        return self.runs[0]

    @property
    def summaries(self) -> list[dict[str, Any]]:
        return [run.summary for run in self.runs if run.summary]

    @property
    def failed(self) -> int:
        return sum(bool(run.error) for run in self.runs)

    def distinct(self, field: str) -> str:
        return " ".join(dict.fromkeys(summary[field] for summary in self.summaries))

    @cached_property
    def spreads(self) -> dict[str, Spread]:
        """Of each figure that all finished runs have."""
        figures = [run.figures for run in self.runs if run.summary]
        samples = {name: [each.get(name) for each in figures] for name in FIGURE_NAMES}
        spreads = {name: spread_of(own) for name, own in samples.items() if own and None not in own}
        if self.agreement:
            spreads["agreement"] = Spread(self.agreement.ami, self.agreement.deviation)
        return spreads


def spread_of(sample: list[Any]) -> Spread:
    deviation = statistics.stdev(sample) if len(sample) > 1 else None
    return Spread(statistics.mean(sample), deviation)


def cells_of(runs: list[Run]) -> list[Cell]:
    return [Cell(own) for own in grouped(runs, lambda run: (run.column, run.setting)).values()]


@dataclass(eq=False)
class Column:
    """All settings on one case."""

    name: str
    cells: dict[str, Cell]  # by setting

    @cached_property
    def summaries(self) -> list[dict[str, Any]]:
        return [summary for cell in self.cells.values() for summary in cell.summaries]

    @cached_property
    def figure(self) -> str:
        """What it is ranked by."""
        asked = next(iter(self.cells.values())).first.rank_by
        if asked != "auto":
            return asked
        if any(summary["truth"] for summary in self.summaries):
            return "ami"
        chosen_by = {summary["chosen_by"] for summary in self.summaries}
        problems = {_problem(summary, "value") for summary in self.summaries}
        return "value" if chosen_by == {"value"} and len(problems) == 1 else "modularity"

    @cached_property
    def groups(self) -> list[list[Cell]]:
        """Of the settings whose figures measure the same thing."""

        def problems(cell: Cell) -> frozenset[str]:
            return frozenset(_problem(summary, self.figure) for summary in cell.summaries)

        measured = (cell for cell in self.cells.values() if self._has_figure(cell))
        return list(grouped(measured, problems).values())

    @cached_property
    def ranks(self) -> dict[Cell, float]:
        """From 1, and shared by ties. A setting with nothing to be compared with has none."""
        ended = [cell for cell in self.cells.values() if cell.summaries or cell.failed]
        last = [cell for cell in ended if not self._has_figure(cell)]
        ranks = dict.fromkeys(last if self.groups else (), len(ended) - (len(last) - 1) / 2)
        for group in self.groups:
            if len(group) > 1 or (last and len(self.groups) == 1):
                ranks |= self._ranked(group)
        return ranks

    @cached_property
    def best(self) -> set[Cell]:
        """In each group, unless nothing is worse."""
        best = set()
        for group in self.groups:
            ranks = {cell: self.ranks[cell] for cell in group if cell in self.ranks}
            rivals = self.ranks if len(self.groups) == 1 else ranks
            best |= _lowest(ranks, list(rivals.values()))
        return best

    @cached_property
    def tied(self) -> set[Cell]:
        """The settings that share their rank with another of their group."""
        ties = (grouped(group, self.ranks.get).values() for group in self.groups)
        return {cell for tie in chain.from_iterable(ties) if len(tie) > 1 for cell in tie}

    def _has_figure(self, cell: Cell) -> bool:
        # Any two runs that put all nodes in one cluster agree.
        is_trivial = self.figure == "agreement" and any(s["k"] == 1 for s in cell.summaries)
        return self.figure in cell.spreads and not is_trivial

    def _ranked(self, group: list[Cell]) -> dict[Cell, float]:
        """A mean that leaves out failed runs flatters its setting, so those come after the rest."""
        sign = 1 if self.figure == "value" else -1
        spreads = {cell: cell.spreads[self.figure] for cell in group}
        waiting = sorted(group, key=lambda cell: (cell.failed, sign * spreads[cell].mean))
        ranks: dict[Cell, float] = {}
        while waiting:
            best = waiting[0]
            peers = (cell for cell in waiting[1:] if cell.failed == best.failed)
            tie = [best, *(cell for cell in peers if spreads[cell].overlaps(spreads[best]))]
            ranks |= dict.fromkeys(tie, len(ranks) + (len(tie) + 1) / 2)
            waiting = [cell for cell in waiting if cell not in ranks]
        return ranks


def _problem(summary: dict[str, Any], figure: str) -> str:
    """Equal for runs whose values of that figure can be compared."""
    graph = [summary["config"].get(key) for key in ("input", "points")]
    mass = summary["config"].get("nodes") if summary["objective"].endswith("rcut") else None
    cut = [summary[key] for key in ("objective", "k", "set_aside")]
    depends_on = {"modularity": graph, "value": [graph, mass, cut]}
    return json.dumps(depends_on.get(figure), sort_keys=True)


def _lowest(ranks: dict[K, float], rivals: list[float]) -> set[K]:
    lowest = min(ranks.values(), default=0)
    return {each for each, rank in ranks.items() if rank == lowest < max(rivals)}


@dataclass
class Comparison:
    runs: list[Run]  # all that were planned
    cells: list[Cell]
    warnings: list[str]  # about the sweep as a whole

    @cached_property
    def columns(self) -> list[Column]:
        by_column = grouped(self.cells, lambda cell: cell.first.column)
        return [
            Column(name, {cell.first.setting: cell for cell in cells})
            for name, cells in by_column.items()
        ]

    @property
    def settings(self) -> list[str]:
        return list(self.columns[0].cells)

    @cached_property
    def ranked_columns(self) -> list[Column]:
        """Those that rank every setting. Any other would favour the settings that it leaves out."""
        return [column for column in self.columns if len(column.ranks) == len(column.cells)]

    @cached_property
    def mean_ranks(self) -> dict[str, float]:
        columns = self.ranked_columns
        return {
            setting: statistics.fmean(column.ranks[column.cells[setting]] for column in columns)
            for setting in (self.settings if columns else ())
        }

    @cached_property
    def best(self) -> set[str]:
        return _lowest(self.mean_ranks, list(self.mean_ranks.values()))

    @cached_property
    def has_truth(self) -> bool:
        return any(run.summary and run.summary["truth"] for run in self.runs)

    @cached_property
    def has_seeds(self) -> bool:
        return len(self.cells) < len(self.runs)
