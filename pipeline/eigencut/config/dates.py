"""The date of a job's data, and the paths that are spelt with it."""

import datetime
import re
from contextlib import suppress
from typing import Annotated, Any

from pydantic import BeforeValidator

# The keys whose {date} is the run's own date. `input.path` has a date for each day of a window.
DATED_KEYS = ("nodes.path", "features.path", "truth")
_PLACEHOLDER = re.compile(r"\{date(?::([^{}]+))?\}")


def has_date(path: str | list[str] | None) -> bool:
    paths = [path] if isinstance(path, str) else path or []
    return any(map(_PLACEHOLDER.search, paths))


def fill_date(path: str, day: datetime.date) -> str:
    return _PLACEHOLDER.sub(lambda match: day.strftime(match[1] or "%Y-%m-%d"), path)


def parse_date(value: Any) -> datetime.date:
    """A time of day, as of a pandas Timestamp, is dropped."""
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    with suppress(ValueError):
        if re.fullmatch(r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}", str(value)):
            return datetime.date.fromisoformat(value)
    raise ValueError(f"{value!r} is no date. Write it as 2026-03-01")


def days_from(first: datetime.date, last: datetime.date) -> list[datetime.date]:
    """Both included."""
    return [first + datetime.timedelta(days) for days in range((last - first).days + 1)]


Date = Annotated[str, BeforeValidator(lambda value: parse_date(value).isoformat())]
