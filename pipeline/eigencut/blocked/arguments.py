"""The kinds of argument that a block's task can take, beside arrays and plain values."""

from collections.abc import Callable
from operator import getitem
from typing import Any


class PerBlock(tuple):
    """One argument for each block: plain values, or lazy ones that stay on the workers."""

    def item(self, index: int) -> "PerBlock":
        """That item of each block's tuple."""
        return PerBlock(
            each[index] if isinstance(each, tuple | list) else Inline(getitem, each, index)
            for each in self
        )


class Inline:
    """A call that is made inside the task that takes it as an argument, and costs no task."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self.function, self.args = function, args


def evaluated(arg: Any) -> Any:
    """What the task of a single block in this process receives for `arg`."""
    if isinstance(arg, PerBlock):
        return evaluated(arg[0])
    if isinstance(arg, Inline):
        return arg.function(*map(evaluated, arg.args))
    return list(map(evaluated, arg)) if isinstance(arg, list) else arg
