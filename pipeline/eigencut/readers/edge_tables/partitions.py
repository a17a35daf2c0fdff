"""Which keys in the names of a table's folders are ends or weights of its edges."""

import re
from collections.abc import Sequence

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.files import InputFile
from eigencut.readers.lakes import folder_keys
from eigencut.readers.sample import Table, overlap
from eigencut.readers.tables.reader import TableReader, with_folder_keys

_SHARE = re.compile(r".*(part|partition|bucket|shard|batch|chunk|split|hour|week|version)|dt|ds")


def with_edge_keys(
    reader: TableReader, files: Sequence[InputFile], settings: Input, warnings: list[str]
) -> TableReader:
    """Only ends and weights become columns, since another key could be mistaken for a weight."""
    names = reader.table.names or []
    own = set(map(known.plain, names))
    keys = {
        key: values for key, values in folder_keys(files).items() if known.plain(key) not in own
    }
    varying = [key for key, values in keys.items() if len(set(values)) > 1]
    roles = {known.plain(str(key)) for key in (settings.source, settings.target, settings.weight)}
    used = [key for key in keys if known.plain(key) in roles]
    if settings.weight is None:
        used += filter(known.is_weight, varying)
    if (settings.source is None or settings.target is None) and not known.endpoints(names):
        # A key that never varies may belong to a folder above the table.
        every = [*names, *(varying if len(_free_columns(reader.table)) > 1 else keys)]
        ends = [every[index] for index in known.endpoints(every) or () if index >= len(names)]
        used += ends
        for key in varying if not ends else ():
            if key not in used:
                warnings += _check_not_an_end(reader.table, key, keys[key])
    return with_folder_keys(reader, {key: keys[key] for key in used})


def _free_columns(table: Table) -> list[int]:
    names = table.names or [""] * len(table.cells)
    return [i for i, name in enumerate(names) if not (known.is_weight(name) or known.is_time(name))]


def _check_not_an_end(table: Table, key: str, values: list[str]) -> list[str]:
    free = _free_columns(table)
    if len(free) > 1:
        pair = [str(table.key(index)) if table.names else "" for index in free[:2]]
        is_share = known.is_time(key) or _SHARE.fullmatch(known.plain(key))
        if is_share or known.are_paired(*pair) or known.are_two_kinds(*pair):
            return []
    doubt = (
        f"the parts keep {key!r} in their folders' names, which may be one end of each edge. Set "
        "input.source and input.target, which may name it"
    )
    if len(free) < 2 or known.is_end(key) or overlap(values, table.cells[free[0]]):
        raise InputError(f"input.path: {doubt}")
    return [] if overlap(*(table.cells[i] for i in free[:2])) > 0.1 else [f"T{doubt[1:]}"]
