"""Building the result from what the stages have made."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from eigencut.arrow import from_numpy, to_mask
from eigencut.formulas import formula_warning, formulas_among
from eigencut.partition.numbering import Overlap
from eigencut.results import ALL_LISTED
from eigencut.results.earlier import Changes
from eigencut.results.layout import RoughPoints, drawn_count
from eigencut.results.palette import colour
from eigencut.results.profiles import ClassCounts, Details, Profiles, Tally, TreeLevel
from eigencut.results.result import Contents
from eigencut.results.tables import NodeRows, distinct_names, table_of
from eigencut.stages.describe import LINK_COLUMNS
from eigencut.stages.levels import Tree
from eigencut.workflow.findings import Findings
from eigencut.workflow.numbered import Numbered, number_clusters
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
    instance, earlier = found.instance, found.earlier
    kept, levels = number_clusters(found)
    changes = kept.changes(earlier) if earlier else None
    rows, table = _node_rows(found, kept, levels, ids_as_text), instance.table
    wanted = np.sort(np.concatenate(found.described.central)).astype(np.int64)
    listed = np.sort(found.described.array("listed")).astype(np.int32)  # Every task gets it.
    kinds = (table.figures or {}).get("name"), table.categories, table.numeric
    parts = instance.job.each_part(_collect, rows.count, rows, wanted, listed, *kinds)
    details, summary = _details(found, kept, levels, parts), _summary(found, kept, levels, changes)
    if warns_of_formulas:
        summary["warnings"] += formula_warning([part.formulas for part in parts], "labels.csv")
        gone = [formulas_among(earlier.gone_ids.load())] if earlier else []
        summary["warnings"] += formula_warning(gone, "changes.csv")
    clusters = _clusters(found, kept, details, parts, changes)
    links = _links(found, kept)
    return Contents(summary, rows, clusters, links, details, changes, bool(found.dated))


def _node_rows(
    found: Findings, kept: Numbered, levels: list[Numbered], ids_as_text: bool
) -> NodeRows:
    graph, column = found.instance.graph, found.described.column
    figures = {name: column(name) for name in ("strength", "runner_up", "runner_up_strength")}
    labels = found.partition.column("labels")
    if found.stability:
        figures["stability"] = found.stability.column("stability")
    return NodeRows(
        count=graph.nodes,
        ids=graph.ids,
        cluster=kept.labels,
        numbers=kept.of_label,
        measured=labels if found.instance.table.fixed else None,
        figures=figures,
        points=_points(found),
        levels=[level.column for level in levels],
        attributes=found.instance.table.attributes,
        bipartite=graph.bipartite,
        as_text=ids_as_text,
    )


def _points(found: Findings) -> np.ndarray | RoughPoints:
    described, nodes = found.described, found.instance.graph.nodes
    if nodes <= ALL_LISTED:
        return (described.array("points") @ [1, 1j]).astype(np.complex64)
    sizes, centres = found.partition.sizes, described.array("centres") @ [1, 1j]
    return RoughPoints(centres, np.array([*sizes, nodes - sum(sizes)]))


def _collect(
    start: int,
    stop: int,
    rows: NodeRows,
    wanted: np.ndarray,
    listed: np.ndarray,
    name: str | None,
    categories: dict,
    numeric: list[str],
) -> _Part:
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


def _details(
    found: Findings, kept: Numbered, levels: list[Numbered], parts: list[_Part]
) -> Details:
    described, table, k = found.described, found.instance.table, len(kept.numbers)
    names = {row: name for part in parts for row, name in part.names.items()}
    tallies = [part.tally for part in parts if part.tally]
    if scatter := described.scatter:
        scatter = {**scatter, "cluster": kept.of_label[scatter["cluster"]].tolist()}
    central, colours = described.central, described.array("colours")[kept.order]
    listed = pa.concat_tables(part.listed for part in parts)
    listed = listed.take(from_numpy(np.argsort(np.argsort(described.array("listed")))))
    drawn = drawn_count(np.array(found.partition.sizes))
    classes = None
    if found.truth:
        cells = Overlap(*found.truth.array("cells"))
        classes = ClassCounts(found.truth.names, cells._replace(first=kept.places[cells.first]))
    return Details(
        by_size=kept.places[:-1],
        centres=described.array("centres")[:drawn] @ [1, 1j],
        numbers=kept.numbers,
        colours=colours,
        nodes=listed,
        central=[[names[row] for row in central[label]] for label in kept.order.tolist()],
        profiles=Profiles.of(tallies, k, table.categories, table.numeric) if tallies else None,
        classes=classes,
        scatter=scatter,
        levels=_tree(found.tree, levels) if found.tree else [],
    )


def _summary(
    found: Findings, kept: Numbered, levels: list[Numbered], changes: Changes | None
) -> dict[str, Any]:
    partition, described, tree = found.partition, found.described, found.tree
    summary = answer_summary(found.instance, found.outcome, kept.order)
    pieces = np.array((found.measured or described).pieces)
    fit = {"distance": described.distance, "angle": described.angle}
    summary |= {
        "numbers": kept.numbers.tolist(),
        "next_number": kept.next_number,
        "disconnected": np.sort(kept.of_label[pieces > 1]).tolist(),
        "rounding": partition.rounding | fit,
        "refinement": partition.refinement,
        "levels": tree and [*tree.figures],
        "stability": found.stability and np.array(found.stability.clusters)[kept.order].tolist(),
        "node_table": found.instance.table.figures,
        "truth": found.truth and found.truth.figures,
        "alignment": changes and changes.alignment(),
        "changes": changes and changes.figures(summary["nodes"], summary["edges"]),
    }
    for number, level in enumerate(levels):
        own = {"kept": level is kept, "next_number": level.next_number}
        truth = found.truth and found.truth.levels[number]
        summary["levels"][number] = {**summary["levels"][number], **own, "truth": truth}
    if read := found.instance.graph.read:
        summary["input"]["key"] = read.stored.record.key
    summary["warnings"] += truth_warnings(summary["truth"])
    summary["warnings"] += change_warnings(summary["changes"], found.is_continued)
    return summary


def _clusters(
    found: Findings, kept: Numbered, details: Details, parts: list[_Part], changes: Changes | None
) -> pa.Table:
    instance = found.instance
    columns: dict[str, Any] = {"cluster": kept.numbers, "size": None}
    columns["name"] = [own[0] for own in details.central]
    columns |= _sums(found, kept.order)
    if found.stability:
        columns["stability"] = np.array(found.stability.clusters)[kept.order]
    if instance.graph.bipartite:
        columns["left"] = sum(part.left for part in parts if part.left is not None)
        columns["right"] = columns["size"] - columns["left"]
    columns |= _ancestors(details.levels[: found.tree.kept + 1]) if found.tree else {}
    if changes:
        columns |= changes.by_cluster()
    elif found.dated:  # The first of a folder's results has the same columns as the others.
        columns |= dict.fromkeys(("moved_in", "moved_out", "came", "went"), 0 * kept.numbers)
    columns |= _main_classes(details.classes, len(kept.numbers)) if details.classes else {}
    columns["central"] = ["; ".join(own) for own in details.central]
    columns["colour"] = list(map(colour, details.colours.tolist()))
    profiles = details.profiles.columns() if details.profiles else {}
    columns |= zip(distinct_names(profiles, columns), profiles.values(), strict=True)
    return table_of(columns)


def _sums(found: Findings, order: np.ndarray) -> dict[str, np.ndarray]:
    partition = found.measured or found.partition
    pieces = (found.measured or found.described).pieces
    lists: dict[str, Any] = {"value": partition.terms, "pieces": pieces}
    sums = {name: np.array(own)[order] for name, own in (partition.clusters | lists).items()}
    inside = sums["volume"] - sums["cut"]
    sums["positive_inside"] = np.maximum(inside - sums["negative_inside"], 0)
    sums["positive_cut"] = np.maximum(sums["cut"] - sums["negative_cut"], 0)
    names = ["size", *["weight"] * bool(found.instance.table.weights)]
    names += ["volume", "cut", "value", "pieces"]
    if found.instance.graph.source.signed:
        names += ["positive_inside", "positive_cut", "negative_inside", "negative_cut"]
    return {name: sums[name] for name in names}


def _ancestors(levels: list[TreeLevel]) -> dict[str, np.ndarray]:
    """Of the clusters of the last level, on each of the others."""
    lines = [levels[-1].numbers]
    for level in reversed(levels[1:]):
        parents = level.parents[level.numbers.searchsorted(lines[0])]
        lines.insert(0, np.where(lines[0] < 0, -1, parents))
    return {f"level_{number}": line for number, line in enumerate(lines[:-1])}


def _links(found: Findings, kept: Numbered) -> pa.Table:
    described = found.measured or found.described
    source, target, positive, negative = map(described.array, LINK_COLUMNS)
    source, target = np.sort([kept.of_label[source], kept.of_label[target]], axis=0)
    columns = {"source": source, "target": target, "weight": positive - negative}
    if found.instance.graph.source.signed:
        columns |= {"positive": positive, "negative": negative}
    order = np.lexsort((target, source))
    return table_of({name: values[order] for name, values in columns.items()})


def _main_classes(classes: ClassCounts, k: int) -> dict[str, Any]:
    names, cells = classes
    main, sizes = cells.majority(k), np.bincount(cells.first, cells.nodes, k)
    inside = np.bincount(cells.first, cells.nodes * (cells.second == main[cells.first]), k)
    return {
        "class": [names[each] if each >= 0 else "" for each in main],
        "class_share": np.where(sizes > 0, inside / np.maximum(sizes, 1), np.nan),
    }


def _tree(tree: Tree, levels: list[Numbered]) -> list[TreeLevel]:
    found = []
    for number, level in enumerate(levels):
        order, above = level.order, np.append(levels[number - 1].of_label, -1)
        parents = above[tree.parents[number]][order] if number else above[:0]
        found.append(TreeLevel(level.numbers, np.array(tree.sizes[number])[order], parents))
    return found
