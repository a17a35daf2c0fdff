"""A file's content, with its compression undone, and what a library makes of it."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from eigencut.errors import EigencutError, InputError
from eigencut.readers.files import InputFile

_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile)


def compression_of(file: InputFile) -> str | None:
    with file.open() as stream:
        head = stream.read(10)
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, head)), None)


def zip_members(file: InputFile) -> list[str]:
    with _reporting_damage(file, "zip"), file.open(seekable=True) as stream:
        return _members(zipfile.ZipFile(stream))


@contextmanager
def open_content(file: InputFile) -> Iterator[IO[bytes]]:
    kind = compression_of(file)
    with _reporting_damage(file, kind), ExitStack() as stack:
        stream: Any = stack.enter_context(file.open(seekable=kind == "zip"))
        if kind == "zip":
            stream = _only_member(file, stack.enter_context(zipfile.ZipFile(stream)))
        elif kind == "zstd":
            import pyarrow as pa

            stream = pa.CompressedInputStream(stream, "zstd")
        elif kind:
            opener: Any = {"gzip": gzip, "bz2": bz2, "xz": lzma}[kind]
            stream = opener.open(stream)
        yield stack.enter_context(stream) if kind else stream


def _members(archive: zipfile.ZipFile) -> list[str]:
    return [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.\w", n)]


def _only_member(file: InputFile, archive: zipfile.ZipFile) -> IO[bytes]:
    names = _members(archive)
    if len(names) != 1:
        raise InputError(
            f"{file.place} holds {len(names)} files ({', '.join(names[:5])}). "
            "Unpack it and name the one to read"
        )
    try:
        return archive.open(names[0])
    except RuntimeError as error:  # a password, or a method that Python lacks
        raise InputError(f"{file.place}: {error}. Unpack it first") from None


@contextmanager
def _reporting_damage(file: InputFile, kind: str | None) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, OSError) as error:
        # bz2 and zstd report damage as a bare OSError; real I/O faults have a number or a class.
        is_damage = isinstance(error, _DAMAGE) or (type(error) is OSError and error.errno is None)
        if not (kind and is_damage):
            raise
        raise InputError(
            f"{file.place}: the {kind} data is cut short or damaged ({error}). Copy the file again"
        ) from None


@contextmanager
def open_binary(file: InputFile, kind: str) -> Iterator[IO[bytes]]:
    """A seekable stream."""
    compression = compression_of(file)
    with reporting_faults(file, kind):
        if compression is None or (compression == "zip" and kind in ("npz", "xlsx")):
            with file.open(seekable=True) as stream:
                yield stream
        else:
            with open_content(file) as stream:
                content = io.BytesIO(stream.read())
            yield content


@contextmanager
def reporting_faults(file: InputFile, kind: str) -> Iterator[None]:
    """Whatever a library raises becomes a message about the file."""
    try:
        yield
    except (EigencutError, MemoryError, ConnectionError, TimeoutError):
        raise
    except Exception as error:
        raise InputError(
            f"{file.place} cannot be read as {kind}: {str(error).rstrip('.')}. "
            "Save or copy the file again, or check input.format"
        ) from error


def choose_variable(
    file: InputFile, names: list[str], likely: list[str], wanted: str | None
) -> str:
    """The array or sheet that `input.variable` names, or else the only likely one."""
    if wanted is not None and wanted in names:
        return wanted
    if wanted is None and len(likely or names) == 1:
        return (likely or names)[0]
    if not names:
        raise InputError(f"{file.place} holds no matrix or table. Check the file")
    lack = f", but no {wanted!r}" if wanted else ""
    raise InputError(
        f"{file.place} holds {', '.join(names[:20])}{lack}. Set input.variable to the one to read"
    )
