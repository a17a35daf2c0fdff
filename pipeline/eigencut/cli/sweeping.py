"""`eigencut sweep`."""

from typing import TYPE_CHECKING

import typer

from eigencut.cli import options
from eigencut.cli.display import aligned, printable, say, show_warnings, showing_progress
from eigencut.redaction import without_secrets

if TYPE_CHECKING:
    from eigencut.commands.sweep.plan import Plan
    from eigencut.commands.sweep.running import Sweep
    from eigencut.results.report.ranking import Comparison

commands = typer.Typer()


@commands.command()
def sweep(
    path: options.ConfigFile,
    overrides: options.Overrides = None,
    prefect: options.Prefect = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Run a config's grid of settings on each of its cases, and compare the runs.

    Example: eigencut sweep configs/sweep.yaml
    """
    from eigencut.commands.sweep.plan import plan_sweep
    from eigencut.commands.sweep.running import Sweep
    from eigencut.config.load import load_experiment

    plan = plan_sweep(load_experiment(path, overrides or ()), overrides or ())
    show_warnings(plan.warnings)
    work = Sweep(plan, (lambda line: None) if quiet else say)
    try:
        with showing_progress(quiet, verbose):
            _run(work, prefect)
    finally:
        if work.comparison:
            _show(work.comparison, plan)


def _run(work: "Sweep", prefect: bool) -> None:
    from eigencut_flows.profile import has_api

    if prefect or has_api():
        from eigencut_flows.clustering import sweep_flow
        from eigencut_flows.session import connected

        with connected():
            return sweep_flow(work)
    from eigencut.commands.cluster import run_config
    from eigencut.job.runner import run_stage

    return work.run(run_config, run_stage)


def _show(comparison: "Comparison", plan: "Plan") -> None:
    from eigencut.commands.sweep.files import PAGE
    from eigencut.results.report.comparison import run_warnings

    show_warnings([f"{who}: {text}" if who else text for who, text in run_warnings(comparison)])
    show_warnings([text for text in comparison.warnings if text not in plan.warnings])
    lines = _runs(comparison)
    if len(comparison.columns) > 1 or comparison.has_seeds or comparison.runs[0].case:
        lines += ["", *_ranks(comparison)]
    lines.append(f"Comparison: {without_secrets(plan.output).rstrip('/')}/{PAGE}")
    print("\n".join(map(printable, lines)))


def _runs(comparison: "Comparison") -> list[str]:
    from eigencut.commands.sweep.files import runs_table

    header, rows = runs_table(comparison)
    # The run's name repeats its settings, and errors follow in full on standard error.
    names = ["case"] * (comparison.runs[0].case is not None)
    names += [name for name in header if name not in ("run", "case", "nmi", "error")]
    places = [header.index(name) for name in names]
    marked = [[*(row[place] for place in places), "failed" if row[-1] else ""] for row in rows]
    return aligned([*names, ""], marked).splitlines()


def _ranks(comparison: "Comparison") -> list[str]:
    from eigencut.results.report.comparison import notes, shown, verdict
    from eigencut.results.report.ranking import FIGURE_NAMES
    from eigencut.results.report.text import number

    columns = comparison.columns
    header = [f"{column.name} {FIGURE_NAMES[column.figure]}".strip() for column in columns]
    rows = []
    for setting in comparison.settings:
        figures = []
        for column in columns:
            cell = column.cells[setting]
            texts = [*shown(cell, column.figure), "(tied)" if cell in column.tied else ""]
            figures.append(" ".join(filter(None, texts)))
        rows.append([setting, *figures, number(comparison.mean_ranks.get(setting), 3)])
    table = aligned(["setting", *header, "mean rank"], rows)
    return [*table.splitlines(), *filter(None, [verdict(comparison)]), *notes(comparison)]
