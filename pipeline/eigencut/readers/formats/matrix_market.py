"""Matrix Market files, streamed, since SciPy's reader holds the whole matrix."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.bipartite import two_sided
from eigencut.readers.edges import EdgeBatch, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.formats import check_shape, complex_error, stored_entries, uses_values
from eigencut.readers.text.fields import SPACE, Dialect, read_rows
from eigencut.readers.text.lines import Sample, Text, chunk_size, open_text
from eigencut.readers.values import Place, WeightRule, to_floats, to_node_numbers

_HEADER = re.compile(
    r"\s*%+\s*matrixmarket\s+matrix\s+(coordinate|array)"
    r"\s+(real|double|integer|unsigned-integer|pattern|complex)"
    r"(?:\s+(general|symmetric|skew-symmetric|hermitian))?\s*$"
)


@dataclass(frozen=True)
class MatrixMarketPart:
    text: Text
    shape: tuple[int, int]
    bipartite: bool
    width: int  # fields in an entry: 1 in an array, 2 in a pattern, else 3
    symmetry: str
    weighted: bool
    mirror: bool
    entries: int | None  # None in one of several parts, whose lines were counted beforehand
    rule: WeightRule
    chunk_bytes: int

    def batches(self) -> Iterator[EdgeBatch]:
        dialect, seen = Dialect(SPACE, self.width, comments="%"), 0
        for columns, place, _ in read_rows(self.text, dialect, range(self.width), self.chunk_bytes):
            first, seen = seen, seen + len(columns[0])
            if self.entries is not None and seen > self.entries:
                raise InputError(
                    f"{place(self.entries - first)}: more entries than the {self.entries:,} that "
                    "the size line declares. Mend the size line"
                )
            if self.width == 1:
                batch = self._array_entries(first, to_floats(columns[0], place), place)
            else:
                row, column = map(to_node_numbers, columns[:2], self.shape, [place] * 2)
                weight = to_floats(columns[2], place) if self.weighted else None
                batch = self.rule.batch(row, column, weight, place)
            yield batch
            if self.mirror:
                off = batch.source != batch.target
                weight = None if batch.weight is None else batch.weight[off]
                yield EdgeBatch(batch.target[off], batch.source[off], weight)
        if self.entries is not None and seen < self.entries:
            raise InputError(
                f"{self.text.file.place} ends after {seen:,} of the {self.entries:,} entries "
                "that it declares. Copy the file again, or mend the size line"
            )

    def _array_entries(self, first: int, values: np.ndarray, place: Place) -> EdgeBatch:
        """Arrays go down each column, from the diagonal if only a triangle is stored."""
        position, height = np.arange(first, first + len(values)), self.shape[0]
        if self.symmetry == "general":
            column, row = np.divmod(position, height)
        else:
            below = self.symmetry == "skew-symmetric"
            ends = np.cumsum(np.arange(height - below, 0, -1))
            column = np.searchsorted(ends, position, side="right")
            row = height - (ends[column] - position)
        kept = stored_entries(values, row, column, self.bipartite)
        weight = values[kept] if self.weighted else None
        return self.rule.batch(row[kept] + 1, column[kept] + 1, weight, lambda i: place(kept[i]))


def plan_matrix_market(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    reading, shape = plan_entries(files[0], settings, part_bytes)
    sides = (range(1, size + 1) for size in shape)
    return two_sided(reading, *sides) if settings.bipartite else reading


def plan_entries(
    file: InputFile, settings: Input, part_bytes: int
) -> tuple[Reading, tuple[int, int]]:
    """The entries by row and column from 1, and the shape."""
    sample = open_text(file, settings.encoding).sample()
    storage, field, symmetry = _read_banner(sample)
    weighted = uses_values(file, settings, has_sides=True) and field != "pattern"
    if symmetry == "skew-symmetric" and weighted:
        raise InputError(
            f"{file.place}: the matrix is skew-symmetric, so the two directions of every edge "
            "cancel. Set input.weight to none to cluster its pattern"
        )
    line, sizes = _read_sizes(sample, 2 if storage == "array" else 3)
    may_be_rectangular = settings.bipartite and symmetry == "general"
    nodes, columns = shape = check_shape(file, (sizes[0], sizes[1]), may_be_rectangular)
    if storage == "array":
        triangle = nodes * (nodes + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        width, entries = 1, nodes * columns if symmetry == "general" else triangle
    else:
        width, entries = 2 if field == "pattern" else 3, sizes[2]
    # The mean or maximum of two equal directions is the one that is stored.
    mirror = symmetry != "general" and (settings.directions == "sum" or settings.bipartite)
    whole = MatrixMarketPart(
        sample.body(line + 1), shape, settings.bipartite, width, symmetry, weighted, mirror,
        entries, WeightRule(settings.missing_weights), chunk_size(part_bytes),
    )  # fmt: skip
    parts = [whole]
    ranges = whole.text.split(part_bytes)
    # No single part would notice a truncated file, so the lines are counted before a split.
    if width > 1 and len(ranges) > 1 and whole.text.count_lines() == entries:
        parts = [replace(whole, text=text, entries=None) for text in ranges]
    description = {"format": "mtx", "storage": storage, "field": field, "symmetry": symmetry}
    estimate = min(entries, 2 * sample.estimate_lines()) * (1 + mirror)
    return Reading(tuple(parts), weighted, estimate, range(1, nodes + 1), description), shape


def _read_banner(sample: Sample) -> tuple[str, str, str]:
    line = next((i for i, text in enumerate(sample.lines) if text.strip()), 0)
    text = sample.lines[line].lower() if sample.lines else ""
    header = _HEADER.match(text)
    if not header or header.groups()[:2] == ("array", "pattern"):
        raise InputError(
            f"{sample.place(line)}: expected a banner such as '%%MatrixMarket matrix coordinate "
            "real general'. Mend it, or set input.format to edges if this is an edge list"
        )
    if header[2] == "complex":
        raise complex_error(sample.text.file)
    return header[1], header[2], header[3] or "general"


def _read_sizes(sample: Sample, count: int) -> tuple[int, list[int]]:
    """The size line, or else a comment in its place, as Network Repository has them."""
    lines = [(line, text) for line, text in enumerate(sample.lines) if text.strip()]
    first = next((i for i, (_, text) in enumerate(lines) if text.lstrip()[0] != "%"), None)
    if first is None:
        raise InputError(f"{sample.text.file.place} ends before its size line. Copy the file again")
    (above, comment), (line, text) = lines[first - 1 : first + 1]
    sizes, commented = _sizes(text, count), _sizes(comment.lstrip("% \t"), count)
    if commented and commented[1] == commented[-1] != commented[0]:
        commented = [*commented[1:], commented[0]]  # KONECT puts the entries first
    # The count of entries checks this choice later.
    if commented and (not sizes or _is_entry(sizes, commented)):
        return above, commented
    if sizes:
        return line, sizes
    raise InputError(
        f"{sample.place(line)}: the size line should be {count} whole numbers, not "
        f"{text[:60]!r}. Mend it, or set input.format to edges if the file has none"
    )


def _sizes(text: str, count: int) -> list[int] | None:
    words = text.split()
    if len(words) == count and all(re.fullmatch(r"[0-9]{1,30}", word) for word in words):
        return [int(word) for word in words]
    return None


def _is_entry(numbers: list[int], sizes: list[int]) -> bool:
    """Whether a line of integers lies off the diagonal of a square matrix of those sizes."""
    return numbers[0] != numbers[1] and sizes[0] == sizes[1] >= max(numbers[:2])
