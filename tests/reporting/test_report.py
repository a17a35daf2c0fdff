import json
import math
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.sparse as sp

from eigencut import SpectralCut
from eigencut.results.report.text import brief, number, percent
from eigencut.results.report.verdict import not_connected
from tests.reporting.runs import Page
from tests.results import cliques, saved

MARKUP = """<script>alert("x")</script><img src='y'>&amp;{{ 7 }}"""
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def chain(link=1.0):
    """Cliques of 6, 5 and 4 nodes, joined by two edges of that weight."""
    W = cliques(6, 5, 4).toarray()
    W[[5, 6, 10, 11], [6, 5, 11, 10]] = link
    return W


def fitted(W, k=3, **parameters):
    return SpectralCut(k, **parameters).fit(W).result_._contents


@pytest.fixture(scope="module")
def run():
    return fitted(chain())


def changed(run, **fields):
    return replace(run, summary=run.summary | fields)


def written():
    return Path("out/report.html").read_text("utf-8")


def part(html, pattern):
    return Page(re.search(pattern, html, re.DOTALL).group())


def table(html, name):
    return part(html, f'<table[^>]* id="{name}">.*?</table>').rows


def figure(html, title):
    return part(html, f"<h3>{title}</h3>.*?</figure>")


def the_map(html):
    """As a file of its own, which must be sound XML."""
    return ElementTree.fromstring(re.search('<svg class="map".*?</svg>', html, re.DOTALL).group())


def embedded(html):
    return json.loads(re.search('id="data">(.*?)</script>', html)[1])


def dots(page):
    """The colour class and pixel of every dot."""
    return [
        (path["class"].split()[1], float(x), float(y))
        for path in page.find("path", "dots")
        for x, y in re.findall(r"M(\S+) (\S+?)h0", path["d"])
    ]


def test_the_map_leads_with_a_named_disc_for_each_cluster(run):
    html = run.page()
    assert html.index('<svg class="map"') == html.index("<svg") < html.index("<table")
    circles = list(the_map(html).iterfind(".//{*}circle"))
    radii = np.array([float(circle.get("r")) for circle in circles]) - 7  # for the dots on the rim
    assert (radii / radii[0]) ** 2 == pytest.approx([1, 5 / 6, 4 / 6], rel=0.01)
    assert circles[1].findtext("{*}title") == "Cluster 1: node 6, 5 nodes"
    (links,) = the_map(html).iterfind("{*}path")
    assert links.get("d").count("M") == 2


def test_the_headline_is_the_figure_that_the_answer_was_chosen_by(run):
    cut = 1 / 31 + 2 / 22 + 1 / 13
    assert f"<h1>3 clusters, with a normalized cut of {cut:.4g}</h1>" in run.page()
    html, modularity = fitted(chain(), None).page(), 62 / 66 - (31**2 + 22**2 + 13**2) / 66**2
    assert f"<h1>3 clusters, with a modularity of {modularity:.3f}</h1>" in html
    assert not re.search("lower bound|lower cut|Warning|eigenvector", Page(html).text)


@pytest.mark.slow
def test_the_terminal_and_the_artifact_lead_with_it_too(eigencut, cluster):
    from eigencut_flows.tasks import summary_markdown

    finished = eigencut("cluster", saved(chain()), "-q")
    assert "\nModularity 0.569, normalized cut 0.20009\n" in finished.out and not finished.err
    artifact = summary_markdown(cluster(saved(chain(-2)), 3, method="communities"))
    assert artifact.startswith("**3 clusters, with a modularity of")
    assert "| Negative weight between clusters | 100% |" in artifact


@pytest.mark.parametrize(
    ("fields", "sentence"),
    [
        ({}, "No 3 clusters of these nodes have a cut below"),
        ({"lower_bound": None}, "No lower bound above 0 is known"),
        ({"lower_bound": 0}, "No lower bound above 0 is known"),
        ({"value": 0.0, "lower_bound": 0.0}, "No partition can do better"),
        ({"value": 0.5, "lower_bound": 0.5}, "meets its lower bound"),
        ({"value": 0.5, "lower_bound": 0.6}, "too rough to bound it"),
        ({"value": 0.9}, "also found a cut of 0.2001, and did not keep it"),
        ({"regularization": 4.5}, "4.5 was added to every degree"),
        ({"chance_modularity": 0.25}, "0.250 modularity by chance"),
        ({"set_aside": 4}, "in small components: 4 nodes."),
    ],
)
def test_the_verdict_claims_no_more_than_the_figures_show(run, fields, sentence):
    assert sentence in Page(changed(run, **fields).page()).text


def test_clusters_that_are_not_connected_are_named_in_a_sentence():
    assert [not_connected(list(range(count))) for count in (0, 1, 3)] == [
        "",
        "Cluster 0 is not connected",
        "Clusters 0, 1 and 2 are not connected",
    ]
    assert not_connected(list(range(20))).endswith("10, 11 and 8 more are not connected")


def test_only_a_gap_that_stands_out_speaks_for_k(run):
    assert "speaks for this K" in run.page()
    assert "speaks for this K" not in fitted(chain(), 2).page()
    assert "K = 3 was chosen from the spectrum" in fitted(chain(), "auto").page()
    assert "from the spectrum" not in fitted(chain(), "auto", method="communities").page()


def test_the_tables_give_each_cluster_and_how_the_input_was_read(cluster):
    cluster(saved(chain()), 3)
    assert table(written(), "clusters")[1:] == [
        ["0", "6", "0 1 2 3 4", "96.8%", "31", "0.03226"],
        ["1", "5", "6 7 8 9 10", "90.9%", "22", "0.09091"],
        ["2", "4", "11 12 13 14", "92.3%", "13", "0.07692"],
    ]
    assert [row[1:] for row in table(written(), "links")[1:]] == [
        ["", "1", ""],
        ["1", "", "1"],
        ["", "1", ""],
    ]
    assert ["format", "npz"] in Page(written()).rows


def test_a_signed_graph_has_its_shares_and_red_links():
    W = chain(-3)
    W[[0, 1, 0, 14], [1, 0, 14, 0]] = -2, -2, 2, 2
    html = fitted(W).page()
    sentence = (
        "Of the negative weight, 75% lies between clusters, and of the positive, 93.8% inside"
    )
    assert sentence in Page(html).text
    assert table(html, "clusters")[1][3:5] == [percent(28 / 30), percent(3 / 7)]
    paths = {p.get("stroke"): p.get("d").count("M") for p in the_map(html).iterfind("{*}path")}
    assert paths == {"#8d99ab": 1, "#d43d2a": 2}


def test_names_profiles_weights_and_classes_come_from_the_users_tables(cluster):
    towns = ["Oslo"] * 6 + ["Rome"] * 4 + ["Kyiv"] * 5
    rows = [f"{i},N{i},{town},{60 if i > 10 else 20}\n" for i, town in enumerate(towns)]
    Path("nodes.csv").write_text("id,name,town,age\n" + "".join(rows))
    columns = {"nodes__weight": "age", "truth_columns__label": "town"}
    cluster(saved(chain()), 3, "--nodes=nodes.csv", "--truth=nodes.csv", **columns)
    html = written()
    assert table(html, "clusters")[3][:4] == ["2", "4", "N11 N12 N13 N14", "240"]
    assert ": N11" in the_map(html).itertext() and "node 11" not in html
    assert "town: Rome (80% here, 26.7% overall)" in table(html, "profiles")[1][1]
    assert f"{240 / (460 / 3):.3f} heaviest cluster over the mean" in Page(html).text
    assert table(html, "classes") == [
        ["class", "Oslo", "Rome", "Kyiv"],
        ["0 · N0", "6", "", ""],
        ["1 · N6", "", "4", "1"],
        ["2 · N11", "", "", "4"],
    ]


def test_what_chance_would_give_is_no_trait(cluster):
    rows = [f"{i},{'abcd'[i % 4]},{i * 7 % 5}.5\n" for i in range(15)]
    Path("nodes.csv").write_text("id,letter,amount\n" + "".join(rows))
    cluster(saved(chain()), 3, "--nodes=nodes.csv")
    assert {text for _, text in table(written(), "profiles")} == {
        "Nothing in the node table stands out."
    }


def test_each_side_of_a_two_sided_graph_is_counted():
    B = sp.block_diag([np.ones((2, 5)), np.ones((3, 1))])
    rows = table(fitted(B, 2, bipartite=True).page(), "clusters")
    assert [row[3:5] for row in rows] == [["left", "right"], ["2", "5"], ["3", "1"]]


def test_each_cluster_of_the_tree_lies_under_its_parent():
    W = np.kron(chain(0.2), np.ones((2, 2)))
    model = SpectralCut(3, levels=[2, 6]).fit(W)
    spans = []
    for band in re.findall(r'class="band.*?\n</div>', model.result_._contents.page(), re.DOTALL):
        found = re.findall(r"Cluster (\d+):.*?left: ([\d.]+)%; width: ([\d.]+)%", band)
        spans.append({int(own): (float(left), float(width)) for own, left, width in found})
    assert list(map(len, spans)) == [2, 3, 6]
    for line in model.levels_:
        for depth, own in enumerate(line):
            left, width = spans[depth][own]
            assert width == pytest.approx(100 * np.mean(model.levels_[:, depth] == own), abs=0.01)
            outer, room = spans[depth - 1][line[depth - 1]] if depth else (0, 100)
            assert outer - 0.01 <= left <= outer + room - width + 0.01


def test_clusters_go_by_their_own_numbers_where_those_have_gaps():
    html = fitted(chain(), None, init=np.repeat([70, 3, 41], [6, 5, 4]), levels="auto").page()
    assert [row[:2] for row in table(html, "clusters")[1:]] == [
        ["70", "6"],
        ["3", "5"],
        ["41", "4"],
    ]
    assert table(html, "links")[:2] == [["cluster", "70", "3", "41"], ["70 · node 0", "", "1", ""]]
    titles = [title.text[:10] for title in the_map(html).iterfind(".//{*}title")]
    assert titles == ["Cluster 70", "Cluster 3:", "Cluster 41"]
    assert "70341cluster, largest first" in figure(html, "Cluster sizes").text


@pytest.mark.parametrize("method", ["spectral", "multilevel", "communities"])
@pytest.mark.parametrize("route", ["fresh", "guided", "continued"])
def test_every_method_and_route_says_what_it_did(method, route):
    init = np.repeat([0, 1, 2], [8, 3, 4]) if route == "continued" else None
    fixed = {0: 2, 1: 0} if route == "guided" else None
    model = SpectralCut(3, method=method, init=init, init_margin=1).fit(chain(), fixed=fixed)
    text = Page(model.result_._contents.page()).text
    assert model.result_.summary["reason"] in text
    assert ("Spectrum" in text) == ("Eigensolver" in text) == (method == "spectral")
    assert ("What changed" in text) == (route == "continued")
    assert not re.search(r"\b(nan|None)\b|use start_from", text)


@pytest.mark.parametrize("k", [1, 2])
def test_one_or_two_clusters_fit_the_picture(k):
    html = fitted(chain(), k).page()
    _, _, width, height = map(float, the_map(html).get("viewBox").split())
    discs = [
        [float(c.get(n)) for n in ("cx", "cy", "r")] for c in the_map(html).iterfind(".//{*}circle")
    ]
    assert len(discs) == k and height < width / 2
    assert all(r <= x <= width - r and r <= y <= height - r for x, y, r in discs)
    assert ("so no edge is cut" in html) == (k == 1)


@pytest.mark.slow
def test_thousands_of_clusters_give_a_small_page_that_says_what_it_leaves_out():
    path = sp.diags_array([np.ones(124)] * 2, offsets=[1, -1])
    run = fitted(sp.kronsum(path, path), 5000, method="multilevel")
    html = changed(run, input=run.summary["input"] | {"files": ['"' * 1000] * 5000}).page()
    assert len(html.encode()) < 2_500_000 and len(embedded(html)["nodes"]["id"]) == 125**2
    assert len(the_map(html).findall(".//{*}circle")) == 5000
    for note in ["200 largest of 5,000", "24 largest of 5,000", "4,980 more"]:
        assert note in html


def test_a_large_graph_with_long_ids_stays_within_its_bytes(run, monkeypatch):
    whole = len(re.search('id="data">(.*?)</script>', run.page())[1])
    monkeypatch.setattr("eigencut.results.report.report.ALL_LISTED", 10)
    monkeypatch.setattr("eigencut.results.report.report._MOST_BYTES", whole - 10)
    html = run.page()
    assert "holds 7 of the 15 nodes" in html
    assert set(embedded(html)["levels"][0]["ofNode"]) == {0, 1, 2}


def test_far_outliers_leave_room_for_the_other_points(run):
    x, y = np.random.default_rng(0).normal(size=(2, 500))
    x[0], y[1] = 1e4, -1e4
    scatter = run.report.scatter | {"x": x, "y": y, "cluster": [1, 1] + [0] * 498}
    page = figure(replace(run, report=replace(run.report, scatter=scatter)).page(), "Embedding")
    bulk = np.array([pixel for style, *pixel in dots(page) if style == "c0"])
    assert np.ptp(bulk, axis=0).min() > 80
    assert sum(style == "c1" for style, *_ in dots(page)) == 2
    assert "Both axes are logarithmic" in page.text


def test_users_text_stays_text_and_nothing_is_fetched(cluster):
    cell = '"{}"'.format(MARKUP.replace('"', '""'))
    rows = [f"{i},{cell},{cell if i < 6 else 'plain'}\n" for i in range(15)]
    Path("<img>.csv").write_text(f"id,name,{cell}\n" + "".join(rows))
    arguments = "--nodes=<img>.csv", "--truth=<img>.csv", "--levels=2"
    cluster(saved(chain(), "<link>.npz"), 3, *arguments, truth_columns__label=2)
    page = Page(written())
    assert table(written(), "clusters")[3][2] == " ".join([MARKUP] * 4)
    assert f"Cluster 0: {MARKUP}, 6 nodes" in the_map(written()).itertext()
    assert not {"img", "link"} & {tag for tag, _ in page.elements} and len(page.find("script")) == 2
    assert embedded(written())["nodes"]["name"] == [MARKUP] * 15
    assert not {"src", "href"} & {name for _, attrs in page.elements for name in attrs}


def test_text_that_cannot_be_encoded_or_holds_a_secret_is_left_out(run):
    files = ["caf\udce9\x00.csv", "sftp://me:hidden@host/a.csv"]
    html = changed(run, input=run.summary["input"] | {"files": files}, warnings=[MARKUP]).page()
    text = Page(html.encode().decode()).text
    assert "sftp://host/a.csv" in text and "hidden@" not in html and MARKUP in text


@pytest.mark.parametrize("value", [0.0, 1e-17, -1e-17, 1.0, 1e16, math.nan, math.inf])
def test_flat_or_broken_series_still_give_a_page(run, value):
    history = [{"products": 0, "residual": value, "target": value}]
    run = changed(
        run,
        eigenvalues=[value] * 3,
        next_eigenvalues=[],
        residuals=[value] * 3,
        stages={},
        solver=run.summary["solver"] | {"history": history},
        refinement={"cycles": 1, "values": [value]},
    )
    scatter = run.report.scatter | {"x": [value] * 15, "y": [value] * 14 + [1.0]}
    page = Page(replace(run, report=replace(run.report, scatter=scatter)).page())
    assert all(0 <= x <= 420 and 0 <= y <= 390 for _, x, y in dots(page))
    assert not re.search(r"\bnan\b", str(page.elements) + page.text)


def test_numbers_read_well():
    values = [1234567, 12345.678, 0.123456, 1.5e-7, 2e15, -0.0, 9999.9]
    texts = ["1,234,567", "12,346", "0.1235", "1.5e-7", "2e15", "0", "10,000"]
    assert [number(value) for value in values] == texts
    assert [percent(s) for s in (0, 1e-5, 0.5, 1)] == ["0%", "under 0.1%", "50%", "100%"]
    assert [brief(value) for value in (0.123, 1234, -75454, 3e7)] == [
        "0.12",
        "1,234",
        "-75k",
        "30M",
    ]


def test_pages_need_no_solver_or_plotting_library():
    modules = "eigencut.results.report.comparison, eigencut.results.report.report"
    code = f"import sys, {modules}; print(*sys.modules)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert not {b"matplotlib", b"scipy", b"numba", b"pandas"} & set(result.stdout.split())
