"""Every config key, with its type, default and meaning."""

import re
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ByteSize, ConfigDict, Field, model_validator

T = TypeVar("T")
Auto = Literal["auto"]


def unless_auto(setting: T | str) -> T | None:
    return None if setting == "auto" else setting  # type: ignore[return-value]


def _not_a_boolean(value: Any) -> Any:
    # YAML reads yes, no, on and off as booleans, and pydantic would take them for 1 and 0.
    if isinstance(value, bool):
        raise ValueError("should be a number, not a yes or no")
    return value


def _whole_size(value: Any) -> Any:
    """Pydantic reads a prefix and ignores the rest, and would take 1,5GB for one byte."""
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"([0-9]{0,20}\.?[0-9]{1,20}) ?([kmgtp]i?)?b?", value, re.IGNORECASE)
    if not match:
        raise ValueError("should be a size such as 500MB, 1.5GB or 4GiB")
    return f"{match[1]}{match[2] or ''}B"


_Number = BeforeValidator(_not_a_boolean)
Size = Annotated[ByteSize, BeforeValidator(_whole_size), _Number]
Count = Annotated[int, Field(ge=1), _Number]
Natural = Annotated[int, Field(ge=0), _Number]
MAX_K = 4096
ClusterCount = Annotated[int, Field(ge=2, le=MAX_K), _Number]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


class Input(Section):
    """Where the graph is and how to read it."""

    path: str | list[str]
    """A file, list, glob, folder of parts or fsspec URL."""
    format: Literal[
        "auto", "edges", "matrix", "parquet", "mtx", "metis", "npy", "npz", "mat",
        "gml", "graphml", "gexf", "pajek", "xlsx",
    ] = "auto"  # fmt: skip
    """The file format, where detection needs help. `edges` is a delimited edge list and `matrix`
    a table with a row and a column for each node."""
    source: Natural | str | None = None
    """Name, or number from 0, of the column of first endpoints."""
    target: Natural | str | None = None
    """Name, or number from 0, of the column of second endpoints."""
    weight: Natural | str | None = None
    """Name, or number from 0, of the weight column or attribute. `none` ignores weights."""
    missing_weights: (
        Literal["error", "drop"] | Annotated[float, Field(allow_inf_nan=False), _Number]
    ) = "error"
    """What an empty or NaN weight does: stop the job, drop its edge, or become this number."""
    delimiter: Literal["auto", "tab", "space"] | Annotated[str, Field(pattern=r"^[\t -~]$")] = (
        "auto"
    )
    """The character between fields. `space` is any run of spaces and tabs."""
    decimal: Literal["auto", ".", ","] = "auto"
    """The decimal mark of weights."""
    header: Auto | bool = "auto"
    """Whether the first row names the columns."""
    skip_lines: Natural = 0
    """Lines to pass over at the top of each delimited file or sheet, such as a title."""
    comments: Annotated[str, Field(pattern=r"^(auto|none|[!-/:-@]+)$")] = "auto"
    """The characters that start a comment line, or `none`. `auto` is `#` and `%`."""
    encoding: str = "auto"
    """The text encoding. `auto` reads UTF-8, UTF-16 and UTF-32, and else Windows-1252."""
    bipartite: bool = False
    """The two columns of an edge list number their nodes apart: 1 becomes `left:1` or `right:1`."""
    variable: str | None = None
    """The matrix in a .mat or .npz file, or the sheet of a workbook, if there are several."""
    repeats: Literal["auto", "sum", "mean", "max"] = "auto"
    """How repeats of one ordered pair merge. `auto` sums weights, and counts a pair without
    weights once."""
    directions: Literal["mean", "sum", "max"] = "mean"
    """How the directions that are present of one pair merge."""


class Solver(Section):
    """The eigensolver."""

    tol: Auto | Annotated[float, Field(gt=0, lt=1), _Number] = "auto"
    """Largest residual norm, as a fraction of the K-th eigenvalue."""
    precision: Literal["auto", "float32", "float64"] = "auto"
    """Type of the vectors. `auto` uses float32 on large graphs while it resolves the spectrum."""
    max_iterations: Auto | Count = "auto"
    """Most restarts before the solve is given up."""
    vectors: Auto | ClusterCount = "auto"
    """Solve for at least this many eigenvectors, so that runs with several K share one solve."""
    checkpoint_seconds: Annotated[float, Field(ge=0), _Number] = 10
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


class Compute(Section):
    """Where the job runs."""

    scheduler: Annotated[str, Field(pattern=r"^(threads|processes|(tcp|tls)://.+)$")] = "threads"
    """`threads`, `processes`, or the address of a Dask scheduler such as `tcp://host:8786`."""
    workers: Auto | Count = "auto"
    """Threads or local processes to start; on a cluster, workers to wait for."""
    memory_limit: Auto | Annotated[Size, Field(gt=0)] = "auto"
    """Most memory of any one process, such as `4GB`."""
    blocks: Auto | Annotated[int, Field(ge=1, le=1024), _Number] = "auto"
    """Row blocks to compute on."""
    timeout: Annotated[float, Field(gt=0), _Number] = 20
    """Seconds to wait for a scheduler or for workers."""


class Schedule(Section):
    """When `eigencut schedule` runs the job."""

    cron: str
    """A cron expression such as `0 2 * * *`."""
    timezone: str = "UTC"
    """The time zone of `cron`, such as `Europe/Paris`."""


class Config(Section):
    """One clustering job."""

    version: Literal[1] = 1
    """Version of the config format."""
    input: Input
    k: Auto | ClusterCount
    """Number of clusters. `auto` chooses it from the spectrum."""
    max_k: ClusterCount = 50
    """Largest number that `k: auto` may choose."""
    objective: Literal["ncut", "rcut"] = "ncut"
    """Normalized or ratio cut. Negative weights select the signed form."""
    components: Literal["set_aside", "keep"] = "set_aside"
    """Whether small components are left out of the cut."""
    regularize: Auto | Annotated[float, Field(ge=0, allow_inf_nan=False), _Number] = "auto"
    """Added to every degree. `auto` adds the mean degree if the plain cut is lopsided."""
    solver: Solver = Solver()
    rounding: Rounding = Rounding()
    refine: Refine = Refine()
    seed: Annotated[int, Field(ge=0, lt=2**63), _Number] = 0
    """Seed of every random choice."""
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
    compute: Compute = Compute()
    schedule: Schedule | None = None
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] | None = None
    """For `eigencut sweep`: dotted config keys, each with the values to try."""

    @model_validator(mode="after")
    def _check_combinations(self) -> "Config":
        if self.rounding.method == "two_way" and self.k != 2:
            raise ValueError("rounding.method two_way makes two clusters: set k to 2, or use best")
        if self.objective == "rcut" and self.regularize not in ("auto", 0):
            raise ValueError(
                "regularize only shifts every eigenvalue of a ratio cut and changes no cluster: "
                "set it to 0, or set objective to ncut"
            )
        return self
