"""Edge tables in Parquet and JSON Lines."""

from collections.abc import Sequence

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.edge_tables.columns import choose_columns
from eigencut.readers.edge_tables.exports import as_edge_table, is_apoc_node
from eigencut.readers.edge_tables.partitions import with_edge_keys
from eigencut.readers.edge_tables.plan import choose_keys, plan_edges
from eigencut.readers.edges import Reading
from eigencut.readers.files import InputFile
from eigencut.readers.messages import IF_POINTS
from eigencut.readers.tables.json_lines import open_json_lines
from eigencut.readers.tables.parquet import open_parquet
from eigencut.readers.text.headers import EDGES


def plan_parquet(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    warnings: list[str] = []
    reader = with_edge_keys(open_parquet(files, EDGES), files, settings, warnings)
    edges = as_edge_table(reader, settings)
    table, settings = edges.reader.table, edges.settings
    # A column of lists, beside no columns that are named as ends, is likely an embedding.
    if table.lists and settings.source is None and not known.endpoints(table.names or []):
        label = table.label(table.lists[0])
        if table.lists[0] < 2:
            raise InputError(
                f"{table.place}: {label} holds lists, which are no node ids. {IF_POINTS}. Else "
                "save a row for each edge, or set input.source and input.target"
            )
        warnings.append(f"Ignored the lists in {label}. {IF_POINTS}")
    return plan_edges(edges, choose_columns(table, settings, warnings), part_bytes, warnings)


def plan_json_lines(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    reader, warnings = open_json_lines(files, settings, EDGES, is_apoc_node), list[str]()
    edges = as_edge_table(with_edge_keys(reader, files, settings, warnings), settings)
    columns = choose_keys(edges.reader.table, edges.settings, warnings)
    return plan_edges(edges, columns, part_bytes, warnings)
