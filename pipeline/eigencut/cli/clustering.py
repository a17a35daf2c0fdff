"""`eigencut cluster` and `eigencut run`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from eigencut.cli import findings, options
from eigencut.cli.display import show, showing_progress

if TYPE_CHECKING:
    from eigencut.config.model import Config

commands = typer.Typer()


@commands.command()
def cluster(
    inputs: options.Inputs,
    k: Annotated[str, typer.Option("-k", metavar="K", help="Number of clusters, or auto.")],
    output: options.Folder = "results",
    objective: Annotated[
        str, typer.Option(metavar="ncut|rcut", help="Normalized or ratio cut.")
    ] = "ncut",
    truth: options.Truth = None,
    overrides: options.Overrides = None,
    prefect: options.Prefect = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Cut a graph into K clusters.

    Example: eigencut cluster edges.csv -k 8 -o results
    """
    from eigencut.config.load import build_config

    values = options.config_values(inputs, k=k, output=output, objective=objective, truth=truth)
    _run(build_config(values, overrides or ()), prefect, quiet, verbose)


@commands.command()
def run(
    path: options.ConfigFile,
    overrides: options.Overrides = None,
    prefect: options.Prefect = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Run the job that a config describes.

    Example: eigencut run configs/quickstart.yaml --set k=3
    """
    from eigencut.config.load import load_config

    _run(load_config(path, overrides or ()), prefect, quiet, verbose)


def _run(config: "Config", prefect: bool, quiet: bool, verbose: bool) -> None:
    with showing_progress(quiet, verbose):
        summary = _run_job(config, prefect)
    show(summary, findings.clustering)


def _run_job(config: "Config", prefect: bool) -> dict[str, Any]:
    from eigencut_flows.profile import has_api

    if prefect or has_api():
        from eigencut_flows.clustering import cluster_flow
        from eigencut_flows.session import connected

        with connected():
            return cluster_flow(config)
    from eigencut.commands.cluster import run_config

    return run_config(config)
