"""When a schedule falls due, as Prefect's server reckons it, and what a runner puts right as it
stops, and before it serves what an earlier runner has served.
"""

import asyncio
import time
from bisect import bisect_left
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from prefect import get_client
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.logging import get_logger
from prefect.states import Scheduled

from eigencut.config.model import Config
from eigencut.errors import EigencutError, InputError
from eigencut_flows.overlap import Runs, mark_crashed, runs_of

# The server takes up to this long to plan a resumed deployment's runs, and plans none in the past.
_TIME_TO_RESUME = timedelta(seconds=10)
# A runner removes this tag when it pauses a deployment. So with the tag, a pause is an operator's.
SERVED = "served"
# Prefect's words for a run that it cancels because its runner stops.
_SHUTTING_DOWN = "Runner is shutting down."
_INTERRUPTED = "`eigencut schedule` was stopped during this run. The next resumes from the cache."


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


def pause(deployment: RunnerDeployment) -> DeploymentResponse | None:
    """Pause a deployment until it is served again. Returns it as it was, if the server has it."""
    with get_client(sync_client=True) as client:
        try:
            found = client.read_deployment_by_name(deployment.full_name)
        except ObjectNotFound:
            return None
        place: dict[str, Any] = {"id": found.id}
        if not found.paused:
            tags = [tag for tag in found.tags if tag != SERVED]
            client.request("PATCH", "/deployments/{id}", path_params=place, json={"tags": tags})
        # Unlike the client's method of that name, this also drops the planned runs, which would
        # all start at once when they are overdue.
        client.request("POST", "/deployments/{id}/pause_deployment", path_params=place)
    return found


def stop_serving(deployment: RunnerDeployment, since: datetime) -> None:
    """Prefect calls the runs that the stop has ended Cancelled, which no alert would report."""
    if not (found := pause(deployment)):
        return
    cancelled = {"name": {"any_": ["Cancelled"]}}
    for run in runs_of(found.id, FlowRunSort.END_TIME_DESC, state=cancelled):
        if run.state and run.state.message == _SHUTTING_DOWN and run.state.timestamp >= since:
            mark_crashed(run, _INTERRUPTED)


def recover(deployment: RunnerDeployment, schedule: CronSchedule, output: str) -> None:
    """Mark the runs that died as crashed, and queue the latest missed run unless switched off."""
    log, name = get_logger("runner"), deployment.full_name
    if not (earlier := pause(deployment)):
        return
    try:
        Runs(output).mark_dead(earlier.id, log, grace=timedelta(0))
    except EigencutError as error:  # The output may be back in time for the next run.
        log.warning("Cannot tell which runs of %s are alive: %s", name, error)
    deployment.paused = earlier.paused and SERVED in earlier.tags
    if deployment.paused or not all(each.active for each in earlier.schedules):
        log.warning("%s is switched off in Prefect. Switch it on there to have it run.", name)
        return
    _wait_if_nearly_due(schedule)
    if missed := last_due(schedule, _last_start(earlier), datetime.now(UTC)):
        with get_client(sync_client=True) as client:
            client.create_flow_run_from_deployment(
                earlier.id, parameters=deployment.parameters, state=Scheduled(scheduled_time=missed)
            )
        log.warning("%s missed its run of %s, which starts now.", name, f"{missed:%F %H:%M} UTC")


def _wait_if_nearly_due(schedule: CronSchedule) -> None:
    """Such a run would be neither missed yet nor planned in time."""
    now = datetime.now(UTC)
    if (due := next_due(schedule, now)) and due - now < _TIME_TO_RESUME:
        time.sleep(max((due - now).total_seconds(), 0))


def _last_start(deployment: DeploymentResponse) -> datetime:
    """A run that crashed counts too: if it brought the machine down, it would do so again."""
    runs = runs_of(deployment.id, FlowRunSort.START_TIME_DESC, 1, start_time={"is_null_": False})
    # A run may start a moment before it is due.
    times = [runs[0].start_time, runs[0].expected_start_time] if runs else [deployment.created]
    return max(filter(None, times))
