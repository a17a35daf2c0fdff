"""Handing binary files to the libraries that read them."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from eigencut.errors import EigencutError, InputError
from eigencut.readers.compression import compression_of, open_content
from eigencut.readers.files import InputFile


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
