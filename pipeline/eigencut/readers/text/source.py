"""The parts of a text or workbook, opened as the settings say, with a sample of the first."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from eigencut.config.input import Input
from eigencut.readers.files import InputFile
from eigencut.readers.text.lines import (
    MAX_LINE_BYTES,
    Chunk,
    Sample,
    Text,
    encoding_warnings,
    first_sample,
    open_text,
)


@dataclass(frozen=True)
class _Rewritten(Text):
    change: Callable[[Chunk], bytes] = field(kw_only=True)

    def chunks(self, size: int) -> Generator[Chunk, None, None]:
        for chunk in super().chunks(size):
            yield chunk._replace(data=self.change(chunk))


class Rewriting(NamedTuple):
    """Makes plain delimited text of a dialect, by a change within each line.

    The change is made as the chunks are read, so such files stream, split and name their lines as
    any other does.
    """

    change: Callable[[Chunk], bytes]  # keeps the number of lines, and pickles
    settings: dict[str, Any]  # of `input`, which read the outcome
    description: dict[str, Any]  # what the user should see in their place

    def of(self, text: Text) -> Text:
        return _Rewritten(**vars(text), change=self.change)


class TextSource(NamedTuple):
    texts: Sequence[Text]
    sample: Sample
    settings: Input  # which read these texts, and so may differ from the user's
    description: dict[str, Any]  # what the user should see in place of those differences

    def rewritten(
        self, warnings: list[str], *tests: Callable[[Sample, Input, list[str]], Rewriting | None]
    ) -> TextSource:
        """As plain delimited text, if one of the tests knows its dialect."""
        for test in tests:
            if rewriting := test(self.sample, self.settings, warnings):
                texts = [rewriting.of(text) for text in self.texts]
                settings = self.settings.model_copy(update=rewriting.settings)
                return TextSource(texts, first_sample(texts), settings, rewriting.description)
        return self


def open_source(
    files: Sequence[InputFile],
    settings: Input,
    warnings: list[str],
    are_sheets: bool = False,
    max_line_bytes: int = MAX_LINE_BYTES,
) -> TextSource:
    if are_sheets:
        from eigencut.readers.text.workbook import open_sheet

        texts: list[Text] = [open_sheet(f, settings.variable, settings.skip_lines) for f in files]
        settings = settings.model_copy(update={"delimiter": ","})
    else:
        texts = [open_text(file, settings.encoding, settings.skip_lines) for file in files]
    footer = 0 if settings.skip_footer == "auto" else settings.skip_footer
    texts = [replace(text, footer=footer, max_line_bytes=max_line_bytes) for text in texts]
    warnings += [w for text in texts for w in encoding_warnings(text, settings.encoding)][:1]
    return TextSource(texts, first_sample(texts), settings, {})
