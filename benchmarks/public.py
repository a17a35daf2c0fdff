"""The public graphs under EIGENCUT_DATA, and the figures published for them."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from eigencut.config.load import build_config
from eigencut.run.routes import read_graph
from eigencut.run.runner import open_job


class Public(NamedTuple):
    pattern: str
    k: int
    clustered: int  # nodes left by the default component rule
    eigenvalue_sum: float
    best_peer: float  # lowest Ncut of scikit-learn's roundings of exact eigenvectors, and METIS

    def load(self, data: Path) -> sp.csr_array:
        values = {"input": {"path": str(data / self.pattern)}, "k": self.k}
        with (
            tempfile.TemporaryDirectory() as store,
            open_job(config := build_config(values, base=Path(store))) as job,
        ):
            read_graph(job, config)
            pieces = [piece.load() for piece in job.source.pieces]
            nodes = job.source.nodes
        rows = [(np.ones(W.nnz), W.indices, W.indptr.astype(np.int32)) for W in pieces]
        return sp.vstack([sp.csr_array(r, shape=(len(r[2]) - 1, nodes)) for r in rows], "csr")


CHALLENGE = "graphchallenge-50000/simulated_blockmodel_graph_50000_nodes_edgeSample_"
GRAPHS = {
    "email-eu-core": Public("email-eu-core/email-Eu-core.txt", 42, 986, 21.9077, 30.1046),
    "cora": Public("cora/cora.cites", 7, 2485, 0.0758, 0.2463),
    "lastfm-asia": Public("lastfm-asia/edges.csv", 18, 7624, 0.6550, 1.4121),
    "graphchallenge-50000": Public(CHALLENGE + "[0-9]*.tsv", 44, 50_000, 7.3948, 7.8231),
    "4elt": Public("4elt/4elt.graph", 16, 15_606, 0.0144, 0.3424),
    "wing": Public("wing/wing.graph", 16, 62_032, 0.0341, 0.5956),
    "usroads": Public("usroads/derived_usroads.mtx", 16, 128_069, 0.0005, 0.0513),
}
