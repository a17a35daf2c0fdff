"""Building the result from what the stages have made."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from eigencut.arrow import from_numpy, to_mask
from eigencut.formulas import formula_warning, formulas_among
from eigencut.partition.numbering import Overlap
from eigencut.results import ALL_LISTED
from eigencut.results.layout import RoughPoints, drawn_count
from eigencut.results.palette import colour
from eigencut.results.profiles import ClassCounts, Details, Profiles, Tally, TreeLevel
from eigencut.results.result import Contents
from eigencut.results.tables import NodeRows, distinct_names, table_of
from eigencut.stages.describe import LINK_COLUMNS
from eigencut.stages.levels import Tree
from eigencut.workflow.findings import Findings
from eigencut.workflow.numbered import number_clusters
from eigencut.workflow.summary import answer_summary
from eigencut.workflow.warnings import change_warnings, truth_warnings


class _Part(NamedTuple):
    """What one task collects from its stretch of the nodes."""

    names: dict[int, str]  # of the rows that were asked for
    listed: pa.Table  # the rows for the report
    formulas: tuple[int, str | None]
    left: np.ndarray | None  # each cluster's nodes on that side
    tally: Tally | None


def build_result(
    found: Findings, ids_as_text: bool = False, warns_of_formulas: bool = False
) -> Contents:
    builder, earlier = _Builder(found), found.earlier
    rows, table = builder.node_rows(ids_as_text), found.instance.table
    wanted = np.sort(np.concatenate(found.described.central)).astype(np.int64)
    listed = np.sort(found.described.array("listed")).astype(np.int32)  # Every task gets it.
    kinds = (table.figures or {}).get("name"), table.categories, table.numeric
    parts = found.instance.job.each_part(_collect, rows.count, rows, wanted, listed, kinds)
    details, summary = builder.details(parts), builder.summary()
    if warns_of_formulas:
        summary["warnings"] += formula_warning([part.formulas for part in parts], "labels.csv")
        gone = [formulas_among(earlier.gone_ids.load())] if earlier else []
        summary["warnings"] += formula_warning(gone, "changes.csv")
    clusters, links = builder.clusters(details, parts), builder.links()
    return Contents(summary, rows, clusters, links, details, builder.changes, bool(found.dated))


class _Builder:
    """Puts the findings in the order of the clusters' numbers."""

    def __init__(self, found: Findings) -> None:
        self.found, self.graph, self.table = found, found.instance.graph, found.instance.table
        self.kept, self.levels = number_clusters(found)
        self.changes = self.kept.changes(found.earlier) if found.earlier else None
        self.on_input = found.measured or found.described  # has the pieces and the links

    def node_rows(self, ids_as_text: bool) -> NodeRows:
        found, column = self.found, self.found.described.column
        figures = {name: column(name) for name in ("strength", "runner_up", "runner_up_strength")}
        if found.stability:
            figures["stability"] = found.stability.column("stability")
        return NodeRows(
            count=self.graph.nodes,
            ids=self.graph.ids,
            cluster=self.kept.labels,
            numbers=self.kept.of_label,
            measured=found.partition.column("labels") if self.table.fixed else None,
            figures=figures,
            points=self._points(),
            levels=[level.column for level in self.levels],
            attributes=self.table.attributes,
            bipartite=self.graph.bipartite,
            as_text=ids_as_text,
        )

    def _points(self) -> np.ndarray | RoughPoints:
        array, sizes = self.found.described.array, self.found.partition.sizes
        if (nodes := self.graph.nodes) <= ALL_LISTED:
            return (array("points") @ [1, 1j]).astype(np.complex64)
        return RoughPoints(array("centres") @ [1, 1j], np.array([*sizes, nodes - sum(sizes)]))

    def details(self, parts: list[_Part]) -> Details:
        found, described, table, kept = self.found, self.found.described, self.table, self.kept
        names = {row: name for part in parts for row, name in part.names.items()}
        tallies, k = [part.tally for part in parts if part.tally], len(kept.numbers)
        if scatter := described.scatter:
            scatter = {**scatter, "cluster": kept.of_label[scatter["cluster"]].tolist()}
        listed = pa.concat_tables(part.listed for part in parts)
        drawn, classes = drawn_count(np.array(found.partition.sizes)), None
        if found.truth:
            cells = Overlap(*found.truth.array("cells"))
            classes = ClassCounts(found.truth.names, cells._replace(first=kept.places[cells.first]))
        return Details(
            by_size=kept.places[:-1],
            centres=described.array("centres")[:drawn] @ [1, 1j],
            numbers=kept.numbers,
            colours=described.array("colours")[kept.order],
            nodes=listed.take(from_numpy(np.argsort(np.argsort(described.array("listed"))))),
            central=[[names[row] for row in described.central[label]] for label in kept.order],
            profiles=Profiles.of(tallies, k, table.categories, table.numeric) if tallies else None,
            classes=classes,
            scatter=scatter,
            levels=list(self._tree(found.tree)) if found.tree else [],
        )

    def _tree(self, tree: Tree) -> Iterator[TreeLevel]:
        for number, level in enumerate(self.levels):
            order, above = level.order, np.append(self.levels[number - 1].of_label, -1)
            parents = above[tree.parents[number]][order] if number else above[:0]
            yield TreeLevel(level.numbers, np.array(tree.sizes[number])[order], parents)

    def summary(self) -> dict[str, Any]:
        found, kept, changes, stability = self.found, self.kept, self.changes, self.found.stability
        summary = answer_summary(found.instance, found.outcome, kept.order)
        fit = {"distance": found.described.distance, "angle": found.described.angle}
        summary |= {
            "numbers": kept.numbers.tolist(),
            "next_number": kept.next_number,
            "disconnected": np.sort(kept.of_label[np.array(self.on_input.pieces) > 1]).tolist(),
            "rounding": found.partition.rounding | fit,
            "refinement": found.partition.refinement,
            "levels": found.tree and [*found.tree.figures],
            "stability": stability and np.array(stability.clusters)[kept.order].tolist(),
            "node_table": self.table.figures,
            "truth": found.truth and found.truth.figures,
            "alignment": changes and changes.alignment(),
            "changes": changes and changes.figures(summary["nodes"], summary["edges"]),
        }
        for number, level in enumerate(self.levels):
            own = {"kept": level is kept, "next_number": level.next_number}
            truth = found.truth and found.truth.levels[number]
            summary["levels"][number] = {**summary["levels"][number], **own, "truth": truth}
        if read := self.graph.read:
            summary["input"]["key"] = read.stored.record.key
        summary["warnings"] += truth_warnings(summary["truth"])
        summary["warnings"] += change_warnings(summary["changes"], found.is_continued)
        return summary

    def clusters(self, details: Details, parts: list[_Part]) -> pa.Table:
        found, kept = self.found, self.kept
        columns: dict[str, Any] = {"cluster": kept.numbers, "size": None}
        columns |= {"name": [own[0] for own in details.central], **self._sums()}
        if found.stability:
            columns["stability"] = np.array(found.stability.clusters)[kept.order]
        if self.graph.bipartite:
            columns["left"] = sum(part.left for part in parts if part.left is not None)
            columns["right"] = columns["size"] - columns["left"]
        columns |= _ancestors(details.levels[: found.tree.kept + 1]) if found.tree else {}
        if self.changes:
            columns |= self.changes.by_cluster()
        elif found.dated:  # The first of a folder's results has the same columns as the others.
            columns |= dict.fromkeys(("moved_in", "moved_out", "came", "went"), 0 * kept.numbers)
        columns |= _main_classes(details.classes, len(kept.numbers)) if details.classes else {}
        columns["central"] = ["; ".join(own) for own in details.central]
        columns["colour"] = list(map(colour, details.colours.tolist()))
        profiles = details.profiles.columns() if details.profiles else {}
        columns |= zip(distinct_names(profiles, columns), profiles.values(), strict=True)
        return table_of(columns)

    def _sums(self) -> dict[str, np.ndarray]:
        partition, order = self.found.measured or self.found.partition, self.kept.order
        lists: dict[str, Any] = {"value": partition.terms, "pieces": self.on_input.pieces}
        sums = {name: np.array(own)[order] for name, own in (partition.clusters | lists).items()}
        inside = sums["volume"] - sums["cut"]
        sums["positive_inside"] = np.maximum(inside - sums["negative_inside"], 0)
        sums["positive_cut"] = np.maximum(sums["cut"] - sums["negative_cut"], 0)
        names = ["size", *["weight"] * bool(self.table.weights), "volume", "cut", "value", "pieces"]
        if self.graph.source.signed:
            names += ["positive_inside", "positive_cut", "negative_inside", "negative_cut"]
        return {name: sums[name] for name in names}

    def links(self) -> pa.Table:
        source, target, positive, negative = map(self.on_input.array, LINK_COLUMNS)
        source, target = np.sort([self.kept.of_label[source], self.kept.of_label[target]], axis=0)
        columns = {"source": source, "target": target, "weight": positive - negative}
        if self.graph.source.signed:
            columns |= {"positive": positive, "negative": negative}
        order = np.lexsort((target, source))
        return table_of({name: values[order] for name, values in columns.items()})


def _collect(
    start: int, stop: int, rows: NodeRows, wanted: np.ndarray, listed: np.ndarray, kinds: tuple
) -> _Part:
    name, categories, numeric = kinds  # of the node table's columns
    ids, k, left, tally = rows.ids.read(start, stop), len(rows.numbers), None, None
    given = rows.attributes.read(start, stop) if rows.attributes else None
    wanted = wanted[slice(*wanted.searchsorted([start, stop]))]
    taken = from_numpy(wanted - start)
    shown = ids.take(taken).to_pylist()
    if given and name:
        pairs = zip(given[name].take(taken).to_pylist(), shown, strict=True)
        shown = [node if own is None else own for own, node in pairs]
    names = dict(zip(wanted.tolist(), map(str, shown), strict=True))
    chosen = listed[slice(*listed.searchsorted([start, stop]))].astype(np.int64) - start
    report_rows = rows.own_columns(start, stop, chosen)
    if given and name:
        report_rows["name"] = given[name].take(from_numpy(chosen)).cast(pa.large_string())
    if rows.bipartite:
        import pyarrow.compute as pc

        is_left = to_mask(pc.starts_with(ids, "left:"))
        left = np.bincount(rows.place.read(start, stop)[is_left] + 1, minlength=k + 1)[1:]
    if given and (categories or numeric):
        tally = Tally.of(given, rows.place.read(start, stop), k, categories, numeric)
    return _Part(names, table_of(report_rows), formulas_among(ids), left, tally)


def _ancestors(levels: list[TreeLevel]) -> dict[str, np.ndarray]:
    """Of the clusters of the last level, on each of the others."""
    lines = [levels[-1].numbers]
    for level in reversed(levels[1:]):
        parents = level.parents[level.numbers.searchsorted(lines[0])]
        lines.insert(0, np.where(lines[0] < 0, -1, parents))
    return {f"level_{number}": line for number, line in enumerate(lines[:-1])}


def _main_classes(classes: ClassCounts, k: int) -> dict[str, Any]:
    names, cells = classes
    main, sizes = cells.majority(k), np.bincount(cells.first, cells.nodes, k)
    inside = np.bincount(cells.first, cells.nodes * (cells.second == main[cells.first]), k)
    return {
        "class": [names[each] if each >= 0 else "" for each in main],
        "class_share": np.where(sizes > 0, inside / np.maximum(sizes, 1), np.nan),
    }
