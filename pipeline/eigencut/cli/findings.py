"""The results of the commands as lines of plain text."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from eigencut.cli.display import aligned, printable
from eigencut.readers.messages import describe_labels, describe_roles
from eigencut.redaction import without_secrets
from eigencut.results.report.text import clip, flatten, number, percent, plural, setting
from eigencut.results.report.verdict import (
    OBJECTIVE_NAMES,
    about_features,
    cluster_count,
    joint_figures,
    not_connected,
)

if TYPE_CHECKING:
    from eigencut.results.report.ranking import Comparison

_IDS_SHOWN = 12
_FILES_SHOWN = 3
_CLUSTERS_SHOWN = 20
_DIGITS = 6


def clustering(summary: dict[str, Any]) -> Iterator[str]:
    aside = summary["set_aside"]
    notes = [f"{plural(aside, 'node')} set aside"] * (aside > 0)
    yield ", ".join([_graph(summary), cluster_count(summary), *notes])
    yield _roles(summary)
    yield from _quality(summary)
    yield from _shape(summary)
    if table := summary["node_table"]:
        names = f", and names from {table['name']!r}" if table["name"] else ""
        matched = f"{table['matched']:,} of {plural(table['rows'], 'row')} matched"
        yield f"Node table: {matched}, with ids from {table['id']!r}{names}"
    yield from about_features(summary)
    if (chance := summary["chance_modularity"]) is not None:
        yield f"Chance would give a modularity of {chance:z.3f}"
    if scores := summary["stability"]:
        yield f"Stability: {_some([f'{score:.2f}' for score in scores], _IDS_SHOWN)}"
    yield from _truth(summary)
    if summary["truth"] and summary["levels"]:
        truths = (level["truth"] for level in summary["levels"])
        amis = (f"{truth['ami']:.3f}" if truth else "-" for truth in truths)
        yield f"AMI by level: {', '.join(amis)}"
    if alignment := summary["alignment"]:
        yield "{moved:,} of {compared:,} nodes moved since {to}".format(**alignment)
        if summary["changes"]["came"] or summary["changes"]["went"]:
            yield "Nodes that came: {came:,}, and that went: {went:,}".format(**summary["changes"])
    yield f"Results: {summary['config']['output']}"


def _quality(summary: dict[str, Any]) -> Iterator[str]:
    figures = [f"{OBJECTIVE_NAMES[summary['objective']]} {summary['value']:.6g}"]
    if summary["lower_bound"] is not None:
        figures.append(f"lower bound {summary['lower_bound']:.6g}")
    elif summary["method"] == "spectral" and not joint_figures(summary):
        figures.append("no lower bound as regularize is set")
    # Under the methods that seek a cut, scripts may count on the line starting with it.
    place = 0 if summary["method"] == "communities" else len(figures)
    resolution = summary["config"]["resolution"]
    note = f" at resolution 1 (the search was at {resolution:g})" * (resolution != 1)
    figures.insert(place, f"modularity {summary['modularity']:z.3f}{note}")
    yield ", ".join(figures).capitalize()
    if summary["route"] != "plain" and summary["reason"] not in summary["warnings"]:
        yield summary["reason"]
    if signs := summary["signs"]:
        between, inside = percent(signs["negative_between"]), percent(signs["positive_inside"])
        yield f"Negative weight between clusters {between}, positive inside {inside}"


def _shape(summary: dict[str, Any]) -> Iterator[str]:
    yield f"Sizes: {_some(summary['sizes'], _IDS_SHOWN)}"
    if summary["weights"]:
        yield f"Weights: {_some([f'{weight:.10g}' for weight in summary['weights']], _IDS_SHOWN)}"
        cut = _amount(summary["cut_weight"])
        yield f"Imbalance {summary['imbalance']:.3f}, weight of the cut edges {cut}"
    yield from _disconnected([] if joint_figures(summary) else summary["disconnected"])
    if levels := summary["levels"]:
        counts = (f"{each['k']}{' (kept)' * each['kept']}" for each in levels)
        yield f"Clusters by level: {', '.join(counts)}"
        if left_out := levels[0]["left_out"]:
            yield f"The coarsest level gives -1 to the {left_out:,} nodes of small components"
    if (choice := summary["k_choice"]) and choice["clear"]:
        gaps = (f"k = {entry['k']} ({entry['gap']:.3g})" for entry in choice["candidates"])
        yield f"Gaps in the spectrum, best first: {', '.join(gaps)}"


def _disconnected(clusters: Sequence[object]) -> Iterator[str]:
    if clusters:
        yield not_connected([clip(printable(str(cluster)), 40) for cluster in clusters])


def _truth(result: dict[str, Any]) -> Iterator[str]:
    if truth := result["truth"]:
        figures = "ARI {ari:.3f}, AMI {ami:.3f}, NMI {nmi:.3f}".format(**truth)
        aside = result["set_aside"]
        note = f", on {plural(truth['nodes'], 'node')} and without the {aside:,} set aside"
        yield f"Against the truth: {figures}{note * (aside > 0)}"
        yield f"Columns of the truth: {describe_labels(truth['columns'])}"


def inspection(result: dict[str, Any]) -> Iterator[str]:
    source = result["input"]
    yield _graph(result)
    yield f"Read from {_some(source['files'], _FILES_SHOWN, width=200)}"
    for key, value in flatten(source["reading"]):
        yield f"  {key.replace('_', ' ')}: {clip(printable(setting(value)), 200)}"
    counts = dict(source["counts"])
    yield f"Entries listed: {counts.pop('entries'):,}"
    yield from (f"  {key.replace('_', ' ')}: {count:,}" for key, count in counts.items())
    low, high = result["min_weight"], result["max_weight"]
    span = f"all {number(low)}" if low == high else f"{number(low)} to {number(high)}"
    signs = f" in absolute value, negative on {plural(result['negative_edges'], 'edge')}"
    yield f"Weights: {span}{signs * result['signed']}"
    degrees = ", ".join(f"{key} {number(value)}" for key, value in result["degrees"].items())
    yield f"Degrees{' (sums of absolute weights)' * result['weighted']}: {degrees}"
    sizes = [number(size) for size in result["largest_components"]]
    more = ["..."] * (result["components"] > len(sizes))
    yield f"Components: {result['components']:,}, of size {'; '.join(sizes + more)}"
    yield f"Isolated nodes: {result['isolated']:,}"
    yield from _balance(result)


def _balance(result: dict[str, Any]) -> Iterator[str]:
    if cycle := result["odd_cycle"]:
        count = result["unbalanced_components"]
        yield "Balanced: no" + f", in {plural(count, 'component')}" * (result["components"] > 1)
        yield f"  a cycle with an odd number of negative edges: {_some(cycle, _IDS_SHOWN)}"
    elif sides := result["sides"]:
        yield "Balanced: yes, the negative edges are exactly those between two sides"
        yield from (f"  {plural(len(side), 'node')}: {_some(side, _IDS_SHOWN)}" for side in sides)
    else:
        yield "Balanced: yes, as no edge is negative"


def scores(result: dict[str, Any]) -> Iterator[str]:
    left_out = {"set aside": result["set_aside"], "without a label": result["unlabelled"]}
    notes = [f"{plural(count, 'node')} {why}" for why, count in left_out.items() if count]
    yield ", ".join([_graph(result), plural(result["k"], "cluster"), *notes])
    yield _roles(result)
    yield f"Columns of the labels: {describe_labels(result['columns'])}"
    for key, name in OBJECTIVE_NAMES.items():
        absolute = result["signed"] and key in ("ncut", "rcut")
        yield f"{name.capitalize()} {result[key]:.6g}{' (of the absolute weights)' * absolute}"
    yield f"Modularity {result['modularity']:.6g}"
    yield from _disconnected(result["disconnected"])
    yield from _truth(result)
    yield ""
    yield from _cluster_table(result["clusters"][:_CLUSTERS_SHOWN], result["signed"])
    if result["k"] > _CLUSTERS_SHOWN:
        yield f"... and {result['k'] - _CLUSTERS_SHOWN:,} more, which --json lists"


def _cluster_table(clusters: list[dict[str, Any]], signed: bool) -> Iterator[str]:
    keys = ["size", "volume", "cut", *["negative_inside"] * signed]
    rows = [["cluster", *(key.replace("_", " ") for key in keys)]]
    for cluster in clusters:
        name = clip(printable(cluster["name"]), 40)
        rows.append([name, *(_amount(cluster[key]) for key in keys)])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])


def _amount(value: float) -> str:
    return number(int(value) if value == int(value) and value < 1e12 else value, _DIGITS)


def drawing(result: dict[str, Any]) -> Iterator[str]:
    several = result["components"] > 1
    yield f"{_graph(result)}, {plural(result['components'], 'component')}"
    yield _roles(result)
    values = ", ".join(f"{value:.6g}" for value in result["eigenvalues"])
    yield f"Energy {result['energy']:.6g}, eigenvalues {values}{' over all components' * several}"
    yield f"Results: {result['config']['output']}"


def plan(result: dict[str, Any]) -> Iterator[str]:
    if result["next_run"]:
        yield f"Next scheduled run: {result['next_run']}"
    if result["dates"][1:]:
        to_do = [each["date"] for each in result["dates"] if each["status"] == "planned"]
        yield f"Backfill: {len(to_do):,} of {len(result['dates']):,} days are still to do"
    if result["date"]:
        yield f"Date: {result['date']}"
    yield f"Input: {_inputs(result['inputs'])}"
    if result["reading"]:
        yield describe_roles(result["reading"])
    cached = [name for name, stage in result["stages"].items() if stage["cached"]]
    first = [*result["stages"]][-1]
    yield f"Cached stages: {', '.join(cached) or 'none'}. Computes from: {first}"
    if memory := result["memory"]:
        needed, limit = (f"{memory[key] / 1e9:.2f} GB" for key in ("needed", "limit"))
        graph = "held in memory" if memory["graph_in_memory"] else "streamed from the store"
        yield f"Memory, going by {memory['basis']}:"
        yield f"  {needed} a process is enough, of a limit of {limit}. The graph is {graph}."
    if result["previous"]:
        yield f"Follows: {result['previous']}"
    yield f"Would write: {result['output']}"


def _inputs(inputs: list[dict[str, Any]]) -> str:
    """One line, also for all the days of a window. `--json` lists each."""
    paths = list(dict.fromkeys(each["path"] for each in inputs))
    days = len({each["date"] for each in inputs} - {None})
    files = sum(len(each["files"]) for each in inputs)
    to_parse = sum(len(each["files"]) for each in inputs if not each["cached"])
    state = "cached" if all(each["cached"] for each in inputs) else "to parse"
    if 0 < to_parse < files:
        state = f"{plural(to_parse, 'file')} to parse"
    size = f"{plural(files, 'file')}, {sum(each['bytes'] for each in inputs) / 1e6:,.2f} MB"
    span = f"{paths[0]} to {paths[-1]}" if paths[1:] else "".join(paths)
    return f"{span}: {f'{days:,} days, ' * (days > 1)}{size}, {state}"


def export(result: dict[str, Any]) -> Iterator[str]:
    yield f"{_graph(result)}, {plural(result['k'], 'cluster')}"
    yield f"Results: {result['file']}"


def _roles(result: dict[str, Any]) -> str:
    return clip(describe_roles(result["input"]["reading"]), 400)


def _graph(result: dict[str, Any]) -> str:
    edge = "signed edge" if result["signed"] else "edge"
    return f"{plural(result['nodes'], 'node')}, {plural(result['edges'], edge)}"


def _some(items: Sequence[object], most: int, width: int = 40) -> str:
    shown = ", ".join(clip(printable(str(item)), width) for item in items[:most])
    return shown + f" and {len(items) - most:,} more" * (len(items) > most)


def sweep_warnings(comparison: "Comparison", shown: list[str]) -> list[str]:
    from eigencut.results.report.comparison import run_warnings

    of_runs = [f"{who}: {text}" if who else text for who, text in run_warnings(comparison)]
    return [*of_runs, *(text for text in comparison.warnings if text not in shown)]


def sweep(comparison: "Comparison", output: str) -> Iterator[str]:
    from eigencut.commands.sweep.files import PAGE, runs_table

    header, rows = runs_table(comparison)
    # The run's name repeats its settings, and errors follow in full on standard error.
    names = ["case"] * (comparison.runs[0].case is not None)
    names += [name for name in header if name not in ("run", "case", "nmi", "error")]
    places = [header.index(name) for name in names]
    marked = [[*(row[place] for place in places), "failed" if row[-1] else ""] for row in rows]
    yield from aligned([*names, ""], marked)
    if len(comparison.columns) > 1 or comparison.has_seeds or comparison.runs[0].case:
        yield from ["", *_ranks(comparison)]
    yield f"Comparison: {without_secrets(output).rstrip('/')}/{PAGE}"


def _ranks(comparison: "Comparison") -> list[str]:
    from eigencut.results.report.comparison import notes, shown, verdict
    from eigencut.results.report.ranking import FIGURE_NAMES

    columns = comparison.columns
    header = [f"{column.name} {FIGURE_NAMES[column.figure]}".strip() for column in columns]
    rows = []
    for name in comparison.settings:
        figures = []
        for column in columns:
            cell = column.cells[name]
            texts = [*shown(cell, column.figure), "(tied)" if cell in column.tied else ""]
            figures.append(" ".join(filter(None, texts)))
        rows.append([name, *figures, number(comparison.mean_ranks.get(name), 3)])
    table = aligned(["setting", *header, "mean rank"], rows)
    return [*table, *filter(None, [verdict(comparison)]), *notes(comparison)]
