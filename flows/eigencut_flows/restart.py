"""What a runner puts right as it stops, and before it serves what an earlier runner has served."""

import time
from datetime import UTC, datetime, timedelta
from typing import Any

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.logging import get_logger
from prefect.states import Crashed, Scheduled

from eigencut.errors import EigencutError
from eigencut_flows.cron import last_due, next_due
from eigencut_flows.overlap import Runs

# The server takes up to this long to plan a resumed deployment's runs, and plans none in the past.
_TIME_TO_RESUME = timedelta(seconds=10)
# A runner removes this tag when it pauses a deployment. So with the tag, a pause is an operator's.
SERVED = "served"
# Prefect's words for a run that it cancels because its runner stops.
_SHUTTING_DOWN = "Runner is shutting down."
_INTERRUPTED = "`eigencut schedule` was stopped during this run. The next resumes from the cache."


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
    cancelled = {"deployment_id": {"any_": [found.id]}, "state": {"name": {"any_": ["Cancelled"]}}}
    query = FlowRunFilter.model_validate(cancelled)
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=query, sort=FlowRunSort.END_TIME_DESC):
            if run.state and run.state.message == _SHUTTING_DOWN and run.state.timestamp >= since:
                client.set_flow_run_state(run.id, Crashed(message=_INTERRUPTED), force=True)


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
    begun = {"deployment_id": {"any_": [deployment.id]}, "start_time": {"is_null_": False}}
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(
            flow_run_filter=FlowRunFilter.model_validate(begun),
            sort=FlowRunSort.START_TIME_DESC,
            limit=1,
        )
    # A run may start a moment before it is due.
    times = [runs[0].start_time, runs[0].expected_start_time] if runs else [deployment.created]
    return max(filter(None, times))
