"""Time and memory beside the peers, from a graph in memory to labels.

python -m benchmarks.speed [real] [scikit-learn] [many] [synthetic] [k]

`real` also draws docs/time-against-cut.png.
"""

from collections.abc import Iterator, Sequence
from itertools import starmap
from pathlib import Path
from statistics import geometric_mean

from benchmarks import graphs, public
from benchmarks.chart import draw_chart
from benchmarks.harness import data_folder, print_table, run_parts
from benchmarks.peers import DEFAULTS, MULTILEVEL, NO_K
from benchmarks.timing import TIME_LIMIT, median_run, save, stages_of

REAL = {"dblp-2010": 32, "cnr-2000": 32, "mdual": 64, "road-fla": 64}
PEERS = "KaMinPar", "Leiden", "NetworKit PLM"
PAIRS = (DEFAULTS, "METIS"), (MULTILEVEL, "KaMinPar"), (NO_K, "NetworKit PLM")
CHART = Path(__file__).parents[1] / "docs/time-against-cut.png"


def compare(path: Path, k: int, methods: Sequence[str]) -> dict[str, dict]:
    """Print a table of the methods beside METIS, and return their runs."""
    runs = {method: median_run(path, method, k) for method in ("METIS", *methods)}
    last = "ARI" if path.with_suffix(".npy").exists() else "modularity"

    def row(method: str, run: dict | None) -> list[object]:
        if not run:
            return [method, f"over {TIME_LIMIT}", *[""] * 5]
        cost = f"{run['seconds']:.2f}", f"{run['seconds'] / runs['METIS']['seconds']:.1f}"
        quality = f"{run['ncut']:.4g}", "" if run[last] is None else f"{run[last]:.3f}"
        return [method, *cost, f"{run['bytes'] / 1e9:.2f}", f"{run['k']:,}", *quality]

    header = "method", "seconds", "/ METIS", "peak GB", "clusters", "cut", last
    print_table(f"{path.stem}, K = {k:,}", header, (row(*entry) for entry in runs.items()))
    if ours := runs.get(DEFAULTS):
        print(f"\neigencut's seconds by stage: {stages_of(ours)}")
    return runs


def real(folder: Path) -> None:
    runs = {}
    for name, k in REAL.items():
        path = save(folder, name, public.load(data_folder(), name).W)
        runs[f"{name}, K = {k}"] = compare(path, k, [*PEERS, DEFAULTS, MULTILEVEL, NO_K])

    def row(ours: str, peer: str) -> list[object]:
        ratios = [each[ours]["seconds"] / each[peer]["seconds"] for each in runs.values()]
        return [ours, peer, f"{geometric_mean(ratios):.2f}", f"{max(ratios):.2f}"]

    print_table("Ratios of time", ("of", "to", "geometric mean", "most"), starmap(row, PAIRS))
    draw_chart(runs, CHART)
    signed = save(folder, "epinions", public.load(data_folder(), "epinions").W)
    compare(signed, 16, ["Leiden", DEFAULTS, "eigencut, lowest cut", MULTILEVEL])


def scikit_learn(folder: Path) -> None:
    """It takes minutes to reach the time limit on all four."""
    for name, k in REAL.items():
        compare(save(folder, name, public.load(data_folder(), name).W), k, ["scikit-learn"])


def many(folder: Path) -> None:
    compare(save(folder, "road-fla", public.load(data_folder(), "road-fla").W), 5000, [MULTILEVEL])


def synthetic(folder: Path) -> None:
    """Each graph has the quickest of scikit-learn's solvers on it."""
    challenge = public.load(data_folder(), "graphchallenge-50000")
    cases = [
        (save(folder, "planted", *graphs.planted(10**6, 10**7, 16)), 16, "lobpcg"),
        (save(folder, "geometric", graphs.geometric(500_000)), 16, "amg"),
        (save(folder, "graphchallenge-50000", *challenge), 44, "lobpcg"),
    ]
    for path, k, solver in cases:
        compare(path, k, ["SciPy eigsh", f"scikit-learn {solver}", DEFAULTS, MULTILEVEL])


def vary_k(folder: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for k in (2, 16, 17, 64, 256):
            run = median_run(
                save(folder, "planted", *graphs.planted(256_000, 2_560_000, k)), DEFAULTS, k
            )
            yield [k, f"{run['seconds']:.2f}", f"{run['bytes'] / 1e9:.2f}", f"{run['ARI']:.4f}"]

    print_table("K planted groups, 256k nodes", ("K", "seconds", "peak GB", "ARI"), rows())


if __name__ == "__main__":
    others = {"scikit-learn": scikit_learn, "many": many, "synthetic": synthetic, "k": vary_k}
    run_parts({"real": real, **others})
