"""Write invented events for nightly.yaml: who wrote to whom, in one folder for each day.

    python configs/make_events.py

People are in groups. Some groups split and later join again, and people come and go. A day's
events depend only on its date, and days that exist are left alone.
"""

import argparse
import datetime
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

DAYS = 40
CYCLE = 60  # days after which a group that splits is as it was
STAY = 200  # days after which a person is replaced by another


def events_of(day: datetime.date, people: int, groups: int, events: int) -> pa.Table:
    today = day.toordinal()
    rng = np.random.default_rng(today)
    size = people // groups
    # Within a group, those with low ranks are the most active.
    group, stray = rng.integers(groups, size=(2, events))
    rank, other = (size * rng.random((2, events)) ** 2).astype(np.int64)
    # Every fourth group spends half of its cycle as two: the even ranks and the odd ones.
    is_split = (group % 4 == 0) & ((today + 5 * group) % CYCLE < CYCLE // 2)
    other = np.where(is_split, np.minimum(other // 2 * 2 + rank % 2, size - 1), other)
    partner = np.where(rng.random(events) < 0.1, stray, group)
    ends = {"source": group * size + rank, "target": partner * size + other}
    return pa.table({name: _ids(seats, people, today) for name, seats in ends.items()})


def _ids(seats: np.ndarray, people: int, today: int) -> pa.Array:
    person = seats + people * ((today + 37 * seats) // STAY % 1000)
    scrambled = pa.array(person * 2654435761 % 2**32).cast(pa.string())
    return pc.binary_join_element_wise("user-", scrambled, "")


def write_days(
    folder: Path, last: datetime.date, days: int = DAYS, size: tuple[int, ...] = (3000, 12, 6000)
) -> None:
    """`size` is the number of people, of groups, and of events in a day."""
    for day in (last - datetime.timedelta(age) for age in range(days)):
        if not (path := folder / f"dt={day}/part-0.parquet").exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            pq.write_table(events_of(day, *size), unfinished := path.with_name(".unfinished"))
            unfinished.rename(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    default = Path(__file__).parents[1] / "example/events"
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    parser.add_argument(
        "--until", type=datetime.date.fromisoformat, help="the last day; by default, today"
    )
    parser.add_argument("--keep-going", action="store_true", help="add each new day as it comes")
    options = parser.parse_args()
    while True:
        last = options.until or datetime.datetime.now(datetime.UTC).date()
        write_days(options.folder, last)
        print(f"{options.folder} has the {DAYS} days up to {last}.", flush=True)
        if not options.keep_going:
            return
        time.sleep(3600)


if __name__ == "__main__":
    main()
