"""A run's summary as a Prefect artifact."""

import re
from typing import Any

from prefect.artifacts import create_markdown_artifact

from eigencut.redaction import without_secrets
from eigencut.results.report.text import clip, number
from eigencut.results.report.verdict import headline, key_figures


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
