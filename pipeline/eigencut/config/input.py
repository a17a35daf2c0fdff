"""The config keys that say where the input files are, and how to read them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from eigencut.config.types import (
    Auto,
    Count,
    Duration,
    Natural,
    Number,
    Section,
    Share,
    as_paths,
    has_date,
)

# Several characters must start with a mark, so that a misspelt name or "\t" is not taken for them.
_DELIMITER = r"^([\x01\t -~]|[\t ]?[\t!-/:-@\[\]-`{-~][\t -~]{0,15})$"


class Window(Section):
    """The days whose rows make the graph."""

    days: Annotated[int, Field(ge=1, le=36600), Number]
    """How many: the run's date and the days before it."""
    half_life: Duration | None = None
    """The age, such as `7d`, at which a row counts half. With one, repeated rows add up."""
    missing: Literal["error", "warn"] = "error"
    """What a day without rows does."""


class Input(Section):
    """Where the graph is and how to read it."""

    path: str | list[str]
    """A file, list, glob, folder of parts or fsspec URL. `{date}` stands for a day."""
    window: Window | None = None
    time: str | None = None
    """The column or folder key of dates or times, for a table with no `{date}` in its path."""
    format: Literal[
        "auto", "edges", "matrix", "parquet", "mtx", "metis", "npy", "npz", "mat",
        "gml", "graphml", "gexf", "pajek", "xlsx", "adjlist", "sif", "dimacs", "json", "jsonl",
    ] = "auto"  # fmt: skip
    """The file format, where detection needs help. `edges` is a delimited edge list, `matrix`
    a table with a row and a column for each node, and `adjlist` a node and its neighbours on each
    line."""
    source: Natural | str | None = None
    """Name, or number from 0, of the column of first endpoints."""
    target: Natural | str | None = None
    """Name, or number from 0, of the column of second endpoints."""
    weight: Natural | str | None = None
    """Name, or number from 0, of the weight column or attribute. `none` ignores weights."""
    missing_weights: (
        Literal["error", "drop"] | Annotated[float, Field(allow_inf_nan=False), Number]
    ) = "error"
    """What an empty or NaN weight does: stop the job, drop its edge, or become this number."""
    missing_ids: Literal["error", "drop"] = "error"
    """What a row of an edge table with an empty id does: stop the job, or get dropped."""
    delimiter: Literal["auto", "tab", "space"] | Annotated[str, Field(pattern=_DELIMITER)] = "auto"
    """The character, or characters such as `::`, between fields. `space` is any run of spaces and
    tabs."""
    decimal: Literal["auto", ".", ","] = "auto"
    """The decimal mark of weights."""
    header: Auto | bool = "auto"
    """Whether the first row names the columns."""
    skip_lines: Natural = 0
    """Lines to pass over at the top of each delimited file or sheet, such as a title."""
    skip_footer: Auto | Natural = "auto"
    """Lines to pass over at the end of each, such as a row of totals. `auto` refuses such a row,
    and 0 reads it."""
    row_names: Auto | bool = "auto"
    """Whether a header that is one name short stands above row names, as R writes them."""
    quotes: Auto | bool = "auto"
    """Whether `"` quotes fields. `auto` is true except among word vectors, and refuses a quoted
    field that holds what look like rows."""
    comments: Annotated[str, Field(pattern=r"^(auto|none|[!-/:-@]+)$")] = "auto"
    """The characters that start a comment line, or `none`. `auto` is `#` and `%`."""
    encoding: str = "auto"
    """The text encoding. `auto` reads UTF-8, UTF-16 and UTF-32, and else Windows-1252."""
    bipartite: bool = False
    """The two columns of an edge list, or the rows and columns of a matrix, number their nodes
    apart: 1 becomes `left:1` or `right:1`."""
    variable: str | None = None
    """The matrix in a .mat or .npz file, or the sheet of a workbook, if there are several."""
    repeats: Literal["auto", "sum", "mean", "max"] = "auto"
    """How repeats of one ordered pair merge. `auto` sums weights, and counts a pair without
    weights once."""
    directions: Literal["mean", "sum", "max"] = "mean"
    """How the directions that are present of one pair merge."""

    @model_validator(mode="after")
    def _check_days(self) -> Self:
        paths = as_paths(self.path)
        if self.time and has_date(paths):
            raise ValueError("with {date} in the path, that gives a row's day: leave time out")
        if self.window and not self.time and not all(map(has_date, paths)):
            raise ValueError(
                "a window needs the day of each row: put {date} in every path, as in "
                "events/dt={date}, or name a column in input.time"
            )
        return self

    @property
    def is_windowed(self) -> bool:
        return bool(self.window or self.time)

    @property
    def ignores_weights(self) -> bool:
        return isinstance(self.weight, str) and self.weight.lower() == "none"


class LabelColumns(Section):
    """The columns of a file of nodes and their classes or clusters."""

    id: Natural | str | None = None
    """Name, or number from 0, of the column of nodes."""
    label: Natural | str | None = None
    """Name, or number from 0, of the column or attribute of classes or clusters."""


class Points(Section):
    """The input is a table of points, which are joined to their nearest neighbours."""

    neighbours: Auto | Annotated[int, Field(ge=1, le=1000), Number] = "auto"
    """How many neighbours each point is joined to. `auto` is 15, and fewer among few points."""
    metric: Literal["euclidean", "cosine", "correlation"] = "euclidean"
    """What makes two points near."""
    scale: bool = False
    """Give every column mean 0 and variance 1 first."""
    pca: Count | None = None
    """Project the points on this many principal components, after any scaling."""
    id: Natural | str | None = None
    """Name, or number from 0, of the column of ids. `none` numbers the rows from 0."""
    columns: Annotated[list[Natural | str], Field(min_length=1)] | None = None
    """The columns of coordinates, or the one column of vectors. By default, all but the id."""
    ignore: list[Natural | str] = Field(default_factory=list)
    """Columns that are no coordinates, such as a class."""
    recall: Annotated[float, Field(ge=0.5, le=1), Number] = 0.93
    """Share of the true neighbours to find where exact search is dear. 1 is always exact."""
    near_copies: bool = True
    """Whether a small group of all but equal points counts as one point, as equal ones do."""


class NodeFeatures(Section):
    """A vector for each node, which is clustered together with the edges."""

    path: str | None = None
    """The file, in any form that points may have."""
    weight: Auto | Share = "auto"
    """From 0, the graph alone, to 1, the features alone. `auto` chooses it from the data."""
    id: Natural | str | None = None
    """Name, or number from 0, of the column of ids. `none` matches the rows by position."""
    columns: Annotated[list[Natural | str], Field(min_length=1)] | None = None
    """The columns of features, or the one column of vectors. By default, all but the id."""
    ignore: list[Natural | str] = Field(default_factory=list)
    """Columns that are no features, such as a class."""
    variable: str | None = None
    """The matrix in a .npz file or a Zarr group, or the sheet of a workbook."""


class NodeTable(Section):
    """A table with a row for each node."""

    path: str | None = None
    """The file. Without one, `weight` takes the node weights of a METIS input."""
    id: Natural | str | None = None
    """Name, or number from 0, of the column of ids."""
    side: Literal["left", "right"] | None = None
    """In a bipartite graph, the side whose nodes the ids name, if both sides have such ids."""
    name: str | None = None
    """The column of names for the report. By default, one called name, label or title."""
    weight: str | None = None
    """The column of the weights that size limits count, and that are the mass of a ratio cut."""
    fixed: str | None = None
    """The column of the clusters in which nodes must end. -1 or an empty cell is free."""

    @model_validator(mode="after")
    def _check_has_path(self) -> Self:
        if self.path is None and (self.id is not None or self.side or self.name or self.fixed):
            raise ValueError("its columns need a table: set nodes.path, or give --nodes FILE")
        return self
