"""The multilevel method and size limits as whole jobs."""

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.graphs import geometric
from eigencut.commands.cluster import run_config
from eigencut.config.load import build_config
from tests.oracles import cut_value


def run(folder, path, k, **settings):
    values = {"input": {"path": str(path)}, "k": k, "regularize": 0, "output": "out"}
    return run_config(build_config(values | settings, base=folder))


@pytest.mark.slow
def test_two_workers_cut_as_well_as_threads_and_keep_the_limits(tmp_path):
    W = geometric(100_000)
    sp.save_npz(tmp_path / "graph.npz", W, compressed=False)
    values = []
    for scheduler in ("threads", "processes"):
        (folder := tmp_path / scheduler).mkdir()
        compute = {"scheduler": scheduler, "workers": 2, "blocks": 2}
        settings = {"size": {"max": 13_000}, "compute": compute}
        summary = run(folder, tmp_path / "graph.npz", 8, method="multilevel", **settings)
        labels = np.loadtxt(folder / "out/labels.csv", int, delimiter=",", skiprows=1)[:, 1]
        assert np.bincount(labels).max() <= 13_000
        assert summary["value"] == pytest.approx(cut_value(W, labels, True))
        values.append(summary["value"])
    assert values[1] == pytest.approx(values[0], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spectral", "multilevel"])
@pytest.mark.parametrize(
    ("name", "nodes", "metis"), [("4elt", 15_606, 0.3788), ("wing", 62_032, 0.5956)]
)
def test_meshes_within_three_percent_of_even_have_a_lower_cut_than_metis(
    tmp_path, data, name, nodes, metis, method
):
    most = int(1.03 * nodes / 16)
    summary = run(tmp_path, data / name / f"{name}.graph", 16, method=method, size={"max": most})
    assert max(summary["sizes"]) <= most
    assert summary["value"] < 0.95 * metis
