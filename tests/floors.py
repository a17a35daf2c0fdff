"""Fails unless each dependency is installed at its lower bound. `make floors` runs this first.

A resolver takes a later version in silence if another package needs it, and the bound then names
a version that was never tested.
"""

import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import Specifier

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def floors():
    """The lower bound of each package that users install, or None if it has none."""
    extras = dict(PROJECT["optional-dependencies"])
    del extras["test"], extras["dev"], extras["bench"]
    lines = [*PROJECT["dependencies"], *(line for extra in extras.values() for line in extra)]
    return {
        each.name: next((part.version for part in each.specifier if part.operator == ">="), None)
        for each in map(Requirement, lines)
    }


if __name__ == "__main__":
    untested = [
        f"{name} is at {version(name)}, and its lower bound is {floor}. Raise the bound."
        for name, floor in floors().items()
        if version(name) not in Specifier(f"=={floor}.*")
    ]
    sys.exit("\n".join(untested) or 0)
