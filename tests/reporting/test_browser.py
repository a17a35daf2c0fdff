"""The report in Chromium, by searching and clicking."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import eigencut
from tests.reporting.browser import chromium

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

HOSTILE = "</script><img src=x onerror=alert(1)><!--&amp;"
LONG = "W" * 150
CLIQUES, SIZE = 24, 8


@pytest.fixture(scope="module")
def session():
    with chromium() as browser:
        yield browser


@pytest.fixture
def browser(session):
    yield session
    assert not session.messages()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A ring of cliques, and a node without edges. Ids are too large for JavaScript's numbers."""
    folder, graph = tmp_path_factory.mktemp("report"), nx.ring_of_cliques(CLIQUES, SIZE)
    graph.remove_nodes_from([5, 6, 13])
    graph.add_edge(999, 999)
    (nx.to_pandas_edgelist(graph) + 2**60).to_csv(folder / "edges.csv", index=False)
    names = {2: "Zoë Ada", 3: HOSTILE, 4: LONG, 999: "Hermit"}
    rows = [
        (node + 2**60, names.get(node, f"N{node}"), HOSTILE if node < SIZE else node // SIZE)
        for node in graph
    ]
    pd.DataFrame(rows, columns=["id", "name", LONG]).to_csv(folder / "nodes.csv", index=False)
    table = folder / "nodes.csv"
    config = {"input": {"path": folder / "edges.csv"}, "nodes": {"path": table}, "truth": table}
    config |= {
        "k": CLIQUES,
        "levels": [4, 48],
        "method": "multilevel",
        "truth_columns": {"label": 2},
    }
    eigencut.run(config | {"output": folder / "out", "store": folder / "store"})
    return folder / "out"


@pytest.fixture(scope="module")
def nodes(folder):
    return eigencut.load(folder).nodes.set_index("name")


def facts(browser):
    return dict(browser.each("#details tr", "[...e.cells].map(cell => cell.textContent)"))


def test_a_node_is_found_by_its_id_or_a_part_of_its_name(browser, folder, nodes):
    browser.open(folder / "report.html")
    for query, name in [(str(2**60 + 8), "N8"), ("zoe", "Zoë Ada"), ("n16", "N16")]:
        browser.type("#search", query)
        shown, row = facts(browser), nodes.loc[name]
        assert browser.each("#details h3") == [name] and shown["id"] == str(row["node"])
        assert shown["cluster"] == str(row["cluster"])
        assert shown["runner-up"] == str(row["runner_up"]).replace("-1", "none")
        assert float(shown["strength"][:-1]) == pytest.approx(100 * row["strength"], abs=0.05)
    assert len(browser.each(".matches li")) == 11
    browser.type("#search", "hermit")
    assert facts(browser)["cluster"] == "none"
    browser.type("#search", "xyz")
    assert browser.each("#hits") == ["No such node."]


def test_a_cluster_shows_its_members_profile_neighbours_and_children(browser, folder, nodes):
    browser.open(folder / "report.html")
    browser.click_at(".map > circle:nth-of-type(3)")
    own, links = nodes.query("cluster == 2"), eigencut.load(folder).links
    assert browser.each("#details h3") == ["Cluster 2 "]
    assert sorted(browser.each(".members li")) == sorted(own.index)
    assert browser.each(".profile b") == [own[LONG].iloc[0]]
    ends = links.query("source == 2 or target == 2")[["source", "target"]].to_numpy()
    assert set(map(int, browser.each(".neighbours li button"))) == set(ends.ravel()) - {2}
    children = list(map(int, browser.each(".children li button")))
    assert set(children) == set(own["level_2"])
    browser.click(".children li button")
    assert set(browser.each(".members li")) == set(own.index[own["level_2"] == children[0]])
    assert browser.each("#level", "e.value") == ["2"] and facts(browser)["part of"] == "2"


def test_the_map_changes_its_level_and_a_table_its_order(browser, folder):
    browser.open(folder / "report.html")
    browser.click("#level option[value='0']")
    counts = browser.each("#dots path", "e.getAttribute('d').split('M').length - 1")
    sizes = eigencut.load(folder).nodes.query("level_0 >= 0")["level_0"].value_counts()
    assert sorted(filter(None, counts)) == sorted(sizes)
    for is_falling in True, False:
        browser.click("#clusters th:nth-child(5)")
        volumes = list(map(int, browser.each("#clusters td:nth-child(5)")))
        assert volumes == sorted(volumes, reverse=is_falling) and len(set(volumes)) > 2


def test_users_text_stays_text(browser, folder, nodes):
    browser.open(folder / "report.html")
    browser.type("#search", "onerror")
    assert browser.each("#details h3") == [HOSTILE]
    browser.click(f"#clusters [data-cluster='{nodes.loc[HOSTILE, 'cluster']}']")
    assert (
        HOSTILE in browser.each(".members li") and browser.each(".profile b")[0][:9] == "</script>"
    )
    assert not browser.each("img") and len(browser.each("script")) == 2


@pytest.mark.parametrize("scripts", [True, False])
def test_nothing_is_cut_off_on_a_phone(browser, folder, scripts):
    browser.open(folder / "report.html", width=400, scripts=scripts)
    assert browser.each("#search", "e.checkVisibility()") == [scripts]
    if scripts:
        browser.type("#search", "WWW")
        browser.click("#details [data-cluster]")
    browser.each("details", "e.open = true")
    wide = "e.scrollWidth > e.clientWidth + 1 && e.outerHTML.slice(0, 90)"
    assert not any(browser.each("html, .card, .sideways, aside, aside ul", wide))
    spans = browser.each(".map text", "(r => [r.left, r.right])(e.getBoundingClientRect())")
    assert all(0 <= left <= right <= 400 for left, right in spans)
    assert sum(browser.each("#dots path", "e.getAttribute('d').split('M').length - 1")) == 189


def test_weak_clusters_are_marked_and_a_large_graph_says_what_it_leaves_out(
    browser, tmp_path, monkeypatch
):
    for module in "stages.describe", "workflow.result", "results.report.report":
        monkeypatch.setattr(f"eigencut.{module}.ALL_LISTED", 10)
    monkeypatch.setattr("eigencut.stages.describe._SHARED_OUT", 3)
    run = eigencut.SpectralCut(3).fit(nx.ring_of_cliques(3, 6)).result_._contents
    clusters = run.clusters.append_column("stability", pa.array(np.array([0.95, 0.59, 0.6])))
    (tmp_path / "page.html").write_text(replace(run, clusters=clusters).page(), "utf-8")
    browser.open(tmp_path / "page.html")
    assert browser.each("#clusters td:first-child") == ["0", "1 weak", "2"]
    assert "holds 6 of the 18 nodes" in browser.each("figcaption")[0]
    browser.click("#clusters [data-cluster='1']")
    assert (
        browser.each("#details h3") == ["Cluster 1 weak"] and facts(browser)["stability"] == "0.59"
    )
    browser.type("#search", "17")
    assert browser.each("#hits") == ["No such node among the 6 most central."]
