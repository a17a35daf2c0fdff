"""When a schedule falls due, as Prefect's server reckons it."""

import asyncio
from bisect import bisect_left
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import available_timezones

from prefect.client.schemas.schedules import CronSchedule

from eigencut.config.model import Config
from eigencut.errors import InputError


def read_schedule(path: Path, config: Config) -> CronSchedule:
    if config.schedule is None:
        raise InputError(
            f"{path} has no schedule. Add one, such as schedule: {{cron: '0 2 * * *'}}"
        )
    cron, timezone = config.schedule.cron, config.schedule.timezone
    if timezone not in available_timezones():
        raise InputError(
            f"{path}: schedule.timezone {timezone!r} is not known. Use a name such as UTC or "
            "Europe/Paris."
        )
    with suppress(ValueError):
        schedule = CronSchedule(cron=cron, timezone=timezone)
        # Dialects with seconds disagree on where they go, so six fields would be misread.
        # And Prefect would accept the 30th of February.
        if len(cron.split()) <= 5 and next_due(schedule, datetime.now(UTC)):
            return schedule
    raise InputError(
        f"{path}: schedule.cron {cron!r} names no time. Give five fields for the minute, hour, "
        "day, month and weekday, such as '0 2 * * *'."
    )


def next_due(schedule: CronSchedule, start: datetime) -> datetime | None:
    """The first time from `start` on."""
    from prefect.server.schemas import schedules

    reckoner = schedules.CronSchedule(cron=schedule.cron, timezone=schedule.timezone)
    dates = asyncio.run(reckoner.get_dates(n=1, start=start))
    return dates[0].astimezone(UTC) if dates else None


def last_due(schedule: CronSchedule, after: datetime, until: datetime) -> datetime | None:
    """By bisection, since a long stop may have missed very many."""
    seconds = range(int(after.timestamp()) + 1, int(until.timestamp()) + 1)

    def is_past_the_last(second: int) -> bool:
        due = next_due(schedule, datetime.fromtimestamp(second, UTC))
        return due is None or due > until

    past = bisect_left(seconds, True, key=is_past_the_last)
    return datetime.fromtimestamp(seconds[past - 1], UTC) if past else None
