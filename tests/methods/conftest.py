import warnings

import numpy as np
import pandas as pd
import pytest

from eigencut import run as run_job
from tests.results import saved


@pytest.fixture(autouse=True)
def _without_warnings():
    """Random demands draw many. The tests of warnings read them from the summary."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Clusters a matrix from a file into `out`, in blocks that stay apart. Returns the Result."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("eigencut.blocked.weighted.ONE_TASK", 1000)

    def clustered(W, k=None, blocks=3, weight=None, fixed=None, **settings):
        given = {"weight": weight, "fixed": fixed}
        if columns := {name: values for name, values in given.items() if values is not None}:
            pd.DataFrame({"node": np.arange(W.shape[0]), **columns}).to_csv(
                "nodes.csv", index=False
            )
            settings["nodes"] = {"path": "nodes.csv", **{name: name for name in columns}}
        compute = {"scheduler": "threads", "workers": 2, "blocks": blocks}
        job = {"input": {"path": saved(W)}, "k": k, "output": "out", "compute": compute}
        return run_job(job | settings)

    return clustered
