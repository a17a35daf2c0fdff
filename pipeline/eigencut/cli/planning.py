"""`eigencut run --dry-run`: the plan with its schedule, and as lines of text."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from eigencut.commands.dry_run import plan_run
from eigencut.config.model import Config
from eigencut.readers.messages import describe_roles
from eigencut.results.report.text import plural

_INPUTS_SHOWN = 100


def plan(path: Path, config: Config, days: Sequence[date], dated: bool) -> dict[str, Any]:
    next_run = None
    if config.schedule:
        from eigencut_flows.cron import next_due, read_schedule

        due = next_due(read_schedule(path, config), datetime.now(UTC))
        next_run = due and due.astimezone(config.time_zone).isoformat()
    return {
        "status": "done",
        "dry_run": True,
        "next_run": next_run,
        **plan_run(config, days, dated),
    }


def lines(plan: dict[str, Any]) -> Iterator[str]:
    if plan["next_run"]:
        yield f"Next scheduled run: {plan['next_run']}"
    if plan["dates"][1:]:
        to_do = [each["date"] for each in plan["dates"] if each["status"] == "planned"]
        yield f"Backfill: {len(to_do):,} of {len(plan['dates']):,} days are still to do"
    if plan["date"]:
        yield f"Date: {plan['date']}"
    yield "Input:"
    for each in plan["inputs"][-_INPUTS_SHOWN:]:
        size = f"{plural(len(each['files']), 'file')}, {each['bytes'] / 1e6:,.2f} MB"
        yield f"  {each['path']}: {size}, {'cached' if each['cached'] else 'to parse'}"
    if (more := len(plan["inputs"]) - _INPUTS_SHOWN) > 0:
        yield f"  and {more:,} before these, which --json lists"
    if plan["reading"]:
        yield describe_roles(plan["reading"])
    cached = [name for name, stage in plan["stages"].items() if stage["cached"]]
    yield f"Cached stages: {', '.join(cached) or 'none'}. Computes from: {[*plan['stages']][-1]}"
    if memory := plan["memory"]:
        needed, limit = (f"{memory[key] / 1e9:.2f} GB" for key in ("needed", "limit"))
        graph = "held in memory" if memory["graph_in_memory"] else "streamed from the store"
        yield f"Memory, going by {memory['basis']}:"
        yield f"  {needed} a process is enough, of a limit of {limit}. The graph is {graph}."
    if plan["previous"]:
        yield f"Follows: {plan['previous']}"
    yield f"Would write: {plan['output']}"
