"""Which files hold the days of a job, and which day a time belongs to."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date, timedelta
from itertools import takewhile
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eigencut.config.input import Input, Window
from eigencut.config.model import GraphConfig
from eigencut.config.types import as_paths, days_from, fill_date, has_date, parse_date
from eigencut.errors import InputError
from eigencut.readers.files import InputFile, NoDataError, find_files, named_twice
from eigencut.readers.lakes import current_files, folder_keys

if TYPE_CHECKING:
    import pyarrow as pa

NO_DAY = 0  # for a missing time; days are ordinals, which start at 1
_EPOCH = date(1970, 1, 1).toordinal()
_DAYS_NAMED = 10
_REQUESTS = 8  # at once, to list the days on remote storage


class Partition(NamedTuple):
    """Files that are read, and cached, together."""

    path: str  # that names them
    files: list[InputFile]
    day: date | None  # None where each row has its own, in a column


def window_days(config: GraphConfig) -> list[date]:
    if config.date is None:
        raise InputError(
            "input.path has {date} or a window, and no date is given. Add --set date=2026-03-01, "
            "or use `eigencut run` with --date."
        )
    last, window = parse_date(config.date), config.input.window
    return days_from(last - timedelta(window.days - 1 if window else 0), last)


def input_on_date(config: GraphConfig) -> Input:
    """The settings of an input without a window, with the run's date in its path."""
    if not has_date(path := config.input.path):
        return config.input
    (day,) = window_days(config)
    filled = fill_date(path, day) if isinstance(path, str) else [fill_date(p, day) for p in path]
    return config.input.model_copy(update={"path": filled})


def input_files(config: GraphConfig) -> list[InputFile]:
    if config.input.is_windowed:
        return [file for partition in find_partitions(config) for file in partition.files]
    return current_files(path := input_on_date(config).path, find_files(path))


def find_partitions(config: GraphConfig) -> list[Partition]:
    """Those that may have rows in the window. A day that is missing has one without files."""
    settings, days = config.input, window_days(config)
    if settings.time:
        return _by_time(config, days, current_files(settings.path, find_files(settings.path)))
    patterns = as_paths(settings.path)
    paths = [(fill_date(pattern, day), day) for day in days for pattern in patterns]
    with ThreadPoolExecutor(_REQUESTS if "://" in patterns[0] else 1) as pool:
        found = list(pool.map(_files_if_any, (path for path, _ in paths)))
    files = [file for listed in found for file in listed]
    if twice := named_twice(files):
        raise InputError(
            f"input.path names {twice.place} twice in the window, which would double its edges. "
            "Spell each day apart, as {date} does, or leave {date} out and set input.time."
        )
    current = set(current_files([path for path, _ in paths], files))
    return [
        Partition(path, [file for file in listed if file in current], day)
        for (path, day), listed in zip(paths, found, strict=True)
    ]


def _files_if_any(path: str) -> list[InputFile]:
    with suppress(NoDataError):
        return find_files(path)
    return []


def _by_time(config: GraphConfig, days: list[date], files: list[InputFile]) -> list[Partition]:
    from eigencut.arrow import strings

    if (values := folder_keys(files).get(str(config.input.time))) is None:
        return [Partition(file.url, [file], None) for file in files]
    folders: dict[int, list[InputFile]] = {}
    ordinals = days_of(strings(values), str(config.time_zone), "the folders' names")
    for file, ordinal in zip(files, ordinals.tolist(), strict=True):
        folders.setdefault(ordinal, []).append(file)
    found = [(folders.get(day.toordinal(), []), day) for day in days]
    return [
        Partition(common_folder(file.url for file in listed), listed, day) for listed, day in found
    ]


def common_folder(paths: Iterable[str]) -> str:
    """The deepest that holds them all. They may be URLs."""
    steps = zip(*(path.split("/")[:-1] for path in paths), strict=False)
    return "/".join(names[0] for names in takewhile(lambda names: len(set(names)) == 1, steps))


def missing_days(config: GraphConfig, missing: list[Partition]) -> list[str]:
    """A warning that names them, if the config allows them."""
    if not missing:
        return []
    days = list(dict.fromkeys(str(partition.day) for partition in missing))
    more = f" and {len(days) - _DAYS_NAMED:,} more days" * (len(days) > _DAYS_NAMED)
    place = f" (see {missing[0].path})" if missing[0].path else ""
    fault = f"The window up to {config.date} has no rows for {', '.join(days[:_DAYS_NAMED])}{more}"
    window = config.input.window or Window(days=1)
    # Of several paths, another may have rows for those days.
    may_go_on = len(days) < window.days or isinstance(config.input.path, list)
    if may_go_on and window.missing == "warn":
        return [f"{fault}."]
    remedy = ", or set input.window.missing to warn" if may_go_on else ""
    raise InputError(
        f"{fault}{place}. Run again once the data is there, or give another --date{remedy}."
    )


def days_of(times: pa.Array, zone: str, place: str) -> np.ndarray:
    """The ordinal of each one's day. A time with an offset, or since 1970, is taken to `zone`."""
    import pyarrow as pa
    import pyarrow.compute as pc

    from eigencut.arrow import to_numpy
    from eigencut.readers.values import decoded

    try:
        times = _typed(decoded(times))
        if getattr(times.type, "tz", None):
            times = pc.local_timestamp(times.cast(pa.timestamp(times.type.unit, zone)))
        days = times.cast(pa.date32(), safe=False).cast(pa.int32())
    except (pa.ArrowException, ValueError) as error:
        raise InputError(
            f"input.time: {place} has a value that is no date or time ({str(error)[:200]}). Write "
            "them as 2026-03-01, 2026-03-01T12:00:00, 20260301 or seconds since 1970."
        ) from None
    return to_numpy(days.fill_null(NO_DAY - _EPOCH), np.int32) + _EPOCH


def _typed(times: pa.Array) -> pa.Array:
    """Dates or timestamps, from text or numbers."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if times.null_count == len(times):
        return pa.nulls(len(times), pa.date32())
    if pa.types.is_date(times.type) or pa.types.is_timestamp(times.type):
        return times
    if times.type == pa.string():
        times = pc.if_else(pc.equal(times, ""), None, times)
        with suppress(pa.ArrowInvalid):
            return _typed(times.cast(pa.float64()))
        with suppress(pa.ArrowInvalid):
            return times.cast(pa.timestamp("us"))
        # Arrow takes neither a fraction finer than its unit, nor a zone by name.
        times = pc.replace_substring_regex(times, r"(:\d\d)\.\d+", r"\1")
        with suppress(pa.ArrowInvalid):
            return times.cast(pa.timestamp("s"))
        return pc.replace_substring(times, " UTC", "Z").cast(pa.timestamp("s", "UTC"))
    numbers = times.cast(pa.float64(), safe=False)
    low, high = (each.as_py() for each in pc.min_max(numbers).values())
    if low >= 1900_01_01 and high <= 2100_12_31:
        return pc.strptime(numbers.cast(pa.int64()).cast(pa.string()), "%Y%m%d", "s")
    for per_second in 1, 1e3, 1e6, 1e9:  # From 1973 to 2128, these ranges are apart.
        if low >= 1e8 * per_second and high < 5e9 * per_second:
            seconds = pc.divide(numbers, float(per_second)).cast(pa.int64(), safe=False)
            return seconds.cast(pa.timestamp("s", "UTC"))
    raise ValueError(f"numbers from {low:g} to {high:g}")
