"""Arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from eigencut.config.model import Config

Inputs = Annotated[
    list[str],
    typer.Argument(metavar="INPUT...", help="Files, globs, folders or URLs of one graph."),
]
ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.")]
Folder = Annotated[
    str, typer.Option("--output", "-o", metavar="DIR", help="Folder or URL for the results.")
]
Truth = Annotated[
    str | None, typer.Option(metavar="FILE", help="Known classes, to report ARI, AMI and NMI.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a config key. May be repeated."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Prefect = Annotated[
    bool, typer.Option("--prefect", help="Run as a Prefect flow, even with no API configured.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show every step of each stage.")]


def config_from(inputs: list[str], overrides: list[str] | None, **values: Any) -> "Config":
    """The config of a command that names its input. Those that cut nothing need no k."""
    from eigencut.config.load import build_config

    given = {key: value for key, value in values.items() if value is not None}
    path = inputs[0] if len(inputs) == 1 else inputs
    return build_config({"input": {"path": path}, "k": 2, **given}, overrides or ())
