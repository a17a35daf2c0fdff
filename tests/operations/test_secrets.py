"""No login or signed query of a URL reaches a message, a file or Prefect's records."""

import json
import shutil
import socket
import traceback
import zipfile
from pathlib import Path

import pytest

from eigencut import InputError
from eigencut.config.load import build_config
from eigencut.redaction import without_secrets
from tests.operations.processes import EIGENCUT, ROOT, environment, running, wait_for
from tests.store.conftest import impatient, sftp  # noqa: F401
from tests.store.servers import Files, serving
from tests.store.sftp_server import PASSWORD

SECRET = "sesame"
assert SECRET in PASSWORD
GRAPHS = ROOT / "configs/graphs"


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("http://TOKEN@host/a", "http://host/a"),
        ("https://ada@corp.example:p@ss@host:8/a@2?TOKEN", "https://host:8/a@2"),
        ("cannot use sftp://ada:a/b?d#e@host/x: no", "cannot use sftp://host/x: no"),
        ("at 'https://host?to=a@b&sig=x%2F'.", "at 'https://host'."),
        ("zip://a?.csv::sftp://ada:pw@[::1]:22/a.zip", "zip://a?.csv::sftp://[::1]:22/a.zip"),
        ("s3://bucket/a?X-Amz-Signature=1 and s3://k:s@b", "s3://bucket/a and s3://b"),
        ("https:/ada:pw@host/job.yaml", "https:/host/job.yaml"),
        ("abfs://container@account.example/a", None),
        ("oci://bucket@namespace/a.csv", None),
        ("http://host:8080/package@1.2/edges@2x.csv", None),
        ("sftp://127.0.0.1:22/home/ada@corp.example/a.csv", None),
        ("s3://bucket/a@2/part-?.csv", None),
        ("No answer from tcp://host:8786. Ask ops@example.com", None),
        ("file:///home/a@b/what?.csv", None),
    ],
)
def test_only_logins_and_queries_are_left_out(text, shown):
    assert without_secrets({"a": [text, 1]}) == {"a": [shown or text, 1]}


@pytest.mark.parametrize(
    "password", ["p@ss/word", "2024/secret", "a@b.cd/e f", "12?ab", "p@ss#word", "it's \\ a/b"]
)
@pytest.mark.parametrize("scheme", ["sftp", "https", "s3"])
def test_no_part_of_a_password_is_shown_or_looked_up(eigencut, monkeypatch, scheme, password):
    asked = []

    def look_up(host, *rest, **options):
        asked.append(host)
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    url = f"{scheme}://ada:{password}@127.0.0.1:1/a.csv"
    Path("job.yaml").write_text(json.dumps({"input": {"path": url}, "k": 2}))
    for arguments in ["run", "job.yaml"], ["inspect", url]:
        status, _, err = eigencut(*arguments)
        assert status == 2 and not asked
        assert f"cannot open {scheme}://127.0.0.1:1/a.csv: write the characters" in err


def test_a_url_under_any_key_is_redacted_wherever_it_is_quoted():
    url = "https://ada:two words@host/my files/{date}.csv?sig=a b&more=1"
    with pytest.raises(InputError):
        build_config({"a_later_section": {"paths": [url]}})
    quoted = url.format(date="2026-03-01")
    assert without_secrets(f"{quoted!r}: why? Ask a@b") == (
        "'https://host/my files/2026-03-01.csv': why? Ask a@b"
    )


def test_a_signed_url_with_a_blank_reaches_no_result(eigencut, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    files = dict.fromkeys(["my edges.csv", "my%20edges.csv"], (GRAPHS / "karate.csv").read_bytes())
    with serving(Files, files=files, has_ranges=True, has_etags=True, pause=0) as web:
        done = eigencut("cluster", f"{web.url}/my edges.csv?sig={SECRET}", "-k", 2, "-v")
    assert done.status == 0 and SECRET not in done.out + done.err
    assert f"{web.url}/my edges.csv" in Path("results/summary.json").read_text()
    for path in Path().rglob("*"):
        assert path.is_dir() or SECRET.encode() not in path.read_bytes(), path


def test_ids_that_are_urls_come_out_as_they_went_in(eigencut):
    a, b, c = (f"http://ada@host/page?id={number}" for number in range(3))
    Path("a.csv").write_text(f"source,target,weight\n{a},{b},1\n{b},{c},-1\n")
    assert json.loads(eigencut("inspect", "a.csv", "--json").out)["sides"] == [[a, b], [c]]
    assert eigencut("cluster", "a.csv", "-k", 2).status == 0
    assert all(c in Path("results", name).read_text() for name in ("labels.csv", "report.html"))


def test_a_librarys_traceback_has_no_secret(eigencut, monkeypatch):
    def fail(config):
        raise RuntimeError(config.input.path) from FileNotFoundError(2, "no", config.input.path)

    monkeypatch.setattr("eigencut.commands.inspect.inspect_graph", fail)
    with pytest.raises(RuntimeError) as fault:
        eigencut("inspect", f"http://{SECRET}@127.0.0.1/a")
    printed = "".join(traceback.format_exception(fault.value))
    assert printed.count("http://127.0.0.1/a") == 2 and SECRET not in printed


@pytest.mark.slow
@pytest.mark.usefixtures("impatient")
def test_no_command_shows_or_writes_a_secret(eigencut, sftp, tmp_path, monkeypatch):  # noqa: F811
    def run(status, *arguments):
        done = eigencut(*arguments)
        assert done.status == status, done.err
        assert SECRET not in done.out + done.err

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    shutil.copytree(GRAPHS, sftp.root, dirs_exist_ok=True)
    with zipfile.ZipFile(sftp.root / "a.zip", "w") as archive:
        archive.write(GRAPHS / "karate.csv", "karate.csv")
    files = {path.name: path.read_bytes() for path in GRAPHS.iterdir()}
    files[""] = files["karate.csv"]
    files["some.csv"] = b"".join(files["karate-clubs.csv"].splitlines(keepends=True)[:20])
    (sftp.root / "some.csv").write_bytes(files["some.csv"])
    with serving(Files, files=files, has_ranges=True, has_etags=True, pause=0) as web:
        host = web.url.removeprefix("http://")
        places = [
            f"http://{SECRET}@{host}/{{}}",
            f"http://ada:{SECRET}@{SECRET}@{host}/{{}}?{SECRET}",
            f"http://{host}/{{}}?a=1&signature={SECRET}",
            f"{sftp.url}/{{}}",
        ]
        run(0, "inspect", GRAPHS / "karate.csv", "--set", f"store={sftp.url}/store")
        (stored,) = (path.relative_to(sftp.root) for path in sftp.root.glob("store/*/ingest/*/*"))
        graphs = [place.format("karate.csv") for place in places]
        graphs += [f"{sftp.url}/{stored}", f"http://{SECRET}@{host}"]
        graphs += [f"zip://karate.csv::{sftp.url}/a.zip"]
        for number, graph in enumerate(graphs):
            labels = places[number % len(places)].format("some.csv")
            run(0, "cluster", graph, "-k", 2, "--truth", labels, "-v", "-o", number)
            run(0, "score", graph, "--labels", labels, "--json")
        run(0, "inspect", graphs[4], "--json")
        run(0, "draw", graphs[4])

        missing = [place.format("missing.csv") for place in places]
        missing += [f"sftp://ada:{SECRET}/{SECRET}@127.0.0.1:{sftp.port}/a.csv"]
        for url in missing:
            run(2, "cluster", url, "-k", 2)
            run(2, "score", graphs[0], "--labels", url)
        for command in ["inspect"], ["draw"], ["run"], ["sweep"], ["run", "a.yaml"]:
            run(2, *command, missing[1])
        run(2, "inspect", graphs[0], "--set", f"seed=http://{SECRET * 9}@{host}")
        run(3, "cluster", graphs[0], "-k", 2, "-o", f"{sftp.url}/karate.csv/out")

        job = tmp_path.with_name(f"{tmp_path.name}.yaml")
        config = {"input": {"path": graphs[0]}, "k": 2, "store": str(tmp_path / "store")}
        config |= {"output": f"{sftp.url}/out", "history": {"max_moved": 0.1}}
        job.write_text(json.dumps(config | {"sweep": {"input.path": [graphs[5], missing[1]]}}))
        run(2, "sweep", job)
        run(0, "run", job, "--dated")
        run(2, "run", job, "--dated", "--set", f"input.path={places[2].format('factions.csv')}")
        for command in ["list"], ["list", "--json"], ["prune"]:
            run(0, "cache", *command, "--store", f"{sftp.url}/store")
        run(2, "cache", "prune", "--store", f"{sftp.url}/nowhere")

    assert list(sftp.root.glob("out/*/held-back.json")) and list(sftp.root.glob("out/*.html"))
    for path in *tmp_path.rglob("*"), *sftp.root.rglob("*"), *Path.home().rglob("*"):
        assert SECRET not in path.name
        assert path.is_dir() or SECRET.encode() not in path.read_bytes(), path


@pytest.mark.slow
def test_prefect_stores_no_secret_of_a_scheduled_run(api, configs, sftp, tmp_path):  # noqa: F811
    from eigencut_flows.tasks import summary_markdown

    (sftp.root / "out").mkdir()
    (sftp.root / "out/latest.json").write_text("damaged")
    config = shutil.copy(configs / "scheduled.yaml", configs / "secret.yaml")
    serve = [*EIGENCUT, "schedule", config, f"--set=output={sftp.url}/out"]
    serve += ["--set=schedule.cron=0 0 29 2 *"]
    env = environment(tmp_path / "home", api.url) | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with running(serve, tmp_path / "log", env=env) as process:
        deployment = wait_for(lambda: api.deployment("secret"), process)
        api.new_run(deployment)
        (held,) = wait_for(lambda: api.runs_of(deployment, "COMPLETED", "FAILED"), process)
        # The run sends its logs after its last state.
        own = {"flow_run_id": {"any_": [held["id"]]}}
        wait_for(lambda: api.post("logs/filter", logs=own), process)
    assert "has not become the latest" in held["state"]["message"]
    (summary,) = sftp.root.glob("out/*/summary.json")
    artifact = summary_markdown(json.loads(summary.read_text()) | {"warnings": [sftp.url]})
    logs = api.post("logs/filter", logs=own)
    stored = json.dumps([deployment, held, artifact, logs])
    assert logs and SECRET not in stored + (tmp_path / "log").read_text()
