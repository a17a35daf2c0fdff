"""The config keys for tables of vectors: points that become a graph, and the nodes' features."""

from typing import Annotated, Literal

from pydantic import Field

from eigencut.config.types import Auto, Count, Natural, Number, Section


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
    weight: Auto | Annotated[float, Field(ge=0, le=1), Number] = "auto"
    """From 0, the graph alone, to 1, the features alone. `auto` chooses it from the data."""
    id: Natural | str | None = None
    """Name, or number from 0, of the column of ids. `none` matches the rows by position."""
    columns: Annotated[list[Natural | str], Field(min_length=1)] | None = None
    """The columns of features, or the one column of vectors. By default, all but the id."""
    ignore: list[Natural | str] = Field(default_factory=list)
    """Columns that are no features, such as a class."""
    variable: str | None = None
    """The matrix in a .npz file or a Zarr group, or the sheet of a workbook."""
