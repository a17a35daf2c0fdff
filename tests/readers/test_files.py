import functools
import gzip
import http.server
import json
import os
import threading

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from eigencut.errors import InputError
from eigencut.readers.files import check_unchanged, find_files, fingerprint
from tests.readers.oracle import read, write


def names(path):
    return [file.name for file in find_files(str(path))]


def test_folders_and_globs_skip_markers(tmp_path):
    folder = tmp_path / "run [1]"
    for name in ["p10", "p2", "day=1/p1", "_SUCCESS", ".p2.crc", "p2.crc", "_temporary/p3"]:
        write(folder, "1,2\n", name)
    assert names(folder) == names(folder / "*") == ["p1", "p2", "p10"]


def test_an_existing_name_is_not_a_glob(tmp_path):
    write(tmp_path, "", "a1.csv")
    assert names(write(tmp_path, "", "a[1].csv")) == ["a[1].csv"]


def test_missing_repeated_and_unrereadable_files_are_refused(tmp_path):
    path = write(tmp_path, "1,2\n")
    (tmp_path / "link").symlink_to(path)
    os.mkfifo(tmp_path / "pipe")
    for paths, message in [
        ([tmp_path / "absent"], "no such file"),
        ([tmp_path / "*.csv"], "no files"),
        ([path, tmp_path / "link"], "twice"),
        ([tmp_path / "pipe"], "pipe"),
        (["nonesuch://a"], "cannot open"),
    ]:
        with pytest.raises(InputError, match=message):
            find_files([str(p) for p in paths])


def test_fingerprint_follows_content_and_extension_only(tmp_path):
    def of(content, name):
        return fingerprint(find_files(str(write(tmp_path, content, name))))

    assert of("1 2\n", "a.txt") == of("1 2\n", "other/b.txt")
    assert len({of("1 2\n", "a.txt"), of("1 3\n", "a.txt"), of("1 2\n", "a.graph")}) == 3


def test_a_changed_file_is_noticed(tmp_path):
    files = find_files(str(write(tmp_path, "1,2\n")))
    check_unchanged(files)
    write(tmp_path, "1,2\n2,3\n")
    with pytest.raises(InputError, match="changed"):
        check_unchanged(files)


def test_urls_of_files_folders_and_globs(tmp_path):
    root = f"memory://{tmp_path.name}"
    for name, content in {"a.csv": b"1,2\n" * 50, "b.csv": b"2,3\n", "_SUCCESS": b"x"}.items():
        fsspec.filesystem("memory").pipe(f"{root}/{name}", content)
    assert len(read(root, 64).entries) == len(read(f"{root}/*.csv").entries) == 51
    assert read(f"{root}/b.csv").entries == [("2", "3")]
    check_unchanged(find_files(root))


@pytest.mark.slow
def test_a_web_server_without_byte_ranges(tmp_path):
    text = "".join(f"{i},{i + 1}\n" for i in range(50_000))
    write(tmp_path, text, "a.csv")
    write(tmp_path, gzip.compress(text.encode()), "a.csv.gz")
    pq.write_table(pa.table({"src": range(50_000), "dst": range(1, 50_001)}), tmp_path / "a.pq")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        root = f"http://127.0.0.1:{server.server_port}"
        try:
            for name in ["a.csv", "a.csv.gz", "a.pq"]:
                assert read(f"{root}/{name}", 10**5).entries == read(tmp_path / name).entries
            with pytest.raises(InputError, match="no such file") as refusal:
                read(f"{root}/absent?token=secret")
            assert "secret" not in str(refusal.value)
        finally:
            server.shutdown()


@pytest.fixture(params=["local", "remote"])
def table(request, tmp_path):
    """Writes files below a folder, and returns its path."""
    root = f"{'memory:/' * (request.param == 'remote')}{tmp_path}/table"

    def fill(files):
        for name, content in files.items():
            with fsspec.open(f"{root}/{name}", "w") as file:
                file.write(content)
        return root

    return fill


def part(transaction, attempt=0):
    return f"part-00000-tid-{transaction}-ab12-{attempt}-1-c000.csv"


@pytest.mark.parametrize("folder", ["", "day=1/"])
def test_only_the_parts_that_databricks_committed_are_read(table, folder):
    vacuumed, overwritten, kept, speculative, failed = (
        part(1),
        part(2),
        part(3),
        part(3, 1),
        part(4),
    )
    files = dict.fromkeys([vacuumed, overwritten, kept, speculative, failed], "1,2\n")
    files |= dict.fromkeys(["_started_2", "_started_3", "_started_4", "_SUCCESS"], "")
    files["_committed_2"] = json.dumps({"added": [overwritten], "removed": []})
    files["_committed_3"] = json.dumps({"added": [kept], "removed": [overwritten]})
    root = table({folder + name: content for name, content in files.items()})
    assert names(root) == names(f"{root}/{folder}*.csv") == [vacuumed, kept]
    assert names(f"{root}/{folder}{failed}") == [failed]


def test_only_the_parts_in_a_streaming_log_are_read(table):
    def log(*entries):
        lines = ({"path": f"s3a://moved/day=1/{name}", "action": a} for name, a in entries)
        return "\n".join(["v1", *map(json.dumps, lines)])

    files = {f"day=1/part-0-{letter}.csv": "1,2\n" for letter in "abcd"}
    files["_spark_metadata/9.compact"] = log(("part-0-a.csv", "add"), ("part-0-b.csv", "add"))
    files["_spark_metadata/10"] = log(("part-0-c.csv", "add"), ("part-0-b.csv", "delete"))
    root = table(files)
    assert names(root) == names(f"{root}/day=1") == ["part-0-a.csv", "part-0-c.csv"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({part(1): "1,2", "_started_1": ""}, "committed none"),
        ({part(1): "1,2", "_committed_1": '{"added": ["par'}, "_committed_1 should list"),
        ({"part-0.csv": "1,2", "_spark_metadata/0": ""}, "_spark_metadata/0 should list"),
    ],
)
def test_a_table_without_a_sound_commit_is_refused(table, files, message):
    with pytest.raises(InputError, match=message):
        find_files(table(files))
