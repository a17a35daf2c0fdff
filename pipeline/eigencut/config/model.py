"""The config as a whole, and the keys that say how to cluster."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from eigencut.config.input import Input
from eigencut.config.operations import Compute, Schedule
from eigencut.config.types import Auto, ClusterCount, Count, Natural, Number, Section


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
    """Least time between two checkpoints of a solve."""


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


class Settings(Section):
    """How to cluster, wherever the graph comes from."""

    version: Literal[1] = 1
    """Version of the config format."""
    k: Auto | ClusterCount | None = None
    max_k: ClusterCount = 50
    """Largest number that `k: auto` may choose."""
    objective: Literal["ncut", "rcut"] = "ncut"
    """Normalized or ratio cut. Negative weights select the signed form."""
    components: Literal["set_aside", "keep"] = "set_aside"
    """Whether small components are left out of the cut."""
    regularize: Auto | Annotated[float, Field(ge=0, allow_inf_nan=False), Number] = "auto"
    """Added to every degree. `auto` adds the mean degree if the plain cut is lopsided."""
    solver: Solver = Solver()
    rounding: Rounding = Rounding()
    refine: Refine = Refine()
    seed: Annotated[int, Field(ge=0, lt=2**63), Number] = 0
    """Seed of every random choice."""
    compute: Compute = Compute()

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if self.rounding.method == "two_way" and self.k != 2:
            raise ValueError("rounding.method two_way makes two clusters: set k to 2, or use best")
        if self.objective == "rcut" and self.regularize not in ("auto", 0):
            raise ValueError(
                "regularize only shifts every eigenvalue of a ratio cut and changes no cluster: "
                "set it to 0, or set objective to ncut"
            )
        return self


class GraphConfig(Settings):
    """A job on a graph in files. One that cuts nothing needs no k."""

    input: Input
    truth: str | None = None
    """A file of node and class. Adds ARI, AMI and NMI to the summary."""
    align_to: str | None = None
    """An earlier result folder or labels file whose cluster numbers are kept."""
    output: str = "results"
    """Folder or fsspec URL of the results."""
    escape_formulas: bool = False
    """Write ids that a spreadsheet would run as formulas as text in CSV files."""
    store: str = ".eigencut"
    """Folder or fsspec URL of the stage cache."""
    schedule: Schedule | None = None
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] | None = None
    """For `eigencut sweep`: dotted config keys, each with the values to try."""


class Config(GraphConfig):
    """One clustering job."""

    k: Auto | ClusterCount
    """Number of clusters. `auto` chooses it from the spectrum."""
