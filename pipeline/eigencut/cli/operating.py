"""`eigencut schedule` and the `cache` group."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from eigencut.cli import cache, options

commands = typer.Typer()
commands.add_typer(cache.commands, name="cache")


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
