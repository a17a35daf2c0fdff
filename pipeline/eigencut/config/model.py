"""The config as a whole, and the keys that say how to cluster, and where and when."""

from typing import Annotated, Any, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from eigencut.config.input import Input, LabelColumns, NodeFeatures, NodeTable, Points
from eigencut.config.types import (
    MAX_COARSE_VECTORS,
    MAX_K,
    AnyClusterCount,
    Auto,
    ClusterCount,
    Count,
    Date,
    Duration,
    Natural,
    NotNegative,
    Number,
    Positive,
    Section,
    Share,
    Size,
)
from eigencut.errors import InputError


class Solver(Section):
    """The eigensolver."""

    tol: Auto | Annotated[float, Field(gt=0, lt=1), Number] = "auto"
    """Largest residual norm, as a fraction of the K-th eigenvalue."""
    precision: Literal["auto", "float32", "float64"] = "auto"
    """Type of the vectors. `auto` uses float32 on large graphs while it resolves the spectrum."""
    max_iterations: Auto | Count = "auto"
    """Most restarts before the solve is given up."""
    vectors: Auto | ClusterCount = "auto"
    """Solve for at least this many eigenvectors, so that runs with several K share one solve."""
    checkpoint_seconds: Annotated[float, Field(ge=0), Number] = 10
    """Least time between two checkpoints of a solve. A condensed or one-task solve writes none."""


class Rounding(Section):
    """How eigenvectors become clusters."""

    method: Literal["best", "yu_shi", "two_way", "qr", "kmeans"] = "best"
    """`best` tries several roundings and keeps the lowest cut."""
    prepare: Literal["none", "row_sums", "row_lengths", "normalize_rows"] = "normalize_rows"
    """Yu-Shi: how Z is rescaled first."""
    start: Literal["best", "identity", "rows", "diagonal", "diagonal_rows"] = "best"
    """Yu-Shi: the first rotation. `best` takes the one of the four that is closest to discrete."""
    rescale: bool = True
    """Yu-Shi: fit Q = R Lambda and not the rotation R alone."""


class Refine(Section):
    """Lowering the cut by moving nodes."""

    cycles: Auto | Natural = "auto"
    """Multilevel cycles. `auto` stops when they no longer pay, and 0 is off."""


class SizeLimits(Section):
    """Nodes in a cluster, or their weight: an amount, or a share of all clustered if below 1."""

    min: Count | Positive | None = None
    """The least size of a cluster."""
    max: Count | Positive | None = None
    """The greatest size of a cluster."""


class Compute(Section):
    """Where the job runs."""

    scheduler: Annotated[str, Field(pattern=r"^(threads|processes|(tcp|tls)://.+)$")] = "threads"
    """`threads`, `processes`, or the address of a Dask scheduler such as `tcp://host:8786`."""
    workers: Auto | Count = "auto"
    """Threads or local processes to start; on a cluster, workers to ask and wait for."""
    memory_limit: Auto | Annotated[Size, Field(gt=0)] = "auto"
    """Most memory of any one process, such as `4GB`."""
    blocks: Auto | Annotated[int, Field(ge=1, le=1024), Number] = "auto"
    """Row blocks to compute on."""
    timeout: Annotated[float, Field(gt=0), Number] = 20
    """Seconds to wait for a scheduler or for workers."""


class Schedule(Section):
    """When `eigencut schedule` runs the job."""

    cron: str
    """A cron expression such as `0 2 * * *`."""
    timezone: str = "UTC"
    """The time zone of `cron`, such as `Europe/Paris`."""
    time_limit: Duration | None = None
    """How long a run may take, such as `90m` or `6h`, before it is ended and marked as failed."""


class History(Section):
    """How the dated results of scheduled runs and of `--dated` follow one another."""

    steady: bool = True
    """Start from the latest result. `false` clusters afresh, and keeps only the cluster numbers."""
    max_node_change: NotNegative | None = None
    """Most that the number of nodes may rise or fall, as a share of the latest result's."""
    max_edge_change: NotNegative | None = None
    """The same for the number of edges."""
    max_moved: Share | None = None
    """Largest share of the nodes in both results that may change cluster."""
    keep: Count | None = None
    """How many results to keep. Older ones are deleted after a successful run."""
    cache_max_age: Duration | None = None
    """After a run, remove cached stages that were not used for this long, such as `30d`."""
    cache_max_size: Size | None = None
    """After a run, remove the least recently used stages down to this size, such as `20GB`."""


def _as_counts(value: Any) -> Any:
    """The command line gives one count, or several with commas between them."""
    if isinstance(value, str) and "," in value:
        return [each.strip() for each in value.split(",")]
    return [value] if isinstance(value, int) else value


class Settings(Section):
    """How to cluster, wherever the graph comes from."""

    _clusters: ClassVar[bool] = True

    version: Literal[1] = 1
    """Version of the config format."""
    points: Points | None = None
    features: NodeFeatures = NodeFeatures()
    k: Auto | AnyClusterCount | None = None
    """Number of clusters. `auto` chooses it. Without one, they are the graph's communities."""
    min_k: ClusterCount = 2
    """Smallest number that `k: auto` may choose."""
    max_k: ClusterCount = 50
    """Largest number that `k: auto` may choose."""
    method: Literal["spectral", "multilevel", "communities"] = "spectral"
    """`spectral` solves the whole graph and gives a lower bound. `multilevel` solves a coarsened
    graph and refines on the way back, which is much faster. `communities` raises modularity, and
    is what runs without a `k`."""
    objective: Literal["ncut", "rcut"] = "ncut"
    """Normalized or ratio cut. Negative weights select the signed form."""
    components: Literal["set_aside", "keep"] = "set_aside"
    """Whether small components are left out of the cut."""
    lowest_cut: bool = False
    """Always keep the lowest cut found. Otherwise communities replace one that describes the graph
    badly."""
    regularize: Auto | NotNegative = "auto"
    """Added to every degree. `auto` adds only to a lopsided signed graph. 0 implies
    `lowest_cut`."""
    resolution: Positive = 1.0
    """Of modularity. A higher one gives more and smaller communities."""
    levels: Annotated[
        Auto | Annotated[list[AnyClusterCount], Field(min_length=1, max_length=32)] | None,
        BeforeValidator(_as_counts),
    ] = None
    """Nested partitions around the clusters: `auto`, or a list of their numbers of clusters."""
    connected: Auto | bool = "auto"
    """Whether every cluster is connected. `auto` is true for communities, where it can be met."""
    size: SizeLimits = SizeLimits()
    start_margin: Share = 0.1
    """The share by which a split, a merge or a fresh answer must beat the earlier clusters."""
    stability: Annotated[int, Field(ge=0, le=1000), Number] = 0
    """Repeat the clustering so many times on a disturbed graph, to score each cluster and node."""
    embedding: Auto | bool = "auto"
    """Whether the result holds the eigenvectors. `auto` is true only for `method: spectral`."""
    solver: Solver = Solver()
    rounding: Rounding = Rounding()
    refine: Refine = Refine()
    seed: Annotated[int, Field(ge=0, lt=2**63), Number] = 0
    """Seed of every random choice."""
    compute: Compute = Compute()

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if self.method == "multilevel" and self.k is None and self._clusters:
            raise ValueError(
                "method multilevel needs a k: give a number or auto, or leave method out to get "
                "the graph's communities"
            )
        if self.features.path and self.features.weight and self.connected is True:
            raise ValueError(
                "features join nodes that no path of edges joins, so their clusters need not be "
                "connected: leave out connected, or the features"
            )
        if self.rounding.method == "two_way" and self.k != 2:
            raise ValueError("rounding.method two_way makes two clusters: set k to 2, or use best")
        if self.objective == "rcut" and self.regularize not in ("auto", 0):
            raise ValueError(
                "regularize only shifts every eigenvalue of a ratio cut and changes no cluster: "
                "set it to 0, or set objective to ncut"
            )
        if self.k == "auto" and self.min_k > self.max_k:
            raise ValueError(f"min_k is {self.min_k} and max_k is {self.max_k}: raise max_k")
        if self.method == "spectral" and isinstance(self.k, int) and self.k > MAX_K:
            raise ValueError(
                f"k is {self.k}, and a spectral solve takes at most {MAX_K}: set method to "
                "multilevel, or lower k"
            )
        return self

    @model_validator(mode="after")
    def _check_lowest_cut(self) -> Self:
        if self.lowest_cut and self.method_used == "communities" and self._clusters:
            raise ValueError(
                "lowest_cut needs a k, and the method spectral or multilevel: set those, or leave "
                "lowest_cut out to get communities"
            )
        if self.lowest_cut and self.regularize not in ("auto", 0):
            raise ValueError("lowest_cut and regularize ask for different cuts: leave one out")
        return self

    @model_validator(mode="after")
    def _check_coarse_vectors(self) -> Self:
        vectors = self.max_k if self.k == "auto" else self.k or 0
        if self.method != "spectral" and vectors > MAX_COARSE_VECTORS:
            for key, is_set in (
                ("k: auto", self.k == "auto" and self.method == "multilevel"),
                ("embedding", self.keeps_embedding),
                ("regularize", self.regularize not in ("auto", 0)),
            ):
                if is_set:
                    raise ValueError(
                        f"{key} needs eigenvectors, and the multilevel method finds at most "
                        f"{MAX_COARSE_VECTORS}: leave {key} out, or ask for fewer clusters"
                    )
        return self

    @property
    def method_used(self) -> str:
        return "communities" if self.k is None else self.method

    @property
    def asks_for_a_cut(self) -> bool:
        """Whether no other answer, such as communities, may take the place of the cut."""
        return self.lowest_cut or self.regularize != "auto" or self.objective == "rcut"

    @property
    def keeps_embedding(self) -> bool:
        return self.method_used == "spectral" if self.embedding == "auto" else self.embedding


class GraphConfig(Settings):
    """A job on a graph in files. One that cuts nothing needs no k."""

    _clusters: ClassVar[bool] = False

    input: Input
    date: Date | None = None
    """The date of the data, which fills in `{date}` in paths. `eigencut run --date` sets it."""
    truth: str | None = None
    """A file of node and class. Adds ARI, AMI and NMI to the summary."""
    truth_columns: LabelColumns = LabelColumns()
    label_columns: LabelColumns = LabelColumns()
    nodes: NodeTable = NodeTable()
    id_type: Literal["auto", "integer", "string"] = "auto"
    """The type of `node` in Parquet files. `auto` is integer while all ids are integers."""
    align_to: str | None = None
    """An earlier result folder or labels file whose cluster numbers are kept."""
    start_from: str | None = None
    """An earlier result folder or labels file to continue from. It implies `align_to`."""
    output: str = "results"
    """Folder or fsspec URL of the results."""
    escape_formulas: bool = False
    """Write ids that a spreadsheet would run as formulas as text in CSV files."""
    store: str = ".eigencut"
    """Folder or fsspec URL of the stage cache."""
    schedule: Schedule | None = None
    history: History = History()
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] | None = None
    """For `eigencut sweep`: dotted config keys, each with the values to try."""
    cases: dict[str, dict[str, Any] | None] | None = None
    """For `eigencut sweep`: named sets of dotted keys, such as a graph with its truth and K."""
    rank_by: Literal["auto", "ami", "ari", "nmi", "modularity", "value", "agreement"] = "auto"
    """The figure by which a sweep ranks its settings. `auto` is AMI with a truth, and otherwise
    the figure that the runs were chosen by."""

    @model_validator(mode="after")
    def _check_window_has_edges(self) -> Self:
        if self.points and self.input.is_windowed:
            raise ValueError("a window adds up edges, not points: leave input.window and time out")
        return self

    @property
    def time_zone(self) -> ZoneInfo:
        """In which the days of a job begin and end."""
        name = self.schedule.timezone if self.schedule else "UTC"
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"schedule.timezone {name!r} is not known. Use a name such as UTC or Europe/Paris."
            ) from None


class Config(GraphConfig):
    """One clustering job."""

    _clusters: ClassVar[bool] = True
