"""The flows of one job and of a sweep."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from typing import Any, TypeVar

import httpx
from prefect import flow
from prefect.states import Completed, Failed, State

from eigencut.commands.cluster import run_config
from eigencut.commands.dated import run_dates
from eigencut.commands.sweep.running import Sweep
from eigencut.config.model import Config
from eigencut.errors import EigencutError
from eigencut.job.job import StageRunner
from eigencut.redaction import redacting_faults
from eigencut_flows.session import api_error
from eigencut_flows.tasks import publish_summary, run_stage_as_task

T = TypeVar("T")


def cluster_flow(
    config: Config,
    dated: bool = False,
    runner: StageRunner = run_stage_as_task,
    days: Sequence[date] = (),
) -> dict[str, Any]:
    def work() -> dict[str, Any]:
        summary = run_dates(config, days, dated, partial(run_config, runner=runner))
        publish_summary(summary)
        return summary

    return _as_flow("eigencut-run", work)


def sweep_flow(sweep: Sweep) -> None:
    """Each run of the sweep is a subflow."""
    lost: list[httpx.HTTPError] = []

    def subflow(config: Config, runner: StageRunner) -> dict[str, Any]:
        if not lost:  # Or each remaining run would wait for the API in turn.
            try:
                return cluster_flow(config, runner=runner)
            except httpx.HTTPError as error:
                lost.append(error)
        raise api_error(lost[0])

    _as_flow("eigencut-sweep", lambda: sweep.run(subflow, run_stage_as_task))


def _as_flow(name: str, work: Callable[[], T]) -> T:
    """Configs stay out of the flow's parameters, as their URLs may hold passwords."""
    results: list[T] = []
    errors: list[EigencutError] = []

    @flow(name=name, persist_result=False, retries=0)
    def call() -> State:
        try:
            with redacting_faults():
                results.append(work())
        except EigencutError as error:
            errors.append(error)
            return Failed(message=str(error))
        return Completed()

    # An error that went through Prefect would be pickled to disk, whatever `persist_result` says.
    state = call(return_state=True)
    if errors:
        raise errors[0]
    if not results:
        state.result()
    return results[0]
