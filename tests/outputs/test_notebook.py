"""`Result.plot`, `Result.save` and `eigencut.compare`."""

from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from eigencut import InputError, SpectralCut, compare, load
from tests.results import contents

RELEASES = Path(__file__).parents[1] / "release"
GRAPH = nx.les_miserables_graph()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    return SpectralCut(None, levels=[2]).fit(GRAPH).result_


def test_a_saved_result_loads_as_it_was_and_can_be_continued(result, eigencut):
    result.save("first")
    load("first").save(Path("second"))
    by_id = result.nodes.sort_values("node", ignore_index=True)
    pd.testing.assert_frame_equal(load("second").nodes, by_id)
    for name in ("clusters", "links"):
        pd.testing.assert_frame_equal(getattr(load("second"), name), getattr(result, name))
    assert load("second")._repr_html_() == result._repr_html_()
    assert compare(SpectralCut(None, init="second").fit(GRAPH).result_, "first").ari == 1
    assert "in memory" in eigencut("export", "first", "-o", "g.gexf").err


def test_saving_loses_no_file(result, cluster, eigencut):
    nx.to_pandas_edgelist(GRAPH).to_csv("edges.csv", index=False)
    cluster("edges.csv", 3)
    before = contents("out")
    load("out").save("out")
    assert contents("out") == before
    for name, cause in ("labels.csv", "not written by a run"), ("latest.json", "dated results"):
        Path(name[:3]).mkdir()
        Path(name[:3], name).write_text("mine")
        with pytest.raises(InputError, match=cause):
            result.save(name[:3])
    assert eigencut("draw", "edges.csv").status == 0
    with pytest.raises(InputError, match="a drawing"):
        result.save("drawing")


@pytest.mark.parametrize("release", [None, "v1.2"])
def test_plot_and_export_have_the_same_positions_and_colours(eigencut, cluster, release):
    edges = RELEASES / "v1.2/configs/graphs/karate.csv"
    folder = RELEASES / release / "results/quickstart" if release else "out"
    cluster(edges, 3)
    settings = f"--set=input.path={edges}", "--set=store=.eigencut"
    assert eigencut("export", folder, "-o", "g.graphml", *settings).status == 0
    nodes = pd.DataFrame(nx.read_graphml("g.graphml").nodes.values())
    (dots,) = load(folder).plot().collections
    np.testing.assert_allclose(10 * dots.get_offsets(), nodes[["x", "y"]], atol=0.06)
    np.testing.assert_allclose(255 * dots.get_facecolors()[:, :3], nodes[["r", "g", "b"]])


def test_plot_colours_by_a_category_an_amount_or_given_values(result):
    axes = result.plot(color="level_0")
    np.testing.assert_allclose(axes.collections[0].get_offsets(), result.nodes[["map_x", "map_y"]])
    colours = list(map(to_hex, axes.collections[0].get_facecolors()))
    assert adjusted_rand_score(colours, result.nodes["level_0"]) == 1
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["0", "1"]
    amounts = result.plot(color="strength").collections[0].get_array()
    np.testing.assert_array_equal(amounts, result.nodes["strength"])
    result.plot(color=["$\\x$"] * 76 + [None]).figure.canvas.draw()
    with pytest.raises(InputError, match="The columns are node, cluster"):
        result.plot(color="age")


def test_compare_matches_nodes_by_id(result):
    fewer = nx.Graph(reversed([edge for edge in GRAPH.edges if "Napoleon" not in edge]))
    fewer.add_node("Javert's cat")
    other = SpectralCut(3).fit(fewer).result_
    both = result.nodes.merge(other.nodes, on="node")
    first, second, found = both["cluster_x"], both["cluster_y"], compare(result, other)
    assert found.nodes == 76 and found.ari == pytest.approx(adjusted_rand_score(first, second))
    assert found.ami == pytest.approx(adjusted_mutual_info_score(first, second))
    assert found.table.to_numpy().tolist() == pd.crosstab(first, second).to_numpy().tolist()
    with pytest.raises(InputError, match="no clustered node in common"):
        compare(result, RELEASES / "v1/results/quickstart")
