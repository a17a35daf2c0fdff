from itertools import product

import numpy as np
import pyarrow as pa
import pytest

from eigencut.readers.values import canonical_integers
from eigencut.stages.ingest import ids as dictionary
from eigencut.stages.ingest.ids import encode


def check_text(words, cuts):
    column = pa.array(words, pa.large_string())
    ids, codes = encode([column[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)])
    assert ids.to_pylist() == list(dict.fromkeys(words))
    assert ids.take(codes).to_pylist() == words


@pytest.mark.parametrize("seed", range(3))
def test_text_is_numbered_by_first_appearance(seed):
    random = np.random.default_rng(seed)
    known = ["".join(random.choice(list("ab0é猫"), random.integers(25))) for _ in range(6000)]
    check_text([known[i] for i in random.integers(6000, size=20_000)], [0, 1, 700, 700, 19_000])


def test_zero_bytes_and_lengths_tell_ids_apart():
    words = ["".join(word) for size in range(15) for word in product("\0a", repeat=size)]
    assert len(set(dictionary._hashes(pa.array(words), 0))) == len(words)


@pytest.mark.parametrize("words", [["ab", "cd", "ab"], ["a", "ab", "a"], ["ab", "a", ""]])
def test_ids_that_share_a_hash_stay_two_nodes(monkeypatch, words):
    hashes = dictionary._hashes
    monkeypatch.setattr(dictionary, "_hashes", lambda ids, seed: hashes(ids, seed) * (seed > 0))
    check_text(words, [1])


@pytest.mark.parametrize("step", [1, 2**20, 2**50])
def test_integers_are_numbered_by_first_appearance(step):
    listed = np.random.default_rng(0).integers(-5000, 5000, 30_000) * step
    ids, codes = encode(np.split(listed, [1, 9000]))
    assert ids.tolist() == list(dict.fromkeys(listed.tolist()))
    np.testing.assert_array_equal(ids[codes], listed)


@pytest.mark.parametrize("number", [0, 7, -7, 10, 2**63 - 1, -(2**63)])
def test_integers_as_python_prints_them_become_numbers(number):
    column = pa.array(["x", str(number), "12"])[1:]
    assert canonical_integers(column).tolist() == [number, 12]


@pytest.mark.parametrize(
    "spelling",
    ["", "-", "-0", "07", "+7", "--7", "7.0", "7 ", "0x7", "7/", "7:", "\u0667", 2**63, 2**64 + 7],
)
def test_any_other_spelling_keeps_the_column_as_text(spelling):
    assert canonical_integers(pa.array(["1", str(spelling)])) is None


def test_long_sorted_ids_are_matched_as_any_others(monkeypatch):
    from eigencut.readers import joining

    monkeypatch.setattr(joining, "_WORTH_A_KERNEL", 2)
    ids = pa.array(["", "a", "ab", "b", "z", "\u00e9"])
    for listed in ["a", "b", "c", "\u00e9"], ["b", "a", "\u00e9", "c"]:
        rows = [listed.index(each) if each in listed else -1 for each in ids.to_pylist()]
        assert joining.match_ids(pa.array(listed), ids)[1].tolist() == rows
