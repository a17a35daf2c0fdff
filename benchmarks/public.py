"""The public graphs under EIGENCUT_DATA, and the figures on record for them. See README.md."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from eigencut.config.input import LabelColumns
from eigencut.config.load import build_config
from eigencut.job.runner import open_job
from eigencut.readers.joining import classes_of
from eigencut.stages.graph import read_graph

CHALLENGE = "simulated_blockmodel_graph_50000_nodes_edgeSample_"
# Within a graph's folder: its edges and its classes, where they do not have these usual names.
USUAL = "edges.tsv.xz", "truth.tsv"
FILES = {
    "4elt": ("4elt.graph", None),
    "bitcoin-otc": ("soc-sign-bitcoinotc.csv.gz", None),
    "classic3": ("edges.csv.xz", "documents.csv"),
    "cora": ("cora.cites", None),
    "email-eu-core": ("email-Eu-core.txt", "email-Eu-core-department-labels.txt"),
    "epinions": ("soc-sign-epinions.txt.gz", None),
    "facebook-pages": ("edges.csv", "target.csv"),
    "football": ("football.gml", "football.gml"),
    "github-musae": ("edges.csv", "target.csv"),
    "graphchallenge-50000": (CHALLENGE + "[0-9]*.tsv", CHALLENGE + "truePartition.tsv"),
    "highland-tribes": ("out.ucidata-gama", "derived_labels.tsv"),
    "karate": ("karate.edges", "karate.clusters"),
    "lastfm-asia": ("edges.csv", "target.csv"),
    "migration": ("edges.csv.xz", "nodes.csv"),
    "polblogs": ("polblogs.gml", "polblogs.gml"),
    "primary-school": ("edges.csv.xz", "nodes.csv"),
    "sp-correlation": ("adj_MR_yearly_2008.npz", "labels_MR_yearly_2008.npy"),
    "usroads": ("derived_usroads.mtx", None),
    "wing": ("wing.graph", None),
}
TWO_SIDED = {"bipartite": True, "weight": "count"}
LABELLED = (
    "acm", "amazon-photo", "blogcatalog", "citeseer", "coauthor-cs", "cora-classes",
    "email-eu-core", "facebook-pages", "football", "github-musae", "graphchallenge-hh-5000",
    "lastfm-asia", "polblogs", "pubmed", "wiki",
)  # fmt: skip
# No rule was designed on these. After a colon comes the column of the classes.
HELD_OUT = (
    "classic3", "com-dblp-sub", "karate", "migration:coarse", "migration:fine",
    "primary-school:coarse", "primary-school:fine",
)  # fmt: skip
SIGNED = "highland-tribes", "sp-correlation"


class Cut(NamedTuple):
    k: int
    clustered: int  # nodes
    eigenvalue_sum: float
    peer: str  # of six, the one with the lowest normalized cut
    best_peer: float
    largest_only: bool = False  # otherwise the default component rule applies


CUTS = {
    "email-eu-core": Cut(42, 986, 21.9077, "Graclus", 28.62),
    "cora": Cut(7, 2485, 0.0758, "scikit-learn", 0.2463),
    "lastfm-asia": Cut(18, 7624, 0.6550, "scikit-learn", 1.412),
    "graphchallenge-50000": Cut(44, 50_000, 7.3948, "scikit-learn", 7.8231),
    "4elt": Cut(16, 15_606, 0.0144, "KaHIP", 0.3),
    "wing": Cut(16, 62_032, 0.0341, "Mt-KaHyPar", 0.5163),
    "usroads": Cut(16, 128_069, 0.0005, "KaHIP", 0.04156),
    "pubmed": Cut(8, 19_717, 0.1077, "Parex", 0.244, True),
    "coauthor-cs": Cut(15, 18_333, 0.3393, "Parex", 0.922, True),
    "dblp-2010": Cut(32, 226_413, 0.10055, "Parex", 0.2604, True),
    "mdual": Cut(64, 258_569, 0.17803, "Mt-KaHyPar", 2.726, True),
    "road-fla": Cut(64, 1_070_376, 0.00051679, "Mt-KaHyPar", 0.04769, True),
}


class Graph(NamedTuple):
    W: sp.csr_array
    classes: np.ndarray | None  # -1 for a node that has none


def load(data: Path, name: str, largest_only: bool = True, weighted: bool = False) -> Graph:
    """Unless `weighted`, every weight is 1, or -1 on a signed graph."""
    name, _, column = name.partition(":")
    edges, truth = (file and data / name / file for file in FILES.get(name, USUAL))
    given = {"path": str(edges)} | (TWO_SIDED if name == "classic3" else {})
    with tempfile.TemporaryDirectory() as store:
        config = build_config({"input": given, "k": "auto"}, base=Path(store))
        with open_job(config) as job:
            graph = read_graph(job, config)
            nodes, pieces = graph.nodes, [piece.load() for piece in graph.source.pieces]
            ids = graph.ids.read(0, nodes)
    if graph.bipartite:  # Only the left side has classes.
        ids = pc.replace_substring(ids, "left:", "")
    classes = None
    if truth and truth.exists():
        classes = classes_of(str(truth), ids, LabelColumns(label=column or None)).codes
    rows = [
        (W.weights if W.weights.size else np.ones(W.nnz), W.indices, W.indptr.astype("i4"))
        for W in pieces
    ]
    W = sp.vstack([sp.csr_array(r, shape=(len(r[2]) - 1, nodes)) for r in rows], "csr")
    W.data = W.data.astype(float) if weighted else np.sign(W.data)
    if not largest_only:
        return Graph(W, classes)
    component = connected_components(W)[1]
    kept = component == np.bincount(component).argmax()
    return Graph(W[kept][:, kept].sorted_indices(), None if classes is None else classes[kept])
