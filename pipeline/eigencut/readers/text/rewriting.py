"""Dialects that become plain delimited text by a change within each line.

The change is made as the chunks are read, so such files stream, split and name their lines as any
other does.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from eigencut.readers.text.lines import Chunk, Sample, Text

JUDGED_LINES = 2000


@dataclass(frozen=True)
class _Rewritten(Text):
    change: Callable[[Chunk], bytes] = field(kw_only=True)

    def chunks(self, size: int) -> Generator[Chunk, None, None]:
        for chunk in super().chunks(size):
            yield chunk._replace(data=self.change(chunk))


class Rewriting(NamedTuple):
    change: Callable[[Chunk], bytes]  # keeps the number of lines, and pickles
    settings: dict[str, Any]  # of `input`, which read the outcome
    description: dict[str, Any]  # what the user should see in their place

    def of(self, text: Text) -> Text:
        return _Rewritten(
            text.file,
            text.encoding,
            text.skip,
            max_line_bytes=text.max_line_bytes,
            change=self.change,
        )


def data_lines(sample: Sample) -> list[str]:
    """The first lines that are neither empty nor start like a comment."""
    return [line for line in sample.lines[:JUDGED_LINES] if line.strip()[:1] not in "#%"]
