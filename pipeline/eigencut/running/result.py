"""Building the `Result` from what the stages have made."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from eigencut.formulas import formula_warning, formulas_among
from eigencut.partition.numbering import Overlap
from eigencut.results.earlier import Changes, Earlier
from eigencut.results.nodes import Mapped, NodeRows, unused
from eigencut.results.profiles import Profiles, Tally
from eigencut.results.result import Contents, Details, Result
from eigencut.results.tables import table_of
from eigencut.running.answers import Outcome
from eigencut.running.numbered import Numbered, number_clusters, number_levels
from eigencut.running.summary import answer_summary
from eigencut.running.warnings import change_warnings, truth_warnings
from eigencut.stages.compare import Agreement
from eigencut.stages.describe import LINK_COLUMNS, Description
from eigencut.stages.instance import Instance
from eigencut.stages.levels import Tree


@dataclass(frozen=True)
class Findings:
    instance: Instance
    outcome: Outcome
    described: Description
    tree: Tree | None = None
    truth: Agreement | None = None
    earlier: Earlier | None = None  # whose numbers are kept
    is_continued: bool = False  # whether the run was to start from an earlier result


class _Seen(NamedTuple):
    """In one part of the nodes."""

    names: dict[int, str]  # of the rows that were asked for
    formulas: tuple[int, str | None]
    left: np.ndarray | None  # each cluster's nodes on that side
    tally: Tally | None


def build_result(
    found: Findings, ids_as_text: bool = False, warns_of_formulas: bool = False
) -> Result:
    instance, partition = found.instance, found.outcome.kept.partition
    kept = number_clusters(instance, partition, found.earlier)
    levels = number_levels(instance, found.tree, kept, found.earlier) if found.tree else []
    changes = kept.changes(found.earlier) if found.earlier else None
    rows, table = _node_rows(found, kept, levels, ids_as_text), instance.table
    central = [found.described.central[label] for label in kept.order]
    wanted = np.sort(np.concatenate(central)).astype(np.int64)
    kinds = (table.figures or {}).get("name"), table.categories, table.numeric
    seen = instance.job.each_part(_look_at, rows.count, rows, wanted, *kinds)
    names = {row: name for part in seen for row, name in part.names.items()}
    tallies = [part.tally for part in seen if part.tally]
    details = Details(
        [[names[row] for row in own] for own in central],
        Profiles.of(tallies, partition.k, table.categories, table.numeric) if tallies else None,
        _classes(found.truth, kept) if found.truth else None,
        (scatter := found.described.scatter)
        and {**scatter, "cluster": kept.of_label[scatter["cluster"]].tolist()},
        _tree(found.tree, levels) if found.tree else [],
    )
    summary = _summary(found, kept, levels, changes)
    if warns_of_formulas:
        summary["warnings"] += formula_warning([part.formulas for part in seen], "labels.csv")
        if found.earlier:
            summary["warnings"] += formula_warning(
                [formulas_among(found.earlier.gone_ids.load())], "changes.csv"
            )
    clusters = _clusters(found, kept, details, seen, changes)
    return Result(summary, Contents(clusters, _links(found, kept), rows, details, changes))


def _node_rows(
    found: Findings, kept: Numbered, levels: list[Numbered], ids_as_text: bool
) -> NodeRows:
    graph, column = found.instance.graph, found.described.column
    figures = {name: column(name) for name in ("strength", "runner_up", "runner_up_strength")}
    figures["runner_up"] = Mapped(figures["runner_up"], kept.of_label)
    place, measured = (
        Mapped(kept.labels, kept.places[:-1]),
        found.outcome.kept.partition.column("labels"),
    )
    others = (
        [level.column for level in levels],
        found.instance.table.attributes,
        graph.bipartite,
        ids_as_text,
    )
    return NodeRows(graph.nodes, graph.ids, place, kept.numbers, measured, figures, *others)


def _look_at(
    start: int,
    stop: int,
    rows: NodeRows,
    wanted: np.ndarray,
    name: str | None,
    categories: dict,
    numeric: list[str],
) -> _Seen:
    ids, k, left, tally = rows.ids.read(start, stop), len(rows.numbers), None, None
    given = rows.attributes.read(start, stop) if rows.attributes else None
    names = {}
    for row in wanted[slice(*wanted.searchsorted([start, stop]))].tolist():
        own = given[name][row - start].as_py() if given and name else None
        names[row] = str(ids[row - start].as_py() if own in (None, "") else own)
    if rows.bipartite:
        import pyarrow.compute as pc

        is_left = np.asarray(pc.starts_with(ids, "left:"))
        left = np.bincount(rows.place.read(start, stop)[is_left] + 1, minlength=k + 1)[1:]
    if given and (categories or numeric):
        tally = Tally.of(given, rows.place.read(start, stop), k, categories, numeric)
    return _Seen(names, formulas_among(ids), left, tally)


def _summary(
    found: Findings, kept: Numbered, levels: list[Numbered], changes: Changes | None
) -> dict[str, Any]:
    partition, described, tree = found.outcome.kept.partition, found.described, found.tree
    summary = answer_summary(found.instance, found.outcome, kept.order)
    summary |= {
        **kept.figures(),
        "disconnected": np.sort(kept.of_label[np.array(described.pieces) > 1]).tolist(),
        "rounding": {
            **partition.rounding,
            "distance": described.distance,
            "angle": described.angle,
        },
        "refinement": partition.refinement,
        "levels": tree
        and [
            {**figures, "kept": level is kept, "next_number": level.next_number}
            for figures, level in zip(tree.figures, levels, strict=True)
        ],
        "node_table": found.instance.table.figures,
        "truth": found.truth and found.truth.figures,
        "alignment": changes and changes.alignment(),
        "changes": changes and changes.figures(summary["nodes"], summary["edges"]),
    }
    summary["warnings"] += [
        *truth_warnings(summary["truth"]),
        *change_warnings(summary["changes"], found.is_continued),
    ]
    return summary


def _clusters(
    found: Findings, kept: Numbered, details: Details, seen: list[_Seen], changes: Changes | None
) -> pa.Table:
    instance, partition = found.instance, found.outcome.kept.partition
    lists: dict[str, Any] = {"value": partition.terms, "pieces": found.described.pieces}
    sums = {name: np.array(own)[kept.order] for name, own in (partition.clusters | lists).items()}
    columns: dict[str, Any] = {
        "cluster": kept.numbers,
        "size": sums["size"],
        "name": [own[0] for own in details.central],
    }
    names = ["weight"] * bool(instance.table.weights) + ["volume", "cut", "value", "pieces"]
    columns |= {name: sums[name] for name in names}
    if instance.graph.source.signed:
        columns["positive_inside"] = np.maximum(
            sums["volume"] - sums["cut"] - sums["negative_inside"], 0
        )
        columns["positive_cut"] = np.maximum(sums["cut"] - sums["negative_cut"], 0)
        columns |= {name: sums[name] for name in ("negative_inside", "negative_cut")}
    if instance.graph.bipartite:
        columns["left"] = np.sum([part.left for part in seen], axis=0)  # type: ignore[arg-type]
        columns["right"] = sums["size"] - columns["left"]
    ancestors = kept.numbers
    for number in reversed(range(found.tree.kept if found.tree else 0)):
        below = details.levels[number + 1]
        ancestors = np.array(below["parents"])[np.searchsorted(below["numbers"], ancestors)]
        columns[f"level_{number}"] = ancestors
    columns |= changes.by_cluster() if changes else {}
    columns |= _main_classes(details.classes, partition.k) if details.classes else {}
    columns["central"] = ["; ".join(own) for own in details.central]
    for name, values in (details.profiles.columns() if details.profiles else {}).items():
        columns[unused(name, columns)] = values
    return table_of(columns)


def _links(found: Findings, kept: Numbered) -> pa.Table:
    source, target, positive, negative = map(found.described.array, LINK_COLUMNS)
    source, target = np.sort([kept.of_label[source], kept.of_label[target]], axis=0)
    columns = {"source": source, "target": target, "weight": positive - negative}
    if found.instance.graph.source.signed:
        columns |= {"positive": positive, "negative": negative}
    order = np.lexsort((target, source))
    return table_of({name: values[order] for name, values in columns.items()})


def _classes(truth: Agreement, kept: Numbered) -> dict[str, Any]:
    cells = Overlap(*truth.array("cells"))
    return {"names": truth.names, "cells": cells._replace(first=kept.places[cells.first])}


def _main_classes(classes: dict[str, Any], k: int) -> dict[str, Any]:
    cells: Overlap = classes["cells"]
    main, sizes = cells.majority(k), np.bincount(cells.first, cells.nodes, k)
    inside = np.bincount(cells.first, cells.nodes * (cells.second == main[cells.first]), k)
    share = np.where(sizes > 0, inside / np.maximum(sizes, 1), np.nan)
    return {
        "class": [classes["names"][each] if each >= 0 else "" for each in main],
        "class_share": share,
    }


def _tree(tree: Tree, levels: list[Numbered]) -> list[dict[str, list[int]]]:
    return [
        {
            "numbers": level.numbers.tolist(),
            "sizes": np.array(tree.sizes[i])[level.order].tolist(),
            "parents": levels[i - 1].of_label[tree.parents[i]][level.order].tolist() if i else [],
        }
        for i, level in enumerate(levels)
    ]
