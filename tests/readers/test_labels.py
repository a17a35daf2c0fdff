import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from eigencut.config.input import LabelColumns
from eigencut.errors import InputError
from tests.readers.oracle import KARATE, read_labels, rows, spelt, write


def classes(path, **columns):
    labels = read_labels(str(path), LabelColumns(**columns))
    return dict(zip(spelt(labels.nodes), spelt(labels.classes), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "1,a\n02,b\n3,b\n",
        "node,cluster\n1,a\n02,b\n3,b\n",
        "user;faction\r\n1;a\r\n02;b\r\n3;b\r\n4;\r\n",
        "Survey\n\nCommunity,Label,Id\na,x,1\nb,y,02\nb,z,3\n",
        "# truth\n1\ta\tAnn Lee\n02\tb\tBo\n3\tb\tCy\n1\ta\tAnn\n",
        ",node,class\n0,1,a\n1,02,b\n2,3,b\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_tables_of_node_and_class(tmp_path, text, encoding):
    assert classes(write(tmp_path, text.encode(encoding))) == {"1": "a", "02": "b", "3": "b"}


def test_text_ids_without_a_header(tmp_path):
    assert classes(write(tmp_path, "ann,x\n#bo,y\ncy,x\n")) == {"ann": "x", "#bo": "y", "cy": "x"}


@pytest.mark.parametrize("text", ["0\n1\n0\n", "cluster\n0\n1\n0\n\n"])
def test_one_column_implies_the_nodes(tmp_path, text):
    labels = read_labels(str(write(tmp_path, text)))
    assert (labels.nodes, spelt(labels.classes)) == (None, ["0", "1", "0"])


def test_other_formats(tmp_path):
    frame = pd.DataFrame({"node": [0, 1, 2], "cluster": [1, -1, 1]})
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_excel(tmp_path / "b.xlsx")
    np.save(tmp_path / "c.npy", frame.cluster.to_numpy(float))
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, dict(frame.cluster.items()), "value")
    nx.write_gml(graph, tmp_path / "d.gml")
    nx.write_graphml(graph, tmp_path / "e.graphml")
    for path in tmp_path.iterdir():
        assert classes(path) == {"0": "1", "1": "-1", "2": "1"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,a\n2,b\n\n1,b\n", "line 4: node 1 has class b here and a above"),
        ("id,age,height\n1,2,3\n", "cannot tell"),
        ("ann,x\nbob,y\n", "header node,class"),
        ("node,class\n", "empty"),
        ("0,7,a\n1,8,a\n2,9,b\n", "unlikely to be the class"),
        ('{"1": "a"}', "JSON.*header node,class"),
    ],
)
def test_bad_labels_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_labels(str(write(tmp_path, text)))


def test_labels_in_numbered_parts(tmp_path):
    write(tmp_path, "node,class\n1,a\n", "part-00000-c3.csv")
    write(tmp_path, "node,class\nx,b\n", "part-00001-c3.csv")
    write(tmp_path, "", "part-00002-c3.csv")
    assert classes(tmp_path) == {"1": "a", "x": "b"}
    write(tmp_path, "1,2\n", "edges.csv")
    with pytest.raises(InputError, match="not numbered parts"):
        classes(tmp_path)


@pytest.mark.parametrize("node", ["0", "ann"])
def test_the_numbered_header_of_pandas_is_no_node(tmp_path, node):
    assert classes(write(tmp_path, f"0,1\n{node},0\nb,1\n")) == {node: "0", "b": "1"}


TEAMS = {str(node): "ABC"[node % 3] for node in range(12)}


def team_table(header, row):
    return header + "\n" + "".join(row.format(*item) + "\n" for item in TEAMS.items())


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("Id,Label,team", "{0},Item {0},{1}", ("Id", "team")),
        ("Id,Label,timeset,team", "{0},{0},,{1}", ("Id", "team")),
        ("Id,Label,team", "{0},,{1}", ("Id", "team")),
        ("Label,team", "{0},{1}", ("Label", "team")),
        ("id,email,label,split", "{0},a{0}@b,{1},train", ("id", "label")),
        ("user,email,team", "{0},a{0}@b,{1}", ("user", "team")),
        (",user,team", "5{0},{0},{1}", ("user", "team")),
        (",cluster,score", "{0},{1},0.5{0}", (0, "cluster")),
        ('"x"', '"{0}","{1}"', (0, 1)),
        ("Teams, 2024\nuser,team,size", "{0},{1},{0}.5", None),
    ],
)
def test_captions_and_row_numbers_are_neither_class_nor_node(tmp_path, header, row, columns):
    path = write(tmp_path, team_table(header, row))
    if columns is None:
        with pytest.raises(InputError, match=r"among team, size\. Set truth_columns\.label"):
            classes(path)
        assert classes(path, label="team") == classes(path, id=0, label=1) == TEAMS
    else:
        assert classes(path) == TEAMS
        assert tuple(read_labels(str(path)).columns.values()) == columns


def test_words_above_classes_that_all_recur_are_a_header(tmp_path):
    path = write(tmp_path, "person,team\nann,x\nbo,y\ncy,x\ndi,y\n")
    assert classes(path) == {"ann": "x", "bo": "y", "cy": "x", "di": "y"}
    assert "Took person, team for column names" in read_labels(str(path)).warnings[0]


def test_captions_that_are_the_only_class_draw_a_warning(tmp_path):
    labels = read_labels(str(write(tmp_path, team_table("Id,Label", "{0},Item {0}"))))
    assert "No class repeats in column 'Label'" in labels.warnings[0]


@pytest.mark.parametrize(
    ("odd", "count"),
    [("é\xa0team", 2), ("e\u0301 team", 2), ("é  team\u200b", 2), ("É team", 3)],
)
def test_classes_that_print_alike_are_one(tmp_path, odd, count):
    text = f"node,class\n1,{odd}\n2,é team\n3,é team\n4,other\n"
    labels = read_labels(str(write(tmp_path, text)))
    assert (len(set(spelt(labels.classes))), len(labels.warnings)) == (count, 1)
    assert spelt(labels.classes)[1:] == ["é team", "é team", "other"]


def test_a_class_in_the_names_of_folders(tmp_path):
    frame = pd.DataFrame({"node": list(TEAMS), "cluster": TEAMS.values(), "score": 0.5})
    frame.to_parquet(tmp_path / "t", partition_cols=["cluster"], index=False)
    assert classes(tmp_path / "t") == TEAMS


def test_columns_are_set_and_named_on_the_command_line(eigencut, tmp_path):
    graph = write(tmp_path, rows("{},{}"))
    lines = (f"{node % 2},{club},{node}\n" for node, club in KARATE.nodes(data="club"))
    table = write(tmp_path, "".join(["odd,side,member\n", *lines]), "members.csv")

    def told(section, label):
        return f"--set={section}.id=member", f"--set={section}.label={label}"

    for label, is_close in (("side", True), ("odd", False)):
        run = eigencut("cluster", graph, "-k", 2, "--truth", table, *told("truth_columns", label))
        summary = json.loads((tmp_path / "results/summary.json").read_text())
        assert f"Columns of the truth: id 'member', class '{label}'" in run.out
        assert (summary["truth"]["ari"] > 0.5, summary["config"]["truth"]) == (is_close, str(table))
    assert "Set label_columns.label" in eigencut("score", graph, "--labels", table).err
    scored = eigencut("score", graph, "--labels", table, *told("label_columns", "side"))
    assert "Columns of the labels: id 'member', class 'side'" in scored.out
    again = "--start-from", table, *told("label_columns", "odd")
    assert eigencut("cluster", graph, "-k", 2, *again).status == 0


@pytest.mark.parametrize(
    ("header", "note"),
    [
        ("id,note,dept\n", "the name of this group is not known to us all"),
        ("person,note,dept\n", "1 2 3 4 5 6 7 8 9 10 11"),
        ("", "the name of this group is not known to us all"),
    ],
)
def test_free_text_in_a_column_does_not_make_spaces_the_delimiter(tmp_path, header, note):
    (path := tmp_path / "truth.csv").write_text(
        header + "".join(f"{node},{note},{node % 3}\n" for node in range(30))
    )
    found = read_labels(str(path), LabelColumns(label=2))
    assert found.nodes.tolist() == list(range(30))
    assert found.classes.to_pylist() == ["0", "1", "2"] * 10
