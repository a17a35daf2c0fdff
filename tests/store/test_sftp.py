"""Inputs, stores and results on an SFTP server."""

import json
import shutil
from pathlib import Path

import numpy as np
import paramiko
import pytest

from eigencut.errors import InputError, ResourceError
from eigencut.readers.files import find_files
from eigencut.store.folders import open_folder
from tests.store.sftp_server import PASSWORD

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("impatient")]

KARATE = Path(__file__).parents[2] / "configs/graphs/karate.csv"


def test_a_job_runs_with_everything_on_the_server(eigencut, sftp):
    shutil.copy(KARATE, sftp.root)
    places = "-o", f"{sftp.url}/out", "--set", f"store={sftp.url}/store"
    for _ in range(2):
        done = eigencut("cluster", f"{sftp.url}/karate.csv", "-k", 2, *places)
        assert done.status == 0, done.err
    assert json.loads((sftp.root / "out/summary.json").read_text())["stages"]["refine"]["cached"]
    assert eigencut("cluster", KARATE, "-k", 2).status == 0
    assert (sftp.root / "out/labels.csv").read_bytes() == Path("results/labels.csv").read_bytes()
    listed = eigencut("cache", "list", "--store", f"{sftp.url}/store", "--json")
    written = [path.read_bytes() for path in sftp.root.rglob("*") if path.is_file()]
    assert PASSWORD not in done.err + listed.out
    assert PASSWORD.encode() not in b"".join(written)
    assert eigencut("cache", "prune", "--store", f"{sftp.url}/store", "--max-size", 0).status == 0
    assert not list(sftp.root.glob("store/entries/*/*"))


def test_a_folder_of_parts_is_listed_whole_or_not_at_all(sftp):
    for name in ("parts/a/p10.csv", "parts/a/p2.csv", "parts/_SUCCESS", "other.csv"):
        (sftp.root / name).parent.mkdir(exist_ok=True, parents=True)
        (sftp.root / name).write_text("1,2\n")
    (sftp.root / "parts/link.csv").symlink_to(sftp.root / "other.csv")
    for path in ("parts", "parts/**/*.csv"):
        found = find_files(f"{sftp.url}/{path}")
        assert [file.name for file in found] == ["p2.csv", "p10.csv", "link.csv"]

    def forbid(path):
        if path == "/parts/a":
            raise PermissionError(13, "no")

    sftp.before = forbid
    with pytest.raises(InputError, match="permission denied"):
        find_files(f"{sftp.url}/parts")


def test_reads_and_writes_outlast_a_lost_connection(sftp, monkeypatch):
    monkeypatch.setattr("eigencut.remote.inputs._REQUEST_BYTES", 2**16)
    folder, data = open_folder(sftp.url), np.random.default_rng(0).bytes(2**19)

    def hang_up_once(path):
        if path.endswith(".partial"):
            sftp.before = lambda path: None
            sftp.hang_up()

    sftp.before = hang_up_once
    folder.write("file", [data])
    assert sftp.before is not hang_up_once
    with find_files(f"{sftp.url}/file")[0].open() as stream:
        head = stream.read(1000)
        sftp.hang_up()
        assert head + stream.read() == data
    sftp.close()
    with pytest.raises(ResourceError, match="cannot be read"):
        find_files(f"{sftp.url}/file")


def test_a_failed_write_leaves_the_earlier_file(sftp, monkeypatch):
    def blocks():
        yield bytes(2**12)
        assert len(list(sftp.root.iterdir())) == 2 and folder.read("file") == b"earlier"
        raise KeyError

    monkeypatch.setattr("eigencut.store.remote_folder._REQUEST_BYTES", 2**8)
    folder = open_folder(sftp.url)
    folder.write("file", [b"earlier"])
    with pytest.raises(KeyError):
        folder.write("file", blocks())
    monkeypatch.setattr("eigencut.store.remote_folder._REQUEST_BYTES", 2**20)
    with pytest.raises(OSError, match="Failure"):
        folder.write("file", [b"disk full" + bytes(2**17)])
    assert (folder.names(), folder.read("file")) == (["file"], b"earlier")


def test_a_wrong_password_is_reported_and_not_shown(eigencut, sftp):
    done = eigencut("inspect", f"{sftp.url.replace(PASSWORD, 'guess')}/a.csv")
    assert done.status == 2 and "permission denied" in done.err and "guess" not in done.err


def test_a_host_whose_key_has_changed_is_refused(eigencut, sftp):
    key = paramiko.ECDSAKey.generate()
    (Path.home() / ".ssh").mkdir()
    line = f"[127.0.0.1]:{sftp.port} {key.get_name()} {key.get_base64()}\n"
    (Path.home() / ".ssh/known_hosts").write_text(line)
    done = eigencut("inspect", f"{sftp.url}/a.csv")
    assert done.status == 3 and "does not match" in done.err
