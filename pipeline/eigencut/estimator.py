"""The scikit-learn-style estimator. It runs the pipeline's stages in memory."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy.sparse.csgraph import connected_components
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from eigencut.commands.in_memory import Clustering, HeldGraph, earlier_in_memory, source_of
from eigencut.config.load import build_settings
from eigencut.config.model import Settings
from eigencut.config.types import unless_auto
from eigencut.errors import InputError
from eigencut.job.job import worker_count
from eigencut.job.problem import Problem
from eigencut.kernels.compiled import load_numba
from eigencut.kernels.threads import limited_to
from eigencut.points.in_memory import FittedPoints, fit_points
from eigencut.readers.memory.by_node import as_points, to_callers_order
from eigencut.readers.memory.graphs import as_graph
from eigencut.readers.mistaken_weights import mistaken_weights
from eigencut.results.result import Result
from eigencut.workers.runtime import local_runtime, usable_cores

_POINTS = "nearest_neighbors"
_Input = tuple[HeldGraph, list[str]]  # with warnings

load_numba()


class _NoPredict(InputError, AttributeError):  # noqa: N818
    """Also an AttributeError, as scikit-learn asks `hasattr` whether a model predicts."""


class SpectralCut(ClusterMixin, BaseEstimator):
    """Cluster a graph, or a table of points, by a normalized or ratio cut.

    Parameters
    ----------
    n_clusters : int, "auto" or None
        None finds as many communities as the graph has. "auto" takes a clear gap in the spectrum,
        or else the number of communities, between `min_clusters` and `max_clusters`.
    affinity : {"precomputed", "nearest_neighbors"}
        Whether X is a graph, whose weights may be negative, or has a point in each row.
    weight : hashable or None
        The attribute or column of a graph's edges that is their weight. None ignores weights.
    bipartite : bool
        The two ends of a table's edges, or the rows and columns of a matrix of any shape, number
        their nodes apart. `nodes_` then has ids such as "left:1", and after those "right:1".
    n_neighbors : int or "auto"
        How many neighbours each point is joined to. "auto" is 15, and fewer among few points.
    metric : {"euclidean", "cosine", "correlation"}
    recall : float
        Share of the true neighbours to find where exact search is dear. 1 is always exact.
    near_copies : bool
        Whether a small group of all but equal points counts as one point, as equal ones do.
    method : {"spectral", "multilevel", "communities"}
        The last two are much faster, and give no eigenvalues and no lower bound. "communities" is
        modularity alone, and is what runs without `n_clusters`.
    resolution : float
        Of modularity. A higher one gives more and smaller communities.
    levels : "auto", list of int or None
        Nested partitions around the clusters, or their numbers of clusters.
    connected : bool or "auto"
        Whether every cluster is connected. "auto" is true for communities, where it can be met.
    objective : {"ncut", "rcut"}
    components : {"set_aside", "keep"}
        Whether nodes of small components get label -1, as isolated nodes always do.
    lowest_cut : bool
        Always keep the lowest cut found. Otherwise communities replace one that describes the
        graph badly.
    regularize : float or "auto"
        Added to every degree. "auto" adds only to a lopsided signed graph. 0 implies `lowest_cut`.
    rounding : {"best", "yu_shi", "two_way", "qr", "kmeans"}
    refine_cycles : int or "auto"
        0 turns refinement off.
    tol : float or "auto"
        Largest residual norm, as a fraction of the last eigenvalue.
    max_iter : int or "auto"
        Most restarts of the eigensolver, after which `ConvergenceError` is raised.
    min_clusters, max_clusters : int
    min_size, max_size : int, float or None
        Nodes in a cluster, or their weight: an amount, or a share of all clustered ones if below 1.
    init : array of shape (n_nodes,), dict or Series by node, fitted model, Result or its folder
        Earlier labels to continue from, whose numbers are kept. -1 marks a node without one.
    init_margin : float
        The share by which a split, a merge or a fresh answer must beat the earlier clusters.
    embedding : bool or "auto"
        Whether to keep `embedding_`. "auto" keeps it only under the spectral method.
    feature_weight : float or "auto"
        Of the `features` given to `fit`, from 0 for the graph alone to 1 for the features alone.
    stability : int
        Repeats on a disturbed graph, which add a `stability` column to the tables of `result_`.
    n_jobs : int or None
        Threads. None and -1 use every core, -2 all but one, and so on.
    random_state : int, RandomState, Generator or None
        None is seed 0, so that fits repeat.

    Attributes
    ----------
    labels_ : array of shape (n_nodes,)
        Clusters numbered by falling size, and -1 for nodes set aside.
    levels_ : array of shape (n_nodes, n_levels) or None
        With `levels`: each node's cluster on every level, the coarsest first.
    result_ : Result
        The tables of nodes, clusters and links, and the report. It is made on first use.
    nodes_ : sequence of length n_nodes
        The node of each row: a graph's own names, a DataFrame's labels, and otherwise a range.
    n_clusters_ : int
    value_ : float
        The cut of `labels_`.
    modularity_ : float
        Of `labels_`, at resolution 1.
    lower_bound_ : float or None
        No partition has a lower cut. None under "multilevel", with features or `regularize`.
    eigenvalues_ : array of shape (n_clusters,) or None
        Of the plain problem, unless `regularize` is a positive number. None under "multilevel".
    embedding_ : array of shape (n_nodes, n_clusters) or None
        The relaxed solution Z, with zero rows for nodes set aside.
    regularization_ : float
    n_iter_ : int
        Restarts of the eigensolver. A direct solve counts as one.
    affinity_matrix_ : sparse array of shape (n_nodes, n_nodes)
        For points: the neighbour graph that was cut.
    recall_ : float
        For points: the share of true neighbours found, in a sample. 1 after an exact search.

    Examples
    --------
    >>> import networkx as nx
    >>> model = SpectralCut(n_clusters=2).fit(nx.barbell_graph(4, 0))
    >>> model.labels_.tolist(), round(model.value_, 4)
    ([0, 0, 0, 0, 1, 1, 1, 1], 0.1538)
    """

    def __init__(
        self,
        n_clusters: int | str | None = 8,
        *,
        affinity: str = "precomputed",
        weight: Hashable | None = "weight",
        bipartite: bool = False,
        n_neighbors: int | str = "auto",
        metric: str = "euclidean",
        recall: float = 0.93,
        near_copies: bool = True,
        method: str = "spectral",
        resolution: float = 1.0,
        levels: str | Sequence[int] | None = None,
        connected: bool | str = "auto",
        objective: str = "ncut",
        components: str = "set_aside",
        lowest_cut: bool = False,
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
        feature_weight: float | str = "auto",
        stability: int = 0,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
    ) -> None:
        # Not a dataclass: Dask would hash and copy that by its parameters, and lose the fit.
        self.__dict__.update({name: value for name, value in locals().items() if name != "self"})

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        node_weight: Any = None,
        fixed: Any = None,
        features: Any = None,
        nodes: Any = None,
    ) -> Self:
        """Cluster X. y is ignored.

        A graph is a square SciPy or NumPy matrix, a DataFrame of such weights or of edges, or a
        NetworkX or igraph graph. Points are an array, a sparse matrix or a DataFrame.

        `node_weight` is what size limits count, and the mass of a ratio cut. `fixed` has the
        cluster in which a node must end, or -1. Each is an array in the order of `nodes_`, or is
        keyed by node. So are `features`, a vector for each node that is clustered along with the
        edges, and `nodes`, a DataFrame of names and attributes for `result_`. Without `nodes`, a
        graph's own attributes serve.
        """
        settings, problem = self._settings(features is not None)
        read = self._read_points if self.affinity == _POINTS else self._read_graph
        graph, doubts = read(X, settings)
        for doubt in doubts:  # At once, since they may explain a slow or failed solve.
            warnings.warn(doubt, UserWarning, stacklevel=2)
        table = graph.node_table(node_weight, fixed, settings.objective)
        graph.describe(table, nodes, X)
        features = None if features is None else graph.features(features)
        earlier = earlier_in_memory(self.init, graph.nodes)
        found = self._found = Clustering(graph, settings, problem, table, earlier, features)
        result, nodes = found.summary, graph.nodes
        self.labels_ = to_callers_order(found.labels, nodes)
        self.levels_ = to_callers_order(found.levels, nodes)
        self.nodes_ = graph.callers_nodes
        self.n_clusters_ = result["k"]
        self.value_ = result["value"]
        self.modularity_ = result["modularity"]
        self.lower_bound_ = result["lower_bound"]
        eigenvalues = result["eigenvalues"]
        self.eigenvalues_ = None if eigenvalues is None else np.array(eigenvalues)
        self.embedding_ = to_callers_order(found.embedding, nodes)
        self.regularization_ = result["regularization"]
        self.n_iter_ = found.iterations
        for warning in result["warnings"] + self._grouping_warning():
            warnings.warn(warning, UserWarning, stacklevel=2)
        return self

    @property
    def result_(self) -> Result:
        check_is_fitted(self, "labels_")
        return self._found.result

    @available_if(lambda self: self.affinity == _POINTS)
    def predict(self, X: Any) -> np.ndarray:
        """The cluster of each new point, by a weighted vote of its nearest fitted points."""
        check_is_fitted(self, ["labels_", "_points"])
        points, _ = as_points(self, X, is_fit=False)
        with local_runtime(unless_auto(_workers(self.n_jobs))) as runtime:
            return self._points.vote(points, self.labels_, runtime)

    def __getattr__(self, name: str) -> Any:
        if name == "predict":
            raise _NoPredict(
                "A model of a graph cannot predict, as a new node is known only by its edges. Fit "
                "the graph with the new nodes in it, and give fixed= the labels that you have. See "
                "'Labelling nodes that arrive later' in docs/python.md."
            )
        return object.__getattribute__(self, name)

    def _read_graph(self, X: Any, settings: Settings) -> _Input:
        for stale in ("_points", "affinity_matrix_", "recall_", "feature_names_in_"):
            self.__dict__.pop(stale, None)
        with limited_to(worker_count(settings.compute)):
            graph = as_graph(X, self.weight, self.bipartite, sort=True)
        source, self.n_features_in_ = source_of(graph.W, graph.is_shared), len(graph.nodes)
        doubts = graph.warnings + mistaken_weights(source, graph.self_loops)
        return HeldGraph(source, graph.nodes, graph.bipartite), doubts

    def _read_points(self, X: Any, settings: Settings) -> _Input:
        assert settings.points is not None
        if self.bipartite:
            raise InputError("bipartite is about graphs, and X is points. Leave it out.")
        points, nodes = as_points(self, X, is_fit=True)
        with local_runtime(unless_auto(settings.compute.workers)) as runtime:
            W, fitted = fit_points(points, settings.points, settings.seed, runtime)
        if isinstance(settings.k, int) and settings.k > fitted.distinct:
            raise InputError(
                f"n_clusters is {settings.k}, and X has only {fitted.distinct} different points "
                f"(n_samples = {len(nodes)}). Lower it."
            )
        self._points: FittedPoints = fitted
        self.affinity_matrix_, self.recall_ = W, fitted.recall
        return HeldGraph(source_of(W, is_shared=True), nodes), []

    def _grouping_warning(self) -> list[str]:
        if self.affinity != _POINTS or self.value_ or self.n_clusters_ == 1:
            return []
        components = connected_components(self.affinity_matrix_, connection="strong")[1]
        if (groups := len(np.unique(components[self.labels_ >= 0]))) <= self.n_clusters_:
            return []
        return [
            f"The points fall into {groups} separate groups, and those that share a cluster need "
            f"not be close. Set n_clusters to {groups}, or n_neighbors above the size of a group."
        ]

    def _settings(self, has_features: bool = False) -> tuple[Settings, Problem]:
        if self.affinity not in ("precomputed", _POINTS):
            raise InputError(
                f"affinity is {self.affinity!r}. Give 'precomputed' for a graph, or {_POINTS!r} "
                "for points."
            )
        levels, features = self.levels, "in memory" if has_features else None
        values = {
            "k": self.n_clusters,
            "min_k": self.min_clusters,
            "max_k": self.max_clusters,
            "method": self.method,
            "resolution": self.resolution,
            "levels": levels if isinstance(levels, str | None) else np.ravel(levels).tolist(),
            "connected": self.connected,
            "size": {"min": self.min_size, "max": self.max_size},
            "start_margin": self.init_margin,
            "embedding": self.embedding,
            "features": {"path": features, "weight": self.feature_weight},
            "stability": self.stability or 0,
            "objective": self.objective,
            "components": self.components,
            "lowest_cut": self.lowest_cut,
            "regularize": self.regularize,
            "rounding": {"method": self.rounding},
            "refine": {"cycles": self.refine_cycles},
            "solver": {"tol": self.tol, "max_iterations": self.max_iter},
            "compute": {"workers": _workers(self.n_jobs)},
            "seed": _seed(self.random_state),
        }
        if self.affinity == _POINTS:
            search = {"neighbours": self.n_neighbors, "metric": self.metric, "recall": self.recall}
            values["points"] = search | {"near_copies": self.near_copies}
        # One cluster is no job for a pipeline, but scikit-learn's conventions allow it.
        single = self.n_clusters == 1
        if single:
            values |= {"k": 2, "regularize": 0, "rounding": {}, "refine": {"cycles": 0}}
        try:
            settings = build_settings(values)
        except InputError as error:
            raise InputError(f"{self!r} has a bad parameter. As a config key, {error}") from None
        problem = Problem.of(settings)
        return settings, replace(problem, k=1) if single else problem

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.affinity != _POINTS and not self.bipartite
        tags.input_tags.sparse = True
        return tags


def _workers(n_jobs: Any) -> Any:
    if n_jobs is None or n_jobs == -1:
        return "auto"
    is_negative = isinstance(n_jobs, Integral) and n_jobs < 0
    return max(usable_cores() + 1 + int(n_jobs), 1) if is_negative else n_jobs


def _seed(state: Any) -> Any:
    if isinstance(state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(state.bytes(4), "little")
    return 0 if state is None else state
