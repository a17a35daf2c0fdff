"""`eigencut.run`."""

import datetime
import os
import sys
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

from eigencut.commands.cluster import run_config
from eigencut.commands.dated import dates_of, run_dates
from eigencut.config.load import build_config, load_config
from eigencut.errors import InputError
from eigencut.job.job import StageRunner
from eigencut.job.runner import run_stage
from eigencut.redaction import without_secrets
from eigencut.results.loading import load
from eigencut.results.result import Result
from eigencut.store.folders import open_folder

if TYPE_CHECKING:
    from distributed import Client


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    date: str | datetime.date | None = None,
    dated: bool = False,
    client: "Client | None" = None,
) -> Result:
    """Run a job as `eigencut run` does, and return its result, which is also in its output folder.

    `config` is the path of a YAML config, or its keys as nested dicts. The paths of those start at
    the working folder. `date` and `dated` are as `--date` and `--dated`, and a backfill returns
    its last result. With a Dask `client`, the job runs on that client's cluster.

    Inside a Prefect flow or task, each stage is a task.
    """
    overrides = [] if date is None else ["date=null"]
    with ExitStack() as stack:
        if client is not None:
            from eigencut.workers.cluster import using_cluster_of

            overrides.append(f"compute.scheduler={_scheduler_of(client)}")
            stack.enter_context(using_cluster_of(client))
        if isinstance(config, Mapping):
            settings = build_config(dict(config), overrides)
        else:
            settings = load_config(os.fspath(config), overrides)
        days = dates_of(settings, date)
        summary = run_dates(settings, days, dated, partial(run_config, runner=_runner()))
    for warning in summary["warnings"]:
        warnings.warn(without_secrets(warning), UserWarning, stacklevel=2)
    if not (days or dated):
        return load(settings.output)
    # The summary has its folder without the login of a URL.
    name = os.path.basename(summary["config"]["output"])
    return load(open_folder(settings.output).locate(name))


def _scheduler_of(client: Any) -> str:
    """As `compute.scheduler` can spell it."""
    if getattr(client, "status", None) != "running":
        raise InputError("client is no distributed.Client that is open. Make one, or leave it out.")
    address: str = client.scheduler.address
    return address if address.startswith(("tcp://", "tls://")) else "processes"


def _runner() -> StageRunner:
    """Prefect takes seconds to import, and a caller that is inside a flow has done so."""
    context = sys.modules.get("prefect.context")
    if context and (context.FlowRunContext.get() or context.TaskRunContext.get()):
        from eigencut_flows.tasks import run_stage_as_task

        return run_stage_as_task
    return run_stage
