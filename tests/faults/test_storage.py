"""Faults of the store, the input, the disk and the memory."""

import json
import re
import shutil

import pytest

from eigencut.workers.runtime import PROCESS_BYTES
from tests.faults.harness import files_in, write_planted

pytestmark = pytest.mark.slow

DAMAGE = {
    "missing": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-1]),
    "altered": lambda path: path.write_bytes(bytes(b ^ 1 for b in path.read_bytes())),
}


def largest_chunk(entry):
    return max(entry.rglob("c.*"), key=lambda path: path.stat().st_size, default=None)


def files_of_at_most(size):
    """To a writer, this limit looks like a disk that fills up."""
    import resource

    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_chunk_of_each_stage_is_recomputed(start, earlier, reference, tmp_path, damage):
    entries = tmp_path / ".eigencut" / "entries"
    keys = {key.parent.name: key for key in entries.glob("*/*")}
    chunks = {stage: chunk for stage, key in keys.items() if (chunk := largest_chunk(key))}
    assert {"ingest", "analyse", "eigensolve", "discretize", "refine"} <= chunks.keys()
    for chunk in chunks.values():
        DAMAGE[damage](chunk)
    run = start("compute.blocks=1").finish()  # As the reference, for the same bits.
    run.assert_same_answer(reference)
    assert not run.cached & chunks.keys()
    # The same keys: each stage ran for its own damage, and not for a changed input.
    assert set(entries.glob("*/*")) == set(keys.values())


def test_damage_during_a_run_is_mended_by_that_run(start, reference, tmp_path):
    run = start().until("eigensolve")
    (ids,) = tmp_path.glob(".eigencut/entries/ingest/*/*/ids")  # They are read last of all.
    largest_chunk(ids).unlink()
    run.finish().assert_same_answer(reference)
    assert "ingest" not in run.cached
    assert "eigensolve" in run.cached


def test_two_runs_share_one_store_and_one_output(start, reference):
    runs = [start("solver.checkpoint_seconds=0") for _ in range(2)]
    for line, times in ("ingest", 1), ("analyse", 1), ("eigensolve", 2), ("discretize", 1):
        for run in runs:
            run.until(line, times)
    for run in runs:
        run.finish().assert_same_answer(reference)
    assert start().finish().cached == set(reference.summary["stages"]) - {"export"}


def test_an_input_that_changes_while_it_is_read_is_refused(start, graph, tmp_path):
    growing = shutil.copy(graph, tmp_path)
    run = start(graph=growing).until("ingest")
    with open(growing, "a") as file:
        file.write("1,2\n")
    run.fails(2, "edges.csv changed while it was being read")
    assert not list(tmp_path.glob(".eigencut/entries/ingest/*/*"))


def test_a_full_store(start, reference, tmp_path):
    results = shutil.copytree(reference.folder / "results", tmp_path / "results")
    before = files_in(results)
    start(preexec_fn=files_of_at_most(20_000)).fails(3, "Free some space", "`store`")
    assert files_in(results) == before
    assert not list(tmp_path.glob(".eigencut/entries/*/*/*"))


def test_a_full_output_folder(start, earlier, tmp_path):
    before = files_in(tmp_path / "results")
    start(preexec_fn=files_of_at_most(20_000)).fails(3, "Free some space", "`output`")
    assert files_in(tmp_path / "results") == before


def test_a_store_of_an_unknown_version_is_refused_untouched(start, earlier, tmp_path):
    store = tmp_path / ".eigencut"
    (store / "eigencut-store.json").write_text(json.dumps({"format_version": 99}))
    before = files_in(store)
    start().fails(2, str(store), "version 99")
    assert files_in(store) == before


@pytest.mark.parametrize("store", ["empty", ".eigencut"], ids=["ingest", "eigensolve"])
def test_too_little_memory_is_refused_with_both_figures(start, earlier, store):
    run = start("compute.memory_limit=100MB", "seed=1", f"store={store}")
    message = run.fails(3, "compute.memory_limit")
    units = {"MiB": 2**20, "MB": 1e6, "GB": 1e9}
    figures = re.findall(r"([\d.]+) (MiB|MB|GB)", message)
    needed, allowed = (float(number) * units[unit] for number, unit in figures)
    assert needed >= PROCESS_BYTES * 0.98
    assert allowed == pytest.approx(1e8, rel=0.02)


def test_a_graph_larger_than_the_memory_is_streamed(start, tmp_path):
    dense, spare = write_planted(tmp_path / "dense.csv", 1_000_000), 6_000_000
    run = start(f"compute.memory_limit={PROCESS_BYTES + spare}", "store=tight", graph=dense)
    labels, summary = run.finish().labels, run.summary
    assert summary["edges"] * 2 * 4 > spare  # Its column numbers alone do not fit.
    roomy = start(graph=dense).finish()
    assert labels == roomy.labels
    assert summary["value"] == pytest.approx(roomy.summary["value"])
