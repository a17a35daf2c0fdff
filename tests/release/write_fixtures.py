"""Writes v1/, the files that the first release leaves on a user's disk.

Only the released code may write them. From the root of the repository:

    git worktree add ../release ef5d8b1
    PYTHONPATH=../release/pipeline:../release/flows .venv/bin/python tests/release/write_fixtures.py

The work is done in a temporary folder. Summaries and reports name that folder, and its name is
replaced by /project. Nothing else is edited, and the stores are byte for byte as they were written.
"""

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

import eigencut

RELEASE = Path(eigencut.__file__).parents[2]
TARGET = Path(__file__).resolve().parent / "v1"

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


def call(line):
    command = [sys.executable, "-m", "eigencut", *shlex.split(line)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def write_inputs():
    shutil.copytree(RELEASE / "configs", "configs", ignore=shutil.ignore_patterns("*.py"))
    Path("every-key.yaml").write_text(EVERY_KEY)
    Path("balanced.txt").write_text("a b 1\nb c -1\nc d 1\nd a -1\n")


def write_results():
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


def describe_interface():
    surface.write_halves()
    calls = []
    for line, file in CALLS.items():
        printed = call(line)
        found = surface.fields(surface.answer(file, printed))
        calls.append({"line": line, "file": file, "fields": found})
    model = eigencut.SpectralCut(2).fit(nx.karate_club_graph())
    return {
        "names": eigencut.__all__,
        "signatures": surface.signatures(),
        "attributes": [name for name in vars(model) if name.endswith("_")],
        "commands": surface.commands(),
        "calls": calls,
        "every_key": json.loads(Path("every-key/summary.json").read_text())["config"],
    }


def hide(folder):
    for path in filter(Path.is_file, TARGET.rglob("*")):
        if os.fsencode(folder) in path.read_bytes():
            assert path.suffix in (".json", ".html") and "stores" not in path.parts, path
            path.write_bytes(path.read_bytes().replace(os.fsencode(folder), b"/project"))


def main():
    if (RELEASE / "tests/release").exists():
        sys.exit("This is not the released code. Set PYTHONPATH as this file's docstring says.")
    os.environ |= {"PREFECT_API_URL": "", "PYTHONPATH": f"{RELEASE}/pipeline:{RELEASE}/flows"}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_inputs()
        write_results()
        shutil.rmtree(TARGET, ignore_errors=True)
        shutil.copytree(folder, TARGET)
        (TARGET / "interface.json").write_text(json.dumps(describe_interface(), indent=1) + "\n")
        hide(os.getcwd())


if __name__ == "__main__":
    main()
