"""Numbers and users' text, as pages and pictures show them."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

MISSING = "\N{EN DASH}"

# XML forbids control characters, and UTF-8 cannot encode the lone surrogates that stand for the
# undecodable bytes of a file name.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def clip(value: object, limit: int = 80) -> str:
    """Printable text of at most `limit` characters. The ends stay, as they tell ids apart."""
    text = str(value)
    if len(text) > limit:
        head = limit // 2
        text = f"{text[:head]}\N{HORIZONTAL ELLIPSIS}{text[head + 1 - limit :]}"
    return _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", text)


def is_finite(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def number(value: float | None, digits: int = 4) -> str:
    """Counts in full, and other numbers to `digits` significant digits."""
    if value is None or math.isnan(value):
        return MISSING
    if 10 ** (digits - 1) <= abs(value) < 1e12 or isinstance(value, int):
        return f"{value:,.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:.{digits}g}")


def brief(value: float) -> str:
    """For a narrow cell."""
    for unit, mark in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if 10 * unit <= abs(value) < 1e13:
            return f"{value / unit:.0f}{mark}"
    return number(value, 2)


def percent(share: float | None) -> str:
    """A share that is neither none nor all never rounds to 0% or 100%."""
    if share is None:
        return MISSING
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def setting(value: Any) -> str:
    """A value as a config file would spell it, with a tab or a blank made visible."""
    if isinstance(value, str) and value.strip():
        return value
    return json.dumps(value, ensure_ascii=False, default=str)


def flatten(tree: Mapping[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """The leaves of nested mappings, under dotted keys."""
    leaves = []
    for key, value in tree.items():
        if isinstance(value, Mapping) and value:
            leaves += flatten(value, f"{prefix}{key}.")
        else:
            leaves.append((f"{prefix}{key}", value))
    return leaves
