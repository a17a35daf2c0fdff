"""`eigencut schedule`, `eigencut compile` and the `cache` group."""

import json
import logging
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eigencut import progress
from eigencut.cli import options
from eigencut.cli.display import aligned, showing_progress
from eigencut.errors import InputError
from eigencut.redaction import without_secrets

if TYPE_CHECKING:
    from eigencut.store.housekeeping import Listed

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

cache = typer.Typer(
    no_args_is_help=True,
    help="List or trim the stage cache.\n\nExample: eigencut cache prune --older-than 30d",
)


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
    from eigencut.store import housekeeping

    age = None if older_than is None else _age(older_than)
    size = None if max_size is None else _size(max_size)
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


def _age(text: str) -> timedelta:
    from eigencut.config.types import as_timedelta

    try:
        return as_timedelta(text)
    except ValueError:
        remedy = "write a number and s, m, h, d or w, such as 30d"
        raise InputError(f"--older-than {text}: {remedy}") from None


def _size(text: str) -> int:
    from pydantic import TypeAdapter, ValidationError

    from eigencut.config.types import Size

    try:
        return int(TypeAdapter(Size).validate_python(text))
    except ValidationError:
        raise InputError(f"--max-size {text}: write a size such as 500MB or 20GB") from None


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
        print(aligned(["stage", "key", "size", "last use (UTC)", ""], rows))
    noun = "entry" if len(rows) == 1 else "entries"
    print(f"{verb} {len(rows):,} {noun}, {decimal(total)}, in {without_secrets(url)}")


commands = typer.Typer()
commands.add_typer(cache, name="cache")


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
