import pytest

from eigencut.results.report.comparison import comparison_table, render_comparison
from tests.reporting.runs import Page, three_cliques


def finished(name, settings=None, **overrides):
    summary, _ = three_cliques(**overrides)
    return {"name": name, "settings": settings or {}, "summary": summary, "error": None}


def failed(name, settings, error):
    return {"name": name, "settings": settings, "summary": None, "error": error}


def marked(runs):
    rows = Page(render_comparison(runs)).rows
    return [row[0].split()[0] for row in rows if row[0].endswith(" lowest")]


def test_the_table_has_a_row_of_plain_values_for_every_run():
    truth = {"ari": 0.7, "ami": 0.8, "nmi": 0.9, "nodes": 15}
    settings = {"k": "auto", "input.path": ["a", "b"]}
    header, rows = comparison_table(
        [
            finished("one", settings, value=0.5, lower_bound=0.25, truth=truth),
            failed("two", {"k": 99, "input.path": "c"}, "Too many."),
        ]
    )
    assert " ".join(header) == (
        "run input.path k objective value lower_bound largest_share ari ami seconds "
        "modularity disconnected error"
    )
    assert rows == [
        ["one", '["a", "b"]', 3, "ncut", 0.5, 0.25, 0.4, 0.7, 0.8, 1.75, 0.5, 0, None],
        ["two", "c", 99, *[None] * 9, "Too many."],
    ]


def test_agreement_has_no_columns_without_a_truth():
    assert "ari" not in comparison_table([finished("one")])[0]


def test_the_lowest_cut_is_marked_for_each_k_unless_all_tie():
    cuts = {"a": (3, 0.5), "b": (3, 0.4), "c": (4, 0.8), "d": (4, 0.9), "e": (5, 1), "f": (5, 1)}
    assert marked([finished(name, k=k, value=v) for name, (k, v) in cuts.items()]) == ["b", "c"]


@pytest.mark.parametrize(
    "difference",
    [
        {"k": 4},
        {"objective": "rcut"},
        {"set_aside": 2},
        {"config": {"input": {"path": "edges.csv", "weight": "none"}}},
    ],
)
def test_no_run_wins_over_a_run_of_another_problem(difference):
    assert marked([finished("a", value=0.1), finished("b", value=0.9, **difference)]) == []


def test_only_finished_runs_are_linked_and_users_text_stays_text():
    text = "<script>x</script>"
    runs = [finished("a:b #1?", {text: text}, warnings=[text]), failed(text, {text: text}, text)]
    page = Page(render_comparison(runs))
    assert [link["href"] for link in page.find("a")] == ["./a%3Ab%20%231%3F/report.html"]
    assert not page.find("script")
    assert page.text.count(text) == 7


def test_a_sweep_of_failures_still_has_a_page():
    text = Page(render_comparison([failed("a", {"k": 99}, "Lower k.")])).text
    assert "1 failed" in text
    assert "Lower k." in text
