"""The graph of a window, against one added up here from the same rows."""

import datetime
import math
import os
import random
import shutil
from collections import defaultdict
from pathlib import Path

import fsspec
import pandas as pd
import pyarrow as pa
import pytest

from eigencut.config.load import build_graph_config
from eigencut.errors import InputError
from eigencut.job.runner import open_job
from eigencut.stages.graph import read_graph
from eigencut.stages.ingest import reuse
from eigencut.store.housekeeping import list_entries
from tests.store.conftest import bucket, point_s3_at, s3_endpoint  # noqa: F401

PATH = "events/dt={date}/*.parquet"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def day(number):
    return datetime.date(2026, 2, 24) + datetime.timedelta(number)


def rows_of(number, name="n{}".format, weights=False, count=40):
    """With repeats, both directions, loops, and nodes that come and go."""
    rng = random.Random(number)
    ends = [[name(number + rng.randrange(7)) for _ in range(count)] for _ in "st"]
    rows = pd.DataFrame({"source": ends[0], "target": ends[1]})
    return rows.assign(weight=rng.choices([-1, 0, 0.1, 2.5], k=count)) if weights else rows


def write(number, rows, root="events"):
    with fsspec.open(f"{root}/dt={day(number)}/part-0.parquet", "wb", auto_mkdir=True) as file:
        rows.to_parquet(file)


class Read:
    def __init__(self, number, store="store", config=None, **settings):
        values = {"input": {"path": PATH, **settings}, "date": str(day(number)), "store": store}
        config = build_graph_config(values | (config or {}))
        with open_job(config) as job:
            self.graph = graph = read_graph(job, config)
            self.ids, self.meta = graph.ids.read(0, graph.nodes).to_pylist(), graph.read.stored.meta
            self.edges, rows = {}, iter(self.ids)
            for indptr, indices, weights in (piece.load() for piece in graph.source.pieces):
                for start, stop, node in zip(indptr, indptr[1:], rows, strict=False):
                    for at in range(start, stop):
                        self.edges[node, self.ids[indices[at]]] = weights[at] if len(weights) else 1
        choices = {each["what"]: each["choice"] for each in graph.read.diagnostics.choices}
        self.parsed = int(choices.get("partitions to parse", 0))


def expected(by_age, half_life=None, repeats="auto", directions="mean", bipartite=False):
    rules = {"sum": math.fsum, "max": max, "mean": lambda values: math.fsum(values) / len(values)}
    listed, merged = defaultdict(list), defaultdict(list)
    for age, rows in by_age.items():
        for row in rows.itertuples():
            pair = (f"left:{row.source}", f"right:{row.target}") if bipartite else row[1:3]
            weight = getattr(row, "weight", 1) * (0.5 ** (age / half_life) if half_life else 1)
            if weight and pair[0] != pair[1]:
                listed[pair].append(weight)
    if repeats == "auto":
        repeats = "sum" if half_life or "weight" in rows else "max"
    for (u, v), weights in listed.items():
        merged[u, v].append(weight := rules[repeats](weights))
        merged[v, u].append(weight)
    edges = {pair: rules[directions](weights) for pair, weights in merged.items()}
    return pytest.approx({pair: weight for pair, weight in edges.items() if weight}, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "weights", "half_life", "settings"),
    [
        ("n{}".format, False, 2, {}),
        ("n{}".format, False, None, {}),
        (int, True, None, {"directions": "sum"}),
        (lambda node: node * 10**12, True, 1.5, {"repeats": "max"}),
        (int, False, 2, {"bipartite": True}),
        (lambda node: str(node or "first"), False, None, {"repeats": "sum", "directions": "max"}),
    ],
)
def test_a_night_parses_one_day_and_builds_the_graph_of_a_first_run(
    name, weights, half_life, settings
):
    days = [rows_of(number, name, weights) for number in range(5)]
    window = {"days": 3, "half_life": half_life and f"{half_life}d"}
    for number, rows in enumerate(days):
        write(number, rows)
    for number in 2, 3, 4:
        night = Read(number, window=window, **settings)
        assert night.parsed == (1 if number > 2 else 3)
    first = Read(4, "other", window=window, **settings)
    assert (night.ids, night.edges, night.meta) == (first.ids, first.edges, first.meta)
    is_flipped = "first" in {*days[0].source, *days[0].target}
    by_age = {age: days[4 - age].astype(int) if is_flipped else days[4 - age] for age in range(3)}
    assert night.edges == expected(by_age, half_life, **settings)


def test_a_changed_day_is_parsed_again_though_its_size_and_time_are_kept(monkeypatch):
    def save(number, text):
        (path := Path(f"events/{day(number):%Y/%m/%d}.csv")).parent.mkdir(
            parents=True, exist_ok=True
        )
        path.write_text(f"source,target\n{text}\n")
        os.utime(path, (0, 0))

    def read(number):
        hashed.clear()
        return Read(number, path="events/{date:%Y/%m/%d}.csv", window={"days": 3})

    hashed, fingerprint = [], reuse.fingerprint
    monkeypatch.setattr(reuse, "fingerprint", lambda f: hashed.append(f) or fingerprint(f))
    monkeypatch.setattr(reuse, "_TICK_SECONDS", 0)
    for number, text in enumerate(["a,b", "b,c", "c,d", "d,e"]):
        save(number, text)
    assert read(2).parsed == len(hashed) == 3
    assert read(3).parsed == len(hashed) == 1
    save(2, "c,x")
    assert read(3).ids == ["b", "c", "d", "e", "x"] and len(hashed) == 1


def test_damaged_events_are_parsed_again():
    for number in range(3):
        write(number, rows_of(number))
    Read(1, window={"days": 2})
    for path in Path("store/entries/partitions").glob("*/*/runs/*/ends/c*"):
        path.write_bytes(bytes(path.stat().st_size))
    night = Read(2, window={"days": 2})
    assert night.parsed == 2 and night.edges == expected({0: rows_of(2), 1: rows_of(1)})


@pytest.mark.parametrize("kind", ["absent", "no bytes", "no rows", "a header"])
def test_a_day_without_rows_is_named(kind):
    for number in 0, 2:
        write(number, rows_of(number))
    if kind == "no rows":
        write(1, rows_of(1)[:0])
    elif kind != "absent":
        os.mkdir(f"events/dt={day(1)}")
        Path(f"events/dt={day(1)}/part.csv").write_text("source,target\n" * (kind == "a header"))
    with pytest.raises(InputError, match=f"no rows for {day(1)} "):
        Read(2, path="events/dt={date}", window={"days": 3})
    read = Read(2, path="events/dt={date}", window={"days": 3, "missing": "warn"})
    assert read.meta["warnings"] == [f"The window up to {day(2)} has no rows for {day(1)}."]
    with pytest.raises(InputError, match=f"no rows for {day(8)}, {day(9)} "):
        Read(9, window={"days": 2, "missing": "warn"})
    listed = [(each["date"], each["files"], each["rows"]) for each in read.graph.partitions]
    assert listed == [(str(day(0)), 1, 40), (str(day(2)), 1, 40)]
    assert read.graph.files[0] == f"dt={day(0)}/part-0.parquet"


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"window": {"days": 2}}, "weight is None, and not 'weight'"),
        ({"window": {"days": 2}, "path": "events/dt={date:%Y-%m}*"}, "twice in the window"),
        ({"window": {"days": 2}, "path": "events"}, "needs the day of each row"),
        ({"window": {"days": 0}}, "input.window.days should be a whole number"),
        ({"window": {"days": 2, "halflife": "1d"}}, "Did you mean 'input.window.half_life'"),
        ({"window": {"days": 2, "half_life": 7}}, "such as 90m or 30d"),
        ({"path": "events", "time": "source"}, "no date or time"),
        ({"path": "events", "time": "when"}, "input.time has 'when', and there is no such"),
    ],
)
def test_what_would_be_misread_is_refused(settings, told):
    write(0, rows_of(0).assign(kind="x"))
    write(1, rows_of(1, weights=True).assign(kind="x"))
    with pytest.raises(InputError, match=told):
        Read(1, **settings)


TIMES = {
    "date": lambda time: time.dt.date,
    "naive": lambda time: time,
    "aware": lambda time: time.dt.tz_localize("Asia/Tokyo").dt.tz_convert("UTC"),
    "text": lambda time: time.dt.strftime("%Y-%m-%dT%H:%M:%S.123456789"),
    "text with an offset": lambda time: time.dt.strftime("%Y-%m-%d %H:%M:%S+09:00"),
    "digits": lambda time: time.dt.strftime("%Y%m%d").astype(int),
    "milliseconds": lambda time: time.astype("datetime64[ms]").astype(int) - 9 * 3600_000,
}


@pytest.mark.parametrize("spelling", TIMES)
def test_a_column_of_times_makes_a_window_in_the_schedules_time_zone(spelling):
    days = [rows_of(number).rename(columns={"source": "who"}) for number in range(5)]
    table = pd.concat(days, ignore_index=True)
    hours = pd.to_timedelta([24 * (row // 40) + 23 * (row % 2) for row in range(200)], "h")
    table.insert(0, "x", TIMES[spelling](pd.Series(pd.Timestamp(day(0)) + hours)))
    os.mkdir("table")
    for part, start in enumerate(range(0, 200, 50)):
        rows = table[start : start + 50].sample(frac=1, random_state=0)
        if spelling in ("text", "digits"):
            rows.to_csv(f"table/{part}.csv", index=False)
        else:
            rows.to_parquet(f"table/{part}.parquet", index=False)
    schedule = {"schedule": {"cron": "0 2 * * *", "timezone": "Asia/Tokyo"}}
    for number, parsed in (3, 4), (4, 2):
        window = {"days": 4, "half_life": "1d"}
        read = Read(number, config=schedule, path="table", time="x", window=window)
        assert read.edges == expected({age: days[number - age] for age in range(4)}, 1)
        assert read.parsed == parsed
    with pytest.raises(InputError, match=f"no rows for {day(5)}"):
        Read(5, config=schedule, path="table", time="x", window=window)


def test_rows_that_lack_an_id_a_weight_or_a_time():
    lines = "a,b,1,2026-02-24", ",b,1,2026-02-24", "x,y,,2026-02-23", "b,c,2,2026-02-24", "c,d,1,"
    Path("table.csv").write_text("\n".join(["source,target,weight,at", *lines]))
    settings = {"path": "table.csv", "time": "at", "missing_weights": "drop"}
    with pytest.raises(InputError, match="line 3: a node id is missing"):
        Read(0, **settings)
    read = Read(0, **settings, missing_ids="drop")
    assert read.edges == {("a", "b"): 1, ("b", "a"): 1, ("b", "c"): 2, ("c", "b"): 2}
    assert [read.meta["counts"][f"missing_{what}s_dropped"] for what in ("id", "time")] == [1, 1]
    pd.DataFrame({"source": [1, None, 3], "target": [2, 3, 1]}).to_parquet("floats.parquet")
    assert Read(0, path="floats.parquet", missing_ids="drop").ids == [1, 2, 3]


def delta_table(**configuration):
    import deltalake

    rows = pd.concat([rows_of(number).assign(dt=day(number)) for number in range(3)])
    table = pa.Table.from_pandas(rows, preserve_index=False)
    deltalake.write_deltalake("events", table, partition_by=["dt"], configuration=configuration)
    return deltalake.DeltaTable("events")


def test_a_delta_table_is_read_without_its_deleted_rows():
    table, window = delta_table(), {"days": 2, "half_life": "1d"}
    Read(2, window=window)
    table.create_checkpoint()
    table.delete(f"target = 'n1' and dt = '{day(1)}'")
    days = {0: rows_of(2), 1: rows_of(1).query("target != 'n1'")}
    assert (night := Read(2, window=window)).parsed == 1 and night.edges == expected(days, 1)
    assert Read(2, path="events", time="dt", window=window).edges == expected(days, 1)
    assert Read(2, path="events").edges == expected({**days, 2: rows_of(0)})
    shutil.rmtree(f"events/dt={day(0)}")
    with pytest.raises(InputError, match="is in the log of its Delta Lake table"):
        Read(2, path="events")


@pytest.mark.parametrize(
    ("key", "value", "feature"),
    [
        ("delta.enableDeletionVectors", "true", "deletionVectors"),
        ("delta.columnMapping.mode", "name", "columnMapping"),
    ],
)
def test_delta_features_that_change_what_files_mean_are_refused(key, value, feature):
    delta_table(**{key: value})
    with pytest.raises(InputError, match=f"uses {feature}"):
        Read(2, path="events", time="dt")


@pytest.mark.slow
def test_a_window_on_s3_with_worker_processes(bucket):  # noqa: F811
    delta_table().delete(f"source = 'n2' and dt = '{day(2)}'")
    fsspec.filesystem("s3").put("events", f"{bucket}/events", recursive=True)
    settings = {"path": f"{bucket}/{PATH}", "window": {"days": 2, "half_life": "1d"}}
    Read(1, f"{bucket}/store", **settings)
    compute = {"compute": {"scheduler": "processes", "workers": 2}}
    night = Read(2, f"{bucket}/store", compute, **settings)
    assert night.edges == expected({0: rows_of(2).query("source != 'n2'"), 1: rows_of(1)}, 1)
    assert night.parsed == 1
    assert {entry.stage for entry in list_entries(f"{bucket}/store")} == {"ingest", "partitions"}
