import os
import uuid
from contextlib import closing

import pytest


@pytest.fixture(scope="session")
def s3_endpoint():
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def point_s3_at(monkeypatch):
    """Sends this process and its children to an S3 endpoint, with dummy credentials."""
    import s3fs

    def point(endpoint, **more):
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
            monkeypatch.delenv(name)
        settings = {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
            **more,
        }
        for name, value in settings.items():
            monkeypatch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()

    yield point
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def bucket(s3_endpoint, point_s3_at):
    import s3fs

    point_s3_at(s3_endpoint)
    name = f"bucket-{uuid.uuid4().hex}"
    s3fs.S3FileSystem().mkdir(name)
    return f"s3://{name}"


@pytest.fixture
def sftp(tmp_path_factory, monkeypatch):
    """An SFTP server, and a home folder without the developer's keys and known hosts."""
    from tests.store.sftp_server import SftpServer

    monkeypatch.setenv("HOME", str(tmp_path_factory.mktemp("home")))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    with closing(SftpServer(tmp_path_factory.mktemp("served"))) as server:
        yield server


@pytest.fixture
def impatient(monkeypatch):
    """Retries follow each other at once."""
    from eigencut.store import remote

    monkeypatch.setattr(remote, "PAUSES", (0,) * len(remote.PAUSES))


@pytest.fixture(params=["local", "memory", pytest.param("s3", marks=pytest.mark.slow)])
def url(request, tmp_path):
    """A folder that does not exist yet, on each kind of storage. Tests may ask for sftp too."""
    if request.param == "local":
        return str(tmp_path / "place [1]")
    if request.param == "memory":
        return f"memory://{uuid.uuid4().hex}/place"
    if request.param == "sftp":
        return f"{request.getfixturevalue('sftp').url}/place"
    return f"{request.getfixturevalue('bucket')}/place"
