import json
import os
import pickle
import re
import shutil
import signal
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from eigencut import progress
from eigencut.config.input import Input
from eigencut.errors import DamagedStoreError, InputError, ResourceError
from eigencut.readers.edges import EdgeBatch, Reading
from eigencut.stages.ingest import ingest, locate
from eigencut.stages.ingest.budget import Context
from eigencut.stages.ingest.shuffle import shuffle
from eigencut.store.cache import Cache
from eigencut.store.graph import StoredIds, graph_source
from eigencut.workers.runtime import PROCESS_BYTES, Runtime

ROOMY = Runtime(processes=1, threads=1, memory=2**32)
# Runs of a few thousand edges and pieces of 4,096 entries, most of which spill.
TIGHT = Runtime(processes=1, threads=2, memory=PROCESS_BYTES + 2**20)
MERGES = {"sum": sum, "mean": lambda values: sum(values) / len(values), "max": max}
SPELLINGS = {
    "dense": lambda i: i + 5,
    "gappy": lambda i: 2 * i - 100,
    "64-bit": lambda i: [-(2**63), 2**63 - 1][i] if i < 2 else (i - 700) * 10**14,
    "text": lambda i: f"né{i}" if i % 7 else f"00{i}",
}


def write_edges(path, edges):
    header = ("source", "target", "weight")[: len(edges[0])]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *edges]), "utf-8")
    return path


def read(tmp_path, path, runtime=ROOMY, **settings):
    settings = Input(path=str(path), **settings)
    files, key = locate(settings)
    with Cache(tmp_path / "store") as cache, cache.transaction("ingest", key) as transaction:
        return ingest(files, settings, runtime, transaction)


def read_edges(tmp_path, edges, runtime=ROOMY, **settings):
    return read(tmp_path, write_edges(tmp_path / "edges.csv", edges), runtime, **settings)


@dataclass
class ListedPart:
    listed: list

    def batches(self):
        return iter(self.listed)


def read_parts(tmp_path, parts, runtime=ROOMY, declared=None):
    reading = Reading(tuple(parts), False, 10**6, declared)
    with Cache(tmp_path / "store") as cache, cache.transaction("ingest", "key") as transaction:
        context = Context(runtime, [], transaction)
        return context.commit(*shuffle(reading, Input(path="g"), context))


def stored_weights(entry):
    """Every entry of the matrix by its pair of ids."""
    ids, graph = StoredIds(entry).read().to_pylist(), graph_source(entry)
    weights, rows = {}, iter(ids)
    for piece in graph.pieces:
        indptr, indices, values = pickle.loads(pickle.dumps(piece)).load()
        assert (indptr.dtype, indices.dtype, values.dtype) == (np.int64, np.int32, np.float64)
        assert len(values) == (piece.nnz if graph.weighted else 0)
        for start, stop in zip(indptr[:-1], indptr[1:], strict=True):  # noqa: RUF007
            row = next(rows)
            assert (np.diff(indices[start:stop]) > 0).all()
            for i in range(start, stop):
                weights[row, ids[indices[i]]] = values[i] if graph.weighted else 1
    assert next(rows, None) is None
    return weights


def expected_weights(edges, repeats="auto", directions="mean"):
    """What the edges mean, in exact arithmetic."""
    listed, sides, counts = defaultdict(list), defaultdict(list), Counter(entries=len(edges))
    for u, v, *weight in edges:
        if u == v or weight == [0]:
            counts["self_loops" if u == v else "zero_weights"] += 1
        else:
            listed[u, v].append(Fraction(weight[0] if weight else 1))
    if repeats == "auto":
        repeats = "sum" if len(edges[0]) == 3 else "max"
    for pair, values in listed.items():
        sides[frozenset(pair)].append(MERGES[repeats](values))
        counts["repeats"] += len(values) - 1
    weights = {}
    for (u, v), values in sides.items():
        counts["both_directions"] += len(values) - 1
        if weight := MERGES[directions](values):
            weights[u, v] = weights[v, u] = float(weight)
        else:
            counts["cancelled"] += 1
    return weights, counts


def messy_edges(count, weighted, spell=int):
    """Edges with loops, repeats, both directions, zeros, and a hub at a third of them."""
    rng = np.random.default_rng(0)
    ends = (3000 * rng.random((count, 2)) ** 4).astype(int)
    ends[rng.random(count) < 0.3, 0] = 1500
    ends[::2] = ends[::2, ::-1]
    weights = rng.integers(-3, 6, count) / 4
    rows = zip(ends.tolist(), weights.tolist(), strict=True)
    return [(spell(u), spell(v), w)[: 2 + weighted] for (u, v), w in rows]


def check(entry, edges, **rules):
    weights, counts = expected_weights(edges, **rules)
    stored, meta = stored_weights(entry), entry.meta
    assert stored.keys() == weights.keys()
    np.testing.assert_allclose([stored[pair] for pair in weights], [*weights.values()], atol=1e-15)
    assert all(stored[v, u] == weight for (u, v), weight in stored.items())
    assert StoredIds(entry).read().to_pylist() == sorted(
        {end for edge in edges for end in edge[:2]}
    )
    assert {name: meta["counts"][name] for name in counts} == counts
    negatives, sizes = sum(w < 0 for w in stored.values()) // 2, np.abs([*stored.values()])
    assert (meta["edges"], meta["negative_edges"]) == (len(weights) // 2, negatives)
    assert (meta["signed"], meta["weighted"]) == (negatives > 0, set(stored.values()) != {1})
    assert (meta["min_weight"], meta["max_weight"]) == (sizes.min(), sizes.max())


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("repeats", "directions"), [("auto", "mean"), ("sum", "max"), ("mean", "sum"), ("max", "max")]
)
def test_repeats_and_directions_merge_as_asked(tmp_path, weighted, repeats, directions):
    edges, rules = messy_edges(20_000, weighted), {"repeats": repeats, "directions": directions}
    check(read_edges(tmp_path, edges, TIGHT, **rules), edges, **rules)


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("runtime", [ROOMY, TIGHT], ids=["roomy", "tight"])
def test_ids_come_back_as_spelt_and_in_order(tmp_path, spelling, runtime):
    edges = messy_edges(12_000, False, SPELLINGS[spelling])
    entry = read_edges(tmp_path, edges, runtime)
    check(entry, edges)
    assert StoredIds(entry).read().type == (pa.string() if spelling == "text" else pa.int64())


def test_memory_and_workers_change_no_bit_of_the_graph(tmp_path):
    rng = np.random.default_rng(1)
    edges = [(u, v, rng.normal() * 10 ** rng.uniform(-20, 20)) for u, v in messy_edges(20_000, 0)]
    roomy, tight, spilled = (
        read_edges(tmp_path, edges, runtime)
        for runtime in (ROOMY, TIGHT, replace(TIGHT, processes=3))
    )
    assert stored_weights(roomy) == stored_weights(tight) == stored_weights(spilled)
    pieces = graph_source(tight).pieces
    assert len(graph_source(roomy).pieces) == 1 and len(pieces) > 5
    assert all(piece.nnz <= 4096 or piece.rows == 1 for piece in pieces)
    assert not list(tmp_path.rglob("spill"))


def test_opposite_weights_cancel_though_their_running_sum_rounds(tmp_path):
    edges = [(1, 2, 0.1), (1, 2, 0.2), (1, 2, -0.1), (1, 2, -0.2), (2, 3, 1), (4, 4, 1), (5, 1, 0)]
    entry = read_edges(tmp_path, edges)
    check(entry, edges)
    assert not list(Path(entry.url).rglob("weights"))


def test_a_graph_of_only_minus_ones_keeps_its_weights(tmp_path):
    edges = [(1, 2, -1), (2, 1, -5), (2, 3, -1)]
    check(read_edges(tmp_path, edges, directions="max"), edges, directions="max")


def test_an_overflow_names_its_pair_and_a_large_mean_is_none(tmp_path):
    edges = [("a", "b", 1.0), ("c", "d", 1.5e308), ("d", "c", 1.5e308)]
    assert read_edges(tmp_path, edges).meta["max_weight"] == 1.5e308
    for more, directions in [([], "sum"), (edges, "mean"), (edges, "max")]:
        with pytest.raises(InputError, match="between nodes c and d"):
            read_edges(tmp_path, edges + more, directions=directions)


@pytest.mark.parametrize("edges", [[(1, 1), (2, 2)], [(1, 2, 0)], [(1, 2, 3), (2, 1, -3)]])
def test_a_graph_with_no_edge_left_is_refused(tmp_path, edges):
    with pytest.raises(InputError, match=r"edges\.csv.*no edges are left"):
        read_edges(tmp_path, edges)
    assert not list(tmp_path.glob("store/entries/ingest/*"))


@pytest.mark.parametrize("declared", [range(9, 12), np.array([11, 9]), pa.array(["11", "9"])])
def test_integers_text_and_declared_nodes_share_one_numbering(tmp_path, declared):
    integers = EdgeBatch(np.array([7, 10]), np.array([10, 2]), None, {"comments": 2})
    mixed = EdgeBatch(pa.array(["x", "007", "7"])[1:], np.array([7, 10]), None, {"comments": 1})
    empty = EdgeBatch(pa.array([], pa.string()), np.empty(0, np.int64), None)
    parts = [ListedPart([integers, empty]), ListedPart([]), ListedPart([mixed, integers])]
    entry = read_parts(tmp_path, parts, TIGHT, declared)
    assert StoredIds(entry).read().to_pylist() == ["007", "10", "11", "2", "7", "9"]
    assert stored_weights(entry) == expected_weights([("7", "10"), ("10", "2"), ("007", "7")])[0]
    assert entry.meta["counts"]["comments"] == 5


def test_too_many_nodes_are_refused_with_both_figures(tmp_path):
    path = [ListedPart([EdgeBatch(np.arange(10**5), np.arange(10**5) + 1, None)])]
    with pytest.raises(InputError, match="at most 2,147,483,647"):
        read_parts(tmp_path, path, declared=range(10**30))
    for runtime, declared in [(ROOMY, range(2 * 10**9)), (Runtime(1, 1, 99), None)]:
        with pytest.raises(ResourceError, match=r"needs .* MiB.* is .* MiB.*memory_limit"):
            read_parts(tmp_path, path, runtime, declared)


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_more_ids_than_one_process_could_number_are_read(tmp_path, monkeypatch, spelling):
    monkeypatch.setattr("eigencut.store.columns.PART_ROWS", 500)
    spell = SPELLINGS[spelling]
    edges = [(spell(i), spell(i * 7919 % 40_000)) for i in range(40_000)]
    check(read_edges(tmp_path, edges, replace(TIGHT, processes=3)), edges)


def test_buckets_that_are_too_full_are_split(tmp_path):
    random = np.random.default_rng(0)
    edges = [*map(tuple, random.integers(60, size=(30_000, 3)).tolist()), (0, 250_000, 1)]
    entry = read_edges(tmp_path, edges, TIGHT)
    check(entry, edges)
    assert len(graph_source(entry).pieces) > 10


def test_a_road_network_equals_scipys_reading_of_it(tmp_path, data):
    import scipy.io

    path = data / "usroads/derived_usroads.mtx"
    W = scipy.io.mmread(path).tocoo()
    entry = read(tmp_path, path, replace(TIGHT, memory=PROCESS_BYTES + 2**24))
    assert StoredIds(entry).read().to_pylist() == list(range(1, W.shape[0] + 1))
    assert stored_weights(entry) == {
        (i + 1, j + 1): weight for (i, j), weight in W.todok().items() if i != j
    }


@dataclass
class Acting(progress.Listener):
    """Does something once, when ingest reports a given step."""

    step: str
    action: object

    def advanced(self, fraction, detail):
        if self.step in detail:
            self.step = "done"
            self.action()


def test_an_input_that_changes_while_it_is_read_is_an_error(tmp_path):
    change = Acting("sorting", lambda: write_edges(tmp_path / "edges.csv", [(1, 2), (3, 4)]))
    with progress.listening(change), pytest.raises(InputError, match="changed"):
        read_edges(tmp_path, [(1, 2)])


def test_a_damaged_spill_is_noticed(tmp_path):
    def zero_the_spill():
        for path in tmp_path.rglob("spill/shares/*"):
            path.write_bytes(bytes(path.stat().st_size))

    with progress.listening(Acting("sorting", zero_the_spill)), pytest.raises(DamagedStoreError):
        read_edges(tmp_path, [(1, 2), (2, 3)], replace(ROOMY, processes=2))


@pytest.mark.parametrize("spelling", ["64-bit", "text"])
def test_a_stored_graph_is_read_by_the_manuals_example_and_as_an_input(tmp_path, spelling):
    entry = read_edges(tmp_path, messy_edges(5000, True, SPELLINGS[spelling]), TIGHT)
    weights, copy = stored_weights(entry), shutil.move(entry.url, tmp_path / "copy")

    manual, example = Path(__file__).parents[2] / "docs/storage.md", {}
    exec(re.search(r"```python\n(.*?)```", manual.read_text(), re.DOTALL)[1], example)
    ids, edges = example["read_ids"](copy), example["lazy_edges"](copy)
    entries = zip(*(column.compute() for column in edges), strict=True)
    assert {(ids[i], ids[j]): w for i, j, w in entries} == weights

    again = read(tmp_path, copy)
    assert (stored_weights(again), again.meta) == (weights, entry.meta)


def test_a_stored_graph_that_cannot_be_used_as_given_is_refused(tmp_path):
    copy = shutil.move(read_edges(tmp_path, [(1, 2, 3)]).url, tmp_path / "copy")
    with pytest.raises(InputError, match=r"input\.weight"):
        read(tmp_path, copy, weight="none")
    (copy / "pieces/0/weights/c.0").unlink()
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, copy)
    (copy / "eigencut-entry.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        read(tmp_path, copy)


@pytest.mark.slow
def test_a_worker_that_dies_changes_nothing(tmp_path):
    from distributed import Client

    class OnCluster(Runtime):
        def run(self, calls):
            return client.gather([client.submit(call, pure=False) for call in calls])

    class FatalOnce:
        def batches(self):
            yield from listed
            if not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)

    marker, edges = tmp_path / "died", messy_edges(20_000, False)
    listed = [EdgeBatch(*np.array(edges).T, None)]
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(n_workers=2, **options) as client:
        entry = read_parts(tmp_path, [FatalOnce()], OnCluster(2, 1, TIGHT.memory))
    assert marker.exists()
    check(entry, edges)
