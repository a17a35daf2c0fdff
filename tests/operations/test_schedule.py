import json
import re
import shutil

import pytest
from markdown_it import MarkdownIt

from eigencut.commands.cluster import run_config
from eigencut.config.load import load_config
from eigencut.store.folders import open_folder
from eigencut.store.leases import sole_writer
from tests.operations.processes import EIGENCUT, alive, environment, family, running, wait_for


@pytest.fixture(autouse=True)
def own_prefect_home(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "schedule.cron=nightly"], "schedule.cron"),
        (["--set", "schedule.cron=0 0 30 2 *"], "schedule.cron"),
        (["--set", "schedule.cron=0 0 2 * * *"], "schedule.cron"),
        (["--set", "schedule.timezone=Mars/Base"], "schedule.timezone"),
        (["--set", "schedule.time_limit=90"], "such as 90m"),
        (["--set", "schedule.time_limit=0h"], "longer than zero"),
        (["configs/signed.yaml"], "signed.yaml has no schedule"),
        (["configs/scheduled.yaml"], "same name"),
        (["configs/copy.yaml"], "same output"),
        ([], "PREFECT_API_URL"),
    ],
)
def test_unusable_schedule_is_refused(eigencut, configs, arguments, message):
    shutil.copy(configs / "scheduled.yaml", configs / "copy.yaml")
    done = eigencut("schedule", "configs/scheduled.yaml", *arguments)
    assert done.status == 2 and message in done.err


def test_users_text_stays_text_in_the_artifact(configs):
    from eigencut_flows.tasks import summary_markdown

    text = "`` <img src=x> ![a](b) | **c**\n\n# d `"
    summary = run_config(load_config(configs / "signed.yaml"))
    summary |= {"warnings": [text], "config": {"output": text}}
    page = MarkdownIt("commonmark").render(summary_markdown(summary))
    assert page.count("&lt;img src=x&gt; ![a](b) | **c**  # d `</code>") == 2


@pytest.mark.slow
def test_schedule_fires_and_runs_do_not_overlap(api, configs, tmp_path):
    def runs(state):
        return api.runs_of(deployment, state)[::-1]

    serve = [*EIGENCUT, "schedule", "configs/scheduled.yaml", "--set", "output=nightly"]
    env = environment(tmp_path / "home", api.url) | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    output, log = tmp_path / "nightly", tmp_path / "log"
    with running(serve, log, env=env, cwd=tmp_path) as process:
        # Holding the output keeps the first run going for as long as it takes a second to fall due.
        with sole_writer(open_folder(output)):
            deployment = wait_for(lambda: api.deployment("scheduled"), process)
            for state in ("RUNNING", "CANCELLED"):
                api.new_run(deployment)
                wait_for(lambda state=state: runs(state), process)
            # A run is Running until it has found that it must be skipped.
            wait_for(lambda: len(runs("RUNNING")) == 1, process)
            assert re.search(r"WARNING .* Skipped, as the run", log.read_text())
        done = wait_for(lambda: len(runs("COMPLETED")) > 1 and runs("COMPLETED"), process)
        members = family(process)
        process.terminate()
        assert process.wait(120) == 0 and not alive(members)
        assert "Traceback" not in log.read_text() and "unexpected" not in log.read_text()
    assert done[0]["auto_scheduled"]
    latest = output / json.loads((output / "latest.json").read_text())["folder"]
    summary = json.loads((latest / "summary.json").read_text())
    assert summary["alignment"]["moved"] == 0 and summary["stages"]["eigensolve"]["cached"]
    (artifact,) = api.of_run("artifacts", done[0])
    assert artifact["key"] == "scheduled" and "| Nodes moved | 0 |" in artifact["data"]
    assert api.deployment("scheduled")["paused"]
