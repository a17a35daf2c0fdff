"""Selecting, renumbering, stacking and contracting CSR rows."""

from collections.abc import Iterable

import numpy as np

from eigencut.kernels import simd
from eigencut.kernels.compiled import kernel, neighbours_value, weight_at
from eigencut.kernels.csr import Csr
from eigencut.kernels.threads import in_parallel, row_spans, thread_count

_TWO_LINES = (0,) * 32  # of int32
# Groups are prefetched if they overflow the cache, and a quarter of the entries lie far from the
# one before.
_CACHED, _FAR = 2**20, 2**14


def offsets(lengths: np.ndarray) -> np.ndarray:
    indptr = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=indptr[1:])
    return indptr


def stack_rows(parts: Iterable[Csr], most: int | None = None) -> Csr:
    """Given the `most` entries that they may have, parts are copied as they come."""
    if most is None:
        parts = list(parts)
        if len(parts) == 1:
            return parts[0]
        most = sum(part.nnz for part in parts)
    ends, indices, weights, nnz = [np.zeros(1, np.int64)], np.empty(most, np.int32), np.empty(0), 0
    for part in parts:
        if part.weights.size:
            weights = weights if weights.size else np.empty(most)
            weights[nnz : nnz + part.nnz] = part.weights
        indices[nnz : nnz + part.nnz] = part.indices
        ends.append(part.indptr[1:] + nnz)
        nnz += part.nnz
    return Csr(np.concatenate(ends), indices[:nnz], weights[:nnz])


def entries_within(W: Csr, first: int, labels: np.ndarray) -> Csr:
    """The entries whose row, counted from `first`, and column have the same label."""
    out = Csr(np.zeros_like(W.indptr), np.empty_like(W.indices), np.empty_like(W.weights))
    _entries_within(*W, first, np.require(labels, np.int32, ["C", "W"]), *out)
    return Csr(out.indptr, *(each[: out.indptr[-1]] for each in out[1:]))


@kernel
def _entries_within(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first: int,
    labels: np.ndarray,
    out_indptr: np.ndarray,
    out_indices: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    end = np.uint64(0)
    for row in range(len(indptr) - 1):
        for p in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            out_indices[end] = indices[p]
            if weights.size:
                out_weights[end] = weights[p]
            end += np.uint64(neighbours_value(labels, indices, p) == labels[first + row])
        out_indptr[row + 1] = end


def select_rows(W: Csr, rows: np.ndarray, columns: np.ndarray) -> Csr:
    """The given rows, in that order, with column j renamed `columns[j]`."""
    sources, indptr = _extents(W.indptr, np.require(rows, np.int32, ["C", "W"]))
    entries = indptr[-1]
    out = Csr(indptr, np.empty(entries, np.int32), np.empty(entries if W.weights.size else 0))
    in_parallel(
        lambda s: _select(sources[s], W.indices, W.weights, columns, indptr[s.start :], *out[1:]),
        row_spans(indptr),
    )
    return out


@kernel
def _extents(indptr: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each of the rows starts, and where it will."""
    sources, targets = np.empty(len(rows), np.int64), np.zeros(len(rows) + 1, np.int64)
    for i, row in enumerate(rows):
        sources[i] = indptr[row]
        targets[i + 1] = targets[i] + indptr[row + 1] - indptr[row]
    return sources, targets


@kernel
def _select(
    sources: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    columns: np.ndarray,
    indptr: np.ndarray,
    out_indices: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    for i in range(len(sources)):
        simd.prefetch(indices, sources[min(i + 8, len(sources) - 1)], (0,))
        shift = sources[i] - indptr[i]
        for p in range(indptr[i], indptr[i + 1]):
            out_indices[np.uint64(p)] = columns[np.uint32(indices[np.uint64(p + shift)])]
            if weights.size:
                out_weights[np.uint64(p)] = weights[np.uint64(p + shift)]


def absolute_degrees(W: Csr) -> np.ndarray:
    if not W.weights.size:
        return np.diff(W.indptr).astype(np.float64)
    out = np.empty(W.rows)
    runs = row_spans(W.indptr, 3)
    in_parallel(lambda s: _absolute_degrees(W.indptr[s.start :], W.weights, out[s]), runs)
    return out


@kernel
def _absolute_degrees(indptr: np.ndarray, weights: np.ndarray, degrees: np.ndarray) -> None:
    for i in range(len(degrees)):
        total = 0.0
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            total += abs(weights[p])
        degrees[i] = total


def negative_degrees(W: Csr) -> np.ndarray:
    """Of a signed graph: sums of the absolute values of the negative weights."""
    return absolute_degrees(W._replace(weights=np.minimum(W.weights, 0)))


@kernel
def group_sums(group: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros(count)
    for i in range(len(values)):
        sums[np.uint32(group[i])] += values[i]
    return sums


def contract(
    W: Csr, row_groups: np.ndarray, column_groups: np.ndarray, groups: int
) -> tuple[Csr, np.ndarray]:
    """Add up the rows, and the columns, of each group.

    Returns the weights between groups, and apart from them each group's sum within itself.
    """
    starts, members, entries = _members(W.indptr, row_groups, groups)
    inside = np.zeros(groups)

    def work(span: slice) -> Csr:
        most = min(entries[span.stop] - entries[span.start], (span.stop - span.start) * groups)
        out = Csr(np.zeros(span.stop - span.start + 1, np.int64), *_room(most + 1))
        _contract(*W, starts, members, column_groups, span.start, inside, *out)
        return Csr(out.indptr, out.indices[: out.indptr[-1]], out.weights[: out.indptr[-1]])

    # Each span clears a sum for every group, and several must be copied into one.
    spans = row_spans(entries, 2) if thread_count() > 1 else [slice(0, groups)]
    return stack_rows(in_parallel(work, spans)), inside


def _room(entries: int) -> tuple[np.ndarray, np.ndarray]:
    return np.empty(entries, np.int32), np.empty(entries)


@kernel
def _members(
    indptr: np.ndarray, row_groups: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows sorted by group, where each group starts, and the entries that precede it."""
    starts, entries = np.zeros(groups + 1, np.int64), np.zeros(groups + 1, np.int64)
    for i, group in enumerate(row_groups):
        starts[group + 1] += 1
        entries[group + 1] += indptr[i + 1] - indptr[i]
    for group in range(groups):
        starts[group + 1] += starts[group]
        entries[group + 1] += entries[group]
    cursor, members = starts.copy(), np.empty(len(row_groups), np.int32)
    for i, group in enumerate(row_groups):
        members[cursor[group]] = i
        cursor[group] += 1
    return starts, members, entries


@kernel
def _contract(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    members: np.ndarray,
    column_groups: np.ndarray,
    first: int,
    inside: np.ndarray,
    out_indptr: np.ndarray,
    out_indices: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    sums, seen = np.zeros(len(inside)), np.zeros(len(inside), np.uint8)
    end, step, far = np.uint64(0), len(indices) // 64 + 1, 0
    for p in range(1, len(indices), step):
        far += abs(indices[p] - indices[p - 1]) > _FAR
    is_scattered = len(column_groups) > _CACHED and far > 16
    for row in range(len(out_indptr) - 1):
        group, begin = first + row, end
        seen[group] = 1
        for place in range(starts[group], starts[group + 1]):
            i = members[place]
            simd.prefetch(indptr, members[min(place + 16, len(members) - 1)], (0,))
            simd.prefetch(indices, indptr[members[min(place + 8, len(members) - 1)]], _TWO_LINES)
            coming = members[min(place + 3, len(members) - 1)]
            for p in range(indptr[coming], indptr[coming + 1] * is_scattered):
                simd.prefetch(column_groups, indices[np.uint64(p)], (0,))
            for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
                other = np.uint32(column_groups[np.uint32(indices[p])])
                # Written always and kept only if new: the processor could not predict a branch.
                out_indices[end] = other
                end += np.uint64(1 - seen[other])
                seen[other] = 1
                sums[other] += weight_at(weights, p)
        for p in range(begin, end):
            other = np.uint32(out_indices[p])
            out_weights[p], sums[other], seen[other] = sums[other], 0.0, 0
        inside[group], sums[group], seen[group] = sums[group], 0.0, 0
        out_indptr[row + 1] = end
