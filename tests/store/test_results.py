import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from eigencut.errors import InputError, ResourceError
from eigencut.store.folders import open_folder
from eigencut.store.results import publish, remove_result


def result(tag, *names):
    return {name: f"{tag} {name}" for name in ["summary.json", *names]}


OLD = result("old", "labels.csv", "report.html", "embedding.zarr/c/0", "embedding.zarr/c/1")
NEW = result("new", "labels.csv", "labels.parquet", "embedding.zarr/c/0")
MINE = {"edges.csv": "mine", "positions.csv": "mine", "labels.csv.bak": "mine", "data/x": "mine"}


def put(url, files):
    publish(url, [(name, [text.encode()]) for name, text in files.items()])


def add_own_files(url):
    folder = open_folder(url)
    folder.make()
    for name, text in MINE.items():
        folder.write(name, [text.encode()])


def visible(url):
    folder = open_folder(url)
    return {name: folder.read(name).decode() for name in folder.sizes() if name[0] != "."}


@pytest.mark.slow
@pytest.mark.parametrize("url", ["local", "s3", "sftp"], indirect=True)
def test_removing_a_result_spares_the_users_files_and_its_neighbours(url):
    for name in ("a", "a-2", "b"):
        put(f"{url}/{name}", OLD)
    add_own_files(f"{url}/b")
    open_folder(url).remove("b/summary.json")  # As a kill would leave it.
    for name in ("a", "b", "a", "absent"):
        remove_result(open_folder(url), name)
    assert open_folder(url).names() == ["a-2", "b"]
    assert (visible(f"{url}/a-2"), visible(f"{url}/b")) == (OLD, MINE)


@pytest.mark.slow
def test_over_sftp_a_result_replaces_a_link_and_not_what_is_behind_it(sftp):
    put(f"{sftp.url}/out", OLD)
    link = sftp.root / "out/embedding.zarr"
    link.symlink_to(link.rename(sftp.root / "archive"))
    archived = visible(sftp.root / "archive")
    put(f"{sftp.url}/out", NEW)
    assert (visible(sftp.root / "out"), visible(sftp.root / "archive")) == (NEW, archived)


class LikeAzure(MemoryFileSystem):
    protocol = "likeazure"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("likeazure://"))

    def find(self, path, **options):
        """adlfs gives a list for a file, even if it is asked for details."""
        return [path] if self.isfile(path) else super().find(path, **options)


def test_a_result_is_replaced_where_finding_a_file_gives_no_details(tmp_path):
    fsspec.register_implementation("likeazure", LikeAzure)
    for files in OLD, NEW:
        put(f"likeazure://{tmp_path}", files)
        assert visible(f"likeazure://{tmp_path}") == files


def failing_files():
    yield "labels.csv", [b"broken"]
    raise KeyError("the run failed")


@pytest.mark.slow
@pytest.mark.parametrize("mine", [{}, MINE], ids=["alone", "among other files"])
def test_a_new_result_replaces_all_of_the_old_and_nothing_else(url, mine):
    if mine:
        add_own_files(url)
    put(url, OLD)
    with pytest.raises(KeyError):
        publish(url, failing_files())
    assert visible(url) == OLD | mine
    put(url, NEW)
    assert set(open_folder(url).sizes()) == {*NEW, *mine, ".eigencut-result.json"}
    assert visible(url) == NEW | mine


def test_the_working_folder_links_and_permissions_survive(tmp_path, monkeypatch):
    real = tmp_path / "real"
    real.mkdir(0o750)
    (tmp_path / "link").symlink_to(real)
    put(tmp_path / "link", OLD)
    assert (tmp_path / "link").is_symlink() and real.stat().st_mode & 0o777 == 0o750
    monkeypatch.chdir(real)
    put(".", NEW)
    assert os.path.samefile(".", real) and visible(".") == NEW
    assert sorted(os.listdir(tmp_path)) == ["link", "real"]


def test_what_is_in_the_way_is_named_and_kept(tmp_path):
    (tmp_path / "labels.csv").mkdir()
    (tmp_path / "labels.csv/part").write_text("mine")
    with pytest.raises(InputError, match=r"labels\.csv was not written by a run"):
        put(tmp_path, NEW)
    with pytest.raises(ResourceError, match="`output`"):
        put(tmp_path / "labels.csv/part", NEW)
    assert visible(tmp_path) == {"labels.csv/part": "mine"}


# Forks a publisher for each line of input, which gets the signal at its n-th change to a file.
STOPPED = """
import json, os, sys
import fsspec.implementations.local, psutil
from eigencut.store.results import publish
CHANGES = {"open", "os.rename", "os.remove", "os.rmdir", "os.mkdir", "ctypes.dlsym"}
for line in sys.stdin:
    url, files, left, number = json.loads(line)
    if not (child := os.fork()):
        def hook(event, arguments):
            global left
            if event in CHANGES and (event != "open" or "w" in str(arguments[1])):
                left -= 1
                if left == -1:
                    os.kill(os.getpid(), number)
        sys.addaudithook(hook)
        try:
            publish(url, [(name, [text.encode()]) for name, text in files.items()])
        finally:
            os._exit(int(left < 0))
    print(os.waitpid(child, 0)[1], flush=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "mine", "number"),
    [
        ("", {}, signal.SIGKILL),
        ("", MINE, signal.SIGKILL),
        ("", MINE, signal.SIGINT),
        ("local://", MINE, signal.SIGKILL),
    ],
    ids=["swapped", "renamed", "interrupted", "copied"],
)
def test_a_kill_at_any_step_leaves_one_whole_result_or_no_mark(tmp_path, protocol, mine, number):
    never_unmarked = number == signal.SIGINT or (not mine and sys.platform == "linux")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", STOPPED], **pipes) as forker:
        for step in count():
            out = tmp_path / str(step) / "out"
            url = f"{protocol}{out}"
            if mine:
                add_own_files(out)
            put(url, OLD)
            print(json.dumps([url, NEW, step, number]), file=forker.stdin, flush=True)
            was_stopped = int(forker.stdout.readline())
            if never_unmarked or (out / "summary.json").exists():
                assert visible(out) in (OLD | mine, NEW | mine), step
            with pytest.raises(KeyError):
                publish(url, failing_files())
            assert visible(out) in (OLD | mine, NEW | mine), step
            assert os.listdir(out.parent) == ["out"] and not (out / ".eigencut-staging").exists()
            if not was_stopped:
                break
    assert step > 10 and visible(out) == NEW | mine


@pytest.mark.slow
def test_runs_that_publish_at_once_all_end_well(url):
    results = [result(f"run{i}", "labels.csv", f"embedding.zarr/c/{i}") for i in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda files: put(url, files), results))
    assert visible(url) in results
