"""Serving configs as scheduled deployments."""

import asyncio
import logging
import os
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from pathlib import Path
from zoneinfo import available_timezones

from prefect import flow, get_run_logger, serve
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.states import Completed, Failed, State
from prefect.types.entrypoint import EntrypointType

from eigencut.commands.dated import run_dated
from eigencut.config.load import load_config
from eigencut.config.model import Config
from eigencut.errors import EigencutError, InputError
from eigencut.store.folders import open_folder
from eigencut_flows.artifact import publish_summary
from eigencut_flows.clustering import run_job
from eigencut_flows.session import api_error, api_url, connected

# A run that falls due during another is dropped: in a queue, runs of a slow job would pile up.
_ONE_AT_A_TIME = ConcurrencyLimitConfig(
    limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
)


@flow(name="eigencut", persist_result=False, retries=0)
def scheduled(config: str, overrides: list[str]) -> State:
    """Cluster a graph into a dated folder, and point to it as the latest."""
    try:
        summary = run_dated(load_config(config, overrides), run_job)
    except EigencutError as error:
        return Failed(message=str(error))
    publish_summary(summary, key=_name(Path(config)))
    for warning in summary["warnings"]:
        get_run_logger().warning("%s", warning)
    get_run_logger().info("Results: %s", summary["config"]["output"])
    return Completed()


def serve_configs(paths: Sequence[Path], overrides: Sequence[str], console_level: int) -> None:
    """Check every config, then start their runs as they fall due, until interrupted."""
    configs = [load_config(path, overrides) for path in paths]
    deployments = [_deployment(p, c, overrides) for p, c in zip(paths, configs, strict=True)]
    _check_distinct(paths, [_name(path) for path in paths], "name", "Rename one of the files")
    outputs = [_place(config.output) for config in configs]
    _check_distinct(paths, outputs, "output", "Give each its own")
    if not api_url():
        raise InputError(
            "Schedules need a Prefect server, and none is configured. Run `prefect server start` "
            "and set PREFECT_API_URL=http://127.0.0.1:4200/api."
        )
    # Besides its log, the runner prints only the tracebacks of its failed polls.
    with connected(console_level), open(os.devnull, "w") as null, redirect_stdout(null):
        if console_level <= logging.INFO:
            names = ", ".join(deployment.full_name for deployment in deployments)
            print(f"Serving {names}. Stop with Ctrl-C.", file=sys.stderr, flush=True)
        try:
            serve(*deployments, print_starting_message=False)
        except ExceptionGroup as group:  # The runner has given up polling.
            raise api_error(_first(group)) from group


def _deployment(path: Path, config: Config, overrides: Sequence[str]) -> RunnerDeployment:
    return RunnerDeployment.from_flow(
        scheduled,
        name=_name(path),
        schedules=[_schedule(path, config)],
        concurrency_limit=_ONE_AT_A_TIME,
        parameters={"config": str(path.expanduser().absolute()), "overrides": list(overrides)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def _schedule(path: Path, config: Config) -> CronSchedule:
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
        # Dialects with seconds disagree on where they go, so six fields would be misread.
        if len(cron.split()) <= 5 and _fires(cron):
            return CronSchedule(cron=cron, timezone=timezone)
    raise InputError(
        f"{path}: schedule.cron {cron!r} names no time. Give five fields for the minute, hour, "
        "day, month and weekday, such as '0 2 * * *'."
    )


def _fires(cron: str) -> bool:
    """Prefect would accept the 30th of February."""
    from prefect.server.schemas import schedules

    return bool(asyncio.run(schedules.CronSchedule(cron=cron).get_dates(n=1)))


def _name(path: Path) -> str:
    """The file's name in the characters that Prefect allows for an artifact's key."""
    return "-".join(re.findall("[a-z0-9]+", path.stem.lower())) or "job"


def _place(output: str) -> str:
    url = open_folder(output).url
    return url if "://" in url else str(Path(url).resolve())


def _check_distinct(paths: Sequence[Path], values: list[str], what: str, remedy: str) -> None:
    for index, value in enumerate(values):
        if (first := values.index(value)) < index:
            raise InputError(
                f"{paths[first]} and {paths[index]} have the same {what}, {value}. {remedy}."
            )


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
