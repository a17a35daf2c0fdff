import json
import subprocess
import sys
import time
from datetime import timedelta

import pytest

from eigencut.store.cache import Cache
from eigencut.store.folders import open_folder
from eigencut.store.housekeeping import list_entries, prune
from eigencut.store.leases import Lease


def fill(url, *keys):
    with Cache(url) as cache:
        for key in keys:
            with cache.transaction("solve", key) as transaction:
                transaction.commit({}, [transaction.write_file("data", bytes(10_000))])


def keys(entries):
    return [entry.key for entry in entries]


@pytest.mark.slow
def test_the_least_recently_used_go_first(url):
    fill(url, "a", "b", "c")
    with Cache(url) as cache:
        cache.find("solve", "a")
    assert keys(list_entries(url)) == ["a", "c", "b"]
    assert all(10_000 < entry.bytes < 11_000 for entry in list_entries(url))
    assert prune(url, timedelta(days=1), None, False) == []
    assert keys(prune(url, None, 15_000, True)) == ["b", "c"]
    assert keys(prune(url, None, 25_000, False)) == ["b"]
    assert keys(prune(url, timedelta(0), None, False)) == ["c", "a"]
    assert list(open_folder(url).sizes()) == ["eigencut-store.json"]


def test_what_a_live_run_found_or_is_writing_stays(url):
    fill(url, "found", "idle")
    with Cache(url) as cache, cache.transaction("solve", "open") as transaction:
        entry, manifest = cache.find("solve", "found"), transaction.write_file("data", b"new")
        assert {e.key for e in list_entries(url) if e.in_use} == {"found", "open"}
        assert keys(prune(url, timedelta(0), 0, False)) == ["idle"]
        assert entry.is_sound() and transaction.commit({}, [manifest]).is_sound()


def test_the_leftovers_of_a_killed_run_are_collected(tmp_path):
    script = """
import os, signal, sys
from eigencut.store.cache import Cache
with Cache(sys.argv[1]) as c, c.transaction("solve", "a") as a, c.transaction("solve", "b") as b:
    a.write_file("data", b"half"), b.write_file("data", b"half")
    os.kill(os.getpid(), signal.SIGKILL)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path])
    assert [(e.complete, e.in_use) for e in list_entries(tmp_path)] == [(False, False)] * 2
    fill(tmp_path, "a")
    assert keys(prune(tmp_path, None, None, False)) == ["b"]
    assert keys(list_entries(tmp_path)) == ["a"]
    assert not list((tmp_path / "leases").iterdir())


def test_a_lease_from_another_machine_holds_until_it_expires(tmp_path):
    fill(tmp_path, "a")
    held = [str(path.relative_to(tmp_path)) for path in tmp_path.glob("entries/solve/a/*")]
    for seconds, removed in [(600, []), (-1, ["a"])]:
        lease = {"machine": "far", "pid": 1, "renewed": 0, "expires": time.time() + seconds}
        (tmp_path / "leases" / f"{'0' * 32}.lease").write_text(json.dumps({**lease, "held": held}))
        assert keys(prune(tmp_path, None, 0, False)) == removed


def test_a_lease_renews_itself(tmp_path):
    lease = Lease(open_folder(tmp_path), seconds=0.2)
    lease.hold("entry")
    first = (tmp_path / lease.name).read_bytes()
    for _ in range(3000):
        if (tmp_path / lease.name).read_bytes() != first:
            break
        time.sleep(0.01)
    assert (
        json.loads((tmp_path / lease.name).read_bytes())["expires"] > json.loads(first)["expires"]
    )
    lease.end()
    assert not list(tmp_path.iterdir())


def test_other_files_in_the_folder_are_never_touched(tmp_path):
    mine = ["notes.txt", "entries/2024/may/01/data.csv", "entries/solve/a/x", "leases/flat.lease"]
    for name in mine:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("mine")
    fill(tmp_path, "a")
    assert keys(prune(tmp_path, timedelta(0), 0, False)) == ["a"]
    assert all((tmp_path / name).read_text() == "mine" for name in mine)


def test_runs_and_pruning_at_once_all_end_well(tmp_path):
    script = """
import sys
from eigencut.store.cache import Cache
for i in range(150):
    with Cache(sys.argv[1]) as cache:
        if (entry := cache.find("solve", "key")) is None:
            with cache.transaction("solve", "key") as transaction:
                entry = transaction.commit({}, [transaction.write_file("a/b", b"data")])
        assert entry.is_sound()
"""
    runs = [subprocess.Popen([sys.executable, "-c", script, tmp_path]) for _ in range(2)]
    while any(run.poll() is None for run in runs):
        prune(tmp_path, None, 0, False)
    assert [run.returncode for run in runs] == [0, 0]
