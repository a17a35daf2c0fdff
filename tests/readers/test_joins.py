"""Joins in many partitions give what one gives, and no task holds a whole table."""

import pickle
from collections import defaultdict
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from eigencut import InputError, run
from eigencut.config.input import LabelColumns
from eigencut.config.model import NodeTable
from eigencut.readers.joining import join_labels
from eigencut.readers.nodes import attributes, join_nodes
from eigencut.readers.tables import blocks
from eigencut.store.cache import Cache
from eigencut.store.columns import HeldColumn
from eigencut.store.spill import SpillStore
from eigencut.workers.cluster import ClusterRuntime
from tests.faults.harness import Cluster
from tests.readers.oracle import write

SPELLINGS = {"integers": lambda i: 3 * i, "text": "né{}".format, "mixed": lambda i: str(i or "x")}


def in_blocks(monkeypatch, block_bytes, part_rows=None):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", block_bytes)
    if part_rows:
        monkeypatch.setattr("eigencut.store.columns.PART_ROWS", part_rows)


@pytest.fixture(params=["one partition", "many"])
def tasks(request, tmp_path, monkeypatch):
    """Every call is pickled, as on a cluster."""
    if request.param == "many":
        in_blocks(monkeypatch, 1024, 64)
    with Cache(tmp_path / "store") as cache, cache.transaction("scratch", "job") as transaction:
        yield blocks.Tasks(
            lambda calls: [pickle.loads(pickle.dumps(call))() for call in calls],
            SpillStore(transaction, 0),
        )


def joined_table(path, ids, tasks, **settings):
    column = HeldColumn(pa.array(ids))
    found = join_nodes(NodeTable(path=str(path), **settings), column, len(ids), tasks)
    names = found.statistics["columns"]
    return pa.concat_tables(attributes(part, names) for part in found.parts), found


def classes(path, ids, tasks):
    column = HeldColumn(pa.array(ids))
    labels, found = join_labels(str(path), column, len(ids), tasks, LabelColumns(), "truth_columns")
    return [[*labels.names, None][code] for code in found.values("class")]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_each_node_gets_its_row(tmp_path, tasks, spelling, suffix):
    spell, rows = SPELLINGS[spelling], np.random.default_rng(0).permutation(250)[:200]
    table = pd.DataFrame({"id": [*map(spell, rows)], "row": rows, "node": rows % 7 / 2})
    path, ids = tmp_path / f"nodes.{suffix}", sorted(map(spell, range(180)))
    table.to_csv(path, index=False) if suffix == "csv" else table.to_parquet(path, row_group_size=9)
    found, joined = joined_table(path, ids, tasks, id="id")
    expected = table.set_index("id").reindex(ids).reset_index(drop=True)
    pd.testing.assert_frame_equal(found.to_pandas(), expected)
    matched = int((rows < 180).sum())
    assert (joined.statistics["rows"], joined.statistics["matched"]) == (200, matched)
    last = int(np.flatnonzero(rows < 180)[-1])
    place = f"line {last + 2}" if suffix == "csv" else f"row {last + 1}"
    assert joined.place(ids.index(spell(rows[last]))).endswith(place)


@pytest.mark.parametrize(
    ("usual", "last", "values"),
    [
        ("1", "2.5", [1.0, 2.5]),
        ("1", "007", ["1", "007"]),
        ("1", "many", ["1", "many"]),
        ("NA", "7", [None, 7]),
        ("NA", "TRUE", [None, True]),
        ("true", "7", ["true", "7"]),
        ("2", "2,5", [2.0, 2.5]),
    ],
)
def test_the_last_block_has_a_say_in_a_type(tmp_path, tasks, usual, last, values):
    text = "id;x\n" + "".join(f"{row};{usual}\n" for row in range(299)) + f"299;{last}\n"
    found = joined_table(write(tmp_path, text), range(300), tasks)[0]["x"].to_pylist()
    assert repr(found[-2:]) == repr(values)


@pytest.mark.parametrize(
    ("more", "settings", "message"),
    [
        ("90,1\n5,1\n", {}, r"line 202: node '90' already has a row, at .*line 92\."),
        ("901,1\n900,1\n", {"weight": "w"}, "line 202: node '901' is not in the graph"),
        ("901,-1\n900,1\n", {"fixed": "w"}, "line 203: node '900' is not in the graph"),
        ("901,x\n900,y\n", {"weight": "w"}, "line 202: w is 'x', which is no number"),
        ("", {"side": "left"}, r"ids such as \['left:0', 'left:1', 'left:2'\], and the graph \[0,"),
    ],
)
def test_the_first_fault_is_the_one_that_is_named(tmp_path, tasks, more, settings, message):
    path = write(tmp_path, "id,w\n" + "".join(f"{row},1\n" for row in range(200)) + more)
    with pytest.raises(InputError, match=message):
        joined_table(path, range(200), tasks, **settings)


def labels_file(folder, pairs):
    return write(folder, "node,cluster\n" + "".join(f"{node},{own}\n" for node, own in pairs))


@pytest.mark.parametrize("in_graph", ["{} ", "left:{}", "left:{}\xa0"])
def test_other_spellings_meet_in_one_partition(tmp_path, tasks, in_graph):
    path = labels_file(tmp_path, ((i, f"c{i % 5}") for i in range(200)))
    assert classes(path, [*map(in_graph.format, range(200))], tasks) == [
        f"c{i % 5}" for i in range(200)
    ]


def test_all_partitions_agree_on_the_spelling(tmp_path, tasks):
    ids = [f"=n{i}" for i in range(200)] + ["'=n0"]
    # Alone, the partition of =n0 could not tell that the file's ids are escaped.
    path = labels_file(tmp_path, ((f"'{node}", i % 5) for i, node in enumerate(ids[:-1])))
    assert classes(path, ids, tasks)[:-1] == [str(i % 5) for i in range(200)]
    path = labels_file(tmp_path, ((f"n{i}", i % 5) for i in range(200)))
    padded = [f"n{i} " for i in range(200)]
    assert classes(path, ["n0", *padded], tasks) == ["0"] + [None] * 200


def test_classes_may_be_repeated_empty_or_without_ids(tmp_path, tasks):
    pairs = [(i, "" if 50 <= i < 190 else f"c{i % 3}") for i in range(200)]
    expected = [own or None for _, own in pairs]
    assert classes(labels_file(tmp_path, pairs + pairs[::-1]), range(200), tasks) == expected
    with pytest.raises(InputError, match="line 202: node 4 has class c0 here and c1 above"):
        classes(labels_file(tmp_path, [*pairs, (4, "c0"), (1, "c0")]), range(200), tasks)
    path = write(tmp_path, "".join(f"{i % 7}\n" for i in range(900)))
    assert classes(path, range(5, 905), tasks) == [str(i % 7) for i in range(900)]


NODES = 6000


@pytest.fixture
def job(tmp_path):
    """Three rings, with a shuffled table of their nodes and a truth."""
    node = np.random.default_rng(0).permutation(NODES)
    ids, ring = np.char.add("node-", node.astype(str)), node % 3
    others = np.char.add("node-", ((node + 3) % NODES).astype(str))
    pd.DataFrame({"source": ids, "target": others}).to_csv(tmp_path / "edges.csv", index=False)
    table = pd.DataFrame({"id": ids, "team": ring, "w": node + 1, "name": np.char.zfill(ids, 200)})
    table.to_csv(tmp_path / "nodes.csv", index=False)
    table[["id", "team"]].to_csv(tmp_path / "truth.csv", index=False)

    def clustered(name, **settings):
        result = run(
            {
                "input": {"path": str(tmp_path / "edges.csv")},
                "k": 3,
                "nodes": {"path": str(tmp_path / "nodes.csv"), "weight": "w"},
                "truth": str(tmp_path / "truth.csv"),
                "output": str(tmp_path / name / "out"),
                "store": str(tmp_path / name / "store"),
                **settings,
            }
        )
        found = result.nodes.set_index("node").loc[ids]
        assert all(found[name].tolist() == table[name].tolist() for name in ("team", "w", "name"))
        assert (result.summary["truth"]["ari"], result.summary["truth"]["nodes"]) == (1, NODES)
        return result

    return clustered, (tmp_path / "nodes.csv").stat().st_size


def test_no_task_loads_much_of_the_table(job, monkeypatch):
    (clustered, size), loaded, concatenate = job, [], blocks._concatenate
    whole = clustered("whole")

    def counting(shares):
        loaded.append((table := concatenate(shares)).nbytes)
        return table

    monkeypatch.setattr(blocks, "_concatenate", counting)
    in_blocks(monkeypatch, size // 16, NODES // 16)
    parted = clustered("parted")
    assert size / 32 < max(loaded) < size / 10
    for key in ("node_table", "truth"):
        assert parted.summary[key] == whole.summary[key]
    pd.testing.assert_frame_equal(parted.clusters, whole.clusters)


@pytest.mark.slow
def test_workers_join_and_the_table_never_passes_the_driver(job, monkeypatch, tmp_path):
    (clustered, size), sent, run_calls = job, defaultdict(list), ClusterRuntime.run

    def counting(self, calls):
        results = run_calls(self, calls)
        for call, result in zip(calls, results, strict=True):
            if isinstance(call, partial) and "eigencut.readers" in call.func.__module__:
                sent[call.func.__name__].append(len(pickle.dumps((call, result))))
        return results

    monkeypatch.setattr(ClusterRuntime, "run", counting)
    monkeypatch.setattr("eigencut.job.job.WORTH_WORKERS", 0)
    in_blocks(monkeypatch, size // 8)
    with closing(Cluster(tmp_path)) as cluster:
        cluster.add_worker(), cluster.add_worker()
        clustered("remote", compute={"scheduler": cluster.address, "workers": 2})
    assert len(sent["_match"]) > 8 and len(sent["_read_part"]) > 8
    # A task that reads returns its share of a sample of 2,000 rows, and at most twice that.
    assert max(sent["_read_part"]) < size / 10 and max(sent["_match"]) < size / 50


def test_the_ids_of_points_are_numbered_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("eigencut.stages.ingest.neighbours._BLOCK_ROWS", 50)
    in_blocks(monkeypatch, 1024)
    group, ids = np.arange(300) // 100, [*range(1299, 1000, -1), "last"]
    points = np.random.default_rng(0).normal(size=(300, 2)) + 50 * group[:, None]
    table = pd.DataFrame(points, pd.Index(ids, name="id"), ["x", "y"])

    def clustered():
        for part in range(6):
            write(tmp_path, table[50 * part :][:50].to_csv(), f"points/part-{part}.csv")
        places = {key: str(tmp_path / key) for key in ("output", "store")}
        return run({"input": {"path": str(tmp_path / "points")}, "points": {}, "k": 3} | places)

    found = clustered().nodes.set_index("node")["cluster"]
    assert found.index.tolist() == sorted(map(str, ids))
    assert len(set(zip(found[list(map(str, ids))], group, strict=True))) == 3
    table = table.rename({1050: 1290, "last": 1299})
    with pytest.raises(InputError, match=r"points 10 and 250 \(from 1\) both have the id '1290'"):
        clustered()


def test_features_are_matched_in_blocks(job, tmp_path, monkeypatch):
    clustered, node = job[0], np.arange(NODES + 7)[:4:-1]
    table = pd.DataFrame(np.eye(3)[node % 3], [f"node-{i}" for i in node], [*"xyz"])
    for part in range(4):
        write(tmp_path, table[part::4].to_csv(index_label="id"), f"features/part-{part}.csv")
    in_blocks(monkeypatch, 2**15, NODES // 4)
    settings = {"path": str(tmp_path / "features"), "weight": 0.5}
    found = clustered("joint", features=settings).summary["features"]
    assert (found["without_features"], found["without_node"]) == (5, 7)
