"""What the table reader knows of lines, quotes, titles and totals, whatever the rows are."""

from itertools import pairwise

import pandas as pd
import pytest

from eigencut.errors import InputError
from tests.readers.oracle import ENTRIES, read, rows, write

WORDS = ["oak", "elm", "ash", "yew", "fir", "bay", "box"]
PATH = [(a, b, 1.0 + i % 2) for i, (a, b) in enumerate(pairwise(WORDS))]


def with_notes(opening, closing):
    notes = {opening: '"12 inch', closing: 'or 14"'}
    lines = (f"{u},{v},{w},{notes.get(i, 'none')}\n" for i, (u, v, w) in enumerate(ENTRIES * 400))
    return "from,to,weight,note\n" + "".join(lines)


@pytest.mark.slow
@pytest.mark.parametrize(("opening", "closing"), [(3, 4), (3, 40), (30_000, 30_009)])
def test_stray_quotes_swallow_no_rows(tmp_path, opening, closing):
    path = write(tmp_path, with_notes(opening, closing))
    with pytest.raises(InputError, match=f"line {opening + 2}: .*input.quotes to false"):
        read(path)
    assert read(path, quotes=False).entries == ENTRIES * 400
    assert len(read(path, quotes=True).entries) == 400 * len(ENTRIES) - (closing - opening)


@pytest.mark.parametrize("part_bytes", [2**20, 64])
@pytest.mark.parametrize("end", ["", "\n,,\n\n"])
def test_a_row_of_totals_is_settled_by_the_footer(tmp_path, part_bytes, end):
    text = "from,to,w\n" + rows("{},{},{}") + "Total,,231\n"
    with pytest.raises(InputError, match=r"line 80: .*skip_footer to 1"):
        read(write(tmp_path, text + end), part_bytes)
    assert read(write(tmp_path, text + end), part_bytes, skip_footer=1).entries == ENTRIES
    noted = write(tmp_path, text + "\nSource: a, b, c, d\n" + end)
    with pytest.raises(InputError, match="skip_footer to 2"):
        read(noted, part_bytes, skip_footer=1)
    assert read(noted, part_bytes, skip_footer=2).entries == ENTRIES


def test_a_last_node_may_be_called_total(tmp_path):
    path = write(tmp_path, "from,to\nEni,Shell\nTotal,Eni\n")
    assert read(path, skip_footer=0).entries == [("Eni", "Shell"), ("Total", "Eni")]


def test_a_title_of_several_fields_is_passed_over(tmp_path):
    found = read(write(tmp_path, "Club, 1977\nRows,78\nwho,whom,much\n" + rows("n{},n{},{}")))
    assert found.entries == [(f"n{u}", f"n{v}", w) for u, v, w in ENTRIES]
    assert "as a title" in found.warnings


@pytest.mark.parametrize("weighted", [True, False])
def test_row_names_beside_a_path_are_read_or_asked_about(tmp_path, weighted):
    def as_r_writes(entries):
        lines = [" ".join(map(str, [2 + 3 * i, *edge])) for i, edge in enumerate(entries)]
        return write(tmp_path, "\n".join(["from to" + " weight" * weighted, *lines]))

    named = [edge[: 2 + weighted] for edge in PATH]
    assert read(as_r_writes(named)).entries == named
    numbered = [(str(i), str(i + 1), 1.0)[: 2 + weighted] for i in range(6)]
    with pytest.raises(InputError, match=r"row names.*input\.row_names to true"):
        read(as_r_writes(numbered))
    found = read(as_r_writes(numbered), row_names=True)
    assert (found.entries, found.warnings) == (numbered, "")


@pytest.mark.parametrize("name", [None, "r", "weight"])
@pytest.mark.parametrize("levels", [(None, None), (None, "b"), ("a", None)])
@pytest.mark.parametrize("scale", [1, 0.25])
def test_a_stacked_sparse_matrix(tmp_path, name, levels, scale):
    index = pd.MultiIndex.from_tuples([edge[:2] for edge in PATH], names=levels)
    pd.Series([int(w) * scale for *_, w in PATH], index, name=name).to_csv(tmp_path / "s.csv")
    assert read(tmp_path / "s.csv").entries == [(a, b, w * scale) for a, b, w in PATH]
