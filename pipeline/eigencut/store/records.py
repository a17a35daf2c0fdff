"""The completion record: what an entry holds, written after everything else."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from eigencut.errors import InputError
from eigencut.store.checksums import Checksum, checksum
from eigencut.store.folders import is_inside

FORMAT_VERSION = 1
RECORD = "eigencut-entry.json"


class ArraySpec(NamedTuple):
    """A Zarr array that is uncompressed and cut along its first axis only."""

    shape: tuple[int, ...]
    dtype: str
    chunk_rows: int

    @property
    def chunks(self) -> int:
        return -(-self.shape[0] // self.chunk_rows) if math.prod(self.shape) else 0

    def chunk_path(self, name: str, index: int) -> str:
        return f"{name}/c.{index}" + ".0" * (len(self.shape) - 1)


@dataclass(frozen=True)
class Record:
    stage: str
    key: str
    meta: dict[str, Any]
    arrays: dict[str, ArraySpec]
    files: dict[str, Checksum]

    def encode(self) -> bytes:
        return _sealed(
            {
                "format_version": FORMAT_VERSION,
                "stage": self.stage,
                "key": self.key,
                "meta": self.meta,
                "arrays": {name: layout._asdict() for name, layout in self.arrays.items()},
                "files": {path: sums._asdict() for path, sums in sorted(self.files.items())},
            }
        )


def decode_record(data: bytes | None, place: str) -> Record | None:
    """The record, or None if it is missing or differs by a byte from what was written."""
    fields = parse_object(data)
    if fields.pop("xxh3", None) is None or _sealed(fields) != data:
        return None
    check_version(fields, place)
    if not all(map(is_inside, fields["files"])):
        return None
    return Record(
        fields["stage"],
        fields["key"],
        fields["meta"],
        {
            name: ArraySpec(tuple(array["shape"]), array["dtype"], array["chunk_rows"])
            for name, array in fields["arrays"].items()
        },
        {path: Checksum(file["size"], file["xxh3"]) for path, file in fields["files"].items()},
    )


def parse_object(data: bytes | None) -> dict[str, Any]:
    """The fields of a JSON object. Anything else has none."""
    try:
        fields = json.loads(data or b"")
    except ValueError:
        return {}
    return fields if isinstance(fields, dict) else {}


def versioned(**fields: Any) -> bytes:
    return json.dumps({"format_version": FORMAT_VERSION, **fields}).encode() + b"\n"


def check_version(fields: dict[str, Any], place: str) -> None:
    version = fields.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {version!r}, and this eigencut reads version "
            f"{FORMAT_VERSION}. Use the eigencut that wrote it, or choose another folder."
        )


def _sealed(fields: dict[str, Any]) -> bytes:
    body = json.dumps(fields, default=_plain)
    return f'{body[:-1]}, "xxh3": "{checksum(body.encode()).xxh3}"}}\n'.encode()


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"{type(value).__name__} cannot be stored as JSON")
    return value.tolist()
