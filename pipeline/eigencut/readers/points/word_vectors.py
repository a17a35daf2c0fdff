"""Vectors as word2vec, GloVe, fastText and node2vec save them: a word, and then its numbers.

Nothing in such a file is quoted or a comment, since `"`, `#` and `%` are words.
"""

import re
from typing import Any, NamedTuple

from eigencut.config.input import Input
from eigencut.readers.sample import counts_up
from eigencut.readers.text.fields import SPACE, Dialect
from eigencut.readers.text.lines import Sample
from eigencut.readers.values import is_integer, is_number

_QUOTED = re.compile(r'"([^"]|"")+"')
_BARE = {"quotes": False, "comments": "none", "header": False, "skip_footer": 0}


class WordVectors(NamedTuple):
    source: Input  # the settings that read them
    declared_rows: int | None


def detect_word_vectors(sample: Sample, source: Input) -> WordVectors | None:
    lines = [line for line in sample.lines if line.strip(" \t")]
    if len(lines) < 2 or source.header is True:
        return None
    is_tabbed = lines[-1].count("\t") > 1 and source.delimiter != "space"
    dialect = Dialect("\t" if is_tabbed else SPACE, quotes=False)
    rows = [dialect.split(line.rstrip(" \t")) for line in lines]
    implied: dict[str, Any] = _BARE | {"delimiter": "tab" if is_tabbed else "space"}
    counts, declared = lines[0].split(), None
    if len(counts) == 2 and all(map(is_integer, counts)) and len(rows[1]) == int(counts[1]) + 1 > 2:
        declared = int(counts[0])
    elif not _are_bare_words(rows):
        return None
    if source.delimiter not in ("auto", implied["delimiter"]):
        return None
    implied = {key: value for key, value in implied.items() if getattr(source, key) == "auto"}
    if declared is not None:
        implied["skip_lines"] = source.skip_lines + sample.lines.index(lines[0]) + 1
    return WordVectors(source.model_copy(update=implied), declared)


def _are_bare_words(rows: list[list[str]]) -> bool:
    """Whether each row is a word and its numbers, and no writer of CSV has quoted the words."""
    width, words = len(rows[0]), [row[0] for row in rows]
    if width < 3 or counts_up(rows[0][1:], 0) or 2 * sum(map(is_number, words)) > len(words):
        return False
    quoted = [word for word in words if word.startswith('"')]
    if quoted and all(map(_QUOTED.fullmatch, quoted)):
        return False
    return all(len(row) == width and all(map(is_number, row[1:])) for row in rows)
