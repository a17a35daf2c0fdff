"""Inputs, stores and results on an SFTP server."""

import json
import shutil
import zipfile
from pathlib import Path

import fsspec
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
    for name in (
        "parts/a/p10.csv",
        "parts/a/p2.csv",
        "parts/b::?#.csv",
        "parts/_SUCCESS",
        "other.csv",
    ):
        (sftp.root / name).parent.mkdir(exist_ok=True, parents=True)
        (sftp.root / name).write_text("1,2\n")
    (sftp.root / "parts/link.csv").symlink_to(sftp.root / "other.csv")
    for path in ("parts", "parts/**/*.csv"):
        found = find_files(f"{sftp.url}/{path}")
        names = [file.url.removeprefix(f"{sftp.url}/parts/") for file in found]
        assert names == ["a/p2.csv", "a/p10.csv", "b::?#.csv", "link.csv"]

    def forbid(path):
        if path == "/parts/a":
            raise PermissionError(13, "no")

    sftp.before = forbid
    with pytest.raises(InputError, match="permission denied"):
        find_files(f"{sftp.url}/parts")


def test_reads_and_writes_outlast_a_lost_connection(sftp, monkeypatch):
    monkeypatch.setattr("eigencut.store.downloads._REQUEST_BYTES", 2**16)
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

    monkeypatch.setattr("eigencut.store.folders._REQUEST_BYTES", 2**8)
    folder = open_folder(sftp.url)
    folder.write("file", [b"earlier"])
    with pytest.raises(KeyError):
        folder.write("file", blocks())
    monkeypatch.setattr("eigencut.store.folders._REQUEST_BYTES", 2**20)
    with pytest.raises(OSError, match="Failure"):
        folder.write("file", [b"disk full" + bytes(2**17)])
    assert (folder.names(), folder.read("file")) == (["file"], b"earlier")


def test_a_wrong_password_is_reported_and_not_shown(eigencut, sftp):
    done = eigencut("inspect", f"{sftp.url.replace(PASSWORD, 'guess')}/a.csv")
    assert done.status == 2 and "permission denied" in done.err and "guess" not in done.err


@pytest.fixture
def served(sftp):
    """The karate club as a file and in an archive, and an empty known_hosts."""
    shutil.copy(KARATE, sftp.root / "a1.csv")
    with zipfile.ZipFile(sftp.root / "a.zip", "w") as archive:
        archive.write(KARATE, "a1.csv")
    (Path.home() / ".ssh").mkdir()
    return Path.home() / ".ssh/known_hosts"


FORMS = ["{}/a1.csv", "zip://a1.csv::{}/a.zip", "zip://a1.csv::simplecache::{}/a.zip"]


@pytest.mark.parametrize(
    "form", [*FORMS, "{}/a?.csv", "simplecache::{}/a?.csv", "zip://a?.csv::{}/a.zip"]
)
def test_globs_chains_and_escaped_logins_read_what_is_there_now(sftp, served, form):
    def content():
        (file,) = find_files(form.format(f"sftp://a%40b:p%40%2F%25@127.0.0.1:{sftp.port}"))
        with file.open() as stream:
            return stream.read()

    sftp.login = "a@b", "p@/%"
    assert content() == KARATE.read_bytes()
    (sftp.root / "a1.csv").write_text("1,2")
    with zipfile.ZipFile(sftp.root / "a.zip", "w") as archive:
        archive.writestr("a1.csv", "1,2")
    sftp.hang_up()
    assert content() == b"1,2"


@pytest.mark.parametrize("form", FORMS)
def test_an_unknown_host_is_remembered_and_then_held_to_its_key(eigencut, sftp, served, form):
    served.write_text("# no line break follows")
    url = form.format(sftp.url)
    done = eigencut("inspect", url, "--quiet")
    assert done.status == 0 and done.err.count(f"{sftp.keys[0].fingerprint}) was unknown") == 1
    sftp.hang_up()
    assert eigencut("inspect", url, "--quiet")[::2] == (0, "")
    sftp.keys, sftp.logins = [paramiko.ECDSAKey.generate()], []
    sftp.hang_up()
    done = eigencut("inspect", url)
    assert done.status == 3 and "does not match" in done.err and not sftp.logins


def test_a_key_that_cannot_be_saved_holds_for_the_run(sftp, capsys, monkeypatch):
    monkeypatch.setattr("eigencut.store.sftp._unsaved", [])
    (Path.home() / ".ssh").touch()
    folder = open_folder(sftp.url)
    assert folder.names() == [] and "Later runs cannot check it" in capsys.readouterr().err
    sftp.keys = [paramiko.ECDSAKey.generate()]
    sftp.hang_up()
    with pytest.raises(OSError, match="does not match"):
        folder.names()


@pytest.mark.parametrize(
    ("lines", "refusal"),
    [
        ("", "is not in"),
        ("{host} {other}", "does not match"),
        ("elsewhere,[127.0.?.*]:* {other}", "does not match"),
        ("* {other}\n{hashed} {own} a comment", None),
        ("*,!{host} {own}", "is not in"),
        ("@cert-authority * {own}", "is not in"),
        ("@cert-authority * {other}\n@revoked * {other}\n|1|damaged| a b\n[127.*]:* {own}", None),
        ("{host} {own}\n@revoked * {own}", "is revoked"),
        ("{host} {second}", None),
    ],
)
def test_known_hosts_is_read_as_ssh_reads_it(sftp, served, monkeypatch, lines, refusal):
    monkeypatch.setitem(fsspec.config.conf, "sftp", {"host_key_policy": "reject"})
    sftp.keys.append(paramiko.RSAKey.generate(1024))
    keys = zip(("own", "second", "other"), [*sftp.keys, paramiko.ECDSAKey.generate()], strict=True)
    names = {name: f"{key.get_name()} {key.get_base64()}" for name, key in keys}
    host = f"[127.0.0.1]:{sftp.port}"
    served.write_text(lines.format(host=host, hashed=paramiko.HostKeys.hash_host(host), **names))
    if refusal:
        with pytest.raises(ResourceError, match=refusal):
            find_files(f"{sftp.url}/a1.csv")
    else:
        assert find_files(f"{sftp.url}/a1.csv")
    assert bool(sftp.logins) != bool(refusal)
