"""Texts that print alike."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import to_numpy
from eigencut.readers.values import select


def appearance(texts: pa.Array) -> pa.Array:
    """Equal for texts that differ only in composed accents, kinds of blank and unseen marks."""
    looks = pc.replace_substring_regex(pc.utf8_normalize(texts, "NFD"), r"\p{Cf}", "")
    return pc.utf8_trim_whitespace(pc.replace_substring_regex(looks, r"\p{Zs}", " "))


def merge_lookalikes(classes: pa.StringArray, file: str, warnings: list[str]) -> pa.StringArray:
    """Classes that print alike become one, in their commonest spelling. Ids are never merged."""
    encoded = classes.dictionary_encode()
    names, codes = encoded.dictionary, to_numpy(encoded.indices, np.int32)
    looks = pc.replace_substring_regex(appearance(names), "  +", " ")
    kept = _commonest(looks, np.bincount(codes))
    if len(merged := np.flatnonzero(kept != np.arange(len(kept)))):
        odd, usual = (names[int(index)].as_py()[:60] for index in (merged[0], kept[merged[0]]))
        warnings.append(f"Took the class {odd!a} in {file} for {usual!a}, as they print alike")
        classes = select(names, kept[codes])
    folded = pc.replace_substring_regex(pc.utf8_lower(looks), r"^(-?\d+)\.0+$", r"\1")
    similar = _commonest(folded, np.bincount(codes))
    if len(apart := np.flatnonzero(kept[similar] != kept)):
        odd, usual = (names[int(index)].as_py()[:60] for index in (apart[0], similar[apart[0]]))
        warnings.append(f"{odd!r} and {usual!r} in {file} are two classes. Spell them alike if not")
    return classes


def _commonest(keys: pa.Array, counts: np.ndarray) -> np.ndarray:
    """For each item, the one with the highest count among those that have its key."""
    groups = to_numpy(keys.dictionary_encode().indices, np.int32)
    order = np.lexsort((-counts, groups))
    return order[np.unique(groups[order], return_index=True)[1]][groups]
