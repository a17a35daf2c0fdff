"""The scikit-learn-style estimator. It runs the pipeline's stages in memory."""

import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags

from eigencut.blocked.pieces import GraphSource, HeldPiece
from eigencut.commands.in_memory import cluster_in_memory
from eigencut.config.load import build_settings
from eigencut.config.model import Settings
from eigencut.errors import InputError
from eigencut.job.problem import Problem
from eigencut.kernels.compiled import load_numba
from eigencut.kernels.csr import Csr, unit_weights
from eigencut.matrices import is_networkx, weight_matrix

load_numba()


class SpectralCut(ClusterMixin, BaseEstimator):
    """Cluster a graph by a normalized or ratio cut. Weights may be negative.

    Parameters
    ----------
    n_clusters : int or "auto"
        "auto" chooses from the spectrum, between `min_clusters` and `max_clusters`.
    method : {"spectral", "multilevel"}
        "multilevel" is much faster, and gives no eigenvalues and no lower bound.
    objective : {"ncut", "rcut"}
    components : {"set_aside", "keep"}
        Whether nodes of small components get label -1, as isolated nodes always do.
    regularize : float or "auto"
        Added to every degree. 0 asks for the lowest cut. "auto" returns that where it describes
        the graph well, and otherwise communities.
    rounding : {"best", "yu_shi", "two_way", "qr", "kmeans"}
    refine_cycles : int or "auto"
        0 turns refinement off.
    tol : float or "auto"
        Largest residual norm, as a fraction of the last eigenvalue.
    max_iter : int or "auto"
        Most restarts of the eigensolver, after which `ConvergenceError` is raised.
    min_clusters, max_clusters : int
    min_size, max_size : int, float or None
        Nodes in a cluster: a count, or a share of the clustered nodes if below 1.
    init : array of shape (n_nodes,) or None
        Earlier labels to continue from, whose numbers are kept. -1 marks a node without one.
    init_margin : float
        The share by which a fresh answer must be better to replace the continued one.
    embedding : bool or "auto"
        Whether to keep `embedding_`. "auto" keeps it only under the spectral method.
    n_jobs : int or None
        Threads. None and -1 use every core.
    random_state : int, RandomState, Generator or None
        None is seed 0, so that fits repeat.

    Attributes
    ----------
    labels_ : array of shape (n_nodes,)
        Clusters numbered by falling size, and -1 for nodes set aside.
    nodes_ : sequence of length n_nodes
        The node of each row: a NetworkX graph's own names, and otherwise a range.
    n_clusters_ : int
    value_ : float
        The cut of `labels_`.
    lower_bound_ : float or None
        No partition has a lower cut. None if `regularize` is a positive number.
    eigenvalues_ : array of shape (n_clusters,)
        Of the plain problem, unless `regularize` is a positive number.
    embedding_ : array of shape (n_nodes, n_clusters)
        The relaxed solution Z, with zero rows for nodes set aside.
    regularization_ : float
    n_iter_ : int
        Restarts of the eigensolver. A direct solve counts as one.

    Examples
    --------
    >>> import networkx as nx
    >>> model = SpectralCut(n_clusters=2).fit(nx.barbell_graph(4, 0))
    >>> model.labels_.tolist(), round(model.value_, 4)
    ([0, 0, 0, 0, 1, 1, 1, 1], 0.1538)
    """

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        method: str = "spectral",
        objective: str = "ncut",
        components: str = "set_aside",
        regularize: float | str = "auto",
        rounding: str = "best",
        refine_cycles: int | str = "auto",
        tol: float | str = "auto",
        max_iter: int | str = "auto",
        min_clusters: int = 2,
        max_clusters: int = 50,
        min_size: float | None = None,
        max_size: float | None = None,
        init: Any = None,
        init_margin: float = 0.1,
        embedding: bool | str = "auto",
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.method = method
        self.objective = objective
        self.components = components
        self.regularize = regularize
        self.rounding = rounding
        self.refine_cycles = refine_cycles
        self.tol = tol
        self.max_iter = max_iter
        self.min_clusters = min_clusters
        self.max_clusters = max_clusters
        self.min_size = min_size
        self.max_size = max_size
        self.init = init
        self.init_margin = init_margin
        self.embedding = embedding
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster X: a square SciPy or NumPy weight matrix, or a NetworkX graph. y is ignored."""
        settings, problem = self._settings()
        source = _source(X)
        found = cluster_in_memory(source, settings, problem, _earlier(self.init, source.nodes))
        result = found.summary
        self.labels_ = found.labels
        self.n_features_in_ = len(self.labels_)
        self.nodes_ = list(X) if is_networkx(X) else range(len(self.labels_))
        self.n_clusters_ = result["k"]
        self.value_ = result["value"]
        self.lower_bound_ = result["lower_bound"]
        self.eigenvalues_ = (
            None if result["eigenvalues"] is None else np.array(result["eigenvalues"])
        )
        self.embedding_ = found.embedding
        self.regularization_ = result["regularization"]
        self.n_iter_ = found.iterations
        for warning in result["warnings"]:
            warnings.warn(warning, UserWarning, stacklevel=2)
        return self

    def _settings(self) -> tuple[Settings, Problem]:
        values = {
            "k": self.n_clusters,
            "min_k": self.min_clusters,
            "max_k": self.max_clusters,
            "method": self.method,
            "size": {"min": self.min_size, "max": self.max_size},
            "start_margin": self.init_margin,
            "embedding": self.embedding,
            "objective": self.objective,
            "components": self.components,
            "regularize": self.regularize,
            "rounding": {"method": self.rounding},
            "refine": {"cycles": self.refine_cycles},
            "solver": {"tol": self.tol, "max_iterations": self.max_iter},
            "compute": {"workers": "auto" if self.n_jobs in (None, -1) else self.n_jobs},
            "seed": _seed(self.random_state),
        }
        # One cluster is no job for a pipeline, but scikit-learn's conventions allow it.
        single = self.n_clusters == 1
        if self.n_clusters is None:
            raise InputError("n_clusters is None. Give a number, or 'auto' to have it chosen.")
        if single:
            values |= {"k": None, "regularize": 0, "rounding": {}, "refine": {"cycles": 0}}
        try:
            settings = build_settings(values)
        except InputError as error:
            raise InputError(f"{self!r} has a bad parameter. As a config key, {error}") from None
        problem = Problem.of(settings)
        return settings, replace(problem, k=1) if single else problem

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.sparse = True
        return tags


def _earlier(init: Any, nodes: int) -> np.ndarray | None:
    if init is None:
        return None
    labels = np.asarray(init)
    if labels.shape != (nodes,) or labels.dtype.kind not in "iu":
        raise InputError(
            f"init must hold one whole number for each of the {nodes:,} nodes, with -1 for a node "
            f"that has no earlier cluster. It has shape {labels.shape} and type {labels.dtype}."
        )
    return labels.astype(np.int64)


def _seed(state: Any) -> Any:
    if isinstance(state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(state.bytes(4), "little")
    return 0 if state is None else state


def _source(graph: Any) -> GraphSource:
    W = weight_matrix(graph)
    if not W.nnz:
        raise InputError(f"The graph has no edges (n_samples = {W.shape[0]}), so nothing to cut.")
    lightest, heaviest = W.data.min(), W.data.max()
    weights = unit_weights() if lightest == heaviest == 1 else W.data
    matrix = Csr(W.indptr.astype(np.int64), W.indices.astype(np.int32, copy=False), weights)
    return GraphSource((HeldPiece(matrix),), weighted=weights.size > 0, signed=bool(lightest < 0))
