"""`eigencut cluster` and `eigencut run`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eigencut.cli import findings, options
from eigencut.cli.display import show, show_warnings, showing_progress

if TYPE_CHECKING:
    import datetime
    from collections.abc import Sequence

    from eigencut.config.model import Config

commands = typer.Typer()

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

    values = options.config_values(
        inputs, points, k=k, output=output, objective=objective, truth=truth
    )
    flags = _as_overrides(
        method,
        min_size,
        max_size,
        resolution,
        levels,
        connected,
        stability,
        nodes,
        features,
        start_from,
    )
    config = build_config(values, [*flags, *(overrides or ())])
    with showing_progress(quiet, verbose):
        summary = _run(config, prefect)
    show({"status": "done", **summary}, findings.clustering, as_json)


@commands.command()
def run(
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

    flags = _as_overrides(
        method,
        min_size,
        max_size,
        resolution,
        levels,
        connected,
        stability,
        nodes,
        features,
        start_from,
    )
    config = load_config(path, [*flags, *(overrides or ()), *["date=null"] * bool(date)])
    if config.cases:
        show_warnings(["This runs the config without its cases. `eigencut sweep` runs those."])
    days = dates_of(config, date)
    if dry_run:
        from eigencut.cli import planning

        show(planning.plan(path, config, days, dated), planning.lines, as_json)
        return
    with showing_progress(quiet, verbose):
        summary = _run(config, prefect, dated, days)
    show({"status": "done", **summary}, findings.clustering, as_json)


def _as_overrides(*flags: str | bool | None) -> list[str]:
    keys = "method", "size.min", "size.max", "resolution", "levels", "connected", "stability"
    # Quoted, as an override is read as YAML and a path may look like anything there.
    paths = [path and json.dumps(path, ensure_ascii=False) for path in flags[len(keys) :]]
    values = zip(
        (*keys, "nodes.path", "features.path", "start_from"),
        (*flags[: len(keys)], *paths),
        strict=True,
    )
    return [f"{key}={value}" for key, value in values if value is not None]


def _run(
    config: "Config", prefect: bool, dated: bool = False, days: "Sequence[datetime.date]" = ()
) -> dict[str, Any]:
    from eigencut_flows.profile import has_api

    if prefect or has_api():
        from eigencut_flows.clustering import cluster_flow
        from eigencut_flows.session import connected

        with connected():
            return cluster_flow(config, dated, days=days)
    from eigencut.commands.backfill import run_dates
    from eigencut.commands.cluster import run_config

    return run_dates(config, days, dated, run_config)
