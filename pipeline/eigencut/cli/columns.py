"""Tables for the terminal. They are never wrapped, so that each row stays one line for a pipe."""

from collections.abc import Sequence
from typing import Any


def aligned(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _cell(value: Any) -> str:
    from eigencut.results.report.text import clip, setting

    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.6g}"
    return clip(setting(value), 48).replace("\n", " ") if value != "" else ""
