import csv
import itertools
import json
import shutil
import signal
from contextlib import closing

import fsspec
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from eigencut.commands.cluster import run_config
from eigencut.commands.sweep.plan import plan_sweep
from eigencut.commands.sweep.running import Sweep
from eigencut.config.load import load_experiment
from eigencut.errors import ResourceError
from eigencut.job.runner import run_stage
from tests.faults.harness import Cluster
from tests.operations.processes import EIGENCUT, alive, family, running, wait_for

KARATE = {"input.path": "graphs/karate.csv", "truth": "graphs/karate-clubs.csv"}
NOVEL = {"input.path": "graphs/les-miserables.csv"}


@pytest.fixture
def sweep(eigencut, configs):
    """On the karate club with k: 2, into `out`. A key that is given as None is left out."""

    def run(grid, *arguments, **keys):
        values = {"input": {"path": "graphs/karate.csv"}, "k": 2, "sweep": grid} | keys
        given = {key: value for key, value in values.items() if value is not None}
        (configs / "grid.yaml").write_text(json.dumps(given))
        return eigencut("sweep", configs / "grid.yaml", "--set", "output=out", *arguments)

    return run


def table(folder, name="comparison.csv"):
    with open(folder / name, newline="") as file:
        return list(csv.DictReader(file))


def column(folder, key, name="comparison.csv"):
    return [row[key] for row in table(folder, name)]


def labels(folder):
    return column(folder, "cluster", "labels.csv")


def planned(path, *overrides):
    return Sweep(plan_sweep(load_experiment(path, overrides)), print)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.slow
def test_example_solves_once_and_compares_every_run(eigencut, configs, tmp_path):
    done = eigencut("sweep", "configs/sweep.yaml")
    assert done.status == 0, done.err
    out = tmp_path / "results/sweep"
    rows, page = table(out), (out / "comparison.html").read_text()
    assert [(r["k"], r["rounding.method"]) for r in rows] == [
        (k, method) for k in "468" for method in ("yu_shi", "qr", "kmeans")
    ]
    summaries = [summary(out / row["run"]) for row in rows]
    assert [float(row["value"]) for row in rows] == [s["value"] for s in summaries]
    for stage in ("ingest", "eigensolve"):
        assert [s["stages"][stage]["cached"] for s in summaries] == [False] + [True] * 8
    assert all(f"./{row['run']}/report.html" in page for row in rows)
    assert len(done.out.splitlines()) == 11 and "Run 9 of 9" in done.err
    eigencut("run", "configs/sweep.yaml", "--set", "k=4", "--set", "output=alone")
    assert summaries[0]["eigenvalues"] == pytest.approx(summary(tmp_path / "alone")["eigenvalues"])


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"sed": [1]}, "Did you mean 'seed'"),
        ({"k": [2, 3, 1]}, "with k=1"),
        ({"k": [2, 3], "rounding.method": ["two_way"]}, "two_way makes two clusters"),
        ({"output": ["a", "b"]}, "sweep.output"),
        ({"seed": list(range(200)), "k": list(range(2, 200))}, "39,600 runs"),
        (None, "sweep is missing"),
    ],
)
def test_bad_grid_is_refused_before_any_work(sweep, configs, tmp_path, grid, message):
    done = sweep(grid)
    assert done.status == 2 and message in done.err
    assert not (tmp_path / "out").exists() and not (configs / ".eigencut").exists()


def test_setting_a_swept_key_is_not_silently_ignored(sweep, tmp_path):
    assert "sweep.k=" in sweep({"k": [2, 3]}, "--set", "k=4").err
    assert sweep({"k": [2, 3]}, "--set", "sweep.k=[4]").status == 0
    assert [row["k"] for row in table(tmp_path / "out")] == ["4"]


def test_failed_run_keeps_the_others(sweep, tmp_path):
    done = sweep({"k": [2, 99, 3]})
    assert done.status == 2 and "1 of 3 runs failed" in done.err and "failed" in done.out
    rows = table(tmp_path / "out")
    assert [bool(row["error"]) for row in rows] == [False, True, False]
    assert len(summary(tmp_path / "out/k-3")["sizes"]) == 3


def test_exit_status_is_that_of_the_failure(sweep):
    assert sweep({"compute.memory_limit": ["1MB", "4GB"]}).status == 3


def test_small_k_survives_a_shared_solve_that_does_not_fit(configs, tmp_path):
    def run(config, runner):
        if config.solver.vectors != "auto":
            raise ResourceError("too many vectors")
        return run_config(config)

    planned(configs / "quickstart.yaml", "sweep.k=[2, 3]").run(run, run_stage)
    assert column(tmp_path / "results/quickstart", "k") == ["2", "3"]


def test_awkward_values_get_distinct_folders_and_stay_text(sweep, configs, tmp_path):
    for folder in ("a", "b"):
        (configs / folder).mkdir()
        shutil.copy(configs / "graphs/karate.csv", configs / folder / "<b> $(x).csv")
    paths = ["a/<b> $(x).csv", "b/<b> $(x).csv"]
    sweep({"input.path": paths, "input.weight": ["weight", "=1+1", "../../up"]})
    rows = table(tmp_path / "out")
    assert len({row["run"] for row in rows}) == 6
    assert all(set(row["run"]).isdisjoint("/<>$ ") for row in rows)
    assert [row["input.weight"] for row in rows[:3]] == ["weight", "'=1+1", "../../up"]
    assert "<b> $(x)" not in (tmp_path / "out/comparison.html").read_text()


def test_output_may_be_a_url(sweep, tmp_path):
    url = f"memory://{tmp_path.name}"
    for _ in range(2):
        assert sweep({"seed": [2, 3]}, "--set", f"output={url}").status == 0
    for name in ("comparison.csv", "comparison.html", "seed-3/labels.csv"):
        assert fsspec.filesystem("memory").exists(f"{url}/{name}")
    assert b",true," in fsspec.filesystem("memory").cat(f"{url}/means.csv")


@pytest.mark.slow
def test_methods_example_has_the_means_ranks_and_agreement_of_its_runs(eigencut, configs, tmp_path):
    done = eigencut("sweep", "configs/methods.yaml")
    assert done.status == 0 and "Warning" not in done.err, done.err
    out = tmp_path / "results/methods"
    runs, means = pd.read_csv(out / "comparison.csv"), pd.read_csv(out / "means.csv")
    assert list(runs.route) == [summary(out / run)["route"] for run in runs.run]
    groups = runs.groupby(["case", "method"], sort=False)
    assert list(zip(means.case, means.method, strict=True)) == [key for key, _ in groups]
    for name in "k", "value", "modularity", "ami":
        np.testing.assert_allclose(means[f"{name}_mean"], groups[name].mean())
        np.testing.assert_allclose(means[f"{name}_std"], groups[name].std(), atol=1e-12)
    for (_, own), row in zip(groups, means.itertuples(), strict=True):
        pairs = list(itertools.combinations([labels(out / run) for run in own.run], 2))
        ami, ari = (
            np.mean([score(*pair) for pair in pairs])
            for score in (adjusted_mutual_info_score, adjusted_rand_score)
        )
        assert (row.agreement, row.agreement_ari) == pytest.approx((ami, ari))
        assert row.same_labels == (ari == 1)
    assert list(means.rank_by) == ["ami"] * 3 + ["modularity"] * 6
    figure = means.ami_mean.fillna(means.modularity_mean).round(9)
    ranks = figure.groupby(means.case).rank(ascending=False)
    np.testing.assert_allclose(means["rank"], ranks)
    np.testing.assert_allclose(means.mean_rank, ranks.groupby(means.method).transform("mean"))
    assert "The seed had no effect" in done.out
    assert list(means.tied) == list(means.duplicated(["case", "rank"], keep=False))
    assert done.out.count("(tied)") == means.tied.sum() > 0


def test_many_seeds_agree_over_pairs_in_which_each_counts_alike(sweep, tmp_path):
    assert sweep({"seed": list(range(12))}, k=5, method="communities").status == 0
    found = [labels(tmp_path / f"out/seed-{seed}") for seed in range(12)]
    ring = [(found[seed], found[seed - step]) for seed in range(12) for step in (1, 2, 3)]
    (agreement,) = column(tmp_path / "out", "agreement_ari", "means.csv")
    assert float(agreement) == pytest.approx(np.mean([adjusted_rand_score(*two) for two in ring]))


def test_cases_need_no_grid_and_their_paths_start_at_the_config(eigencut, configs, tmp_path):
    shutil.copy(configs / "graphs/karate.csv", configs / "2024")
    (configs / "cases.yaml").write_text(
        "method: multilevel\n"
        "cases:\n"
        "  mu0.3: {input.path: 2024, k: 2, solver.tol: 1e-3}\n"
        "  ../novel: {input: {path: graphs/les-miserables.csv}, k: 3}\n"
        "  means.csv: {input.path: graphs/factions.csv, k: 3}\n"
    )
    done = eigencut("sweep", "configs/cases.yaml", "--set", "cases.mu0.3.k=4")
    assert done.status == 0, done.err
    out = configs / "results"
    assert (
        column(out, "case")
        == column(out, "case", "means.csv")
        == ["mu0.3", "../novel", "means.csv"]
    )
    assert column(out, "run") == ["mu0.3", "novel", "means.csv_2"]
    assert [summary(out / run)["nodes"] for run in column(out, "run")] == [34, 77, 18]
    assert column(out, "k") == ["4", "3", "3"]
    assert eigencut("cache", "list", "configs/cases.yaml").status == 0


def test_cases_on_one_graph_are_ranked_against_each_other(sweep, tmp_path):
    done = sweep(None, cases={"two": None, "four": {"k": 4}}, truth=KARATE["truth"])
    assert "Best by AMI: case=two." in done.out
    assert column(tmp_path / "out", "rank", "means.csv") == ["1.0", "2.0"]


@pytest.mark.parametrize(
    ("grid", "keys", "message"),
    [
        ({"k": [2, 3]}, {"cases": {"a": {"k": 4}}}, "cases.a.k: k is also swept"),
        ({"size": [None]}, {"cases": {"a": {"size": {"min": 2}}}}, "size.min is also swept"),
        (None, {"cases": {"a": {"sed": 1}}}, "line 1: unknown key 'sed'. Did you mean 'seed'"),
        (None, {"cases": {"a": {"solver": {"toll": 1}}}}, "Did you mean 'solver.tol'"),
        (None, {"cases": {"a": {"output": "x"}}}, "cases.a.output"),
        (None, {"cases": {"a": {}, "b": {"k": 1}}}, "with case=b"),
        (None, {"cases": ["a"]}, "cases should be names, each with its keys"),
        (None, {"cases": {"a": "b.csv"}}, "cases should be names, each with its keys"),
        (None, {"cases": {"a": NOVEL, "b": {}}, "input": None}, "case=b: "),
        ({"k": [2, 3]}, {"rank_by": "ami"}, "needs a truth"),
        ({"k": [2, 3]}, {"rank_by": "agreement"}, "Add seed"),
        ({"rank_by": ["value"]}, {}, "sweep.rank_by"),
        ({"k": [None, 2]}, {"method": "multilevel"}, "with k=null"),
    ],
)
def test_bad_experiment_is_refused_before_any_work(sweep, tmp_path, grid, keys, message):
    done = sweep(grid, **keys)
    assert done.status == 2 and message in done.err, done.err
    assert not (tmp_path / "out").exists()


def test_setting_a_key_of_a_case_is_not_silently_ignored(sweep):
    assert "cases.a.k=" in sweep(None, "--set", "k=4", cases={"a": {"k": 3}}).err
    assert "cases.NAME.KEY" in sweep(None, "--set", "cases.b.k=4", cases={"a": {"k": 3}}).err


def test_run_says_that_it_leaves_the_cases_out(eigencut, configs):
    done = eigencut("run", "configs/methods.yaml")
    assert done.status == 2 and "eigencut sweep" in done.err
    done = eigencut("run", "configs/quickstart.yaml", "--set", "cases={a: {k: 3}}")
    assert "2 clusters" in done.out and "without its cases" in done.err


def test_crossing_graphs_with_truths_still_runs_and_is_pointed_out(sweep, configs, tmp_path):
    for name in "karate.csv", "karate-clubs.csv":
        shutil.copy(configs / "graphs" / name, configs / f"graphs/2-{name}")
    graphs = {"input.path": ["graphs/karate.csv", "graphs/2-karate.csv"]}
    done = sweep(graphs | {"truth": [KARATE["truth"], "graphs/2-karate-clubs.csv"]}, "--quiet")
    assert done.status == 0 and done.err.count("every graph with every truth") == 1
    assert "every graph with every truth" in (tmp_path / "out/comparison.html").read_text()
    assert column(tmp_path / "out", "rank", "means.csv") == [""] * 4
    assert not sweep(graphs, "--quiet", truth=KARATE["truth"]).err
    cases = {"other": {"input.path": "graphs/2-karate.csv"}}
    assert "Set truth in the case" in sweep(None, cases=cases, truth=KARATE["truth"]).err


def test_communities_and_their_keys_may_be_swept(sweep, tmp_path):
    grid = {"k": [None, 3], "method": ["spectral", "communities"], "resolution": [1, 3]}
    done = sweep(grid | {"levels": [None, [2, 8]]}, k=None)
    assert done.status == 0 and "Runs without a k find communities" in done.err
    out = tmp_path / "out"
    assert column(out, "method") == ["communities"] * 8 + ["spectral"] * 4 + ["communities"] * 4
    assert column(out, "k", "means.csv") == [""] * 8 + ["3"] * 8
    assert int(column(out, "k")[0]) < int(column(out, "k")[2])
    assert [level["k"] for level in summary(out / column(out, "run")[-1])["levels"]] == [2, 3, 8]


def test_a_warning_of_every_run_is_printed_once(sweep, configs):
    with open(configs / "graphs/karate.csv", "a") as file:
        file.writelines(f"{node},{node},1\n" for node in range(90, 100))
    (line,) = sweep({"seed": [0, 1, 2]}, "--quiet").err.splitlines()
    assert line.startswith("Warning: 10 of 44 nodes")


def test_only_the_files_of_a_sweep_are_replaced(sweep, tmp_path):
    out = tmp_path / "out"
    assert sweep({"k": [2]}).status == sweep({"k": [3]}).status == 0
    assert column(out, "k", "means.csv") == ["3"]
    (out / "means.csv").write_text("case,mine\n")
    done = sweep({"k": [2]})
    assert done.status == 0 and "means.csv was not written" in done.err
    assert (out / "means.csv").read_text() == "case,mine\n"
    for name in "comparison.html", "comparison.csv":
        (out / name).write_text("mine")
        done = sweep({"k": [4]})
        assert done.status == 2 and name in done.err
        assert (out / name).read_text() == "mine" and not (out / "k-4").exists()


def test_an_interrupt_in_compiled_code_stops_the_sweep(configs, tmp_path):
    def run(config, runner):
        if config.seed == 0:
            return run_config(config)
        fault = SystemError()
        fault.__context__ = KeyboardInterrupt()
        raise fault

    for seeds in "[0, 1, 2]", "[1, 2]":  # With nothing finished, the earlier comparison stays.
        with pytest.raises(SystemError):
            planned(configs / "quickstart.yaml", f"sweep.seed={seeds}").run(run, run_stage)
        assert column(tmp_path / "results/quickstart", "run") == ["seed-0"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "scheduler"), [(signal.SIGINT, "threads"), (signal.SIGTERM, "processes")]
)
def test_a_stopped_sweep_compares_what_it_finished(configs, tmp_path, stop, scheduler):
    keys = f"sweep.seed={list(range(500))}", f"compute={{scheduler: {scheduler}, workers: 2}}"
    command = [*EIGENCUT, "sweep", configs / "signed.yaml", *(f"--set={key}" for key in keys)]
    log, out = tmp_path / "log", tmp_path / "results/signed"
    with running(command, log) as process:
        wait_for(lambda: "Run 3 of" in log.read_text(), process)
        members = family(process)
        process.send_signal(stop)
        assert process.wait(120) == 130 and not alive(members)
    assert "Traceback" not in log.read_text() and "Comparison:" in log.read_text()
    rows = table(out)
    assert 2 <= len(rows) < 500 and column(out, "runs", "means.csv") == [str(len(rows))]
    assert all(float(row["value"]) == summary(out / row["run"])["value"] for row in rows)
    assert f"stopped before {500 - len(rows)} of" in (out / "comparison.html").read_text()


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    """A client of two workers."""
    with closing(Cluster(tmp_path_factory.mktemp("cluster"))) as cluster:
        cluster.add_worker()
        cluster.add_worker()
        with cluster.client() as client:
            client.wait_for_workers(2, timeout=120)
            yield client


@pytest.fixture
def on_workers(workers, sweep):
    """Gives how the sweep ended, and how many tasks each worker ran for it."""

    def executed():
        counts = workers.run(lambda dask_worker: dask_worker.state.executed_count)
        return np.array([counts[address] for address in sorted(counts)])

    def run(grid, **keys):
        before = executed()
        done = sweep(grid, compute={"scheduler": workers.scheduler.address}, **keys)
        return done, executed() - before - 1  # Each also takes the job's lease on its allocator.

    return run


def computed(store):
    """The stage of every entry, and of every second attempt at one."""
    return sorted(path.parts[-3] for path in store.glob("entries/*/*/*"))


@pytest.mark.slow
def test_small_runs_go_one_to_a_worker_and_compute_nothing_twice(
    on_workers, sweep, configs, tmp_path
):
    grid = {"k": [3, 4], "rounding.method": ["qr", "kmeans"]}
    cases = {"karate": KARATE, "again": KARATE, "novel": NOVEL}
    done, tasks = on_workers(grid, cases=cases)
    assert done.status == 0, done.err
    assert tasks.sum() == 12 and tasks.min() > 0
    together = (tmp_path / "out").rename(tmp_path / "together")
    assert sweep(grid, cases=cases, store="alone").status == 0
    assert computed(configs / ".eigencut") == computed(configs / "alone")
    assert computed(configs / ".eigencut").count("eigensolve") == 2
    names = column(together, "run")
    assert names == column(tmp_path / "out", "run")
    assert all(labels(together / name) == labels(tmp_path / "out" / name) for name in names)
    solves = [summary(together / name)["stages"]["eigensolve"] for name in names]
    assert sum(not solve["cached"] for solve in solves) == 2


@pytest.mark.slow
def test_a_large_run_has_all_workers_and_a_fault_stays_with_its_run(on_workers, configs, tmp_path):
    nodes, random = 200_000, np.random.default_rng(0)
    source = random.integers(0, nodes, 9 * nodes)
    target = (source + random.integers(1, 200, len(source))) % nodes
    band = sp.coo_array((np.ones(len(source), bool), (source, target)), (nodes, nodes))
    sp.save_npz(configs / "band.npz", band.tocsr())
    large = {"input.path": "band.npz", "method": "multilevel", "regularize": 0}
    done, _ = on_workers(None, cases={"large": large, "wrong": {"k": 99}, "small": {}})
    assert done.status == 2 and "wrong: k is 99" in done.err
    assert "Run 1 of 3: small" in done.err
    choices = summary(tmp_path / "out/large")["choices"]
    assert [each["choice"] for each in choices if each["what"] == "blocks"] == ["2"]
    assert computed(configs / ".eigencut").count("ingest") == 2


@pytest.mark.slow
def test_a_solve_that_fails_on_a_worker_is_not_tried_again(on_workers, configs):
    (configs / "path.csv").write_text("".join(f"{n},{n + 1}\n" for n in range(5000)))
    hopeless = {"input": {"path": "path.csv"}, "solver": {"max_iterations": 1, "tol": 1e-12}}
    done, tasks = on_workers({"seed": [0, 1]}, **hopeless)
    assert done.status == 3 and "2 of 2 runs failed" in done.err
    assert tasks.sum() == 2
