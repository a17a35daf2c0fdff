"""Ids that print alike and are different nodes, because ids are never altered."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from eigencut.arrow import from_numpy, text_buffers, to_numpy
from eigencut.stages.ingest.budget import Context
from eigencut.stages.ingest.ids import SpilledIds, ranges_of
from eigencut.stages.ingest.numbering import IdRanges
from eigencut.store.spill import SpillStore

_Variants = tuple[SpilledIds, SpilledIds]  # ids that are spelt otherwise than they look, and looks


def lookalike_warning(ids: IdRanges, context: Context) -> list[str]:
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
