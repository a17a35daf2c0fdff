"""`eigencut run` for any dates: none, one, or a range that can be resumed."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any

import xxhash

from eigencut import progress
from eigencut.commands import acceptance
from eigencut.commands.dated import RunJob, run_dated
from eigencut.config.load import dated_paths, with_values
from eigencut.config.model import Config
from eigencut.config.types import days_from, has_date, parse_date
from eigencut.errors import EigencutError, HeldBackError, InputError
from eigencut.readers.files import find_files
from eigencut.readers.windows import input_files
from eigencut.results.earlier import summary_at
from eigencut.store.folders import open_folder, storage_errors

# These decide where and whether a result is kept, and not what it holds.
_OPERATIONAL = {"compute", "schedule", "history", "output", "store"}


def dates_of(config: Config, given: Any = None, due: datetime | None = None) -> list[date]:
    """The dates of `--date`. By default, the day before the run is due, if the config needs one."""
    if (given := config.date if given is None else given) is not None:
        try:
            ends = given.split("..", 1) if isinstance(given, str) else [given]
            days = days_from(parse_date(ends[0]), parse_date(ends[-1]))
        except ValueError as error:
            raise InputError(f"--date: {error}, or a range as 2026-03-01..2026-03-10.") from None
        if not days:
            raise InputError(f"--date: {given} ends before it starts. Put the earlier date first.")
        return days
    paths = config.input.path, *dated_paths(config).values()
    if not (config.input.time or any(map(has_date, paths))):
        return []
    now = (due or datetime.now(UTC)).astimezone(config.time_zone)
    return [now.date() - timedelta(1)]


def on_date(config: Config, day: date) -> Config:
    return with_values(config, {"date": day.isoformat()})


def run_dates(config: Config, days: Sequence[date], dated: bool, run: RunJob) -> dict[str, Any]:
    """The summary of the last date. After a backfill, its `dates` says what became of each."""
    if not days:
        return run_dated(config, run) if dated else run(config)
    if len(days) == 1:
        own = on_date(config, days[0])
        return run_dated(own, run, _signature(own))
    outcomes: list[dict[str, str]] = []
    summary, warnings = {}, []
    for own, signature, is_done in backfill_plan(config, days):
        outcome = {"date": str(own.date), "status": "skipped"}
        outcomes.append(outcome)
        progress.notice(f"{own.date}: {'nothing to do' if is_done else 'clustering'}")
        if is_done:
            continue
        try:
            summary = run_dated(own, run, signature)
        except EigencutError as error:
            outcome["status"] = "held_back" if isinstance(error, HeldBackError) else "failed"
            error.details["dates"] = outcomes
            progress.notice(f"The backfill stops at {own.date}. The same command resumes it.")
            raise
        outcome["status"] = "done"
        warnings += summary["warnings"]
    if not summary:
        summary = summary_at(open_folder(config.output).locate(str(days[-1])))
    return {**summary, "warnings": list(dict.fromkeys(warnings)), "dates": outcomes}


def backfill_plan(
    config: Config, days: Sequence[date]
) -> Iterator[tuple[Config, str | None, bool]]:
    """Each day's config and signature, and whether it is done.

    Once a day is not, all later ones are redone, as each continues from the day before.
    """
    root, is_done = open_folder(config.output), True
    with storage_errors(root.url, "output"):
        names = acceptance.dated_names(root)
        accepted = [name for name in names if acceptance.is_accepted(root / name)]
        signatures = {name: acceptance.read_record(root / name).get("signature") for name in names}
    in_range = [name for name in accepted if name in map(str, days)]
    # An interrupted backfill has already deleted its first days, if it kept as many as it may.
    has_deleted = in_range and len(accepted) >= (config.history.keep or float("inf"))
    for day in days:
        own = on_date(config, day)
        signature = _signature(own)
        if own.date in accepted:
            # Without its input, a day cannot be redone.
            is_done = is_done and signature in (signatures[own.date], None)
        else:
            is_done = is_done and bool(has_deleted) and str(day) < accepted[-1]
        yield own, signature, is_done


def _signature(config: Config) -> str | None:
    """Changes with the settings and the files. None if those cannot be listed."""
    try:
        files = input_files(config)
        for path in dated_paths(config).values():
            files += find_files(path)
    except InputError:
        return None
    settings = config.model_dump(mode="json", exclude=_OPERATIONAL, exclude_defaults=True)
    return xxhash.xxh3_128_hexdigest(json.dumps([settings, files], sort_keys=True).encode())
