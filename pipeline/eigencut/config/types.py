"""The kinds of value that config keys take: numbers, sizes, durations and dates."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ByteSize, ConfigDict, Field

T = TypeVar("T")
Auto = Literal["auto"]

# The keys whose {date} is the run's own date. `input.path` has a date for each day of a window.
DATED_KEYS = ("nodes.path", "features.path", "truth")
_PLACEHOLDER = re.compile(r"\{date(?::([^{}]+))?\}")
_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


def unless_auto(setting: T | str) -> T | None:
    return None if setting == "auto" else setting  # type: ignore[return-value]


def _not_a_boolean(value: Any) -> Any:
    # YAML reads yes, no, on and off as booleans, and pydantic would take them for 1 and 0.
    if isinstance(value, bool):
        raise ValueError("should be a number, not a yes or no")
    return value


def _whole_size(value: Any) -> Any:
    """Pydantic reads a prefix and ignores the rest, and would take 1,5GB for one byte."""
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"([0-9]{0,20}\.?[0-9]{1,20}) ?([kmgtp]i?)?b?", value, re.IGNORECASE)
    if not match:
        raise ValueError("should be a size such as 500MB, 1.5GB or 4GiB")
    return f"{match[1]}{match[2] or ''}B"


Number = BeforeValidator(_not_a_boolean)
Size = Annotated[ByteSize, BeforeValidator(_whole_size), Number]
Count = Annotated[int, Field(ge=1), Number]
Natural = Annotated[int, Field(ge=0), Number]
# A spectral solve holds dense K x K matrices, and the multilevel method does not.
MAX_K = 4096
MAX_MULTILEVEL_K = 100_000
# Eigenvectors that its dense solve on the coarsest graph gives in seconds.
MAX_COARSE_VECTORS = 1000
ClusterCount = Annotated[int, Field(ge=2, le=MAX_K), Number]
AnyClusterCount = Annotated[int, Field(ge=2, le=MAX_MULTILEVEL_K), Number]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), Number]
NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), Number]
Share = Annotated[float, Field(ge=0, le=1), Number]


def as_timedelta(text: Any) -> datetime.timedelta:
    """Reads a `Duration`. A bare number is refused, as its unit would be a guess."""
    match = re.fullmatch(r"([0-9]{1,8}(?:\.[0-9]+)?) ?([smhdw])", str(text))
    if not match:
        raise ValueError("should be a number and s, m, h, d or w, such as 90m or 30d")
    return datetime.timedelta(**{_UNITS[match[2]]: float(match[1])})


def _positive_duration(text: Any) -> Any:
    if not as_timedelta(text):
        raise ValueError("should be longer than zero; leave it out for no limit")
    return text


Duration = Annotated[str, BeforeValidator(_positive_duration)]


def as_paths(path: str | Sequence[str]) -> Sequence[str]:
    return [path] if isinstance(path, str) else path


def has_date(path: str | Sequence[str] | None) -> bool:
    return any(map(_PLACEHOLDER.search, as_paths(path or [])))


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
