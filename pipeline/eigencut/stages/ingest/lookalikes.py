"""Ids that print alike and are different nodes, because ids are never altered."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from eigencut.arrow import text_buffers

if TYPE_CHECKING:
    import pyarrow as pa


def lookalike_warning(ids: pa.Array) -> list[str]:
    """Distinct ids may differ only in how accents are composed, or in blanks and unseen marks."""
    if text_buffers(ids)[1].max(initial=0) < 128:
        return []
    import pyarrow as pa
    import pyarrow.compute as pc

    from eigencut.readers.lookalikes import appearance

    is_plain = pc.string_is_ascii(ids)
    odd = ids.filter(pc.invert(is_plain))
    looks = appearance(odd)
    plain = ids.filter(pc.and_(is_plain, pc.is_in(ids, value_set=looks)))
    spellings, looks = pa.concat_arrays([plain, odd]), pa.concat_arrays([plain, looks])
    codes = np.frombuffer(looks.dictionary_encode().indices.buffers()[1], np.int32, len(looks))
    sizes = np.bincount(codes)
    if sizes.max() < 2:
        return []
    first, second = (spellings[i].as_py() for i in np.flatnonzero(codes == sizes.argmax())[:2])
    return [
        f"{sizes[sizes > 1].sum():,} ids look alike but are different nodes, such as "
        f"{first[:60]!a} and {second[:60]!a}. If they are meant as one, save the ids in one "
        "Unicode form (NFC), with plain spaces"
    ]
