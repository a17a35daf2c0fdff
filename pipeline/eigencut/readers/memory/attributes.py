"""Which attribute of a graph's edges, or column of a table, is the weight."""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from eigencut.errors import InputError
from eigencut.readers import names as known

USUAL = "weight"


def choose_weight(
    samples: dict[Hashable, Any], wanted: Hashable | None, warnings: list[str], guess: bool = False
) -> Hashable | None:
    """`samples` has one value of each attribute. Only the usual name may be absent.

    With `guess`, the only numeric attribute is the weight, as the third column of a file is.
    """
    if wanted is None or wanted in samples:
        return wanted
    if wanted != USUAL:
        raise InputError(
            f"weight is {wanted!r}, and the edges have {_listed(samples) or 'no attributes'}. "
            "Name one of those, or set weight=None to give every edge weight 1."
        )
    spelt = [name for name in samples if known.plain(str(name)) in known.WEIGHTS]
    if len(spelt) == 1:
        return spelt[0]
    numeric = spelt or [name for name, value in samples.items() if _could_weigh(name, value)]
    if guess and not spelt:
        numeric = [name for name in numeric if known.is_weight(str(name))] or numeric
    if guess and len(numeric) == 1:
        if known.plain(str(numeric[0])) not in known.STRENGTHS:
            warnings.append(
                f"Took {numeric[0]!r} as the weight: the larger it is, the closer the nodes. Set "
                "weight to confirm it, or to None to ignore it."
            )
        return numeric[0]
    if numeric:
        warnings.append(
            f"Every edge has weight 1, although the edges have {_listed(numeric)}. Set weight to "
            "the name of one, or to None to ignore them."
        )
    return None


def _could_weigh(name: Hashable, value: Any) -> bool:
    has_other_role = any(test(str(name)) for test in (known.is_index, known.is_category))
    return isinstance(value, Real) and not isinstance(value, bool) and not has_other_role


def _listed(names: Iterable[Hashable]) -> str:
    return ", ".join(map(repr, list(names)[:10]))


def as_weights(values: Sequence[Any] | np.ndarray, name: Hashable) -> np.ndarray:
    try:
        weights = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise not_numbers(name, error) from None
    if not np.isfinite(weights).all():
        raise InputError(
            f"{name!r} is missing, NaN or infinite on edge {np.isfinite(weights).argmin()} (from "
            "0). Fill it in, drop such edges, or set weight=None."
        )
    return weights


def not_numbers(name: Hashable, error: Exception) -> InputError:
    return InputError(
        f"{name!r} is not a number on every edge ({error}). Mend it, or set weight to another "
        "name or to None."
    )
