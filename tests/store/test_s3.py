"""Inputs and stores on an S3 server that fails now and then, or for good."""

import gzip
import json
import subprocess
import sys
from collections import Counter
from pathlib import Path
from zlib import crc32

import fsspec
import numpy as np
import pytest

from eigencut.errors import ResourceError
from eigencut.job.runner import is_worth_retrying
from eigencut.readers.files import find_files
from eigencut.store.cache import Cache
from eigencut.store.folders import open_folder
from tests.readers.oracle import read
from tests.store.servers import Relay, in_turn, is_get, serving

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("impatient")]

KARATE = Path(__file__).parents[2] / "configs/graphs/karate.csv"


@pytest.fixture
def front(bucket, s3_endpoint, point_s3_at, monkeypatch):
    """Stands between eigencut and a bucket that holds the karate club."""
    monkeypatch.setattr("botocore.retryhandler.delay_exponential", lambda *_, **__: 0)
    files = {"a.csv": KARATE.read_bytes(), "a.csv.gz": gzip.compress(KARATE.read_bytes())}
    for name, content in files.items():
        fsspec.filesystem("s3").pipe(f"{bucket}/in/{name}", content)
    with serving(Relay, behind=s3_endpoint) as server:
        point_s3_at(server.url)
        yield server


def test_a_job_outlasts_runs_of_server_errors(eigencut, front, bucket):
    tries = Counter()

    def fault(request):
        """The first three tries fail, of about every fourth request."""
        name = f"{request.command} {request.path}"
        tries[name] += 1
        return 500 if tries[name] <= 3 and crc32(name.encode()) % 4 == 0 else None

    front.fault = fault
    places = "-o", f"{bucket}/out", "--set", f"store={bucket}/store"
    done = eigencut("cluster", f"{bucket}/in/a.csv.gz", "-k", 2, *places)
    assert done.status == 0, done.err
    assert eigencut("cluster", KARATE, "-k", 2).status == 0
    out = open_folder(f"{bucket}/out")
    assert out.read("labels.csv") == Path("results/labels.csv").read_bytes()
    assert json.loads(out.read("summary.json"))["edges"] == 78


@pytest.mark.parametrize("faults", [(500,) * 4, (502, 503, 504), ("cut",) * 4], ids=str)
def test_reads_outlast_passing_faults(front, bucket, faults):
    with Cache(f"{bucket}/store") as cache, cache.transaction("solve", "key") as transaction:
        entry = transaction.commit({}, [transaction.write("x", np.arange(1000))])
    front.fault = in_turn(*faults, where=is_get)
    np.testing.assert_array_equal(entry.read("x"), np.arange(1000))
    front.fault = in_turn(*faults, where=is_get)
    assert len(read(f"{bucket}/in/a.csv.gz").entries) == 78
    assert not front.fault.left


@pytest.mark.parametrize(
    ("name", "fault"), [("a.csv", 500), ("a.csv.gz", 502), ("a.csv.gz", "cut")]
)
def test_a_lasting_fault_of_the_input_is_the_servers(front, bucket, monkeypatch, name, fault):
    monkeypatch.setattr("eigencut.store.remote.PAUSES", (0,))
    front.fault = lambda request: fault if is_get(request) else None
    with pytest.raises(ResourceError, match=f"{name}: cannot be read") as refusal:
        read(f"{bucket}/in/{name}")
    assert is_worth_retrying(refusal.value)


@pytest.mark.parametrize("path", ["in/a.csv", "in", "in/*.csv"])
@pytest.mark.parametrize(("fault", "status", "words"), [(500, 3, "read"), (403, 2, "permission")])
def test_a_failing_server_is_not_an_empty_folder(
    eigencut, front, bucket, path, fault, status, words
):
    front.fault = lambda request: fault
    done = eigencut("inspect", f"{bucket}/{path}")
    assert done.status == status and words in done.err and f"{bucket}/{path}" in done.err


def test_the_number_of_tries_is_the_one_that_aws_settings_give(front, bucket, point_s3_at):
    point_s3_at(front.url, AWS_MAX_ATTEMPTS="3")
    front.fault = lambda request: 500
    with pytest.raises(ResourceError) as refusal, Cache(f"{bucket}/store"):
        pass
    assert is_worth_retrying(refusal.value)
    front.seen.clear()
    with pytest.raises(ResourceError):
        find_files(f"{bucket}/in/a.csv")
    assert len(front.seen) == 3


def test_an_anonymous_bucket_is_read_unsigned(front, bucket, monkeypatch):
    fsspec.filesystem("s3").chmod(f"{bucket}/in/a.csv", "public-read")
    monkeypatch.setitem(fsspec.config.conf, "s3", {"anon": True})
    front.fault = lambda request: 403 if "Authorization" in request.headers else None
    assert len(read(f"{bucket}/in/a.csv").entries) == 78


@pytest.mark.parametrize(("package", "extra"), [("s3fs", "s3"), ("paramiko", "sftp")])
def test_a_missing_package_is_named_with_the_users_own_url(tmp_path, bucket, sftp, package, extra):
    script = f"import sys; sys.modules[{package!r}] = None; from eigencut.cli import main; main()"
    url = f"{bucket}/graph" if extra == "s3" else f"sftp://127.0.0.1:{sftp.port}/graph"
    for arguments in ([url], [KARATE, "--set", f"store={url}"]):
        command = [sys.executable, "-c", script, "inspect", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        assert done.returncode == 2
        assert f"cannot open {url}: " in done.stderr and f"eigencut[{extra}]" in done.stderr


@pytest.mark.parametrize("form", ["{}/in/?.csv", "simplecache::{}/in/a.csv"])
def test_a_question_mark_and_a_cache_are_understood(front, bucket, form):
    assert [file.url for file in find_files(form.format(bucket))] == [f"{bucket}/in/a.csv"]


def test_keys_in_the_address_are_refused_and_not_shown(eigencut, front, bucket):
    for login in "key:secret", "key:secret/secret":
        done = eigencut("inspect", bucket.replace("//", f"//{login}@") + "/in/a.csv")
        assert done.status == 2 and "secret" not in done.err and not front.seen
