"""The list of commands, and the form of their help."""

from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand

from eigencut._version import __version__
from eigencut.cli import clustering, examining, operating


class _Command(TyperCommand):
    """Shows arguments as they are typed. Typer would add braces and their Python types."""

    def get_short_help_str(self, limit: int = 0) -> str:
        """In the list of commands, the first sentence is wrapped and not cut off."""
        return super().get_short_help_str(200)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(argument.metavar) for argument in self._arguments())]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        options = [each for each in self.get_params(ctx) if not isinstance(each, TyperArgument)]
        sections = {
            "Arguments": [(each.metavar, each.help or "") for each in self._arguments()],
            "Options": [row for each in options if (row := each.get_help_record(ctx))],
        }
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def _arguments(self) -> list[TyperArgument]:
        return [each for each in self.params if isinstance(each, TyperArgument)]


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


for module in (clustering, examining, operating):
    app.add_typer(module.commands)
for group in (clustering.commands, examining.commands, operating.commands, operating.cache):
    for command in group.registered_commands:
        command.cls = _Command  # Each of its arguments needs a metavar.
