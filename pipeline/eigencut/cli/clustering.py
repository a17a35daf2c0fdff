"""`eigencut cluster` and `eigencut run`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from eigencut.cli import options
from eigencut.cli.display import show_warnings, showing_progress

if TYPE_CHECKING:
    from eigencut.config.model import Config

_NAMES = {
    "ncut": "Normalized cut",
    "sncut": "Signed normalized cut",
    "rcut": "Ratio cut",
    "srcut": "Signed ratio cut",
}
_SIZES_SHOWN = 12

commands = typer.Typer()


@commands.command()
def cluster(
    inputs: options.Inputs,
    k: Annotated[str, typer.Option("-k", metavar="K", help="Number of clusters, or auto.")],
    output: options.Folder = "results",
    objective: Annotated[
        str, typer.Option(metavar="ncut|rcut", help="Normalized or ratio cut.")
    ] = "ncut",
    truth: options.Truth = None,
    overrides: options.Overrides = None,
    prefect: options.Prefect = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Cut a graph into K clusters.

    Example: eigencut cluster edges.csv -k 8 -o results
    """
    values = {"k": k, "output": output, "objective": objective, "truth": truth}
    _run(options.config_from(inputs, overrides, **values), prefect, quiet, verbose)


@commands.command()
def run(
    path: options.ConfigFile,
    overrides: options.Overrides = None,
    prefect: options.Prefect = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Run the job that a config describes.

    Example: eigencut run configs/quickstart.yaml --set k=3
    """
    from eigencut.config.load import load_config

    _run(load_config(path, overrides or ()), prefect, quiet, verbose)


def _run(config: "Config", prefect: bool, quiet: bool, verbose: bool) -> None:
    with showing_progress(quiet, verbose):
        summary = _run_job(config, prefect)
    show_warnings(summary["warnings"])
    print(closing_summary(summary))


def _run_job(config: "Config", prefect: bool) -> dict[str, Any]:
    from eigencut_flows.profile import has_api

    if prefect or has_api():
        from eigencut_flows.clustering import cluster_flow
        from eigencut_flows.session import connected

        with connected():
            return cluster_flow(config)
    from eigencut.stages.runner import run_config

    return run_config(config)


def closing_summary(summary: dict[str, Any]) -> str:
    bound, sizes = summary["lower_bound"], summary["sizes"]
    lines = [
        f"{summary['nodes']:,} nodes, {summary['edges']:,} edges, {summary['k']} clusters"
        + (f", {summary['set_aside']:,} nodes set aside" if summary["set_aside"] else ""),
        f"{_NAMES[summary['objective']]} {summary['value']:.6g}, "
        + (
            "no lower bound when regularized by hand"
            if bound is None
            else f"lower bound {bound:.6g}"
        ),
        f"Sizes: {' '.join(map(str, sizes[:_SIZES_SHOWN]))}{' ...' * (len(sizes) > _SIZES_SHOWN)}",
    ]
    if choice := summary["k_choice"]:
        gaps = (f"k = {entry['k']} ({entry['gap']:.3g})" for entry in choice["candidates"])
        lines.append(f"Largest gaps in the spectrum: {', '.join(gaps)}")
    if truth := summary["truth"]:
        lines.append(
            "Against the truth: ARI {ari:.3f}, AMI {ami:.3f}, NMI {nmi:.3f}".format(**truth)
        )
    if alignment := summary["alignment"]:
        lines.append("{moved:,} of {compared:,} nodes moved since {to}".format(**alignment))
    return "\n".join([*lines, f"Results: {summary['config']['output']}"])
