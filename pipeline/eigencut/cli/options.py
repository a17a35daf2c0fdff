"""Arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from eigencut.config.model import GraphConfig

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
Points = Annotated[
    bool, typer.Option("--points", help="The input is a table of points, one in each row.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Prefect = Annotated[
    bool, typer.Option("--prefect", help="Run as a Prefect flow, even with no API configured.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show every step of each stage.")]


def config_values(inputs: list[str], points: bool, **values: Any) -> dict[str, Any]:
    """The nested config keys of a command that names its input."""
    given = {key: value for key, value in values.items() if value is not None}
    given |= {"points": {}} if points else {}
    return {"input": {"path": inputs[0] if len(inputs) == 1 else inputs}, **given}


def graph_config(
    inputs: list[str], points: bool, overrides: list[str] | None, **values: Any
) -> "GraphConfig":
    from eigencut.config.load import build_graph_config

    return build_graph_config(config_values(inputs, points, **values), overrides or ())
