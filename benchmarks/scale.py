"""Large graphs and tight memory on one machine, through the command line.

python -m benchmarks.scale [large] [dense]
python -m benchmarks.scale billion   (only if named: it takes up to 50 GB of disk under TMPDIR)
"""

import json
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import graphs
from benchmarks.harness import print_table, run_parts, run_python

MILLION = 10**6
STAGES = ("ingest", "eigensolve", "refine")
HEADER = ("run", "seconds", *STAGES, "driver's peak GB", "Ncut", "ARI")


def cluster(path: Path, *settings: str) -> dict:
    """One run with K = 16 and an empty cache."""
    import pyarrow.parquet as pq
    from sklearn.metrics import adjusted_rand_score

    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        overrides = [f"--set={setting}" for setting in (f"store={folder}/store", *settings)]
        run = run_python("-m", "eigencut", "cluster", path, "-k16", f"-o{folder}/out", *overrides)
        summary = json.loads(Path(folder, "out/summary.json").read_text())
        labels = pq.read_table(f"{folder}/out/labels.parquet")
    groups = graphs.planted_edges(round(summary["nodes"], -3), 0, 16)[2]
    ari = adjusted_rand_score(groups[labels["node"].to_numpy()], labels["cluster"].to_numpy())
    stages = {stage: summary["stages"][stage]["seconds"] for stage in STAGES}
    return {
        "seconds": run.seconds,
        **stages,
        "peak": run.peak_bytes,
        "cut": summary["value"],
        "ari": ari,
    }


def typical(path: Path, *settings: str) -> dict:
    runs = [cluster(path, *settings) for _ in range(3)]
    return {key: median(run[key] for run in runs) for key in runs[0]}


def row(name: str, run: dict) -> list[str]:
    times = [f"{run[key]:.1f}" for key in ("seconds", *STAGES)]
    return [name, *times, f"{run['peak'] / 1e9:.2f}", f"{run['cut']:.4f}", f"{run['ari']:.4f}"]


def planted_file(folder: Path, nodes: int, edges: int) -> Path:
    return graphs.write_planted(folder / f"{nodes}-{edges}.csv", nodes * MILLION, edges * MILLION)


def large(folder: Path) -> None:
    base, tenfold = typical(planted_file(folder, 1, 10)), cluster(planted_file(folder, 10, 100))
    rows = row("1M nodes, 10M edges", base), row("10M nodes, 100M edges", tenfold)
    print_table("Ten times the graph", HEADER, rows)
    print(f"\nTime ratio: {tenfold['seconds'] / base['seconds']:.1f}")


def planted_parts(folder: Path, nodes: int, edges: int) -> Path:
    """A folder of Parquet files, each with at most ten million edges."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    (parts := folder / f"{nodes}-{edges}").mkdir()
    for part, done in enumerate(range(0, edges, 10 * MILLION)):
        source, target, _ = graphs.planted_edges(nodes, min(edges - done, 10 * MILLION), 16, part)
        table = pa.table({"source": source, "target": target})
        pq.write_table(table, parts / f"part-{part:05}.parquet", use_dictionary=False)
    return parts


def billion(folder: Path, nodes: int = 20 * MILLION, edges: int = 1000 * MILLION) -> None:
    sizes = (nodes // 10, edges // 10), (nodes, edges)
    runs = [cluster(planted_parts(folder, *size)) for size in sizes]
    names = (f"{n / MILLION:g}M nodes, {e / MILLION:,g}M edges" for n, e in sizes)
    print_table("From Parquet parts", HEADER, map(row, names, runs))
    print(f"\nTime ratio: {runs[1]['seconds'] / runs[0]['seconds']:.1f}")


def dense(folder: Path) -> None:
    run = cluster(planted_file(folder, 1, 150), "compute.memory_limit=1.5GB")
    print_table("Under a limit of 1.5 GB", HEADER, [row("1M nodes, 150M edges", run)])


if __name__ == "__main__":
    optional = [billion] if sys.argv[1:] else []
    run_parts({part.__name__: part for part in (large, dense, *optional)})
