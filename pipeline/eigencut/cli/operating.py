"""`eigencut sweep`, `eigencut schedule` and the `cache` group."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eigencut.cli import cache, options
from eigencut.cli.columns import aligned
from eigencut.cli.display import say, show_warnings, showing_progress
from eigencut.errors import InputError
from eigencut.redaction import without_secrets

if TYPE_CHECKING:
    from eigencut.commands.sweep import Sweep
    from eigencut.results.report.comparison import Run

commands = typer.Typer()
commands.add_typer(cache.commands, name="cache")


@commands.command()
def sweep(
    path: options.ConfigFile,
    overrides: options.Overrides = None,
    prefect: options.Prefect = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Run every combination in a config's sweep section, and compare the runs.

    Example: eigencut sweep configs/sweep.yaml
    """
    from eigencut.commands.sweep import Sweep, SweepError, plan_trials
    from eigencut.config.load import load_config

    config = load_config(path, overrides or ())
    for override in overrides or ():
        if (key := override.partition("=")[0].strip()) in (config.sweep or {}):
            raise InputError(f"--set {override}: {key} is swept. Use --set 'sweep.{key}=[...]'")
    plan = Sweep(config.output, plan_trials(config), (lambda line: None) if quiet else say)
    try:
        with showing_progress(quiet, verbose):
            runs = _run_sweep(plan, prefect)
    except SweepError as error:
        _show_comparison(error.runs, config.output)
        raise
    _show_comparison(runs, config.output)


def _run_sweep(plan: "Sweep", prefect: bool) -> list["Run"]:
    from eigencut_flows.profile import has_api

    if prefect or has_api():
        from eigencut_flows.clustering import sweep_flow
        from eigencut_flows.session import connected

        with connected():
            return sweep_flow(plan)
    from eigencut.commands.cluster import run_config
    from eigencut.commands.sweep import run_sweep

    return run_sweep(plan, run_config)


def _show_comparison(runs: list["Run"], output: str) -> None:
    from eigencut.commands.sweep import PAGE
    from eigencut.results.report.comparison import comparison_table

    for run in runs:
        if run["summary"]:
            show_warnings([f"{run['name']}: {text}" for text in run["summary"]["warnings"]])
    header, rows = comparison_table(runs)
    # The run's name repeats its settings, and errors follow in full on standard error.
    marked = [[*row[1:-1], "failed" if row[-1] else ""] for row in rows]
    print(aligned([*header[1:-1], ""], marked))
    print(f"Comparison: {without_secrets(output).rstrip('/')}/{PAGE}")


@commands.command()
def schedule(
    paths: Annotated[
        list[Path], typer.Argument(metavar="CONFIG...", help="YAML configs with a schedule.")
    ],
    overrides: options.Overrides = None,
    quiet: options.Quiet = False,
) -> None:
    """Serve configs as scheduled Prefect deployments, until stopped.

    Example: eigencut schedule configs/scheduled.yaml
    """
    from eigencut_flows.deployments import serve_configs

    serve_configs(paths, overrides or (), logging.WARNING if quiet else logging.INFO)
