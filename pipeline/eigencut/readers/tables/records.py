"""JSON objects or arrays, seen as the rows of a table with a column for each key."""

import json
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, TypeAlias

from eigencut.arrow import strings
from eigencut.errors import InputError
from eigencut.readers.sample import Table
from eigencut.readers.text.fields import Rows
from eigencut.readers.values import Place

Record: TypeAlias = dict[str, Any]

_SAMPLE_RECORDS = 2000
_MAX_KEYS = 1000
# Libraries keep a record's own keys, or its attributes, one level down under these.
_WRAPPERS = ("data", "attributes", "properties", "metadata")

# Numbers stay as they are spelt, so that no id is rounded.
DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)


def flatten(record: Any, place: Place, row: int) -> Record:
    """An object's values by key, such as `start.id`, or an array's by position."""
    if isinstance(record, list):
        has_attributes = bool(record) and isinstance(record[-1], dict)
        items = {str(i): value for i, value in enumerate(record[: len(record) - has_attributes])}
        return items | (record[-1] if has_attributes else {})
    if not isinstance(record, dict):
        raise InputError(f"{place(row)}: expected a JSON object or array. Mend it")
    if dict not in map(type, record.values()):
        return record
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            prefix = "" if key in _WRAPPERS else f"{key}."
            flat |= {prefix + inner: item for inner, item in value.items()}
    return flat | {key: value for key, value in record.items() if not isinstance(value, dict)}


def spell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list):  # NetworkX's tuple nodes
        return f"({', '.join(map(spell, value))})"
    return "" if value is None else json.dumps(value)


def sample_records(place: str, records: Sequence[Record], later: Iterable[Record] = ()) -> Table:
    """A column for each key, of the `later` records too. Those of arrays are their positions."""
    names = list(dict.fromkeys(key for record in chain(records, later) for key in record))[
        :_MAX_KEYS
    ]
    cells = [[spell(record.get(name)) for record in records[:_SAMPLE_RECORDS]] for name in names]
    lists = tuple(i for i, name in enumerate(names) if isinstance(records[0].get(name), list))
    return Table(place, names, cells, lists=lists)


def as_rows(records: Sequence[Record], place: Place, keys: Sequence[str]) -> Rows:
    try:
        return Rows(
            [strings([spell(record.get(key)) for record in records]) for key in keys], place
        )
    except UnicodeEncodeError as error:
        raise InputError(f"{place(0)} or after: {error.object!a} is not text. Mend it") from None
