"""What a runner puts right before it serves a deployment that an earlier runner has served."""

import time
from datetime import UTC, datetime, timedelta

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.logging import get_logger
from prefect.states import Scheduled

from eigencut.errors import EigencutError
from eigencut_flows.cron import last_due, next_due
from eigencut_flows.overlap import Runs

# The server takes up to this long to plan a resumed deployment's runs, and plans none in the past.
_TIME_TO_RESUME = timedelta(seconds=10)


def recover(deployment: RunnerDeployment, schedule: CronSchedule, output: str) -> None:
    """Mark the runs that died as crashed, and queue the latest run that was missed."""
    log = get_logger("runner")
    with get_client(sync_client=True) as client:
        try:
            earlier = client.read_deployment_by_name(deployment.full_name)
        except ObjectNotFound:
            return
        # Unlike the client's method of that name, this also drops the planned runs that are
        # overdue, which would all start at once. Serving resumes the deployment.
        client.request("POST", "/deployments/{id}/pause_deployment", path_params={"id": earlier.id})
        try:
            Runs(output).mark_dead(earlier.id, log, grace=timedelta(0))
        except EigencutError as error:  # The output may be back in time for the next run.
            log.warning("Cannot tell which runs of %s are alive: %s", deployment.full_name, error)
        _wait_if_nearly_due(schedule)
        if missed := last_due(schedule, _last_start(earlier), datetime.now(UTC)):
            client.create_flow_run_from_deployment(
                earlier.id, parameters=deployment.parameters, state=Scheduled(scheduled_time=missed)
            )
            log.warning(
                "%s missed its run of %s, which starts now.",
                deployment.full_name,
                f"{missed:%Y-%m-%d %H:%M} UTC",
            )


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
