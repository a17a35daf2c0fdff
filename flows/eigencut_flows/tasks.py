"""What Prefect shows of a run: one task for each stage, and its summary as an artifact."""

import re
import sys
from typing import Any

from prefect import get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE

from eigencut.job.job import Job, R, Stage
from eigencut.job.runner import is_worth_retrying, run_stage
from eigencut.redaction import redacting_faults, without_secrets
from eigencut.results.report.text import clip, number
from eigencut.results.report.verdict import headline, key_figures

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


def publish_summary(summary: dict[str, Any], key: str | None = None) -> None:
    """Artifacts with one key form a history in Prefect's UI."""
    create_markdown_artifact(summary_markdown(summary), key=key)


def summary_markdown(summary: dict[str, Any]) -> str:
    rows = {name[0].upper() + name[1:]: value for name, value in key_figures(summary)}
    rows["Sizes"] = clip(" ".join(map(str, summary["sizes"])), 200)
    rows["Set aside"] = number(summary["set_aside"])
    if summary["changes"]:
        rows["Came and went"] = "{came:,} and {went:,} nodes".format(**summary["changes"])
    lines = [f"**{headline(summary)}**", ""]
    if summary["reason"] not in summary["warnings"]:
        lines += [summary["reason"], ""]
    lines += [f"Results: {_verbatim(summary['config']['output'])}", "", "| | |", "| --- | --- |"]
    lines += [f"| {name} | {value} |" for name, value in rows.items()]
    lines += [f"\nWarning: {_verbatim(warning)}" for warning in summary["warnings"]]
    return "\n".join(lines)


def _verbatim(text: str) -> str:
    """A code span, the one place where Markdown makes neither markup nor links of text."""
    line = " ".join(clip(without_secrets(text), 2000).splitlines())
    fence = "`" * (max(map(len, re.findall("`+", line)), default=0) + 1)
    return f"{fence} {line} {fence}"
