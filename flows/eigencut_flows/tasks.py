"""One Prefect task for each stage."""

import sys

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from eigencut.job.job import Job
from eigencut.job.runner import is_worth_retrying, run_stage
from eigencut.job.stage import R, Stage
from eigencut.redaction import redacting_faults

RETRY_SECONDS = [2.0, 10.0]


def run_stage_as_task(job: Job, stage: Stage[R]) -> R:
    """The task has no parameters and no result, so Prefect never walks, hashes or stores a job."""
    faults: list[Exception] = []
    outputs: list[R] = []

    @task(
        name=stage.name,
        task_run_name=stage.name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=lambda task, task_run, state: is_worth_retrying(faults[-1]),
    )
    def attempt() -> None:
        if faults:
            print(f"{stage.name}: trying again after: {faults[-1]}", file=sys.stderr, flush=True)
            job.release()
        try:
            with redacting_faults():
                outputs.append(run_stage(job, stage))
        except Exception as fault:
            faults.append(fault)
            raise
        if job.ran[stage.name].cached:
            get_run_logger().info("Found in the cache")

    attempt()
    return outputs[0]
