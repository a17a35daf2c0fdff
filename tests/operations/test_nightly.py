"""Runs by date: their folders, backfills, numbers, plans and reports."""

import datetime
import json
import re
import shutil
import sys
import textwrap
from itertools import combinations, pairwise
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from eigencut import load, run
from eigencut.commands.dated import dates_of
from eigencut.config.load import load_config
from eigencut.store.housekeeping import list_entries
from tests.operations.processes import EIGENCUT, ROOT, environment, running, wait_for

JOB = """
input:
  path: events/dt={date}/*.csv
  window: {days: 1, half_life: 7d}
schedule: {cron: "0 2 * * *"}
output: results
"""


def date(day):
    return f"2026-03-{day:02}"


def write(day, groups="abc", size=6):
    """A clique for each letter, in a chain."""
    rows = [(f"{g}{u}", f"{g}{v}") for g in groups for u, v in combinations(range(size), 2)]
    rows += [(f"{first}0", f"{second}0") for first, second in pairwise(groups)]
    (folder := Path(f"events/dt={date(day)}")).mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows, columns=["source", "target"]).to_csv(folder / "part.csv", index=False)


@pytest.fixture
def nights(eigencut, tmp_path, monkeypatch):
    """Runs the days from `first` to `last`, and returns what `--json` prints."""
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home"))
    Path("home").mkdir()
    Path("job.yaml").write_text(JOB)

    def nights(first, last=None, *arguments):
        days = date(first) + (f"..{date(last)}" if last else "")
        finished = eigencut("run", "job.yaml", "--date", days, "--json", *arguments)
        report = json.loads(finished.out)
        assert finished.status == report.get("exit_status", 0)
        return report

    return nights


def latest():
    return json.loads(Path("results/latest.json").read_text())["folder"]


def folders():
    return sorted(path.name for path in Path("results").glob("2*"))


def numbers(day, column="cluster"):
    nodes = load(f"results/{date(day)}").nodes
    return dict(zip(nodes["node"].str[0], nodes[column], strict=True))


def statuses(report):
    return " ".join(each["status"] for each in report["dates"])


def test_a_backfill_stops_at_a_missing_day_and_resumes(nights):
    for day in 1, 2, 4:
        write(day)
    failed = nights(1, 4)
    assert failed["status"] == "failed" and f"no rows for {date(3)}" in failed["error"]
    assert statuses(failed) == "done done failed" and folders() == [date(1), date(2)]
    write(3)
    done = nights(1, 4)
    assert statuses(done) == "skipped skipped done done" and done["date"] == latest() == date(4)
    assert done["alignment"]["to"].endswith(date(3))
    assert [each["date"] for each in done["input"]["partitions"]] == [date(4)]
    assert statuses(nights(1, 4)) == "skipped skipped skipped skipped"
    write(3, size=7)
    assert statuses(nights(1, 4)) == "skipped skipped done done"


def test_a_resumed_backfill_redoes_the_days_after_late_data(nights):
    for day in 1, 2, 3:
        write(day)
    limited = "--set=input.window=null", "--set=history.max_node_change=0.2"
    assert statuses(nights(1, 3, *limited)) == "done done done"
    write(1, size=9)
    nights(1, None, "--set=input.window=null")
    write(1, size=10)
    assert statuses(nights(1, 3, *limited)) == "done held_back"
    assert statuses(nights(1, 3, *limited)) == "skipped held_back"
    assert statuses(nights(1, 3, limited[0])) == "skipped done done"
    assert statuses(nights(1, 3, *limited)) == "skipped skipped skipped"


@pytest.mark.parametrize(
    ("settings", "outcome"),
    [
        (["schedule.cron=0 3 * * *", "history.keep=9"], "skipped skipped"),
        (["schedule.timezone=Asia/Tokyo"], "done done"),
        (["history.steady=false"], "done done"),
        (["truth=typo.csv"], "failed"),
        (["input.path=typo"], "failed"),
    ],
)
def test_a_backfill_skips_no_day_whose_settings_have_changed(nights, settings, outcome):
    for day in 1, 2:
        write(day)
    by_time = "--set=input={path: events, time: dt}"
    nights(1, 2, by_time)
    assert statuses(nights(1, 2, by_time, *(f"--set={each}" for each in settings))) == outcome


def test_a_backfill_skips_a_finished_day_whose_input_is_gone(nights):
    for day in 1, 2:
        write(day)
    nights(1, None, "--set=input.window=null")
    shutil.rmtree(f"events/dt={date(1)}")
    assert statuses(nights(1, 2, "--set=input.window=null")) == "skipped done"


@pytest.mark.parametrize(
    "reading",
    [
        "nodes={path: results/2026-03-01/labels.csv, id: node}",
        "features={path: results/2026-03-01/nodes.parquet, id: node, columns: [map_x, map_y]}",
        "input={path: [link/links.csv], window: null}",
    ],
)
def test_keep_spares_every_result_that_the_config_reads(nights, reading):
    for day in 1, 2:
        write(day)
    nights(1)
    Path("link").symlink_to(f"results/{date(1)}")
    assert nights(2, None, "--set=history.keep=1", f"--set={reading}")["status"] == "done"
    assert folders() == [date(1), date(2)]


def test_the_folder_of_dated_results_stands_for_its_latest(nights, eigencut):
    write(1, "ab")
    write(2, "abcd")
    night = nights(1, 2, "--set=levels=auto")
    graph = f"events/dt={date(2)}"
    scores = json.loads(eigencut("score", graph, "--labels=results", "--json").out)
    assert (scores["k"], scores["modularity"]) == (4, pytest.approx(night["modularity"]))
    again = eigencut("cluster", graph, "-o", "new", "--start-from=results", "--levels=auto")
    assert "0 of 24 nodes moved" in again.out


def test_a_sweep_ranks_no_date_against_another(nights, eigencut):
    write(1, "ab")
    write(2, "abcd")
    cases = {name: {"date": date(day)} for name, day in (("first", 1), ("second", 2))}
    for grid in f"sweep: {{date: [{date(1)}, {date(2)}]}}", f"cases: {json.dumps(cases)}":
        Path("job.yaml").write_text(JOB + grid)
        assert eigencut("sweep", "job.yaml").status == 0
        means = pd.read_csv("results/means.csv")
        assert means["k_mean"].tolist() == [2, 4] and means["rank"].isna().all()


def test_a_backfill_keeps_few_results_and_few_cache_entries(nights):
    for day in range(1, 7):
        write(day, size=4 + day)
    nights(1, 3, "--set=history.keep=2")
    early = list_entries(".eigencut")
    assert statuses(nights(1, 6, "--set=history.keep=2")) == "skipped " * 3 + "done done done"
    assert folders() == [date(5), date(6)]
    late = list_entries(".eigencut")
    assert len(late) <= len(early) and not {e.url for e in early} & {e.url for e in late}


def test_a_redone_day_keeps_the_latest_and_gives_no_number_to_another_cluster(nights):
    for day, groups in enumerate(["abc", "abcd", "abcde", "abcdeg"], 1):
        write(day, groups)
    levels = "--set=levels=auto"
    nights(1, 3, levels)
    before = [numbers(day) for day in (1, 2, 3)]
    write(1, "xbc")
    write(2, "xbcfd")
    for day in 1, 2:
        assert nights(day, None, levels)["status"] == "done" and latest() == date(3)
    nights(4, None, levels)
    pairs = {pair for own in (*before, *map(numbers, (1, 2, 4))) for pair in own.items()}
    assert len(pairs) == len({number for _, number in pairs}) == len("abcdefgx")


def test_a_held_back_redo_leaves_the_accepted_result(nights):
    limit = "--set=history.max_edge_change=0.2"
    for day in 1, 2:
        write(day)
    nights(1, 2, limit)
    for day in 1, 2, 3:
        write(day, size=3)
        held = nights(day, None, limit)
        assert held["status"] == "held_back" and [*held["limits"]] == ["history.max_edge_change"]
    assert folders() == [date(1), f"{date(1)}-held-back", date(2), f"{date(2)}-held-back", date(3)]
    assert latest() == date(2) and load("results").summary["nodes"] == 18

    recipe = re.search(r"```sql\n(.*?)```", (ROOT / "docs/nightly.md").read_text(), re.S)[1]
    database = duckdb.connect().execute(recipe)
    for query in "count(*) FROM labels", "sum(size) FROM clusters":
        loaded = database.execute(f"SELECT night, {query} GROUP BY night ORDER BY night").fetchall()
        assert loaded == [(date(1), 18), (date(2), 18)]

    for day in 2, 3:
        write(day)
    assert statuses(nights(2, 3, limit)) == "done done" and latest() == date(3)
    assert [path.parent.name for path in Path("results").glob("*/held-back.json")] == [
        f"{date(1)}-held-back"
    ]


def test_the_first_night_has_the_tables_and_columns_of_the_others(nights):
    def tables(day):
        readers = {".csv": pd.read_csv, ".parquet": pd.read_parquet}
        paths = (path for path in Path("results", date(day)).iterdir() if path.suffix in readers)
        return {path.name: list(readers[path.suffix](path)) for path in paths}

    write(1)
    write(2, "abcd")
    nights(1, 2)
    assert tables(1) == tables(2) and "changes.csv" in tables(1)


def test_results_named_by_their_start_stay_in_order_and_a_plain_run_is_refused(nights, eigencut):
    for day in 1, 2, 3:
        write(day)
    plain = "run", "job.yaml", "--set=input.window=null", f"--set=input.path=events/dt={date(1)}"
    assert eigencut(*plain, "--dated").status == 0
    refused = eigencut(*plain)
    assert refused.status == 2 and "holds dated results" in refused.err
    Path("results", latest()).rename(f"results/{(old := f'{date(3)}T020000Z')}")
    Path("results/latest.json").write_text(json.dumps({"format_version": 1, "folder": old}))
    assert nights(1)["alignment"] is None and latest() == old
    assert nights(3)["alignment"]["to"].endswith(old) and latest() == date(3)
    shutil.copytree(f"results/{old}", f"results/{date(2)}")  # a user's own copy
    assert "Rename that folder" in nights(2)["error"]
    nights(3, None, "--set=history.keep=1")
    assert folders() == [date(2), date(3)]


def test_the_date_fills_in_other_paths(nights):
    write(1)
    Path("03-01.csv").write_text("node,class\na0,x\nb0,y\n")
    report = nights(1, None, "--set=truth={date:%m-%d}.csv", "--set=input.window=null")
    assert report["truth"]["ari"] == 1 and report["input"]["partitions"][0]["rows"] == 47


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["--dat=1"], "No such option"),
        (["--set=input.windo.days=3"], "input.window.days"),
        (["--date=2026-02-30"], "is no date"),
        (["--date=2026-03-02..2026-03-01"], "ends before it starts"),
        (["--dry-run", "--set=schedule.cron=0 25 * * *"], "schedule.cron"),
        (["--dry-run", "--set=input.source=form"], "no such column"),
    ],
)
def test_a_typo_is_one_json_object(nights, arguments, told):
    write(1)
    report = nights(1, None, *arguments)
    assert (report["status"], report["exit_status"]) == ("failed", 2) and told in report["error"]


def test_a_dry_run_writes_nothing_and_knows_the_cache(nights):
    def plan(day):
        before = {path: path.stat().st_mtime_ns for path in Path().rglob("*")}
        report = nights(day, None, "--dry-run", "--set=input.window.days=2")
        assert {path: path.stat().st_mtime_ns for path in Path().rglob("*")} == before
        assert 0 < report["memory"]["needed"] < report["memory"]["limit"]
        to_compute = [name for name, stage in report["stages"].items() if not stage["cached"]]
        return [each["cached"] for each in report["inputs"]], to_compute

    for day in 1, 2, 3:
        write(day, size=4 + day)
    assert plan(2) == ([False, False], ["ingest"])
    nights(2, None, "--set=input.window.days=2")
    assert plan(2) == ([True, True], ["export"])
    assert plan(3) == ([True, False], ["ingest"])


def test_a_dry_run_gives_a_window_one_line(nights, eigencut):
    def line(day):
        window = "--set=input.window.days=3"
        out = eigencut("run", "job.yaml", "--date", date(day), "--dry-run", window).out
        (found,) = (line for line in out.splitlines() if "events/dt=" in line)
        return found.replace(f"{Path.cwd()}/events/dt=", "")

    for day in 1, 2, 3, 4:
        write(day, size=4 + day)
    span = "Input: 2026-03-01/*.csv to 2026-03-03/*.csv"
    assert line(3) == f"{span}: 3 days, 3 files, 0.00 MB, to parse"
    nights(3, None, "--set=input.window.days=3")
    assert line(3).endswith("MB, cached")
    assert line(4).endswith("3 files, 0.00 MB, 1 file to parse")


@pytest.mark.parametrize(("zone", "day"), [("UTC", 1), ("Pacific/Auckland", 2), ("Etc/GMT+12", 1)])
def test_the_date_is_the_day_before_the_run_is_due(nights, zone, day):
    config = load_config("job.yaml", [f"schedule.timezone={zone}"])
    due = datetime.datetime(2026, 3, 2, 13, tzinfo=datetime.UTC)
    assert dates_of(config, due=due) == [datetime.date(2026, 3, day)]


def test_python_gets_the_result_of_its_date(nights):
    write(1)
    write(2, "ab")
    assert run("job.yaml", date=datetime.date(2026, 3, 2)).summary["k"] == 2
    assert run("job.yaml", date=date(1)).summary["k"] == 3 and latest() == date(2)


@pytest.mark.slow
def test_a_late_scheduled_run_keeps_its_date(nights, api, tmp_path):
    write(1)
    Path("job.yaml").rename("late.yaml")
    env = environment(tmp_path / "home", api.url) | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with running([*EIGENCUT, "schedule", "late.yaml"], tmp_path / "log", env=env) as process:
        deployment = wait_for(lambda: api.deployment("late"), process)
        api.new_run(deployment, state_details={"scheduled_time": f"{date(2)}T02:00:00Z"})
        (done,) = wait_for(lambda: api.runs_of(deployment, "COMPLETED", "FAILED"), process)
    assert done["parameters"]["date"] == latest() == date(1)


@pytest.mark.slow
def test_a_client_without_an_address_starts_no_other_workers(nights, monkeypatch):
    import distributed

    write(1)
    monkeypatch.setattr("eigencut.workers.processes.local_cluster", None)
    pages = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with distributed.Client(processes=False, n_workers=1, **pages) as client:
        assert client.scheduler.address.startswith("inproc://")
        result = run("job.yaml", date="2026-03-01", client=client)
    assert result.summary["config"]["compute"]["scheduler"] == "processes"


@pytest.mark.slow
def test_inside_the_callers_flow_and_on_its_cluster(nights, api, tmp_path):
    write(1)
    script = """
        import distributed, eigencut, prefect

        @prefect.flow(name="callers-own")
        def own():
            one = {"n_workers": 1, "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
            with distributed.Client(processes=False, host="127.0.0.1", **one) as client:
                with distributed.get_task_stream(client) as stream:
                    eigencut.run("job.yaml", date="2026-03-01", client=client)
                assert stream.data and client.submit(abs, -1).result() == 1

        own()
    """
    env = environment(tmp_path / "home", api.url)
    with running([sys.executable, "-c", textwrap.dedent(script)], tmp_path / "log", env=env) as own:
        assert own.wait(240) == 0, (tmp_path / "log").read_text()
    (flow_run,) = api.runs("callers-own")
    wait_for(lambda: {"ingest", "export"} <= {t["name"] for t in api.of_run("task_runs", flow_run)})
