import networkx as nx
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.detect import plan_reading
from eigencut.readers.files import find_files
from tests.readers.oracle import read, write


@pytest.mark.parametrize("writer", [nx.write_graphml, nx.write_gexf, nx.write_pajek, nx.write_gml])
def test_files_that_networkx_writes(tmp_path, writer):
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from([("Zoë", "a b", 0.5), ("Zoë", "a b", 2.0), ("a b", "007", -1.0)])
    graph.add_node("alone")
    writer(graph, tmp_path / "graph")
    found = read(tmp_path / "graph", 64)
    assert found.entries == [(str(u), str(v), w) for u, v, w in graph.edges(data="weight")]
    assert found.nodes == set(map(str, graph))


def test_pajek_sections_add_up(tmp_path):
    text = "*Vertices 4\n*Arcs\n1 2 3 c Blue\n*Edges\n2 3\n*Edgeslist\n4 1 2\n"
    found = read(write(tmp_path, text))
    assert found.entries == [("1", "2", 3), ("2", "3", 1), ("4", "1", 1), ("4", "2", 1)]
    assert read(write(tmp_path, "*Vertices 2\n*Matrix\n0 2\n0 0\n")).entries == [("1", "2", 2)]


GRAPHML = """<graphml><key id="d" for="edge" attr.name="weight">{}</key><graph>
<edge source="a" target="b"><data key="d">2</data></edge>
<edge source="b" target="c"/></graph></graphml>"""


def test_graphml_defaults_fill_weights(tmp_path):
    path = write(tmp_path, GRAPHML.format("<default>5</default>"))
    assert read(path).entries == [("a", "b", 2), ("b", "c", 5)]
    assert read(path, weight="none").entries == [("a", "b"), ("b", "c")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRAPHML.format(""), "line 3: the weight is missing"),
        (GRAPHML.format("")[:-12], "broken XML"),
        ('<!DOCTYPE graphml [<!ENTITY a "1">]>' + GRAPHML.format("&a;"), "entities"),
        ("<graphml><graph/><graph/></graphml>", "2 graphs"),
        ("graph [\n node [ id 1 ]\n edge [ source 1 ]\n]", "line 3: a node id is missing"),
        ("graph [ node [ id 1 ]", "brackets"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3.*from 1 to 2"),
        (f"*Vertices {10**12}\n", "limit"),
    ],
)
def test_bad_documents_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, text))


def test_workbook_with_a_title_a_margin_and_several_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "graph.xlsx"
    book.active.append(["made by", "Ann"])
    sheet = book.create_sheet("Ties")
    for row in [["Survey"], [], ["From", "To", "Weight"], [1, "007", 0.5], [2.0, "a,b", 1.234]]:
        sheet.append([None, *row])
    book.save(path)
    with pytest.raises(InputError, match=r"Sheet, Ties.*input\.variable"):
        read(path)
    assert read(path, variable="Ties").entries == [("1", "007", 0.5), ("2", "a,b", 1.234)]
    sheet.append([None, 3, 4])
    book.save(path)
    with pytest.raises(InputError, match="sheet Ties, row 6: the weight is missing"):
        read(path, variable="Ties")


@pytest.mark.parametrize(
    ("ids", "spelt"),
    [
        (pa.array([1, 2], pa.int16()), ["1", "2"]),
        (pa.array([1, 2**64 - 1], pa.uint64()), ["1", str(2**64 - 1)]),
        (pa.array([1.0, 2.0]), ["1", "2"]),
        (pa.array(["007", " 7"], pa.large_string()), ["007", " 7"]),
        (pa.array(["a", "b"]).dictionary_encode(), ["a", "b"]),
    ],
)
def test_parquet_ids_of_every_type(tmp_path, ids, spelt):
    pq.write_table(pa.table({"weight": [1, 2], "dst": [8, 9], "src": ids}), tmp_path / "edges")
    assert read(tmp_path / "edges").entries == [(spelt[0], "8", 1), (spelt[1], "9", 2)]


def test_parquet_is_split_by_row_groups_and_faults_name_their_row(tmp_path):
    table = pa.table({"src": range(100), "dst": range(1, 101), "weight": [1.0] * 99 + [None]})
    pq.write_table(table, tmp_path / "a.parquet", row_group_size=10)
    pq.write_table(table[:0], tmp_path / "b.parquet")
    found = read(tmp_path, 320, missing_weights=1)
    assert len(found.reading.parts) > 2
    assert found.entries == [(str(i), str(i + 1), 1) for i in range(100)]
    with pytest.raises(InputError, match=r"a\.parquet, row 100: the weight is missing"):
        read(tmp_path, 320)
    pq.write_table(pa.table({"node": [1], "class": [2]}), tmp_path / "c.parquet")
    with pytest.raises(InputError, match=r"c\.parquet has the columns node, class"):
        read(tmp_path)


def test_pajek_with_a_preamble_and_more_nodes_than_lines(tmp_path):
    path = write(tmp_path, "My class\n*** 2024 ***\n\n*Vertices 10000000\n*Edges\n1 2\n")
    reading = plan_reading(find_files(str(path)), Input(path=str(path)))
    assert reading.declared_nodes == range(1, 10**7 + 1)
    assert [batch.target.tolist() for batch in reading.parts[0].batches()] == [[2]]


@pytest.mark.parametrize(
    ("body", "is_merged"),
    [
        ('*Arcs :1 "likes"\n1 2\n*Arcs :2 "hates"\n2 3\n', True),
        ("*Arcs\n1: 1 2\n2: 2 3\n", True),
        ('*Arcs :1 "likes"\n1 2\n*Edges :1 "likes"\n2 3\n', False),
    ],
)
def test_pajek_relations_are_merged_with_a_warning(tmp_path, body, is_merged):
    found = read(write(tmp_path, "*Vertices 3\n" + body))
    assert found.entries == [("1", "2"), ("2", "3")]
    assert ("2 relations" in found.warnings) == is_merged


def test_a_dynamic_gexf_weight_keeps_its_last_value_with_a_warning(tmp_path):
    values = "".join(f'<attvalue for="weight" value="{w}" start="{w}"/>' for w in (1, 3))
    edge = f'<edge source="a" target="b"><attvalues>{values}</attvalues></edge>'
    path = write(tmp_path, f"<gexf><graph><edges>{edge}</edges></graph></gexf>")
    assert read(path).entries == [("a", "b", 3)]
    assert "last value" in read(path).warnings
    assert read(path, weight="none").warnings == ""
