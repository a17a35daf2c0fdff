"""`eigencut schedule`, `eigencut compile` and the `cache` group."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from eigencut import progress
from eigencut.cli import cache, options
from eigencut.cli.display import showing_progress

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


@commands.command("compile")
def compile_ahead(quiet: options.Quiet = False) -> None:
    """Compile all kernels for this machine now, on all cores, so that no run has to.

    Example: eigencut compile
    """
    with showing_progress(quiet, verbose=False):
        from eigencut.commands.compile import compile_kernels

        progress.listener().started("compile")
        compile_kernels()
    print("The kernels are compiled.")
