"""Writes the files that a release leaves on a user's disk: v1/ for 1.0, v1.1/ for 1.1, and so on.

Only the released code may write them. From the root of the repository, with one of these:

    git worktree add ../release ef5d8b1  # 1.0
    git worktree add ../release 63974ba  # 1.1
    git worktree add ../release 7af962c  # 1.2
    PYTHONPATH=../release/pipeline:../release/flows .venv/bin/python tests/release/write_fixtures.py

The work is done in a temporary folder. Summaries and reports name that folder, and its name is
replaced by /project. Nothing else is edited, and the stores are byte for byte as they were written.
"""

import csv
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import networkx as nx
import surface
import yaml

import eigencut

RELEASE = Path(eigencut.__file__).parents[2]
MINOR = len(list(RELEASE.glob("tests/release/v1*")))  # Each release holds the earlier ones' files.
IS_FIRST = MINOR == 0
TARGET = Path(__file__).resolve().parent / ("v1" if IS_FIRST else f"v1.{MINOR}")

KEPT = [
    "run configs/quickstart.yaml --set store=stores/integers",
    "run configs/signed.yaml --set store=stores/signed",
]
KARATE, CLUBS = "configs/graphs/karate.csv", "configs/graphs/karate-clubs.csv"
FACTIONS, LABELS = "configs/graphs/factions.csv", "results/quickstart/labels.csv"
# Each call, and the file that it writes. Without one, it prints JSON.
CALLS = {
    f"cluster {KARATE} -k 2 -o a --objective rcut --truth {CLUBS} -q": "a/summary.json",
    f"cluster {KARATE} -k auto --output b --set max_k=4 --quiet": "b/summary.json",
    f"cluster {FACTIONS} -k 3 -v --set align_to=results/signed -o c": "c/summary.json",
    "cluster halves.txt -k 2 --verbose --set regularize=0.001": "results/summary.json",
    "run every-key.yaml -q --verbose": "every-key/summary.json",
    "sweep configs/sweep.yaml --set sweep.k=[3] -q -v": "results/sweep/comparison.csv",
    f"inspect {FACTIONS} --json -q --set input.directions=max": None,
    f"inspect {KARATE} --json --verbose": None,
    f"score {KARATE} --labels {LABELS} --truth {CLUBS} --json --quiet": None,
    f"draw {KARATE} --dim 3 -v": "drawing/summary.json",
    "draw balanced.txt --bipartite --output d -q": "d/summary.json",
    "cache list --store stores/integers --json": None,
    "cache prune every-key.yaml --older-than 0s --max-size 1GB --dry-run --json": None,
}
EVERY_KEY = """\
version: 1
input:
  path: [configs/graphs/factions.csv]
  format: edges
  source: 0
  target: target
  weight: 2
  missing_weights: drop
  delimiter: ","
  decimal: "."
  header: true
  skip_lines: 0
  comments: "#"
  encoding: utf-8
  bipartite: false
  variable: null
  repeats: mean
  directions: max
k: 3
max_k: 10
objective: ncut
components: keep
regularize: 0
solver: {tol: 1e-6, precision: float64, max_iterations: 50, vectors: 4, checkpoint_seconds: 5}
rounding: {method: yu_shi, prepare: row_lengths, start: rows, rescale: false}
refine: {cycles: 2}
seed: 7
truth: results/signed/labels.csv
align_to: results/signed
output: every-key
escape_formulas: true
store: stores/signed
compute: {scheduler: threads, workers: 1, memory_limit: 2GB, blocks: 2, timeout: 30}
schedule: {cron: "0 2 * * *", timezone: Europe/Paris}
sweep: {seed: [1, 2]}
"""

# What 1.1 added.
HUBS, TABLE = "configs/graphs/hubs.txt", "configs/graphs/points.csv"
AS_POINTS = f"{TABLE} --points --set points.ignore=[kind]"
MORE_KEYS = {
    "min_k": 3,
    "method": "multilevel",
    "size": {"min": 2, "max": 0.9},
    "start_from": "results/signed",
    "start_margin": 0.5,
    "embedding": True,
    "schedule": {"time_limit": "6h"},
    "history": {
        "steady": False,
        "max_node_change": 0.1,
        "max_edge_change": 0.2,
        "max_moved": 0.3,
        "keep": 4,
        "cache_max_age": "14d",
        "cache_max_size": "20GB",
    },
}
POINTS = {"neighbours": 5, "metric": "cosine", "scale": True, "pca": 2, "id": "name", "recall": 1}
MORE_JOBS = {
    "communities": {"input": {"path": "graphs/hubs.txt"}, "k": 3},
    "multilevel": {"input": {"path": "graphs/karate.csv"}, "k": 2, "method": "multilevel"},
    "points": {
        "input": {"path": "graphs/points.csv"},
        "k": 2,
        "points": POINTS | {"columns": ["x", "y", "z"], "ignore": ["kind"]},
    },
}
MORE_CALLS = {
    f"cluster {HUBS} -k 3 -o a --min-size 2 --max-size 0.95": "a/summary.json",
    f"cluster {KARATE} -k 2 -o b --method multilevel --truth {CLUBS}": "b/summary.json",
    f"cluster {KARATE} -k auto -o c --set min_k=3 --set max_k=4": "c/summary.json",
    f"cluster {KARATE} -k 3 -o d --start-from results/quickstart": "d/summary.json",
    f"cluster {KARATE} -k 3 -o e --set align_to={LABELS}": "e/changes.csv",
    "cluster halves.txt -k 2 -o f": "f/summary.json",
    "run every-key.yaml --method multilevel --min-size 2 --max-size 9": "every-key/summary.json",
    "run configs/signed.yaml --start-from results/signed --set output=g": "g/labels.csv",
    "run configs/signed.yaml --dated --set output=h": "h/latest.json",
    "run configs/points.yaml --set output=i": "i/summary.json",
    "sweep configs/sweep.yaml --set sweep.k=[3]": "results/sweep/comparison.csv",
    f"cluster {AS_POINTS} -k 2 -o j": "j/summary.json",
    f"inspect {AS_POINTS} --json": None,
    f"score {AS_POINTS} --labels results/points/labels.csv --json": None,
    f"draw {AS_POINTS} -o k": "k/positions.csv",
    f"draw {KARATE} -o l": "l/summary.json",
    f"score {HUBS} --labels results/communities/labels.csv --json": None,
}

# What 1.2 added.
NOVEL, MEMBERS = "configs/graphs/les-miserables.csv", "configs/graphs/members.csv"
if MINOR >= 2:
    MORE_KEYS |= {
        "input": {"skip_footer": 0, "row_names": False, "quotes": True},
        "resolution": 1.5,
        "levels": [2, 3],
        "connected": False,
        "truth_columns": {"id": "node", "label": "cluster"},
        "label_columns": {"id": 0, "label": 1},
        "nodes": {"path": "sides.csv", "id": 0, "name": "title", "weight": "load", "fixed": "side"},
        "id_type": "string",
        "cases": {"three": {"k": 3}},
        "rank_by": "modularity",
    }
    POINTS["near_copies"] = False
    MORE_JOBS |= {
        "levels": {"input": {"path": "graphs/les-miserables.csv"}, "levels": "auto"},
        "nodes": {
            "input": {"path": "graphs/karate.csv"},
            "k": 2,
            "nodes": {"path": "graphs/members.csv", "weight": "load", "fixed": "side"},
            "size": {"max": 0.6},
            "truth": "graphs/karate-clubs.csv",
        },
    }
    MORE_CALLS |= {
        f"cluster {NOVEL} -o m --levels auto --resolution 1.5 --connected": "m/summary.json",
        f"cluster {NOVEL} -o n --levels 2,12 --method communities": "n/clusters.csv",
        f"cluster {KARATE} -o o --nodes {MEMBERS} --truth {CLUBS}": "o/clusters.csv",
        f"cluster {FACTIONS} -k 3 -o p --no-connected": "p/links.csv",
        f"cluster {FACTIONS} -k 3 -o q --start-from results/signed": "q/clusters.csv",
        "run configs/nodes.yaml --set output=r": "r/summary.json",
        "sweep configs/methods.yaml --set sweep.seed=[0,1]": "results/methods/means.csv",
    }


def call(line, status=0):
    command = [sys.executable, "-m", "eigencut", *shlex.split(line)]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    assert done.returncode == status, line
    return done.stdout


def write_inputs():
    shutil.copytree(RELEASE / "configs", "configs", ignore=shutil.ignore_patterns("*.py"))
    Path("every-key.yaml").write_text(EVERY_KEY)
    Path("balanced.txt").write_text("a b 1\nb c -1\nc d 1\nd a -1\n")


def write_first_results():
    # isort: off
    # These are the release's modules. They do not follow the moves of today's.
    from eigencut.config.load import load_config
    from eigencut.stages.dated import run_dated
    from eigencut.stages.runner import run_config
    # isort: on

    for line in KEPT:
        call(line)
    # What `eigencut schedule` calls each time that a run falls due.
    config = load_config("configs/signed.yaml", ["store=stores/signed", "output=results/dated"])
    for _ in range(2):
        run_dated(config, run_config)


def write_more_inputs():
    keys = yaml.safe_load(EVERY_KEY)
    for key, value in MORE_KEYS.items():
        keys[key] = keys.get(key, {}) | value if isinstance(value, dict) else value
    Path("every-key.yaml").write_text(yaml.safe_dump(keys))
    for job, config in MORE_JOBS.items():
        places = {"output": f"../results/{job}", "store": f"../stores/{job}"}
        Path(f"configs/{job}.yaml").write_text(yaml.safe_dump(config | places))
    hubs = nx.powerlaw_cluster_graph(80, 3, 0.5, seed=1)
    for hub in range(3):  # The lowest cut snips off these paths, so communities are returned.
        nx.add_path(hubs, [hub, *range(100 + 10 * hub, 105 + 10 * hub)])
    nx.write_edgelist(hubs, HUBS, data=False)
    with open(TABLE, "w") as file:
        rows = [[f"p{i}", *surface.point(i), "ab"[i % 2]] for i in range(24)]
        csv.writer(file, lineterminator="\n").writerows([["name", "x", "y", "z", "kind"], *rows])
    if MINOR >= 2:
        with open(FACTIONS) as file:
            edges = [row for row in csv.reader(file) if row and not row[0].startswith("#")]
        write_node_table("sides.csv", sorted({node for row in edges[1:] for node in row[:2]}))
        write_node_table(MEMBERS, range(34))


def write_node_table(path, nodes):
    rows = [
        [node, f"Member {node}", 0.5 + i % 2, -1 if i else 0, "ab"[i % 3 == 0], 20.5 + i]
        for i, node in enumerate(nodes)
    ]
    with open(path, "w") as file:
        header = ["node", "title", "load", "side", "kind", "age"]
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def write_more_results():
    for line in [*KEPT, *(f"run configs/{job}.yaml" for job in MORE_JOBS)]:
        call(line)
    # Accepted, held back, accepted and held back.
    rows = Path(FACTIONS).read_text().splitlines(keepends=True)
    Path("truncated.csv").write_text("".join(rows[: len(rows) // 2]))
    night = "run configs/signed.yaml --dated --set output=results/dated"
    night += " --set history.max_edge_change=0.2"
    for _ in range(2):
        call(f"{night} --set store=stores/signed")
        call(f"{night} --set input.path=truncated.csv", status=2)
    shutil.rmtree(".eigencut")


def describe_interface():
    surface.write_halves()
    calls = []
    for line, file in (CALLS if IS_FIRST else MORE_CALLS).items():
        found = surface.fields(surface.answer(file, call(line)))
        calls.append({"line": line, "file": file, "fields": found})
        if file and not IS_FIRST:
            calls[-1]["beside"] = surface.files_beside(file)
    model = eigencut.SpectralCut(2).fit(nx.karate_club_graph())
    described = {
        "names": eigencut.__all__,
        "signatures": surface.signatures(),
        "attributes": [name for name in vars(model) if name.endswith("_")],
        "commands": surface.commands(),
        "calls": calls,
    }
    call("run every-key.yaml")
    described["every_key"] = json.loads(Path("every-key/summary.json").read_text())["config"]
    if not IS_FIRST:
        model = eigencut.SpectralCut(2, affinity="nearest_neighbors").fit(surface.point_table())
        described["point_attributes"] = [name for name in vars(model) if name.endswith("_")]
    if MINOR >= 2:
        described["results"] = {job: surface.result(f"results/{job}") for job in MORE_JOBS}
        call("export results/nodes -o graph.graphml")
        described["exported"] = surface.exported("graph.graphml")
    return described


def hide(folder):
    for path in filter(Path.is_file, TARGET.rglob("*")):
        if os.fsencode(folder) in path.read_bytes():
            assert path.suffix in (".json", ".html") and "stores" not in path.parts, path
            path.write_bytes(path.read_bytes().replace(os.fsencode(folder), b"/project"))


def main():
    if Path(__file__).resolve().parents[2] == RELEASE:
        sys.exit("This is not the released code. Set PYTHONPATH as this file's docstring says.")
    os.environ |= {"PREFECT_API_URL": "", "PYTHONPATH": f"{RELEASE}/pipeline:{RELEASE}/flows"}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_inputs()
        if IS_FIRST:
            write_first_results()
        else:
            write_more_inputs()
            write_more_results()
        shutil.rmtree(TARGET, ignore_errors=True)
        shutil.copytree(folder, TARGET)
        (TARGET / "interface.json").write_text(json.dumps(describe_interface(), indent=1) + "\n")
        hide(os.getcwd())


if __name__ == "__main__":
    main()
