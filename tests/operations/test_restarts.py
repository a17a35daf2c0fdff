"""Schedules after a reboot, a stop or a hang."""

import json
import time
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import httpx
import pytest

from eigencut.store.folders import open_folder
from eigencut.store.leases import sole_writer
from tests.operations.processes import EIGENCUT, alive, environment, family, kill, running, wait_for

# A daily time that is far from now on either side.
DUE = (datetime.now(UTC) - timedelta(hours=12)).replace(second=0, microsecond=0)


@pytest.fixture(autouse=True)
def own_prefect_home(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home"))


@pytest.fixture
def runner(api, configs, tmp_path):
    def start(name, *settings):
        (configs / f"{name}.yaml").write_text((configs / "scheduled.yaml").read_text())
        settings = ["output=out", f"schedule.cron={DUE.minute} {DUE.hour} * * *", *settings]
        serve = [*EIGENCUT, "schedule", f"configs/{name}.yaml", *(f"--set={s}" for s in settings)]
        env = environment(tmp_path / "home", api.url) | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
        return running(serve, tmp_path / "log", env=env, cwd=tmp_path)

    return start


def served_before(api, name, **fields):
    flow = api.post("flows/", name="eigencut")
    return api.post("deployments/", name=name, flow_id=flow["id"], **fields)


@pytest.mark.slow
def test_after_a_reboot_the_dead_run_has_crashed_and_the_next_one_starts(
    runner, server, api, tmp_path
):
    # A deployment may come with Prefect's own limit, and a slot that nothing will free.
    options = {"collision_strategy": "CANCEL_NEW"}
    deployment = served_before(api, "reboot", concurrency_limit=1, concurrency_options=options)
    api.new_run(deployment, type="PENDING")
    with sole_writer(open_folder(tmp_path / "out")), runner("reboot") as process:
        wait_for(lambda: api.deployment("reboot")["entrypoint"], process)
        assert not api.deployment("reboot")["global_concurrency_limit"]
        dead = api.new_run(deployment)
        wait_for(lambda: list(tmp_path.glob("out/.eigencut-runs/*.lease")), process)
        kill(family(process) + family(server.process))
    server.start()
    assert [run["id"] for run in api.runs_of(deployment, "RUNNING")] == [dead["id"]]
    with runner("reboot") as process:
        wait_for(lambda: "Serving" in (tmp_path / "log").read_text(), process)
        api.new_run(deployment)
        wait_for(lambda: api.runs_of(deployment, "COMPLETED", "CANCELLED", "FAILED"), process)
    states = [run["state_type"] for run in api.runs_of(deployment)]
    assert states == ["CRASHED", "CRASHED", "COMPLETED"]
    assert (tmp_path / "out/latest.json").exists()


@pytest.mark.slow
def test_only_the_latest_missed_run_starts_and_its_time_limit_ends_it(
    runner, server, api, tmp_path
):
    deployment = served_before(api, "missed")
    days = [DUE - timedelta(days=n) for n in range(4)]
    # The runner died three days ago in mid-run, and the server went on planning runs.
    dead = api.new_run(deployment, type="RUNNING")
    server.alter(dead, start_time=days[3], expected_start_time=days[3])
    for day in days[:3]:
        planned = api.new_run(deployment, state_details={"scheduled_time": day.isoformat()})
        server.alter(planned, auto_scheduled=True)
    # Held here, the output makes the run hang in a system call.
    with (
        sole_writer(open_folder(tmp_path / "out")),
        runner("missed", "schedule.time_limit=1s") as process,
    ):
        (ended,) = wait_for(lambda: api.runs_of(deployment, "FAILED"), process)
        wait_for(lambda: len(alive(family(process))) == 1, process)
        assert "missed its run" in (tmp_path / "log").read_text()
    assert datetime.fromisoformat(ended["expected_start_time"]) == DUE
    assert "schedule.time_limit" in ended["state"]["message"]
    assert sorted(run["state_name"] for run in api.runs_of(deployment)) == ["Crashed", "TimedOut"]


@pytest.mark.slow
@pytest.mark.parametrize("switch", ["schedule", "deployment", None])
def test_a_restart_makes_up_for_a_run_unless_an_operator_has_switched_it_off(
    server, api, tmp_path, switch
):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from eigencut_flows.deployments import _deployment
    from eigencut_flows.schedules import CronSchedule, pause, recover

    def start():
        deployment = _deployment(tmp_path / f"{name}.yaml", schedule, [])
        recover(deployment, schedule, str(tmp_path))
        deployment.apply()
        return deployment

    name, schedule = f"off-{switch}".lower(), CronSchedule(cron=f"{DUE.minute} {DUE.hour} * * *")
    with temporary_settings({PREFECT_API_URL: api.url}):
        deployment, served = start(), api.deployment(name)
        last = DUE - timedelta(days=2)
        server.alter(
            api.new_run(served, type="COMPLETED"), start_time=last, expected_start_time=last
        )
        place = f"{api.url}/deployments/{served['id']}"
        if switch == "schedule":
            place += f"/schedules/{served['schedules'][0]['id']}"
        change = {"schedule": {"active": False}, "deployment": {"paused": True}}.get(switch, {})
        httpx.patch(place, json=change, trust_env=False).raise_for_status()
        pause(deployment)  # As the runner does when it stops.
        start()
    served = api.deployment(name)
    assert (served["paused"] or not served["schedules"][0]["active"]) == bool(switch)
    queued = [run for run in api.runs_of(served, "SCHEDULED") if not run["auto_scheduled"]]
    assert len(queued) == (0 if switch else 1)


@pytest.mark.slow
def test_a_run_that_a_stop_has_ended_has_crashed_and_one_cancelled_by_hand_has_not(api, tmp_path):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from eigencut_flows.deployments import _deployment
    from eigencut_flows.schedules import CronSchedule, stop_serving

    served, since = served_before(api, "stopped"), datetime.now(UTC)
    for message in "Runner is shutting down.", "Flow run was cancelled successfully.":
        api.new_run(served, type="CANCELLED", name="Cancelled", message=message)
    with temporary_settings({PREFECT_API_URL: api.url}):
        deployment = _deployment(tmp_path / "stopped.yaml", CronSchedule(cron="0 2 * * *"), [])
        stop_serving(deployment, since)
    assert [run["state_type"] for run in api.runs_of(served)] == ["CRASHED", "CANCELLED"]


@pytest.mark.parametrize(
    ("cron", "after", "until", "expected"),
    [
        ("0 2 * * *", "2026-01-01T01:00", "2026-01-02T00:59", None),
        ("0 2 * * *", "2026-01-01T01:00", "2026-01-02T01:00", "2026-01-02T01:00"),
        ("0 2 * * *", "2026-01-01T01:00", "2026-07-09T12:00", "2026-07-09T00:00"),
        ("* * * 1 *", "2020-01-01T00:00", "2026-07-09T12:00", "2026-01-31T22:59"),
        ("* * * * *", "2026-01-02T00:00", "2026-01-01T00:00", None),
    ],
)
def test_the_last_time_due_in_paris(cron, after, until, expected):
    from eigencut_flows.schedules import CronSchedule, last_due

    after, until, expected = (
        t and datetime.fromisoformat(f"{t}Z") for t in (after, until, expected)
    )
    assert last_due(CronSchedule(cron=cron, timezone="Europe/Paris"), after, until) == expected


def test_a_lease_from_before_a_reboot_is_waited_out_and_a_renewed_one_is_respected(
    tmp_path, monkeypatch
):
    from eigencut_flows import overlap

    folder, exits = tmp_path / ".eigencut-runs", []
    monkeypatch.setattr(overlap, "_LEASE_SECONDS", 5)
    monkeypatch.setattr("atexit.register", exits.append)
    folder.mkdir()
    times = {"renewed": time.time(), "expires": time.time() + 1}
    lease = {"format_version": 1, "machine": "last boot", "pid": 1, "held": [f"0 {uuid4()}"]}
    (folder / f"{uuid4().hex}.lease").write_text(json.dumps(lease | times))
    first, runs = uuid4(), overlap.Runs(str(tmp_path))
    assert runs.join(first) is None
    assert runs.join(uuid4()) == first
    for end in exits:
        end()
    assert not list(folder.iterdir())
