import networkx as nx
import numpy as np
import pandas as pd
import pytest

from eigencut.errors import InputError
from eigencut.readers.labels import read_labels
from tests.readers.oracle import spelt, write


def classes(path):
    labels = read_labels(str(path))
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
