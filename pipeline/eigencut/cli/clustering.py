"""The commands that cluster: `eigencut cluster`, `run` and `sweep`."""

import json
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eigencut.cli import findings, options
from eigencut.cli.display import printable, say, show, show_warnings, showing_progress

if TYPE_CHECKING:
    from eigencut.commands.sweep.running import Sweep
    from eigencut.config.model import Config

commands = typer.Typer()


def _flag(metavar: str, help: str) -> Any:
    return Annotated[str | None, typer.Option(metavar=metavar, help=help)]


_CONNECTED = typer.Option(
    "--connected/--no-connected", show_default=False, help="Keep every cluster in one piece."
)
# The flags of `cluster` and `run` that stand for a config key. Most have that key's name.
_FLAGS = {
    "method": _flag(
        "NAME",
        "With a K: spectral, the default, gives a lower bound. multilevel and communities are "
        "much faster.",
    ),
    "min_size": _flag("N", "Fewest nodes in a cluster, or a share if below 1."),
    "max_size": _flag("N", "Most nodes in a cluster, or a share if below 1."),
    "resolution": _flag("R", "Higher gives more communities. The default is 1."),
    "levels": _flag("auto|K,K,...", "Also give coarser and finer clusters, nested."),
    "connected": Annotated[bool | None, _CONNECTED],
    "stability": _flag("N", "Score each cluster and node by N disturbed runs."),
    "nodes": _flag("FILE", "A table of the nodes' names and attributes."),
    "features": _flag("FILE", "A vector for each node, to cluster along with the edges."),
    "start_from": _flag("PATH", "An earlier result folder or labels file to continue from."),
}
_KEYS = {"min_size": "size.min", "max_size": "size.max"}
_PATH_KEYS = {"nodes": "nodes.path", "features": "features.path", "start_from": "start_from"}

K = Annotated[
    str | None,
    typer.Option("-k", metavar="K", help="Number of clusters, or auto. Without it: communities."),
]
Objective = Annotated[str, typer.Option(metavar="ncut|rcut", help="Normalized or ratio cut.")]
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


def _with_key_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Adds `_FLAGS` to the parameters that Typer sees. Their values lead the `overrides`."""

    @wraps(command)
    def call(overrides: list[str] | None, **given: Any) -> None:
        values = {flag: given.pop(flag) for flag in _FLAGS}
        own = [_override(flag, value) for flag, value in values.items() if value is not None]
        command(**given, overrides=[*own, *(overrides or ())])

    own, kind = signature(command).parameters, Parameter.POSITIONAL_OR_KEYWORD
    added = [Parameter(flag, kind, default=None, annotation=how) for flag, how in _FLAGS.items()]
    parameters, place = list(own.values()), list(own).index("overrides")
    parameters[place:place] = added
    call.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return call


def _override(flag: str, value: Any) -> str:
    if flag in _PATH_KEYS:  # Quoted, as an override is YAML, where a path may look like anything.
        return f"{_PATH_KEYS[flag]}={value and json.dumps(value, ensure_ascii=False)}"
    return f"{_KEYS.get(flag, flag)}={value}"


@commands.command()
@_with_key_flags
def cluster(
    inputs: options.Inputs,
    k: K = None,
    output: options.Folder = "results",
    objective: Objective = "ncut",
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
    config = build_config(options.config_values(inputs, points, **given), overrides or ())
    with showing_progress(quiet, verbose):
        summary = _run(config, prefect)
    show({"status": "done", **summary}, findings.clustering, as_json)


@commands.command()
@_with_key_flags
def run(
    path: options.ConfigFile,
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
    from eigencut.commands.dated import dates_of
    from eigencut.config.load import load_config

    config = load_config(path, [*(overrides or ()), *["date=null"] * bool(date)])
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
    from eigencut.commands.cluster import run_config
    from eigencut.commands.dated import run_dates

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
            show_warnings(findings.sweep_warnings(work.comparison, plan.warnings))
            print("\n".join(map(printable, findings.sweep(work.comparison, plan.output))))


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
