"""What a night that adds one day of thirty costs, beside a first run on the same window."""

import datetime
import json
import statistics
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import print_table, run_parts, run_python
from configs.make_events import write_days

DAYS, NIGHTS = 30, 3
PEOPLE, GROUPS, EVENTS = 500_000, 32, 10_000_000
DATES = [datetime.date(2026, 3, 1) + datetime.timedelta(night) for night in range(NIGHTS + 1)]
PARTS = "ingest", "clustering", "export", "all stages", "CPU", "whole command"


def measure(folder: Path, series: str, date: datetime.date, k: int | None) -> dict[str, float]:
    """In a fresh process. Each series has its own store and results."""
    config = {
        "input": {
            "path": f"{folder}/events/dt={{date}}/*.parquet",
            "window": {"days": DAYS, "half_life": "7d"},
        },
        "k": k,
        "store": f"{folder}/{series}/store",
        "output": f"{folder}/{series}/results",
    }
    finished = run_python("-m", "benchmarks.nights", "--run", json.dumps(config), date)
    return json.loads(finished.output) | {"whole command": finished.seconds}


def run_once(config: str, date: str) -> None:
    """`CPU` also covers what lies between the stages: hashing, and reading the earlier result."""
    import eigencut
    from eigencut.job.startup import load_libraries

    run = eigencut.run
    load_libraries()
    start = time.process_time()
    stages = run(json.loads(config), date=date).summary["stages"]
    seconds = {name: stage["seconds"] for name, stage in stages.items()}
    total, ends = sum(seconds.values()), {name: seconds[name] for name in ("ingest", "export")}
    figures = {"clustering": total - sum(ends.values()), "all stages": total}
    print(json.dumps(ends | figures | {"CPU": time.process_time() - start}))


def rows(folder: Path) -> Iterator[list[object]]:
    for k in None, GROUPS:
        measure(folder, f"nightly-{k}", DATES[0], k)
        firsts, nights = [], []
        for date in DATES[1:]:
            firsts.append(measure(folder, f"first-{k}-{date}", date, k))
            nights.append(measure(folder, f"nightly-{k}", date, k))
        first, night = (
            [statistics.median(run[part] for run in runs) for part in PARTS]
            for runs in (firsts, nights)
        )
        ratios = [own / other for own, other in zip(night, first, strict=True)]
        for name, figures in ("first run, s", first), ("night, s", night), ("ratio", ratios):
            yield [k or "none", name, *(f"{figure:.2f}" for figure in figures)]


def cost(folder: Path) -> None:
    write_days(folder / "events", DATES[-1], DAYS + NIGHTS, (PEOPLE, GROUPS, EVENTS // DAYS))
    title = f"{EVENTS:,} events with string ids in {DAYS} days, medians of {NIGHTS} dates"
    print_table(title, ["K", "run", *PARTS], rows(folder))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        run_once(*sys.argv[2:])
    else:
        run_parts({"cost": cost})
