"""The templates that the HTML pages are filled into."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from eigencut.results.palette import PALETTE, ink_on
from eigencut.results.report.text import brief, clip, flatten, number, percent, plural, setting


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for function in (brief, clip, flatten, ink_on, number, percent, plural, setting):
        environment.filters[function.__name__] = function
    environment.globals["palette"] = PALETTE
    return environment


def render_page(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)
