"""Describes what programs can rely on, in the same way for the release and for today's code."""

import csv
import inspect
import json
import re
from pathlib import Path

import networkx as nx
import pandas as pd
import typer

import eigencut
from eigencut.cli.app import app


def commands(command=None, name=""):
    """For each command, its flags and the places of its arguments, with what they accept."""
    command = command or typer.main.get_command(app)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each.param_type_name == "option"]
    own = {f"argument {place}": _accepts(each) for place, each in enumerate(arguments)}
    own |= {flag: _accepts(each) for each in options for flag in each.opts}
    found = {name: own}
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}".strip())
    return found


def _accepts(parameter):
    values = 0 if getattr(parameter, "is_flag", False) else parameter.nargs
    return {"values": values, "repeats": parameter.multiple, "required": parameter.required}


def signatures():
    """The parameters of each public function and of the estimator, in order."""
    callables = {name: getattr(eigencut, name) for name in ("laplacian", "incidence_matrix")}
    callables |= {"SpectralCut": eigencut.SpectralCut, "fit": eigencut.SpectralCut.fit}
    if predict := vars(eigencut.SpectralCut).get("predict"):
        callables["predict"] = predict.fn
    callables |= {name: getattr(eigencut, name) for name in {"run", "load"} & {*eigencut.__all__}}
    return {
        name: [
            str(parameter.replace(annotation=parameter.empty))
            for parameter in inspect.signature(function).parameters.values()
        ]
        for name, function in callables.items()
    }


def fields(value, path=""):
    """The JSON type of everything in a document, by dotted path. `[]` stands for any item."""
    if value is None:
        return {path: None}
    found = {path: "number" if type(value) in (int, float) else type(value).__name__}
    if isinstance(value, dict):
        for name, inner in value.items():
            found |= fields(inner, f"{path}.{name}".lstrip("."))
    elif isinstance(value, list):
        for item in value:
            found |= fields(item, f"{path}[]")
    return found


def answer(file, printed):
    """What a call wrote to a JSON or CSV file, or else what it printed."""
    text = Path(file).read_text("utf-8") if file else printed
    is_table = file and file.endswith(".csv")
    return list(csv.DictReader(text.splitlines())) if is_table else json.loads(text)


def files_beside(file):
    """The names in a file's folder, but for hidden ones and those that hold a date."""
    return sorted(p.name for p in Path(file).parent.iterdir() if not re.match(r"[.0-9]", p.name))


def result(folder):
    """The columns of a result's tables as `eigencut.load` gives them, with their kinds."""
    loaded = eigencut.load(folder)
    tables = {name: getattr(loaded, name) for name in ("nodes", "clusters", "links")}
    return {name: {c: table[c].dtype.kind for c in table} for name, table in tables.items()}


def exported(path):
    """The attributes of the nodes of a GraphML file."""
    return sorted({name for _, own in nx.read_graphml(path).nodes(data=True) for name in own})


def point(number):
    """Even and odd numbers lie in two groups, far apart and in different directions."""
    side = 20 * (number % 2)
    return [side + number * 7 % 24 / 8, 20 - side + number * 5 % 24 / 8, side + number / 8]


def point_table():
    return pd.DataFrame(map(point, range(24)), columns=["x", "y", "z"])


def write_halves(nodes=3000):
    """A graph that is large enough for the iterative solver: two halves and one tie."""
    half = nodes // 2
    pairs = [(node, (node * step + 1) % half) for node in range(half) for step in (1, 7, 31)]
    pairs += [(u + half, v + half) for u, v in pairs] + [(0, half)]
    Path("halves.txt").write_text("".join(f"{u} {v}\n" for u, v in pairs))
