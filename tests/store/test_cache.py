import json
import pickle
import socket
import subprocess
import sys
from pathlib import Path

import fsspec
import numpy as np
import pytest
import zarr

from eigencut.errors import DamagedStoreError, InputError, ResourceError
from eigencut.store.cache import Cache
from eigencut.store.folders import open_folder

X = np.random.default_rng(0).normal(size=(25, 3)).astype(np.float32)


def commit(cache, key="key", stage="solve", **meta):
    with cache.transaction(stage, key) as transaction:
        manifests = [transaction.create("out/X", X.shape, X.dtype, 10, {"meaning": "vectors"})]
        worker = pickle.loads(pickle.dumps(transaction))
        manifests += [worker.write_rows("out/X", i, X[i : i + 10]) for i in (20, 0, 10, 0)]
        manifests.append(transaction.write_file("notes.txt", [b"one ", b"two"]))
        return transaction.commit(meta, manifests)


@pytest.mark.slow
def test_a_later_run_reads_what_an_earlier_one_committed(url):
    with Cache(url) as cache:
        assert cache.find("solve", "key") is None
        made = commit(cache, values=np.arange(2), pair=(1, 2.5))
    with Cache(url) as cache:
        assert cache.find("solve", "other") is None
        entry = pickle.loads(pickle.dumps(cache.find("solve", "key")))
    assert entry.meta == made.meta == {"values": [0, 1], "pair": [1, 2.5]}
    assert (entry.shape("out/X"), entry.dtype("out/X")) == (X.shape, X.dtype)
    for start, stop in [(None, None), (3, 7), (9, 21), (20, 99), (5, 5)]:
        rows = entry.read("out/X", start, stop)
        np.testing.assert_array_equal(rows, X[start:stop])
        assert rows.flags.writeable and rows.flags.c_contiguous
    assert {path: b"".join(data) for path, data in entry.files("notes.txt")} == {
        "notes.txt": b"one two"
    }
    stored = zarr.open_group(entry.url, mode="r")["out/X"]
    np.testing.assert_array_equal(stored[:], X)
    assert stored.attrs["meaning"] == "vectors"


@pytest.mark.parametrize(
    "array",
    [
        np.empty(0, np.int32),
        np.empty((4, 0)),
        np.zeros(5),
        np.array([True, False]),
        np.arange(6, dtype=">i8"),
        np.asfortranarray(X)[::2],
        np.arange(2**21 + 1),
    ],
    ids=["no rows", "no columns", "zeros", "bool", "big-endian", "strided", "two chunks"],
)
def test_awkward_arrays_come_back_equal_here_and_through_zarr(tmp_path, array):
    with Cache(tmp_path) as cache, cache.transaction("solve", "key") as transaction:
        entry = transaction.commit({}, [transaction.write("a", array)])
    np.testing.assert_array_equal(entry.read("a"), array)
    np.testing.assert_array_equal(zarr.open_array(f"{entry.url}/a", mode="r")[:], array)


DAMAGE = {
    "missing": lambda data: None,
    "emptied": lambda data: b"",
    "truncated": lambda data: data[:-1],
    "extended": lambda data: data + b" ",
    "altered": lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
}


@pytest.mark.slow
@pytest.mark.parametrize("path", ["out/X/c.1.0", "out/X/zarr.json", "eigencut-entry.json"])
def test_damage_is_never_a_hit_and_never_read(url, path):
    with Cache(url) as cache:
        entry = commit(cache)
        folder = open_folder(entry.url)
        sound = folder.read(path)
        for damage in DAMAGE.values():
            folder.remove(path)
            if (data := damage(sound)) is not None:
                folder.write(path, [data])
            assert cache.find("solve", "key") is None
            if path.endswith("c.1.0"):
                with pytest.raises(DamagedStoreError, match=path):
                    entry.read("out/X", 10, 11)
                with pytest.raises(DamagedStoreError):
                    next(dict(entry.files("out"))[path])
    with Cache(url) as cache:
        assert cache.find("solve", "key") is None
        mended = commit(cache)
        assert cache.find("solve", "key") == mended
    assert not folder.sizes()


def test_a_transaction_that_fails_leaves_nothing(url):
    with Cache(url) as cache:
        with (
            pytest.raises(ValueError, match="no manifest"),
            cache.transaction("solve", "key") as transaction,
        ):
            transaction.commit({}, [transaction.create("X", X.shape, X.dtype, 10)])
        assert cache.find("solve", "key") is None
    assert list(open_folder(url).sizes()) == ["eigencut-store.json"]


def test_rows_that_would_share_a_chunk_are_refused(tmp_path):
    with Cache(tmp_path) as cache, cache.transaction("solve", "key") as transaction:
        transaction.create("X", X.shape, X.dtype, 10)
        for start, stop in [(5, 15), (0, 5)]:
            with pytest.raises(ValueError, match="whole chunks"):
                transaction.write_rows("X", start, X[start:stop])


def test_two_runs_write_one_key_side_by_side(url):
    with Cache(url) as first, Cache(url) as second, first.transaction("solve", "key") as slow:
        manifest = slow.write("a", np.arange(3))
        quick = commit(second)
        np.testing.assert_array_equal(slow.commit({}, [manifest]).read("a"), np.arange(3))
        np.testing.assert_array_equal(quick.read("out/X"), X)


@pytest.mark.slow
def test_checkpoints_resume_from_the_newest_sound_one_and_spare_those_in_use(url):
    with Cache(url) as solver, Cache(url) as other:
        commit(solver, stage="checkpoint", step=1)
        shared = other.find("checkpoint", "key")
        second, third, fourth = (commit(solver, stage="checkpoint", step=i) for i in (2, 3, 4))
        open_folder(fourth.url).remove("notes.txt")
        assert solver.find("checkpoint", "key").meta == {"step": 3}
        solver.discard("checkpoint", "key", keep=third)
        assert [entry.is_sound() for entry in (shared, second, third)] == [True, False, True]
        solver.discard("checkpoint", "key")
        other.discard("checkpoint", "key")
        assert solver.find("checkpoint", "key") is None


def test_a_store_of_an_unknown_version_is_refused_by_name(tmp_path):
    (tmp_path / "eigencut-store.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="format version 99"), Cache(tmp_path):
        pass
    assert len(list(tmp_path.iterdir())) == 1


def test_a_hit_imports_no_heavy_library_but_zarr(tmp_path):
    with Cache(tmp_path) as cache:
        commit(cache)
    script = """
import sys
from eigencut.store.cache import Cache
import eigencut.stages.ingest, eigencut.store.results
with Cache(sys.argv[1]) as cache:
    cache.find("solve", "key").read("out/X")
print({"zarr", "dask", "numba", "pyarrow"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path]).strip() == b"{'zarr'}"


def test_a_store_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(ResourceError, match=r"file/store.*`store`"), Cache(tmp_path / "file/store"):
        pass
    with pytest.raises(InputError, match="nosuch://"), Cache("nosuch://store"):
        pass


def test_running_out_of_space_names_the_remedy_and_leaves_nothing(tmp_path):
    script = """
import resource, sys, numpy
from eigencut.store.cache import Cache
resource.setrlimit(resource.RLIMIT_FSIZE, (2**16, 2**16))
with Cache(sys.argv[1]) as cache, cache.transaction("solve", "key") as transaction:
    transaction.write_file("large", bytes(2**20))
"""
    run = subprocess.run([sys.executable, "-B", "-c", script, tmp_path], capture_output=True)
    assert b"ResourceError" in run.stderr and b"Free some space" in run.stderr
    assert [p.name for p in Path(tmp_path).rglob("*") if p.is_file()] == ["eigencut-store.json"]


@pytest.mark.slow
def test_a_missing_bucket_is_reported_and_not_created(bucket):
    with pytest.raises(ResourceError, match="absent"), Cache(f"{bucket}-absent/store"):
        pass
    assert not fsspec.filesystem("s3").exists(f"{bucket}-absent")


@pytest.mark.slow
def test_a_server_that_is_down_is_reported(point_s3_at):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        point_s3_at(f"http://127.0.0.1:{reserved.getsockname()[1]}", AWS_MAX_ATTEMPTS="2")
        with pytest.raises(ResourceError, match="can be reached"), Cache("s3://bucket/store"):
            pass


@pytest.mark.slow
def test_a_file_of_several_uploads_comes_back_whole(url):
    data = np.random.default_rng(0).bytes(2**24 + 2**20 + 1)
    with Cache(url) as cache, cache.transaction("solve", "key") as transaction:
        entry = transaction.commit(
            {}, [transaction.write_file("a", data), transaction.write_file("empty", b"")]
        )
    assert [b"".join(dict(entry.files(name))[name]) for name in ("a", "empty")] == [data, b""]
