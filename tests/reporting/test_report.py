import math
import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from eigencut.results.report.text import number, percent
from tests.reporting.runs import Page, describe, render_report, three_cliques

MARKUP = """<script>alert("x")</script><img src='y'>&amp;{{ 7 * 7 }}"""


def dots(page):
    """The colour class and pixel of every dot."""
    return [
        (path["class"].split()[1], float(x), float(y))
        for path in page.find("path", "dots")
        for x, y in re.findall(r"M(\S+) (\S+?)h0", path["d"])
    ]


def figure(html, title):
    return Page(re.search(f"<h3>{title}</h3>.*?</figure>", html, re.DOTALL).group())


def test_the_verdict_and_warnings_come_before_the_charts():
    summary, details = three_cliques(warnings=["It is lopsided. Set regularize."])
    top = Page(render_report(summary, details).split("<svg")[0]).text
    assert f"3 clusters, with a normalized cut of {1 / 31 + 2 / 22 + 1 / 13:.4g}" in top
    assert f"The lower bound is {summary['lower_bound']:.4g}" in top
    assert "It is lopsided. Set regularize." in top


@pytest.mark.parametrize(
    ("overrides", "sentence"),
    [
        ({"lower_bound": None}, "No lower bound above 0 is known"),
        ({"lower_bound": 0}, "No lower bound above 0 is known"),
        ({"value": 0.0, "lower_bound": 0.0}, "No partition can do better"),
        ({"value": 0.5, "lower_bound": 0.5}, "meets its lower bound"),
        ({"value": 0.5, "lower_bound": 0.6}, "too rough to bound it"),
        ({"converged": False}, "no lower bound can be trusted"),
    ],
)
def test_the_verdict_claims_no_more_than_the_bound_shows(overrides, sentence):
    text = Page(render_report(*three_cliques(**overrides))).text
    assert sentence in text
    assert "The best one lies between" not in text


def test_optional_findings_are_reported():
    run = three_cliques(
        regularization=4.5,
        k_choice={
            "clear": False,
            "clusters_found": True,
            "candidates": [{"k": 3, "gap": 0.2}, {"k": 7, "gap": 0.1}],
        },
        truth={"ari": 0.61, "ami": 0.62, "nmi": 0.63, "nodes": 15},
        alignment={"to": "last-week", "moved": 2, "compared": 14},
        set_aside=4,
    )
    text = Page(render_report(*run)).text
    for finding in [
        "4.5 was added to every degree",
        "no gap stands out. Next best: 7.",
        "ARI 0.61, AMI 0.62, NMI 0.63",
        "2 of 14",
        "leaves out 4 nodes",
    ]:
        assert finding in text


def test_the_tables_give_each_cluster_and_how_the_input_was_read():
    rows = Page(render_report(*three_cliques())).rows
    assert rows[1:4] == [
        ["0", "6", "31", "1", "0.03226", "0 1 2 3 4"],
        ["1", "5", "22", "2", "0.09091", "6 7 8 9 10"],
        ["2", "4", "13", "1", "0.07692", "11 12 13 14"],
    ]
    assert ["dialect.delimiter", '"\\t"'] in rows
    assert ["self loops", "3"] in rows
    assert ["ingest", "", "cached, 0.25 s"] in rows


def test_the_heat_map_tells_the_signs_apart():
    page = figure(render_report(*three_cliques(link=-2.0)), "Weight between clusters")
    cells = [cell for cell in page.find("rect") if float(cell["width"]) > 100]
    signs = [cell["class"].split()[1] for cell in cells]
    assert signs == ["plus", "minus", "minus", "plus", "minus", "minus", "plus"]
    assert "0 and 1: -2" in page.text


def test_far_outliers_leave_room_for_the_other_points():
    summary, details = three_cliques()
    x, y = np.random.default_rng(0).normal(size=(2, 500))
    x[0], y[1] = 1e4, -1e4
    details["scatter"] |= {"x": x.tolist(), "y": y.tolist(), "cluster": [1, 1] + [0] * 498}
    page = figure(render_report(summary, details), "Embedding")
    bulk = np.array([pixel for style, *pixel in dots(page) if style == "c0"])
    assert np.ptp(bulk, axis=0).min() > 80
    assert sum(style == "c1" for style, *_ in dots(page)) == 2
    assert "Both axes are logarithmic" in page.text


def test_users_text_stays_text_and_nothing_is_fetched():
    summary, details = three_cliques(warnings=[MARKUP], config={MARKUP: MARKUP})
    summary["input"] = {
        "files": [MARKUP, "caf\udce9\x00.csv"],
        "reading": {MARKUP: [MARKUP]},
        "counts": {MARKUP: 1},
    }
    summary["alignment"] = {"to": MARKUP, "moved": 0, "compared": 1}
    details["clusters"][0]["central"] = [MARKUP, 2**63 + 1]
    details["scatter"]["axes"] = ['"><script>', "<img>"]
    page = Page(render_report(summary, details).encode().decode())
    assert page.rows[1][-1] == f"{MARKUP} {2**63 + 1}"
    assert not {"script", "img", "link"} & {tag for tag, _ in page.elements}
    assert not {"src", "href"} & {name for _, attrs in page.elements for name in attrs}


def test_the_largest_run_stays_small_and_says_what_is_left_out():
    rng = np.random.default_rng(0)
    labels = np.concatenate([np.arange(4096), rng.integers(0, 64, 2000)])
    ends = rng.integers(0, len(labels), (2, 200_000))
    W = sp.csr_array((rng.normal(size=200_000), tuple(ends)))
    summary, details = describe(W + W.T, labels, np.linspace(0, 1, 4100), rng.random((5000, 2)))
    files = ['"' * 1000] * 5000
    summary["input"]["files"] = summary["config"]["input"]["path"] = files
    summary["solver"]["history"] *= 20_000
    for row in details["clusters"]:
        row["central"] = files[:5]
    html = render_report(summary, details)
    assert len(html.encode()) < 3_000_000
    for note in ["200 largest of 4,096", "64 largest of 4,096", "4,980 more", "sample of 5,000"]:
        assert note in html


@pytest.mark.parametrize("value", [0.0, 1e-17, -1e-17, 1.0, 1e16, math.nan, math.inf])
def test_flat_or_broken_series_still_give_a_page(value):
    summary, details = three_cliques(
        eigenvalues=[value] * 3, next_eigenvalues=[], residuals=[value] * 3, stages={}
    )
    summary["solver"]["history"] = [{"products": 0, "residual": value, "target": value}]
    summary["rounding"] |= {"value": value, "distance": None, "angle": None, "candidates": {}}
    summary["refinement"]["values"] = [value]
    details["scatter"] |= {"x": [value] * 15, "y": [value] * 14 + [1.0]}
    details["links"] = details["links"][:0]
    page = Page(render_report(summary, details))
    assert all(0 <= x <= 420 and 0 <= y <= 390 for _, x, y in dots(page))
    assert not re.search(r"\bnan\b", str(page.elements) + page.text)


def test_numbers_read_well():
    values = [1234567, 12345.678, 0.123456, 1.5e-7, 2e15, -0.0, 9999.9]
    texts = ["1,234,567", "12,346", "0.1235", "1.5e-7", "2e15", "0", "10,000"]
    assert [number(value) for value in values] == texts
    assert [percent(s) for s in (0, 1e-5, 0.5, 1)] == ["0%", "under 0.1%", "50%", "100%"]


def test_pages_need_no_numerical_or_plotting_library():
    code = "import sys, eigencut.results.report.comparison; print(*sys.modules)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert not {b"matplotlib", b"scipy"} & set(result.stdout.split())
