"""The list of commands."""

from typing import Annotated

import typer

from eigencut._version import __version__
from eigencut.cli import clustering, examining, operating, sweeping
from eigencut.cli.help_text import use_plain_arguments

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Its tables show a flag as if it took a value.
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"eigencut {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Cluster large graphs, by spectral cuts or into communities."""


for module in (clustering, examining, sweeping, operating):
    app.add_typer(module.commands)
use_plain_arguments(app)
