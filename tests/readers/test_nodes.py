"""Tables of nodes, and the node weights of METIS graphs."""

import datetime
from types import SimpleNamespace

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from eigencut.config.input import Input
from eigencut.config.model import NodeTable
from eigencut.errors import InputError
from eigencut.readers import nodes as node_tables
from eigencut.readers.files import find_files
from eigencut.readers.formats.numbered import read_node_weights
from eigencut.readers.tables.blocks import Tasks
from eigencut.store.columns import HeldColumn
from tests.readers.oracle import read, spelt, write

COLUMNS = {
    "name": ["Ann, Jr", "NA", None, "Zoë"],
    "age": [31, None, -4, 7],
    "cost": [0.5, 2.0, None, 1e-3],
    "member": [True, None, False, True],
    "postcode": ["02139", "10001", None, "94110"],
}
FRAME = pd.DataFrame({"id": [7, 3, 12, 5], **COLUMNS}).astype({"age": "Int64", "member": "boolean"})
WRITERS = {
    "a.csv": lambda path: FRAME.to_csv(path, index=False),
    "indexed.tsv.gz": lambda path: FRAME.to_csv(path, sep="\t"),
    "european.csv": lambda path: FRAME.to_csv(path, sep=";", decimal=",", index=False),
    "a.parquet": lambda path: FRAME.astype({"name": "category", "id": float}).to_parquet(path),
    "a.xlsx": lambda path: FRAME.to_excel(path, index=False, startrow=2, startcol=1),
    "a.jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True),
}


def read_node_table(path, id_column=None):
    found = node_tables.read_node_table(path, id_column, Tasks())
    table = node_tables.each_once(found, 0, Tasks())[0].load()
    columns = table.drop_columns(["id", "row"]).rename_columns(found.names)
    return SimpleNamespace(**found._asdict(), ids=table["id"].combine_chunks(), columns=columns)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_typed_columns(tmp_path, name):
    WRITERS[name](tmp_path / name)
    found = read_node_table(str(tmp_path / name))
    assert (found.ids.tolist(), found.id_column, found.warnings) == ([7, 3, 12, 5], "id", ())
    assert found.columns.to_pydict() == COLUMNS
    kinds = [pa.string(), pa.int64(), pa.float64(), pa.bool_(), pa.string()]
    assert found.columns.schema.types == kinds


def nodes(tmp_path, text, id_column=None):
    return read_node_table(str(write(tmp_path, text, "nodes.csv")), id_column)


def test_ids_are_spelt_as_those_of_edges(tmp_path):
    ids = ["007", "7", "7.0", "NA", '" a b "', "#tag"]
    edges = read(write(tmp_path, "from,to\n" + "".join(f"x,{node}\n" for node in ids)))
    found = nodes(tmp_path, "node,n\n" + "".join(f"{node},1\n" for node in ids))
    assert spelt(found.ids) == [target for _, target in edges.entries]


@pytest.mark.parametrize(
    ("text", "wanted", "chosen", "others"),
    [
        ("size,Id\n5,a\n6,b\n", None, "Id", ["size"]),
        ("Staff, 2024\n\nperson,team,size\na,x,5\nb,y,6\n", None, "person", ["team", "size"]),
        ("person,team\na,x\nb,y\n", None, "person", ["team"]),
        ("id,code\n1,a\n2,b\n", "code", "code", ["id"]),
        (",size\na,5\nb,6\n", None, 0, ["size"]),
        ("a 5\nb 6\n", None, 0, ["column_1"]),
        ("5,a\n5,b\n", 1, 1, ["column_0"]),
        ("id,2023,2024,x,x\na,5,6,7,8\nb,1,2,3,4\n", None, "id", ["2023", "2024", "x", "x_4"]),
        ("id\na\nb\n", None, "id", []),
    ],
)
def test_the_id_is_found_or_named(tmp_path, text, wanted, chosen, others):
    found = nodes(tmp_path, text, wanted)
    assert (spelt(found.ids), found.id_column) == (["a", "b"], chosen)
    assert (found.columns.column_names, found.columns.num_rows) == (others, 2)


def test_rows_are_named_across_parts_and_comments(tmp_path):
    write(tmp_path, "id,w\n1,5\n\n# note\n2,6\n", "t/part-0.csv")
    write(tmp_path, "w,id\n7.5,3\n", "t/part-1.csv")
    found = read_node_table(str(tmp_path / "t"))
    assert found.columns["w"].to_pylist() == [5, 6, 7.5]
    assert found.place(1).endswith("part-0.csv, line 5")
    assert found.place(2).endswith("part-1.csv, line 2")


def test_a_type_is_that_of_the_whole_column(tmp_path):
    text = "id,n\n" + "".join(f"{row},{row}\n" for row in range(40_000)) + "x,many\n"
    found = nodes(tmp_path, text)
    assert (found.columns["n"].type, found.columns["n"][0].as_py()) == (pa.string(), "0")
    assert "as text, because of 'many'" in found.warnings[0]


@pytest.mark.parametrize(("last", "doubt"), [("Total", "sums the table"), ("3.0", "kept as text")])
def test_ids_that_will_not_join_draw_a_warning(tmp_path, last, doubt):
    assert doubt in nodes(tmp_path, f"id,w\n1,5\n2,6\n{last},11\n").warnings[0]


def test_a_key_that_only_a_late_record_has_is_a_column(tmp_path):
    text = "".join(f'{{"id": {row}, "n": 1}}\n' for row in range(20_000)) + '{"id": -1, "x": 2}\n'
    assert nodes(tmp_path, text).columns["x"].to_pylist() == [None] * 20_000 + [2]


def test_partitions_dates_and_lists_of_parquet(tmp_path):
    frame = pd.DataFrame({"id": [1, 2], "tags": [["a"], None], "year": [2023, 2024]})
    frame = frame.assign(born=datetime.date(2000, 1, 2))
    frame.to_parquet(tmp_path / "t", partition_cols=["year"], index=False)
    expected = {"tags": ["['a']", None], "born": ["2000-01-02"] * 2, "year": [2023, 2024]}
    assert read_node_table(str(tmp_path / "t")).columns.to_pydict() == expected


@pytest.mark.parametrize(
    ("text", "wanted", "message"),
    [
        ("id,w\n1,5\n2,6\n\n1,5\n", None, r"line 5: node '1' already has a row, at .*line 2"),
        ("id,w\n1,5\n,6\n", None, "line 3: a node id is missing"),
        ("id,w\n1,5\n2,6\n3,7,8\n", None, r"line 4: 3 fields.*hold the delimiter$"),
        ("id,w\n1,5\n", "key", r"nodes\.id has 'key'.*one of id, w"),
        ("id,w\n", None, "it has no nodes"),
        ("graph [ node [ id 0 ] ]", None, "not a table of nodes"),
        (b"\x80\x04\x95\x00", None, "pickle.*Save the nodes as CSV"),
    ],
)
def test_faults_name_their_rows(tmp_path, text, wanted, message):
    with pytest.raises(InputError, match=message):
        nodes(tmp_path, text, wanted)


def metis_weights(tmp_path, text, name="g.graph"):
    path = str(write(tmp_path, text, name))
    return read_node_weights(find_files(path), Input(path=path)).tolist()


@pytest.mark.parametrize("name", ["g.graph", "g.txt"])
@pytest.mark.parametrize(
    "text",
    [
        "4 3 10\n5 2 3\n% note\n0 1 3\n7 1 2\n9\n",
        "% note\n4 3 111 2\n1 5 8 2 4 3 4\n1 0 8 1 4 3 4\n1 7 8 1 4 2 4\n1 9 8\n\n",
    ],
)
def test_the_first_weight_of_each_metis_node(tmp_path, text, name):
    assert metis_weights(tmp_path, text, name) == [5, 0, 7, 9]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("2 1\n2\n1\n", "g.graph", "has no node weights"),
        ("2 1 100\n3 2\n3 1\n", "g.graph", "has no node weights"),
        ("1 2\n2 3\n", "g.txt", "no METIS graph"),
        ("2 1 10\n1 2\n-1 1\n", "g.graph", "line 3: the node weight is missing, negative"),
        ("3 1 10\n1 3\n\n1 1\n", "g.graph", "3 nodes, and 2 lines"),
    ],
)
def test_metis_weights_that_are_absent_or_wrong_are_refused(tmp_path, text, name, message):
    with pytest.raises(InputError, match=message):
        metis_weights(tmp_path, text, name)


def test_sparks_int96_times_keep_years_beyond_those_of_nanoseconds(tmp_path):
    times = [datetime.datetime(9999, 12, 31), datetime.datetime(1500, 1, 2, 3, 4, 5)]
    path, table = tmp_path / "nodes.parquet", pa.table({"id": [1, 2], "valid": times})
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
    cells = read_node_table(str(path)).columns["valid"].to_pylist()
    assert list(map(datetime.datetime.fromisoformat, cells)) == times


@pytest.mark.parametrize(
    "names",
    [
        ["000000_0", "000000_0_copy_1", "000001_0"],
        [
            f"20260301_101500_0001{i}_{code}_bucket-00000"
            for i, code in enumerate(["xk9qz", "mm2tu"])
        ],
    ],
)
def test_parts_may_be_named_as_hive_and_athena_name_them(tmp_path, names):
    for node, name in enumerate(names):
        write(tmp_path, pd.DataFrame({"id": [node], "age": [30 + node]}).to_parquet(), name)
    assert read_node_table(str(tmp_path)).columns["age"].to_pylist() == [30, 31, 32][: len(names)]


def test_bare_ids_match_the_one_side_that_has_them(tmp_path):
    ids = pa.array(["left:1", "left:ann", "right:1", "right:oak"])

    def ages(rows, **settings):
        path = str(write(tmp_path, "id,age\n" + rows))
        table = NodeTable(path=path, **settings)
        (part,) = node_tables.join_nodes(table, HeldColumn(ids), len(ids), Tasks()).parts
        return node_tables.attributes(part, ["age"])["age"].to_pylist()

    assert ages("oak,7\nann,5\n") == [None, 5, None, 7]
    assert ages("right:1,7\n") == ages("1,7\n", side="right") == [None, None, 7, None]
    with pytest.raises(InputError, match=r"both sides .* '1'. Set nodes\.side"):
        ages("ann,5\n1,7\n")
