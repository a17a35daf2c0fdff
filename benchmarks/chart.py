"""The chart of time against cut."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks.peers import DEFAULTS, MULTILEVEL

STYLES = {
    MULTILEVEL: ("#0072b2", "o"),
    DEFAULTS: ("#000000", "+"),
    "METIS": ("#d55e00", "s"),
    "KaMinPar": ("#e69f00", "D"),
}


def draw_chart(runs: dict[str, dict[str, dict]], path: Path) -> None:
    """`runs` holds each method's run under the title of each graph."""
    figure = Figure(figsize=(2.6 * len(runs), 3.2), layout="constrained")
    for axes, (title, by_method) in zip(figure.subplots(1, len(runs)), runs.items(), strict=True):
        for method, (colour, marker) in STYLES.items():
            if run := by_method.get(method):
                label = "eigencut, defaults" if method == DEFAULTS else method
                point = run["seconds"], run["ncut"]
                axes.scatter(*point, 60, colour, marker=marker, label=label, clip_on=False)
        axes.set(title=title, xlabel="seconds", xscale="log", xlim=(0.1, 100))
        axes.set_ylim(0, 1.12 * axes.get_ylim()[1])
        axes.xaxis.set_major_locator(LogLocator(numticks=4))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("normalized cut (lower is better)")
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=len(STYLES), frameon=False)
    figure.savefig(path, dpi=110)
