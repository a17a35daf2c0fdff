"""The templates that the HTML pages are filled into."""

import base64
import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined

from eigencut.results.palette import PALETTE, ink_on
from eigencut.results.report.text import brief, clip, flatten, number, percent, plural, setting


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
