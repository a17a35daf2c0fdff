"""A file's content, with compression recognised by its first bytes and undone."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from eigencut.errors import InputError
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
