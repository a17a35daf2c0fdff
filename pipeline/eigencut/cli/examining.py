"""`eigencut inspect`, `score`, `draw` and `export`."""

from typing import Annotated

import typer

from eigencut.cli import findings, options
from eigencut.cli.display import show, showing_progress

commands = typer.Typer()


@commands.command()
def inspect(
    inputs: options.Inputs,
    as_json: options.Json = False,
    points: options.Points = False,
    overrides: options.Overrides = None,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Show how a graph was read, and its degrees, components and balance.

    Example: eigencut inspect edges.csv --set input.weight=rating
    """
    from eigencut.commands.inspect import inspect_graph

    config = options.graph_config(inputs, points, overrides)
    with showing_progress(quiet, verbose):
        result = inspect_graph(config)
    show(result, findings.inspection, as_json)


@commands.command()
def score(
    inputs: options.Inputs,
    labels: Annotated[
        str, typer.Option(metavar="FILE", help="Node and cluster. The label -1 sets a node aside.")
    ],
    truth: options.Truth = None,
    as_json: options.Json = False,
    points: options.Points = False,
    overrides: options.Overrides = None,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Measure the normalized and ratio cuts of any partition.

    Example: eigencut score edges.csv --labels results/labels.csv
    """
    from eigencut.commands.score import score_labels

    config = options.graph_config(inputs, points, overrides, truth=truth)
    with showing_progress(quiet, verbose):
        result = score_labels(config, labels)
    show(result, findings.scores, as_json)


@commands.command()
def draw(
    inputs: options.Inputs,
    output: options.Folder = "drawing",
    dim: Annotated[int, typer.Option(min=2, max=3, metavar="2|3", help="Dimensions.")] = 2,
    bipartite: Annotated[
        bool, typer.Option("--bipartite", help="Set the sides of a balanced signed graph apart.")
    ] = False,
    labels: Annotated[
        str | None, typer.Option(metavar="PATH", help="Colour by a labels file or a result folder.")
    ] = None,
    points: options.Points = False,
    overrides: options.Overrides = None,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Draw a graph with the least energy, as PNG, SVG and coordinates.

    Example: eigencut draw edges.csv -o drawing --dim 3
    """
    from eigencut.commands.draw import draw_graph

    config = options.graph_config(inputs, points, overrides, output=output)
    with showing_progress(quiet, verbose):
        result = draw_graph(config, dim, bipartite, labels)
    show(result, findings.drawing)


@commands.command()
def export(
    result: Annotated[str, typer.Argument(metavar="RESULT", help="Folder or URL of a clustering.")],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="A .gexf or .graphml file.")
    ],
    overrides: options.Overrides = None,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Write a graph with its clusters, for Gephi, Cytoscape, NetworkX or igraph.

    Example: eigencut export results -o graph.gexf
    """
    from eigencut.commands.export import export_result

    with showing_progress(quiet, verbose):
        written = export_result(result, output, overrides or ())
    show(written, findings.export)
