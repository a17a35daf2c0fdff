"""Numbering the nodes: small integer ids by a bitmap, and others by a sample sort.

Rows follow the ids in ascending order, so that no cut of the input shows in them. Each task merges
one range of ids, and no process holds them all. Ids are never altered, so those that print alike
are different nodes, with a warning.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from eigencut.arrow import from_numpy, text_buffers, to_numpy
from eigencut.kernels.id_sets import IdSet, members, no_bits
from eigencut.kernels.rows import offsets
from eigencut.readers.edges import Ids
from eigencut.readers.values import join_ids, select
from eigencut.stages.ingest.budget import Budget, Context, check_count, table_bytes
from eigencut.stages.ingest.ids import SpilledIds, as_text, ascending_order, encode, ranges_of
from eigencut.stages.ingest.runs import TOPIC, Dictionary
from eigencut.store.columns import SpilledColumn, column_writers
from eigencut.store.spill import Segment, SpillStore
from eigencut.store.transaction import Manifest, Transaction

# A table of fewer bytes than this is not worth a task of its own.
_LEAST_TABLE = 2**24
_UNITED = 16  # bitmaps in one task
_Variants = tuple[SpilledIds, SpilledIds]  # ids that are spelt otherwise than they look, and looks


class Renumbering(NamedTuple):
    """From the codes of one dictionary to the rows of the graph."""

    order: Segment | None  # the code of each of its ids, once those are divided by range
    ranks: Sequence[Segment]  # of its ids within each range
    starts: np.ndarray  # of the ranges

    def load(self) -> np.ndarray:
        pairs = zip(self.ranks, self.starts.tolist(), strict=False)
        rows = np.concatenate([own.load() + start for own, start in pairs])
        if self.order:
            rows[self.order.load()] = rows.copy()
        return rows


def number_ids(
    dictionaries: Sequence[Dictionary], context: Context
) -> tuple[list[Renumbering], NodeIds]:
    splitters, spill = _splitters(dictionaries, context.budget), context.spill
    if len(splitters):
        divided = context.run([partial(_divide, own.ids, splitters, spill) for own in dictionaries])
    else:
        divided = [([own.ids], None) for own in dictionaries]
    slices, orders = zip(*divided, strict=True)
    is_text = not isinstance(splitters, np.ndarray)
    calls = [partial(_merge, own, is_text, spill) for own in zip(*slices, strict=True)]
    ranges, ranks = zip(*context.run(calls), strict=True)
    check_count(count := sum(own.count for own in ranges))
    ids = NodeIds(count, count, None, ranges, splitters)
    return list(map(Renumbering, orders, zip(*ranks, strict=True), repeat(ids.starts))), ids


def _splitters(dictionaries: Sequence[Dictionary], budget: Budget) -> Ids:
    """They cut the dictionaries into even ranges: one for each slot, or more if memory is short."""
    size = sum(table_bytes(own.ids.count, own.ids.text_bytes) for own in dictionaries)
    count = max(min(budget.slots, size // _LEAST_TABLE), math.ceil(size / budget.task_bytes))
    sample = join_ids([own.sample for own in dictionaries])
    lengths = [len(own.sample) for own in dictionaries]
    weights = np.repeat(np.divide([own.ids.count for own in dictionaries], lengths), lengths)
    order = ascending_order(sample)
    reached = np.cumsum(weights[order])
    places = np.unique(reached.searchsorted(reached[-1] * np.arange(1, count) / count))
    return select(sample, order[places])


def _divide(
    spilled: SpilledIds, splitters: Ids, spill: SpillStore
) -> tuple[list[SpilledIds], Segment | None]:
    """A dictionary's ids in each range, and the `order` of its renumbering."""
    ranges = ranges_of(ids := spilled.load(), splitters)
    order = np.argsort(ranges.astype(np.min_scalar_type(len(splitters))), kind="stable")
    cuts = offsets(np.bincount(ranges, minlength=len(splitters) + 1))
    slices = SpilledIds.put_slices(spill, TOPIC, select(ids, order), cuts)
    return slices, spill.put(TOPIC, order.astype(np.int32))


def _merge(
    slices: Sequence[SpilledIds], is_text: bool, spill: SpillStore
) -> tuple[SpilledIds, list[Segment]]:
    """The ids of one range in ascending order, and for each slice the ranks of its own."""
    ids, codes = encode([as_text(own.load()) if is_text else own.load() for own in slices])
    order, cuts = ascending_order(ids), np.cumsum([0, *(own.count for own in slices)])
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order), dtype=np.int32)
    ranks_of_slices = spill.put_slices(TOPIC, ranks[codes], cuts.tolist())
    del ranks
    return SpilledIds.put(spill, "ids", select(ids, order)), ranks_of_slices


@dataclass(frozen=True, eq=False)
class NodeIds:
    """Buckets hold the input's own ids if those are small integers, and otherwise rows."""

    count: int
    limit: int  # above all that the buckets hold
    bitmap: Segment | None  # of the small integers
    ranges: Sequence[SpilledIds] = ()  # of any other ids, ascending
    splitters: Ids = None  # at which those ranges begin

    @classmethod
    def of_bitmaps(cls, bitmaps: list[Segment], context: Context) -> NodeIds:
        while True:
            groups = (bitmaps[i : i + _UNITED] for i in range(0, len(bitmaps), _UNITED))
            united = context.run([partial(_united, group, context.spill) for group in groups])
            if len(united) == 1:
                return united[0]
            bitmaps = [own.bitmap for own in united if own.bitmap]

    @property
    def is_text(self) -> bool:
        return not (self.bitmap or isinstance(self.splitters, np.ndarray))

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum([0, *(own.count for own in self.ranges)])

    def in_buckets(self) -> IdSet:
        return IdSet.of_bits(self.bitmap.load() if self.bitmap else ~no_bits(self.count))

    def rows_before(self, bounds: np.ndarray) -> np.ndarray:
        """Of numbers as the buckets hold them."""
        return self.in_buckets().ranks(bounds.astype(np.int32)).astype(np.int64)

    def rows_up_to(self, highest: int) -> int:
        """How many of the ids, which are integers, are no higher."""
        if self.bitmap:
            return int(self.rows_before(np.array([min(highest + 1, self.limit)]))[0])
        number = int(self.splitters.searchsorted(highest, "right"))
        inside = self.ranges[number].load().searchsorted(highest, "right")
        return int(self.starts[number] + inside)

    def at(self, row: int) -> Any:
        if self.bitmap:
            return self.integers(row, row + 1)[0]
        number = int((starts := self.starts).searchsorted(row, "right")) - 1
        return self.ranges[number].load()[row - starts[number]]

    def integers(self, start: int, stop: int) -> Ids:
        if not self.bitmap:
            return SpilledColumn([own.values for own in self.ranges], self.starts).read(start, stop)
        bits, before = self.in_buckets()
        first, last = before.searchsorted(start, "right") - 1, before.searchsorted(stop)
        return members(bits[first:last])[start - before[first] :][: stop - start] + 64 * first

    def writers(self, transaction: Transaction) -> list[partial[Manifest]]:
        if not self.is_text:
            return column_writers(transaction, "ids", self.count, np.int64, self.integers)
        bases = np.cumsum([0, *(own.text_bytes for own in self.ranges)])
        within = SpilledColumn([own.offsets for own in self.ranges if own.offsets], self.starts)
        read_offsets = partial(_offsets, within, bases)
        read_text = SpilledColumn([own.values for own in self.ranges], bases).read
        return [
            *column_writers(transaction, "id_offsets", self.count + 1, np.int64, read_offsets),
            *column_writers(transaction, "id_text", int(bases[-1]), np.uint8, read_text),
        ]


def _united(bitmaps: Sequence[Segment], spill: SpillStore) -> NodeIds:
    total = no_bits(0)
    for bits in (each.load() for each in bitmaps):
        total = np.pad(total, (0, max(len(bits) - len(total), 0)))
        total[: len(bits)] |= bits
    word = int(np.flatnonzero(total)[-1])
    limit = 64 * word + int(total[word]).bit_length()
    return NodeIds(int(np.bitwise_count(total).sum()), limit, spill.put("ids", total))


def _offsets(within: SpilledColumn, bases: np.ndarray, start: int, stop: int) -> np.ndarray:
    """In the whole text, from those within the text of each range, which starts at its base."""
    numbers = within.covering(start, stop)
    own = [within.segments[number].load()[:-1] + bases[number] for number in numbers]
    first = within.starts[numbers.start]
    return np.concatenate([*own, bases[-1:]])[start - first : stop - first]


def lookalike_warning(ids: NodeIds, context: Context) -> list[str]:
    """Distinct ids may differ only in how accents are composed, or in blanks and unseen marks."""
    found = context.run([partial(_variants, own, context.spill) for own in ids.ranges])
    if not (variants := [each for each in found if each]):
        return []
    calls = [partial(_alike, i, own, ids.splitters, variants) for i, own in enumerate(ids.ranges)]
    counts, examples = zip(*context.run(calls), strict=True)
    if not sum(counts):
        return []
    first, second = next(filter(None, examples))
    return [
        f"{sum(counts):,} ids look alike but are different nodes, such as "
        f"{first[:60]!a} and {second[:60]!a}. If they are meant as one, save the ids in one "
        "Unicode form (NFC), with plain spaces"
    ]


def _variants(spilled: SpilledIds, spill: SpillStore) -> _Variants | None:
    ids: pa.Array = spilled.load()
    if text_buffers(ids)[1].max(initial=0) < 128:
        return None
    import pyarrow.compute as pc

    from eigencut.readers.labels import appearance

    odd = ids.filter(pc.invert(pc.string_is_ascii(ids)))
    is_variant = pc.not_equal(odd, looks := appearance(odd))
    spellings, looks = (SpilledIds.put(spill, "ids", a.filter(is_variant)) for a in (odd, looks))
    return (spellings, looks) if looks.count else None


def _alike(
    number: int, spilled: SpilledIds, splitters: pa.Array, variants: Sequence[_Variants]
) -> tuple[int, list[str]]:
    """Among the ids whose looks lie in one range: how many share theirs, and two that do."""
    import pyarrow.compute as pc

    pairs = []
    for spellings, looks in ([each.load() for each in pair] for pair in variants):
        rows = from_numpy(np.flatnonzero(ranges_of(looks, splitters) == number))
        pairs.append((spellings.take(rows), looks.take(rows)))
    spellings, looks = map(pa.concat_arrays, zip(*pairs, strict=True))
    plain = pc.filter(ids := spilled.load(), pc.is_in(ids, value_set=looks))
    spellings, looks = pa.concat_arrays([plain, spellings]), pa.concat_arrays([plain, looks])
    codes = to_numpy(looks.dictionary_encode().indices, np.int32)
    if (sizes := np.bincount(codes, minlength=1)).max() < 2:
        return 0, []
    example = [spellings[i].as_py() for i in np.flatnonzero(codes == sizes.argmax())[:2]]
    return int(sizes[sizes > 1].sum()), example
