"""The kinds of value that config keys take."""

import re
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ByteSize, ConfigDict, Field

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


Number = BeforeValidator(_not_a_boolean)
Size = Annotated[ByteSize, BeforeValidator(_whole_size), Number]
Count = Annotated[int, Field(ge=1), Number]
Natural = Annotated[int, Field(ge=0), Number]
# A spectral solve holds dense K x K matrices, and the multilevel method does not.
MAX_K = 4096
MAX_MULTILEVEL_K = 100_000
# Eigenvectors that its dense solve on the coarsest graph gives in seconds.
MAX_COARSE_VECTORS = 1000
ClusterCount = Annotated[int, Field(ge=2, le=MAX_K), Number]
AnyClusterCount = Annotated[int, Field(ge=2, le=MAX_MULTILEVEL_K), Number]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), Number]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)
