"""The program: its list of commands and their help, and `schedule`, `compile` and `cache`."""

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand

from eigencut import progress
from eigencut._version import __version__
from eigencut.cli import clustering, examining, options
from eigencut.cli.display import aligned, showing_progress
from eigencut.errors import InputError
from eigencut.redaction import without_secrets

if TYPE_CHECKING:
    from eigencut.store.housekeeping import Listed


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


FORMAT_VERSION = 1

StoreUrl = Annotated[
    str | None,
    typer.Option(
        "--store", metavar="DIR", help="Folder or URL of the store.", show_default=".eigencut"
    ),
]
StoreConfig = Annotated[
    Path | None, typer.Argument(metavar="[CONFIG]", help="A YAML config whose store is meant.")
]

operating = typer.Typer()
cache = typer.Typer(
    no_args_is_help=True,
    help="List or trim the stage cache.\n\nExample: eigencut cache prune --older-than 30d",
)
operating.add_typer(cache, name="cache")


@cache.command("list")
def list_(path: StoreConfig = None, store: StoreUrl = None, as_json: options.Json = False) -> None:
    """Show the cached stages, the most recently used first.

    Example: eigencut cache list configs/quickstart.yaml
    """
    from eigencut.store.housekeeping import list_entries

    url = _store_url(path, store)
    _show(list_entries(url), url, "Found", as_json)


@cache.command()
def prune(
    path: StoreConfig = None,
    store: StoreUrl = None,
    older_than: Annotated[
        str | None,
        typer.Option(metavar="AGE", help="Remove what was not used for this long: 12h, 30d."),
    ] = None,
    max_size: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="Remove the least recently used, down to this: 20GB."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would go.")] = False,
    as_json: options.Json = False,
) -> None:
    """Remove what killed runs left, and stages by age or size. Those in use stay.

    Example: eigencut cache prune --older-than 30d --max-size 20GB
    """
    from pydantic import TypeAdapter

    from eigencut.config.types import Size, as_timedelta
    from eigencut.store import housekeeping

    remedy = "write a number and s, m, h, d or w, such as 30d"
    age = _parsed("--older-than", older_than, as_timedelta, remedy)
    remedy = "write a size such as 500MB or 20GB"
    size = _parsed("--max-size", max_size, TypeAdapter(Size).validate_python, remedy)
    url = _store_url(path, store)
    if not housekeeping.exists(url):
        raise InputError(
            f"There is no store at {url}, so nothing was pruned. Name the store with --store, or "
            "give the config that uses it."
        )
    removed = housekeeping.prune(url, age, size, dry_run)
    _show(removed, url, "Would remove" if dry_run else "Removed", as_json)


def _store_url(path: Path | None, store: str | None) -> str:
    from eigencut.config.load import load_config, load_experiment
    from eigencut.config.model import Config
    from eigencut.store.folders import open_folder

    if path and store is not None:
        raise InputError("Both a config and --store name a store. Give one of them")
    if path:
        experiment = load_experiment(path)
        return experiment.store if experiment.cases or experiment.grid else load_config(path).store
    return open_folder(Config.model_fields["store"].default if store is None else store).url


def _parsed(flag: str, text: str | None, parse: Callable[[str], Any], remedy: str) -> Any:
    try:
        return None if text is None else parse(text)
    except ValueError:
        raise InputError(f"{flag} {text}: {remedy}") from None


def _show(entries: list["Listed"], url: str, verb: str, as_json: bool) -> None:
    from rich.filesize import decimal

    total = sum(entry.bytes for entry in entries)
    if as_json:
        listed = [{**vars(e), "last_use": e.last_use.isoformat()} for e in entries]
        fields = {"format_version": FORMAT_VERSION, "store": url, "bytes": total}
        print(json.dumps(without_secrets({**fields, "entries": listed}), indent=2))
        return
    rows = []
    for e in entries:
        state = "in use" if e.in_use else "" if e.complete else "unfinished"
        rows.append([e.stage, e.key[:12], decimal(e.bytes), f"{e.last_use:%Y-%m-%d %H:%M}", state])
    if rows:
        print(*aligned(["stage", "key", "size", "last use (UTC)", ""], rows), sep="\n")
    noun = "entry" if len(rows) == 1 else "entries"
    print(f"{verb} {len(rows):,} {noun}, {decimal(total)}, in {without_secrets(url)}")


@operating.command()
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


@operating.command("compile")
def compile_ahead(quiet: options.Quiet = False) -> None:
    """Compile all kernels for this machine now, on all cores, so that no run has to.

    Example: eigencut compile
    """
    with showing_progress(quiet, verbose=False):
        from eigencut.commands.compile import compile_kernels

        progress.listener().started("compile")
        compile_kernels()
    print("The kernels are compiled.")


for group in (clustering.commands, examining.commands, operating):
    app.add_typer(group)
for group in (clustering.commands, examining.commands, operating, cache):
    for command in group.registered_commands:
        command.cls = _Command  # Each of its arguments needs a metavar.
