"""What all pages are made of: the templates that they are filled into, and inline SVG charts.

The page's style sheet colours the charts.
"""

import base64
import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from eigencut.results.palette import PALETTE, ink_on
from eigencut.results.report.text import brief, clip, flatten, number, percent, plural, setting

Point = tuple[float, float]

# About the width of a phone, so that text keeps its size on narrow and wide pages alike.
WIDTH = 420
_LEFT, _RIGHT, _TOP, _BOTTOM = 76, 14, 10, 42


class _CompiledTemplates(FileSystemBytecodeCache):
    """Kept beside Python's own bytecode, as compiling takes longer than filling a page."""

    def dump_bytecode(self, bucket: Any) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        bytecode_cache=_CompiledTemplates(str(Path(__file__).with_name("__pycache__"))),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for function in (brief, clip, flatten, ink_on, number, percent, plural, setting):
        environment.filters[function.__name__] = function
    environment.globals["palette"] = PALETTE
    return environment


def render_page(template: str, script: str = "", **values: Any) -> str:
    """The page's policy names the script by its hash, so that no other can run."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _environment().get_template(template).render(values, script=script, digest=digest)


class Chart(NamedTuple):
    title: str
    picture: Markup
    caption: str = ""


@dataclass(frozen=True)
class Scale:
    """Maps values from `low` to `high` onto 0 to 1, evenly in `warp(value)`."""

    low: float
    high: float
    ticks: Sequence[float]
    warp: Callable[[float], float] = float
    names: Sequence[int] = ()  # what to write at the ticks 0, 1 and so on, if not those

    def __call__(self, value: float) -> float:
        start = self.warp(self.low)
        return (self.warp(value) - start) / (self.warp(self.high) - start)


def linear_scale(values: Sequence[float], whole: bool = False) -> Scale:
    """A scale with round ticks, which are whole numbers if asked."""
    low, high = min(values), max(values)
    if high - low <= 1e-9 * abs(high):
        margin = abs(high) / 10 or 1
        low, high = low - margin, high + margin
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(m * power for m in (1, 2, 5, 10, 20) if (high - low) / (m * power) <= 5)
    step = max(1, round(step)) if whole else step
    margin = (high - low) / 25
    low, high = low - margin, high + margin
    ticks = [i * step for i in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return Scale(low, high, ticks)


def label(x: float, y: float, text: object, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _tick_labels(scale: Scale) -> list[tuple[float, str]]:
    """The ticks in range, with the fewest digits that tell them apart."""
    ticks = sorted({tick for tick in scale.ticks if scale.low <= tick <= scale.high})
    if scale.names:
        return [(tick, str(scale.names[int(tick)])) for tick in ticks]
    digits = next(d for d in range(4, 18) if len({number(t, d) for t in ticks}) == len(ticks))
    return [(tick, number(tick, digits)) for tick in ticks]


@dataclass(frozen=True)
class Plot:
    """Two scales on a frame. Marks take data coordinates and return SVG."""

    x: Scale
    y: Scale
    height: int = 250

    def across(self, value: float) -> float:
        return _LEFT + self.x(value) * (WIDTH - _LEFT - _RIGHT)

    def down(self, value: float) -> float:
        return _TOP + (1 - self.y(value)) * (self.height - _TOP - _BOTTOM)

    def _pixels(self, points: Iterable[Point]) -> list[str]:
        return [f"{self.across(x):.1f} {self.down(y):.1f}" for x, y in points]

    def line(self, points: Iterable[Point], style: str) -> str:
        return f'<polyline class="line {style}" points="{" ".join(self._pixels(points))}"/>'

    def dots(self, points: Iterable[Point], style: str, size: float) -> str:
        # Round caps on empty strokes take a fraction of the bytes of circles.
        path = "".join(f"M{pixel}h0" for pixel in dict.fromkeys(self._pixels(points)))
        return f'<path class="dots {style}" stroke-width="{size}" d="{path}"/>'

    def box(self, corner: Point, opposite: Point, style: str) -> str:
        left, right = sorted((self.across(corner[0]), self.across(opposite[0])))
        top, bottom = sorted((self.down(corner[1]), self.down(opposite[1])))
        return (
            f'<rect class="box {style}" x="{left:.2f}" y="{top:.1f}" '
            f'width="{right - left:.2f}" height="{max(bottom - top, 1):.1f}"/>'
        )

    def render(self, x_name: str, y_name: str, marks: Iterable[str]) -> Markup:
        floor = self.height - _BOTTOM
        parts = [f'<path class="axis" d="M{_LEFT} {floor}H{WIDTH - _RIGHT}"/>']
        for tick, text in _tick_labels(self.y):
            y = self.down(tick)
            parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{WIDTH - _RIGHT}"/>')
            parts.append(label(_LEFT - 5, y + 4, text, "end"))
        for tick, text in _tick_labels(self.x):
            x = self.across(tick)
            parts.append(f'<path class="axis" d="M{x:.1f} {floor}v4"/>')
            parts.append(label(x, floor + 17, text))
        parts.append(label((_LEFT + WIDTH - _RIGHT) / 2, self.height - 5, x_name))
        parts.append(f'<g transform="rotate(-90)">{label(-(_TOP + floor) / 2, 11, y_name)}</g>')
        description = escape(f"{y_name} against {x_name}")
        start = f'<svg viewBox="0 0 {WIDTH} {self.height}" role="img" aria-label="{description}">'
        return Markup("".join([start, *parts, *marks, "</svg>"]))
