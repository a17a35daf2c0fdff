"""Serving configs as scheduled deployments."""

import json
import logging
import os
import re
import sys
from collections.abc import Callable, Hashable, Sequence
from contextlib import redirect_stdout
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from prefect import flow, get_client, get_run_logger, serve
from prefect.client.schemas.schedules import CronSchedule
from prefect.context import FlowRunContext
from prefect.deployments.runner import RunnerDeployment
from prefect.states import Cancelled, Completed, Failed, State
from prefect.types.entrypoint import EntrypointType

from eigencut import progress
from eigencut.commands.cluster import run_config
from eigencut.commands.dated import dates_of, run_dates
from eigencut.config.load import load_config
from eigencut.config.model import Config
from eigencut.errors import EigencutError, InputError
from eigencut.redaction import redacting_faults, without_secrets
from eigencut.store.folders import identity
from eigencut_flows.overlap import Runs, time_limit
from eigencut_flows.schedules import SERVED, read_schedule, recover, stop_serving
from eigencut_flows.session import api_error, api_url, connected
from eigencut_flows.tasks import publish_summary, run_stage_as_task

# From the runner's claim on a run to that run's lease, on a very busy machine.
_TIME_TO_START = timedelta(minutes=5)
# The server stores a run's parameters, so overrides go there redacted. Runs inherit this variable
# from the runner, and look up in it what was given.
_GIVEN = "EIGENCUT_OVERRIDES"


@flow(name="eigencut", persist_result=False, retries=0)
def scheduled(config: str, overrides: list[str], date: str | None = None) -> State:
    """Cluster a graph into a dated folder, and point to it as the latest.

    Args:
        config: The path of the job's config.
        overrides: Config keys as KEY=VALUE.
        date: The date of the data, as 2026-03-01, or a backfill, as 2026-03-01..2026-03-10. By
            default, the day before the run is due, if the config needs a date.
    """
    given = {without_secrets(each): each for each in json.loads(os.environ.get(_GIVEN, "[]"))}
    try:
        with redacting_faults():
            settings = [given.get(each, each) for each in overrides]
            loaded = load_config(config, [*settings, *["date=null"] * bool(date)])
            return _run_unless_busy(loaded, _name(Path(config)), date)
    except EigencutError as error:
        return Failed(message=str(error))


def _run_unless_busy(config: Config, name: str, date: str | None) -> State:
    context, log = FlowRunContext.get(), get_run_logger()
    assert context is not None and context.flow_run is not None
    run, runs = context.flow_run, Runs(config.output)
    # A run that falls due during another is dropped: in a queue, runs of a slow job would pile up.
    if earlier := runs.join(run.id):
        message = f"Skipped, as the run {earlier} of {name} is still going."
        log.warning("%s", message)
        return Cancelled(name="Skipped", message=message)
    if run.deployment_id:
        runs.mark_dead(run.deployment_id, log, grace=_TIME_TO_START)
    limit = config.schedule.time_limit if config.schedule else None
    with time_limit(limit, run.id), progress.listening(_Notices(log.warning)):
        if (days := dates_of(config, date, due=run.expected_start_time)) and not date:
            with get_client(sync_client=True) as client:  # for the UI, and for a copy of this run
                client.update_flow_run(run.id, parameters=run.parameters | {"date": str(days[0])})
        summary = run_dates(config, days, True, partial(run_config, runner=run_stage_as_task))
    publish_summary(summary, key=name)
    for warning in summary["warnings"]:
        log.warning("%s", warning)
    log.info("Results: %s", summary["config"]["output"])
    return Completed()


class _Notices(progress.Listener):
    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write

    def noticed(self, text: str) -> None:
        self._write(text)


def serve_configs(paths: Sequence[Path], overrides: Sequence[str], console_level: int) -> None:
    """Check every config, then start their runs as they fall due, until interrupted."""
    configs = [load_config(path, overrides) for path in paths]
    schedules = list(map(read_schedule, paths, configs))
    shown = without_secrets(overrides)
    deployments = [_deployment(p, s, shown) for p, s in zip(paths, schedules, strict=True)]
    _check_distinct(paths, [_name(path) for path in paths], "name", "Rename one of the files")
    outputs = [identity(config.output) for config in configs]
    _check_distinct(paths, outputs, "output", "Give each its own")
    if not api_url():
        raise InputError(
            "Schedules need a Prefect server, and none is configured. Run `prefect server start` "
            "and set PREFECT_API_URL=http://127.0.0.1:4200/api."
        )
    os.environ[_GIVEN] = json.dumps(overrides)
    # Besides its log, the runner prints only the tracebacks of its failed polls.
    with connected(console_level), open(os.devnull, "w") as null, redirect_stdout(null):
        for deployment, schedule, config in zip(deployments, schedules, configs, strict=True):
            recover(deployment, schedule, config.output)
        if console_level <= logging.INFO:
            names = ", ".join(deployment.full_name for deployment in deployments)
            print(f"Serving {names}. Stop with Ctrl-C.", file=sys.stderr, flush=True)
        since = datetime.now(UTC)
        try:
            serve(*deployments, print_starting_message=False, pause_on_shutdown=False)
        except ExceptionGroup as group:  # The runner has given up polling.
            raise api_error(_first(group)) from group
        finally:
            for deployment in deployments:
                stop_serving(deployment, since)


def _deployment(path: Path, schedule: CronSchedule, overrides: Sequence[str]) -> RunnerDeployment:
    config = str(path.expanduser().absolute())
    return RunnerDeployment.from_flow(
        scheduled,
        name=_name(path),
        schedules=[schedule],
        tags=[SERVED],
        concurrency_limit=None,  # Also lifts one that the deployment already has; see overlap.py.
        parameters={"config": config, "overrides": list(overrides), "date": None},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def _name(path: Path) -> str:
    """The file's name in the characters that Prefect allows for an artifact's key."""
    return "-".join(re.findall("[a-z0-9]+", path.stem.lower())) or "job"


def _check_distinct(paths: Sequence[Path], values: list[Hashable], what: str, remedy: str) -> None:
    for index, value in enumerate(values):
        if (first := values.index(value)) < index:
            raise InputError(f"{paths[first]} and {paths[index]} have the same {what}. {remedy}.")


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
