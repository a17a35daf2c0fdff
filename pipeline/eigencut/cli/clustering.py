"""`eigencut cluster`, `run` and `sweep`."""

import json
from collections.abc import Sequence
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eigencut.cli import findings, options
from eigencut.cli.display import printable, say, show, show_warnings, showing_progress
from eigencut.redaction import without_secrets

if TYPE_CHECKING:
    from eigencut.commands.sweep.plan import Plan
    from eigencut.commands.sweep.running import Sweep
    from eigencut.config.model import Config
    from eigencut.results.report.ranking import Comparison

commands = typer.Typer()

# The config key of each flag that `cluster` and `run` share.
_KEYS = {name: name for name in ("method", "resolution", "levels", "connected", "stability")}
_KEYS |= {"min_size": "size.min", "max_size": "size.max"}
_PATH_KEYS = {"nodes": "nodes.path", "features": "features.path", "start_from": "start_from"}

Method = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="With a K: spectral, the default, gives a lower bound. multilevel and communities are "
        "much faster.",
    ),
]
Resolution = Annotated[
    str | None, typer.Option(metavar="R", help="Higher gives more communities. The default is 1.")
]
Levels = Annotated[
    str | None,
    typer.Option(metavar="auto|K,K,...", help="Also give coarser and finer clusters, nested."),
]
Connected = Annotated[
    bool | None,
    typer.Option(
        "--connected/--no-connected", show_default=False, help="Keep every cluster in one piece."
    ),
]
Nodes = Annotated[
    str | None, typer.Option(metavar="FILE", help="A table of the nodes' names and attributes.")
]
Features = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="A vector for each node, to cluster along with the edges."),
]
Stability = Annotated[
    str | None, typer.Option(metavar="N", help="Score each cluster and node by N disturbed runs.")
]
MinSize = Annotated[
    str | None, typer.Option(metavar="N", help="Fewest nodes in a cluster, or a share if below 1.")
]
MaxSize = Annotated[
    str | None, typer.Option(metavar="N", help="Most nodes in a cluster, or a share if below 1.")
]
StartFrom = Annotated[
    str | None,
    typer.Option(metavar="PATH", help="An earlier result folder or labels file to continue from."),
]
Date = Annotated[
    str | None,
    typer.Option(
        metavar="DAY[..DAY]",
        help="The data's date, such as 2026-03-01, which names the result. A range is a backfill.",
    ),
]
Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, also when the run fails.")
]
Dated = Annotated[
    bool,
    typer.Option("--dated", help="Write a dated folder, and continue from the latest one."),
]


@commands.command()
def cluster(
    context: typer.Context,
    inputs: options.Inputs,
    k: Annotated[
        str | None,
        typer.Option(
            "-k", metavar="K", help="Number of clusters, or auto. Without it: communities."
        ),
    ] = None,
    output: options.Folder = "results",
    objective: Annotated[
        str, typer.Option(metavar="ncut|rcut", help="Normalized or ratio cut.")
    ] = "ncut",
    method: Method = None,
    min_size: MinSize = None,
    max_size: MaxSize = None,
    resolution: Resolution = None,
    levels: Levels = None,
    connected: Connected = None,
    stability: Stability = None,
    nodes: Nodes = None,
    features: Features = None,
    start_from: StartFrom = None,
    points: options.Points = False,
    truth: options.Truth = None,
    overrides: options.Overrides = None,
    as_json: Json = False,
    prefect: options.Prefect = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Find a graph's communities, or cut it into K clusters.

    Example: eigencut cluster edges.csv -o results
    """
    from eigencut.config.load import build_config

    given = {"k": k, "output": output, "objective": objective, "truth": truth}
    config = build_config(options.config_values(inputs, points, **given), _overrides(context))
    with showing_progress(quiet, verbose):
        summary = _run(config, prefect)
    show({"status": "done", **summary}, findings.clustering, as_json)


@commands.command()
def run(
    context: typer.Context,
    path: options.ConfigFile,
    method: Method = None,
    min_size: MinSize = None,
    max_size: MaxSize = None,
    resolution: Resolution = None,
    levels: Levels = None,
    connected: Connected = None,
    stability: Stability = None,
    nodes: Nodes = None,
    features: Features = None,
    start_from: StartFrom = None,
    date: Date = None,
    dated: Dated = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the config, show the plan, and write nothing.")
    ] = False,
    overrides: options.Overrides = None,
    as_json: Json = False,
    prefect: options.Prefect = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Run the job that a config describes.

    Example: eigencut run configs/quickstart.yaml --set k=3
    """
    from eigencut.commands.backfill import dates_of
    from eigencut.config.load import load_config

    config = load_config(path, [*_overrides(context), *["date=null"] * bool(date)])
    if config.cases:
        show_warnings(["This runs the config without its cases. `eigencut sweep` runs those."])
    days = dates_of(config, date)
    if dry_run:
        from eigencut.commands.dry_run import plan_run

        head = {"status": "done", "dry_run": True, "next_run": _next_run(path, config)}
        show(head | plan_run(config, days, dated), findings.plan, as_json)
        return
    with showing_progress(quiet, verbose):
        summary = _run(config, prefect, dated, days)
    show({"status": "done", **summary}, findings.clustering, as_json)


def _overrides(context: typer.Context) -> list[str]:
    """The flags that stand for config keys, and then those of `--set`."""
    given = context.params
    values = {key: given[flag] for flag, key in _KEYS.items()}
    # Quoted, as an override is read as YAML and a path may look like anything there.
    for flag, key in _PATH_KEYS.items():
        values[key] = given[flag] and json.dumps(given[flag], ensure_ascii=False)
    flags = [f"{key}={value}" for key, value in values.items() if value is not None]
    return [*flags, *(given["overrides"] or ())]


def _next_run(path: Path, config: "Config") -> str | None:
    if not config.schedule:
        return None
    from eigencut_flows.schedules import next_due, read_schedule

    due = next_due(read_schedule(path, config), datetime.now(UTC))
    return due.astimezone(config.time_zone).isoformat() if due else None


def _run(
    config: "Config", prefect: bool, dated: bool = False, days: Sequence[date] = ()
) -> dict[str, Any]:
    from eigencut_flows import has_api

    if prefect or has_api():
        from eigencut_flows.clustering import cluster_flow
        from eigencut_flows.session import connected

        with connected():
            return cluster_flow(config, dated, days=days)
    from eigencut.commands.backfill import run_dates
    from eigencut.commands.cluster import run_config

    return run_dates(config, days, dated, run_config)


@commands.command()
def sweep(
    path: options.ConfigFile,
    overrides: options.Overrides = None,
    prefect: options.Prefect = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Run a config's grid of settings on each of its cases, and compare the runs.

    Example: eigencut sweep configs/sweep.yaml
    """
    from eigencut.commands.sweep.plan import plan_sweep
    from eigencut.commands.sweep.running import Sweep
    from eigencut.config.load import load_experiment

    plan = plan_sweep(load_experiment(path, overrides or ()), overrides or ())
    show_warnings(plan.warnings)
    work = Sweep(plan, (lambda line: None) if quiet else say)
    try:
        with showing_progress(quiet, verbose):
            _run_sweep(work, prefect)
    finally:
        if work.comparison:
            _show_sweep(work.comparison, plan)


def _run_sweep(work: "Sweep", prefect: bool) -> None:
    from eigencut_flows import has_api

    if prefect or has_api():
        from eigencut_flows.clustering import sweep_flow
        from eigencut_flows.session import connected

        with connected():
            return sweep_flow(work)
    from eigencut.commands.cluster import run_config
    from eigencut.job.runner import run_stage

    return work.run(run_config, run_stage)


def _show_sweep(comparison: "Comparison", plan: "Plan") -> None:
    from eigencut.commands.sweep.files import PAGE
    from eigencut.results.report.comparison import run_warnings

    show_warnings([f"{who}: {text}" if who else text for who, text in run_warnings(comparison)])
    show_warnings([text for text in comparison.warnings if text not in plan.warnings])
    lines = findings.runs(comparison)
    if len(comparison.columns) > 1 or comparison.has_seeds or comparison.runs[0].case:
        lines += ["", *findings.ranks(comparison)]
    lines.append(f"Comparison: {without_secrets(plan.output).rstrip('/')}/{PAGE}")
    print("\n".join(map(printable, lines)))
