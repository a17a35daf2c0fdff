import pytest

from eigencut.commands.sweep.files import means_table, runs_table
from eigencut.results.report.comparison import render_comparison, run_warnings, verdict
from eigencut.results.report.ranking import Agreement, Comparison, Run, cells_of
from eigencut.results.report.text import setting
from tests.reporting.runs import Page, three_cliques


def planned(settings, case=None, rank_by="auto"):
    row = {key: setting(value) for key, value in settings.items() if key != "seed"}
    name = "_".join(map(str, [case or "run", *settings.values()]))
    return Run(name, case, settings, case or "", row, rank_by)


def finished(settings, case=None, rank_by="auto", ami=None, **fields):
    run = planned(settings, case, rank_by)
    truth = None if ami is None else {"ari": 0.7, "ami": ami, "nmi": 0.9}
    run.summary, _ = three_cliques(**{"chosen_by": "value", "truth": truth, **fields})
    return run


def failed(settings, case=None, error="Too many."):
    run = planned(settings, case)
    run.error = error
    return run


def compared(*runs):
    return Comparison(list(runs), cells_of(list(runs)), [])


def means(comparison, name):
    header, rows = means_table(comparison)
    return [row[header.index(name)] for row in rows]


def marked(comparison):
    (column,) = comparison.columns
    return sorted(cell.first.settings["x"] for cell in column.best)


def test_the_table_has_a_row_of_plain_values_for_every_run_that_ended():
    one = finished({"k": "auto", "levels": [2, 4]}, "a", ami=0.8, value=0.5, lower_bound=0.25)
    two, three = failed({"k": 99, "levels": "auto"}, "a"), planned({"k": 9, "levels": 2}, "a")
    header, rows = runs_table(compared(one, two, three))
    assert " ".join(header) == (
        "run levels k objective value lower_bound largest_share ari ami seconds "
        "modularity disconnected nmi case route error"
    )
    assert [row[1:] for row in rows] == [
        ["[2, 4]", 3, "ncut", 0.5, 0.25, 0.4, 0.7, 0.8, 1.75, 0.5, 0, 0.9, "a", "plain", None],
        ["auto", 99, *[None] * 10, "a", None, "Too many."],
    ]


def test_scores_have_no_columns_without_a_truth():
    comparison = compared(finished({}))
    assert "ari" not in runs_table(comparison)[0] and "ari_mean" not in means_table(comparison)[0]


@pytest.mark.parametrize(
    ("first", "second", "best"),
    [
        ({}, {}, "low cut"),
        ({"ami": 0.1}, {"ami": 0.2}, "other"),
        ({"ami": 0.1, "rank_by": "value"}, {"ami": 0.2}, "low cut"),
        ({}, {"chosen_by": "modularity"}, "other"),
        ({}, {"k": 4}, "other"),
        ({"rank_by": "modularity"}, {}, "other"),
    ],
)
def test_the_figure_that_marks_the_best(first, second, best):
    low = finished({"x": "low cut"}, value=0.1, modularity=0.2, **first)
    other = finished({"x": "other"}, value=0.9, modularity=0.4, **second)
    assert marked(compared(low, other)) == [best]
    assert f"x={best}." in Page(render_comparison(compared(low, other))).text


def test_the_lowest_cut_is_marked_for_each_k_unless_all_tie():
    cuts = {"a": (3, 0.5), "b": (3, 0.4), "c": (4, 0.8), "d": (4, 0.9), "e": (5, 1), "f": (5, 1)}
    runs = [finished({"x": x}, rank_by="value", k=k, value=v) for x, (k, v) in cuts.items()]
    assert marked(compared(*runs)) == ["b", "c"]


@pytest.mark.parametrize(
    ("figure", "difference"),
    [
        ("value", {"k": 4}),
        ("value", {"objective": "rcut"}),
        ("value", {"set_aside": 2}),
        ("value", {"config": {"input": {"path": "edges.csv", "weight": "none"}}}),
        ("modularity", {"config": {"input": {"path": "edges.csv"}, "points": {"neighbours": 5}}}),
    ],
)
def test_no_run_wins_over_a_run_of_another_problem(figure, difference):
    first = finished({"x": "a"}, rank_by=figure, value=0.1, modularity=0.9)
    comparison = compared(first, finished({"x": "b"}, value=0.9, **difference))
    assert marked(comparison) == [] and not comparison.mean_ranks


@pytest.mark.parametrize(
    ("second", "ranks", "sentence"),
    [
        ([0.78, 0.79, 0.80], [1.5, 1.5, 3], "Tied for best by AMI: x=a; x=b."),
        ([0.70, 0.71, 0.72], [1, 2, 3], "Best by AMI: x=a."),
    ],
)
def test_a_lead_within_the_spread_over_seeds_is_a_tie(second, ranks, sentence):
    scores = {"a": [0.78, 0.80, 0.82], "b": second, "c": [0.5, 0.5, 0.5]}
    runs = [finished({"x": x, "seed": i}, ami=scores[x][i]) for x in scores for i in range(3)]
    comparison = compared(*runs)
    page, tied = Page(render_comparison(comparison)), [rank == 1.5 for rank in ranks]
    assert means(comparison, "rank") == ranks and means(comparison, "tied") == tied
    assert ["tied" in row[1] for row in page.rows[1:4]] == tied and sentence in page.text


def test_agreement_has_a_spread_too_and_all_settings_may_tie():
    comparison = compared(*(finished({"x": k}, rank_by="agreement", k=k) for k in (2, 3)))
    for cell, ami in zip(comparison.cells, (0.7, 0.8), strict=True):
        cell.agreement = Agreement(ami, ami, False, deviation=0.06)
    assert verdict(comparison) == "Tied for best by agreement: all settings."


def test_failing_never_helps_a_setting():
    scores = {"steady": [0.5, 0.7], "shaky": [0.9, None], "broken": [None, None]}
    runs = [
        finished({"x": x, "seed": seed}, "a", ami=ami)
        if ami
        else failed({"x": x, "seed": seed}, "a")
        for x, own in scores.items()
        for seed, ami in enumerate(own)
    ]
    comparison = compared(*runs, *(failed({"x": x, "seed": 0}, "b") for x in scores))
    assert means(comparison, "ami_mean")[:3] == [0.6, 0.9, None]
    assert means(comparison, "ami_std")[:2] == [pytest.approx(0.02**0.5), None]
    assert means(comparison, "runs") == [2, 1, 0, 0, 0, 0]
    assert means(comparison, "mean_rank") == [1, 2, 3] * 2
    page = Page(render_comparison(comparison))
    assert "1 of 2 runs" in page.text and "The mean rank leaves out b" in page.text


def test_the_page_leads_with_mean_ranks_over_the_cases_that_are_complete():
    scores = {"a": [0.9, 0.1, 0.1], "b": [0.3, 0.2, 0.1], "c": [0.1, 0.9, None]}
    runs = [
        finished({"x": x}, case, ami=ami) if ami else planned({"x": x}, case)
        for case, own in scores.items()
        for x, ami in zip("pqr", own, strict=True)
    ]
    assert Page(render_comparison(compared(*runs))).rows[:4] == [
        ["setting", "a AMI", "b AMI", "c AMI", "mean rank"],
        ["x=p", "0.900", "0.300", "0.100", "1"],
        ["x=q", "0.100\ntied", "0.200", "0.900", "2.25"],
        ["x=r", "0.100\ntied", "0.100", "\N{EN DASH}", "2.75"],
    ]


def test_one_cluster_does_not_win_by_agreement():
    comparison = compared(*(finished({"x": k}, rank_by="agreement", k=k) for k in (1, 2, 3)))
    for cell, ami in zip(comparison.cells, (1, 0.7, 0.8), strict=True):
        cell.agreement = Agreement(ami, ami, ami == 1)
    assert means(comparison, "rank") == [3, 2, 1]


def test_a_numeric_key_has_a_chart_with_a_line_for_each_other_setting():
    heights = {8: 0.2, 2: 0.5, "auto": 1, 4: 0.9}
    runs = [finished({"k": k, "x": x}, ami=ami) for k, ami in heights.items() for x in "ab"]
    page = Page(render_comparison(compared(*runs)))
    assert [chart["aria-label"] for chart in page.find("svg")] == ["AMI against k"]
    first, _ = page.find("polyline")
    numbers = list(map(float, first["points"].split()))
    (x2, x4, x8), (y2, y4, y8) = numbers[::2], numbers[1::2]
    assert (x8 - x4) / (x4 - x2) == pytest.approx(2, abs=0.01)
    assert (y8 - y2) / (y2 - y4) == pytest.approx(0.3 / 0.4, abs=0.01)


def test_each_warning_is_told_once_with_the_runs_that_gave_it():
    said = {"a": [["all", "case"], ["all", "case"]], "b": [["all"], ["all", "one"]]}
    runs = [
        finished({"x": x}, case, warnings=texts)
        for case, own in said.items()
        for x, texts in enumerate(own)
    ]
    told = run_warnings(compared(*runs, failed({"x": 0}, "c")))
    assert told == [("", "all"), ("a", "case"), ("b_1", "one")]


def test_only_finished_runs_are_linked_and_users_text_stays_text():
    text = '"><script>x</script>'
    runs = [finished({text: n, "x": text}, text, warnings=[text]) for n in (1, 2)]
    runs[0].name, runs[1].name = "a:b #1?", "c"
    page = Page(render_comparison(compared(*runs, failed({text: 3, "x": text}, text, text))))
    links = [link["href"] for link in page.find("a")]
    assert links == ["./a%3Ab%20%231%3F/report.html", "./c/report.html"]
    assert page.find("svg") and not page.find("script")
    assert page.rows[1][0] == f"{text}=1, x={text}"


def test_a_sweep_of_failures_still_has_a_page():
    text = Page(render_comparison(compared(failed({"k": 99}, error="Lower k.")))).text
    assert "1 failed" in text
    assert "Lower k." in text
