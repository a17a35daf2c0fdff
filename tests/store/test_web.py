"""Inputs on a web server that is slow, fails, hangs up, or lies behind a proxy."""

import base64
import gzip
import io
import os
import socket
import zipfile

import aiohttp
import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from eigencut.errors import DamagedStoreError, InputError, ResourceError
from eigencut.job.runner import is_worth_retrying
from eigencut.readers.files import check_unchanged, find_files, fingerprint
from eigencut.store import remote
from eigencut.store.folders import open_folder
from eigencut.store.records import checksum, stream_checked
from tests.readers.oracle import read
from tests.store.servers import Files, Relay, in_turn, is_get, serving

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("impatient")]

EDGES = np.random.default_rng(0).integers(10**9, size=(40_000, 2))
TEXT = "".join(f"{u},{v}\n" for u, v in EDGES).encode()


def parquet():
    file = io.BytesIO()
    pq.write_table(pa.table({"src": EDGES[:, 0], "dst": EDGES[:, 1]}), file)
    return file.getvalue()


FILES = {
    "a.csv": TEXT,
    "a.csv.gz": gzip.compress(TEXT, 1),
    "a.csv.zst": pa.compress(TEXT, "zstd", asbytes=True),
    "a.parquet": parquet(),
}


@pytest.fixture
def web(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    fsspec.get_filesystem_class("http").clear_instance_cache()
    with serving(Files, files=dict(FILES), has_ranges=True, has_etags=True, pause=0) as server:
        yield server


def download(url, midway=lambda: None):
    (file,) = find_files(url)
    with file.open() as stream:
        head = stream.read(1000)
        midway()
        return head + stream.read()


@pytest.mark.parametrize("faults", [(500, 502, 503, 429), ("cut", 500, "cut"), ("stall",)], ids=str)
@pytest.mark.parametrize("has_ranges", [True, False])
def test_a_download_outlasts_passing_faults(web, monkeypatch, faults, has_ranges):
    monkeypatch.setattr(remote, "SILENCE_SECONDS", 1)
    web.has_ranges, web.fault = has_ranges, in_turn(*faults, where=is_get)
    assert download(f"{web.url}/a.csv") == TEXT
    assert not web.fault.left


def test_a_download_goes_on_from_where_it_broke_off(web):
    web.fault = in_turn("cut", where=is_get)
    assert download(f"{web.url}/a.csv") == TEXT
    assert 0 < int(web.seen[-1][2].removeprefix("bytes=").rstrip("-")) <= len(TEXT) // 2


def test_two_versions_of_a_file_are_never_joined(web):
    web.fault = in_turn("cut", where=is_get)
    with pytest.raises(InputError, match="changed while it was being read"):
        download(f"{web.url}/a.csv", lambda: web.files.update({"a.csv": TEXT[::-1]}))
    web.has_etags, web.fault = False, in_turn("cut", where=is_get)
    with pytest.raises(ResourceError, match="no means to resume"):
        download(f"{web.url}/a.csv")


def test_without_an_etag_a_rewrite_of_the_same_size_shows_in_its_time(web):
    web.has_etags, web.more_headers = False, {"Last-Modified": "Sun, 01 Mar 2026 02:00:00 GMT"}
    files = find_files(f"{web.url}/a.csv")
    check_unchanged(files)
    web.files["a.csv"] = TEXT[::-1]
    web.more_headers = {"Last-Modified": "Sun, 01 Mar 2026 02:00:01 GMT"}
    with pytest.raises(InputError, match="changed while it was being read"):
        check_unchanged(files)


def test_only_silence_is_timed_and_not_the_whole_download(web, monkeypatch):
    monkeypatch.setattr(aiohttp.client, "DEFAULT_TIMEOUT", aiohttp.ClientTimeout(total=0.3))
    monkeypatch.setattr(remote, "SILENCE_SECONDS", 1)
    web.pause, web.has_etags = 0.15, False
    assert download(f"{web.url}/a.csv") == TEXT


@pytest.mark.parametrize("name", FILES)
def test_a_server_that_keeps_hanging_up_is_blamed_and_not_the_file(web, name):
    web.has_ranges, web.fault = False, lambda request: "cut"
    with pytest.raises(ResourceError, match=f"{name}: cannot be read") as refusal:
        read(f"{web.url}/{name}")
    assert is_worth_retrying(refusal.value)


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [(503, 3, "answered 503"), (403, 2, "permission denied"), (410, 2, "no such file")],
)
def test_the_servers_answer_is_reported_without_secrets(eigencut, web, fault, status, message):
    web.fault = lambda request: fault
    done = eigencut("inspect", web.url.replace("//", "//ada:secret@") + "/a.csv?token=secret")
    assert (done.status, message in done.err, "secret" in done.err) == (status, True, False)


@pytest.mark.parametrize(("fault", "kind"), [(503, ResourceError), (403, InputError)])
def test_a_worker_can_send_its_fault_back(web, fault, kind):
    from distributed import Client

    files = find_files(f"{web.url}/a.csv")
    web.fault = lambda request: fault
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "n_workers": 1}
    options |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with Client(**options) as client, pytest.raises(kind, match=r"a\.csv: ") as refusal:
        client.submit(fingerprint, files).result()
    assert is_worth_retrying(refusal.value) == (fault == 503)


def test_a_file_in_a_remote_archive_is_read(web):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr("a.csv", TEXT)
    web.files["a.zip"] = archive.getvalue()
    assert download(f"zip://a.csv::{web.url}/a.zip") == TEXT
    web.has_ranges = False
    assert download(f"zip://*.csv::simplecache::{web.url}/a.zip") == TEXT
    assert download(f"simplecache::{web.url}/a.csv?key=1") == TEXT


def test_an_escaped_login_is_decoded(web):
    expected = f"Basic {base64.b64encode(b'a@b:p@/').decode()}"
    web.fault = lambda request: None if request.headers["Authorization"] == expected else 401
    assert download(web.url.replace("//", "//a%40b:p%40%2F@") + "/a.csv") == TEXT


def test_a_proxy_is_used_unless_the_host_is_exempt(web, monkeypatch):
    with serving(Relay, behind=web.url) as proxy, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/a.csv"
        monkeypatch.setenv("http_proxy", proxy.url)
        assert download(url) == TEXT
        assert ("GET", url, None) in proxy.seen
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        with pytest.raises(ResourceError, match="cannot be read"):
            download(url)


def test_headers_from_fsspecs_settings_are_sent(web, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "http", {"client_kwargs": {"headers": {"Key": "1"}}})
    web.fault = lambda request: None if request.headers["Key"] == "1" else 401
    assert download(f"{web.url}/a.csv") == TEXT


def test_a_web_address_is_refused_as_a_store(eigencut, web):
    done = eigencut("inspect", f"{web.url}/a.csv", "--set", f"store={web.url}/store")
    assert done.status == 3 and "can only be read" in done.err


@pytest.mark.parametrize("size", [0, 1, 2**23 - 1, 2**23, 2**23 + 1, 2**24])
def test_a_stored_file_is_verified_on_a_server_that_refuses_a_range_at_its_end(web, size):
    def verify(served):
        web.files["store/chunk"] = served
        return b"".join(stream_checked(open_folder(f"{web.url}/store"), "chunk", checksum(data)))

    data = np.random.default_rng(0).bytes(size)
    assert verify(data) == data
    with pytest.raises(DamagedStoreError, match="fails its checksum"):
        verify(data + b"x")
    if size:
        with pytest.raises(DamagedStoreError, match="cut short"):
            verify(data[: size // 2])
