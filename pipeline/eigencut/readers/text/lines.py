"""Text files as chunks of whole lines, in UTF-8 with LF ends whatever they were saved in."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from eigencut.errors import InputError
from eigencut.readers.content import compression_of, open_content
from eigencut.readers.files import InputFile

MAX_LINE_BYTES = 16 * 2**20
SAMPLE_BYTES = 2**18
_SAMPLE_LINES = 8
_JUDGED_LINES = 2000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def chunk_size(part_bytes: int) -> int:
    """Bytes to parse at once: at most a million of the shortest rows."""
    return min(max(part_bytes // 4, 64), 4 * 2**20)


def count_lines(data: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def _with_line_feeds(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    # Masking in NumPy is quicker than bytes.replace, and lets other threads run.
    codes = np.frombuffer(data, np.uint8)
    kept = codes != ord("\r")
    kept[:-1] |= codes[1:] != ord("\n")
    kept[-1] = True
    return codes[kept].tobytes().replace(b"\r", b"\n")


class Chunk(NamedTuple):
    data: bytes
    text: Text
    lines_before: int  # within the byte range of `text`
    lines: int

    def place(self, line: int) -> str:
        """File and line of the chunk's `line`, counted from 0."""
        return self.text.place(self.lines_before + line)

    def followed_by(self, other: Chunk) -> Chunk:
        return self._replace(data=self.data + other.data, lines=self.lines + other.lines)


# Turns a chunk of another dialect into plain rows. It must keep the number of lines, and pickle.
Filter: TypeAlias = Callable[[Chunk], bytes]


class Sample(NamedTuple):
    """The first lines of a text, after those that it skips."""

    text: Text
    lines: list[str]
    complete: bool

    def place(self, line: int) -> str:
        return self.text.place(self.text.skip + line)

    def data_lines(self) -> list[str]:
        """The first lines that are neither empty nor start like a comment."""
        return [line for line in self.lines[:_JUDGED_LINES] if line.strip()[:1] not in "#%"]

    def body(self, first_line: int) -> Text:
        return replace(self.text, skip=self.text.skip + first_line)

    def estimate_lines(self) -> int:
        if self.complete:
            return len(self.lines)
        size = self.text.file.size * (4 if compression_of(self.text.file) else 1)
        return size * len(self.lines) // sum(len(line) + 1 for line in self.lines)


@dataclass(frozen=True)
class Text:
    """The lines that begin in bytes start..stop of a file, less the first `skip` of them."""

    file: InputFile
    encoding: str
    skip: int = 0
    start: int = 0
    stop: int | None = None
    max_line_bytes: int = MAX_LINE_BYTES
    footer: int = 0  # lines at the end that are left out, not counting empty ones
    filter: Filter | None = None
    warnings: tuple[str, ...] = ()  # about its encoding

    def place(self, line: int) -> str:
        # The lines ahead of a byte range are counted only when a message needs them.
        if self.start:
            line += replace(self, skip=0, start=0, stop=self.start, filter=None).count_lines()
        return f"{self.file.place}, line {line + 1}"

    def count_lines(self) -> int:
        return sum(chunk.lines for chunk in self.chunks())

    def sample(self, size: int = SAMPLE_BYTES) -> Sample:
        lines: list[str] = []
        length = rows = 0
        with closing(self.chunks(size // 4)) as chunks:
            for chunk in chunks:
                if length >= size and (rows >= _SAMPLE_LINES or length > self.max_line_bytes):
                    return Sample(self, lines, complete=False)
                new = chunk.data.decode().split("\n")[:-1]
                rows += sum(line[:1] not in "#%" for line in new)
                length += len(chunk.data)
                lines += new
        return Sample(self, lines, complete=True)

    def split(self, part_bytes: int) -> list[Text]:
        """Byte ranges of about `part_bytes`, or the whole where line starts cannot be found."""
        count = -(-self.file.size // part_bytes)
        if count < 2 or self.encoding not in ("utf-8", "cp1252", "iso8859-1", "ascii"):
            return [self]
        if self.footer or self.file.is_web or compression_of(self.file):
            return [self]
        with self.file.open() as stream:
            top = [stream.readline(SAMPLE_BYTES) for _ in range(self.skip + 1)]
        if not all(line.endswith(b"\n") for line in top):
            return [self]
        cuts = [self.file.size * i // count for i in range(1, count)]
        cuts = [cut for cut in cuts if cut > sum(map(len, top))]
        return [
            replace(self, start=start, stop=stop, skip=0 if start else self.skip)
            for start, stop in zip([0, *cuts], [*cuts, None], strict=True)
        ]

    def chunks(self, size: int = 2**22) -> Generator[Chunk, None, None]:
        chunks = self._all_chunks(size)
        for chunk in _without_footer(chunks, self.footer) if self.footer else chunks:
            yield chunk._replace(data=self.filter(chunk)) if self.filter else chunk

    def _all_chunks(self, size: int) -> Generator[Chunk, None, None]:
        line = 0
        for data in self._whole_lines(size):
            if data is None:
                raise InputError(
                    f"{self.place(line)}: the line is longer than the limit of "
                    f"{self.max_line_bytes >> 20} MiB. Check that this is the right file"
                )
            first, line = line, line + count_lines(data)
            data = self._checked(Chunk(data, self, first, line - first))
            if first >= self.skip:
                yield Chunk(data, self, first, line - first)
            elif line > self.skip:
                data = data.split(b"\n", self.skip - first)[-1]
                yield Chunk(data, self, self.skip, line - self.skip)

    def _whole_lines(self, size: int) -> Iterator[bytes | None]:
        """Runs of UTF-8 lines with LF ends, or None at a line that is too long."""
        blocks, rest = self.blocks(size), bytearray()
        if self.encoding != "utf-8":
            blocks = map(str.encode, codecs.iterdecode(blocks, self.encoding, "replace"))
        for block in blocks:
            # A final CR waits for the next block, which may begin with its LF.
            end = block.rfind(b"\n") + 1
            end = max(end, block.rfind(b"\r", end, -1) + 1)
            if end:
                yield _with_line_feeds(b"".join([rest, memoryview(block)[:end]]))
                rest.clear()
            rest += block[end:]
            if len(rest) > self.max_line_bytes:
                yield None
        if last := bytes(rest).removesuffix(b"\x1a"):  # DOS's `copy` ends files with Ctrl-Z
            yield _with_line_feeds(last + b"\n")

    def blocks(self, size: int) -> Iterator[bytes]:
        """The content of the byte range, not yet decoded."""
        with open_content(self.file) as stream:
            if self.start:
                stream.seek(self.start - 1)
                stream.readline(self.max_line_bytes)
            if self.stop is None:
                yield from iter(lambda: stream.read(size), b"")
                return
            while (left := self.stop - stream.tell()) > 0:
                if not (block := stream.read(min(size, left))):
                    return
                if not block.endswith(b"\n"):
                    block += stream.readline(self.max_line_bytes + 1)
                yield block

    def _checked(self, chunk: Chunk) -> bytes:
        """The chunk's bytes without byte-order marks, once they prove to be text."""
        data, fault = chunk.data, chunk.data.find(b"\0")
        if fault < 0 and np.frombuffer(data, np.uint8).max(initial=0) < 128:
            return data
        if fault < 0 and self.encoding != "utf-8":
            fault = data.find("\N{REPLACEMENT CHARACTER}".encode())
        try:
            data.decode()
        except UnicodeDecodeError as error:
            fault = error.start
        if fault >= 0:
            raise InputError(
                f"{chunk.place(count_lines(data[:fault]))}: this is not {self.encoding} text. "
                "Set input.encoding (such as cp1252), or check that this is the right file"
            )
        # Files that were joined end to end have marks in the middle too.
        return data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")


def _without_footer(chunks: Iterator[Chunk], lines: int) -> Generator[Chunk, None, None]:
    held = None
    for chunk in chunks:
        chunk = held.followed_by(chunk) if held else chunk
        end = len(chunk.data)
        for _ in range(lines):
            end = chunk.data.rfind(b"\n", 0, len(chunk.data[:end].rstrip(b"\n\t ,;|"))) + 1
        kept = count_lines(chunk.data[:end])
        held = Chunk(chunk.data[end:], chunk.text, chunk.lines_before + kept, chunk.lines - kept)
        if kept:
            yield chunk._replace(data=chunk.data[:end], lines=kept)


def read_head(file: InputFile) -> bytes:
    with open_content(file) as stream:
        return stream.read(SAMPLE_BYTES)


def detect_encoding(head: bytes, setting: str) -> str:
    if setting != "auto":
        try:
            "".encode(setting)
        except (LookupError, ValueError):
            raise InputError(
                f"input.encoding: {setting!r} is not an encoding. Try utf-8, utf-16 or cp1252"
            ) from None
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if setting != "auto":
        name = codecs.lookup(setting).name.removesuffix("-sig")
        return f"{name}-le" if name in ("utf-16", "utf-32") else name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < SAMPLE_BYTES)
    except UnicodeDecodeError:
        # UTF-8 with a damaged line is reported at that line, not garbled throughout.
        return "utf-8" if re.search(rb"[\xc3-\xc5][\x80-\xbf]", head) else "cp1252"
    return "utf-8"


def open_text(file: InputFile, setting: str = "auto", skip: int = 0) -> Text:
    """`setting` is `input.encoding`."""
    encoding = detect_encoding(read_head(file), setting)
    guess = (
        f"{file.name} is not UTF-8 and was read as Windows-1252. "
        "If accented ids look wrong, set input.encoding"
    )
    is_guess = encoding == "cp1252" and setting == "auto"
    return Text(file, encoding, skip, warnings=(guess,) if is_guess else ())
