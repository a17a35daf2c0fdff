"""Random edge tables give the graph that they were made from, as CSV, Parquet and DataFrame.

The tables on which the forms part are listed at the end, each with its readings.
"""

import random
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from eigencut import InputError
from eigencut.readers.memory.graphs import as_graph
from tests.readers.oracle import read
from tests.readers.test_one_model import EDGES, KM, WORDS, YEARS, forms, table

ROWS = len(EDGES)
STARS = EDGES.weight
NAMED = [("source", "target"), ("to", "from"), ("u", "v"), ("Node A", "Node B")]
UNKNOWN = [("who", "whom"), ("a", "b"), ("gene1", "gene2")]
IDS = [
    lambda ids: ids,
    lambda ids: ids - 5,
    lambda ids: ids + 2 * 10**9,
    lambda ids: ids.astype("Int64"),
    lambda ids: ids.astype("category"),
    lambda ids: ids.astype(object),
    lambda ids: ids.map("{:03}".format),
    lambda ids: ids.map(WORDS),
    lambda ids: ids.map(WORDS).astype("category"),
]
WEIGHTS = [
    STARS,
    KM,
    -KM,
    STARS.astype("Int64"),
    STARS.astype("category"),
    KM.astype("category"),
    KM.astype(str),
    KM.map(Decimal),
]
BYSTANDERS = {
    "year": YEARS,
    "timestamp": YEARS + 16 * 10**8,
    "date": pd.to_datetime(YEARS, unit="D"),
    "edge_id": range(ROWS),
    "type": STARS % 2,
    "note": "seen twice",
    "remark": np.nan,
    "active": STARS > 2,
}


def graph_of(frame, ends=("source", "target"), weights=1):
    rows = frame[list(ends)].assign(weight=weights).itertuples(index=False)
    return {frozenset((str(u), str(v))): float(weight) for u, v, weight in rows}


def random_table(seed):
    rng = random.Random(seed)
    ends, spelt = rng.choice(NAMED + UNKNOWN), rng.choice(IDS)
    frame = table(*ends).apply(spelt)
    name = rng.choice([None, "weight", "Weight", "w", "score", "count", "rating"])
    weights = rng.choice(WEIGHTS) if name else 1
    others = [*rng.sample(sorted(BYSTANDERS), rng.randrange(6)), *filter(None, [name])]
    frame = frame.assign(**{other: BYSTANDERS.get(other, weights) for other in others})
    order = [*ends, *rng.sample(others, len(others))]
    if ends in NAMED:
        rng.shuffle(order)
    elif name and rng.random() < 0.3:
        order.sort(key=lambda column: column != name)
    return frame[order], graph_of(frame, ends, weights)


@pytest.mark.parametrize("seed", range(150))
def test_every_form_gives_the_graph_of_a_random_table(tmp_path, seed):
    frame, expected = random_table(seed)
    for form in forms(frame, tmp_path):
        found, said = form()
        assert found == expected
        assert "weight" not in said


@pytest.mark.parametrize(
    ("frame", "weights"),
    [
        (table(weight=np.where(STARS > 0, "true", "false")), 1),
        (table(weight=(-KM).astype(str).str.replace("-", "\N{MINUS SIGN}")), -KM),
        (table(ids={node: node + 0.5 for node in WORDS}, weight=KM), KM),
        (table(kind="x", when=BYSTANDERS["date"])[:4].rename(columns={"source": "node"}), 1),
        (table("node_id", "friend_id", count=KM, **dict.fromkeys("abcdefgh", YEARS)), KM),
    ],
    ids=["flags as text", "minus signs", "fractions as ids", "square", "wide"],
)
def test_what_one_form_takes_the_others_take(tmp_path, frame, weights):
    for form in forms(frame, tmp_path):
        assert form()[0] == graph_of(frame, frame.columns[:2], weights)


def test_fractions_under_short_names_may_be_points(tmp_path):
    for form in forms(pd.DataFrame({"V1": KM, "V2": KM / 3}), tmp_path):
        assert "fractions in column 'V1' for ids. If its rows are points" in form()[1]


def test_a_float_is_one_id_in_every_batch(tmp_path):
    pd.DataFrame({"source": [1e12, 0.5, -0.0], "target": [0, 1e12, 0.5]}).to_parquet(tmp_path / "t")
    for size in (1, 2**20):
        assert read(tmp_path / "t", size).nodes == {"0", "0.5", str(10**12)}


@pytest.mark.parametrize("index", [["source"], ["source", "target"]])
def test_the_index_of_a_frame_may_hold_ends(index):
    indexed, plain = as_graph(EDGES.set_index(index)), as_graph(EDGES)
    assert (indexed.nodes, indexed.warnings, (indexed.W != plain.W).nnz) == (plain.nodes, [], 0)


def test_the_sizes_of_groups_are_the_weights_of_two_sides():
    visits = pd.DataFrame({"who": [1, 1, 2], "where": [1, 1, 1]}).value_counts().to_frame()
    graph = as_graph(visits, bipartite=True)
    assert graph.nodes == ["left:1", "left:2", "right:1"]
    assert graph.W.toarray()[2].tolist() == [2, 1, 0]


def test_the_id_spaces_of_neo4j_stay_apart_in_every_form(tmp_path):
    frame = pd.DataFrame({":START_ID(User)": [1, 2, 3], ":END_ID(Film)": [2, 1, 1]})
    expected = {frozenset((f"left:{u}", f"right:{v}")): 1 for u, v in frame.to_numpy()}
    for form in forms(frame, tmp_path):
        assert form()[0] == expected
    frame.to_json(tmp_path / "t.json", orient="records")
    assert read(tmp_path / "t.json").nodes == set().union(*expected)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_dates_as_the_weights_of_a_frame_get_a_warning(zone):
    frame = table(weight=pd.to_datetime(STARS, unit="D").dt.tz_localize(zone))
    (said,) = as_graph(frame).warnings
    assert "'weight' as the weight, but it holds dates" in said
    assert as_graph(frame, weight=None).warnings == []


def test_durations_are_weights_in_the_forms_that_have_types(tmp_path):
    frame = table(weight=STARS.astype("timedelta64[ms]"))
    for form in forms(frame, tmp_path)[1:]:
        assert form()[0] == graph_of(frame, weights=STARS)
    for form in forms(frame.assign(weight=frame.weight.mask(frame.index == 3)), tmp_path)[1:]:
        with pytest.raises(InputError, match="missing"):
            form()


@pytest.mark.parametrize(
    ("column", "values", "cause"),
    [
        ("weight", pd.to_datetime([0, 1]), "row 1: '1970.* is not a weight"),
        ("weight", [[1], [2]], "row 1: .* is not a weight"),
        ("target", [[1], [2]], "row 1: .* is no node id"),
        ("target", [{"id": 1}, {"id": 2}], "row 1: .* is no node id"),
        ("target", [1.0, np.nan], "row 2: a node id is missing"),
        ("target", [1.0, 2.0**60], "row 2: the float is too large"),
    ],
)
def test_a_parquet_column_of_another_type_is_refused_at_its_row(tmp_path, column, values, cause):
    pq.write_table(pa.table({"source": [0, 1], "target": [1, 2], column: values}), tmp_path / "t")
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "t")


def test_objects_and_categories_in_a_frame_are_judged_by_their_values():
    assert as_graph(table("a", "b", km=KM, price=KM).astype(object)).W.nnz == 2 * ROWS
    assert as_graph(table(km=KM.astype("category"))).W.sum() == 2 * KM.sum()
    flags = pd.DataFrame(~np.eye(5, dtype=bool), columns=list("abcde"), dtype=object)
    assert as_graph(flags).nodes == list("abcde")
    pivot = flags.astype(int).astype(object).set_axis(list("vwxyz")).reset_index()
    assert as_graph(pivot, bipartite=True).W.shape == (10, 10)


def test_a_frame_says_so_if_an_end_is_named_for_another_role():
    frame = table("who", "whom", ids=WORDS).assign(value="x").iloc[:, [2, 0, 1]]
    assert "'value' and column 'who' as the endpoints" in as_graph(frame).warnings[0]


# Both readings are defensible, and programs rely on each. Each entry has the table, and then the
# weights and a part of the warning for its files and for the frame.
OTHER_WEIGHTS = {
    "digits as text": (table(zip=STARS.astype(str)), (STARS, "Took 'zip'"), (1, "have 'zip'")),
    "a counter": (table(n=range(1, ROWS + 1)), (1, "^$"), (range(1, ROWS + 1), "Took 'n'")),
    "an empty column": (table(km=KM, price=np.nan), (KM, "Took 'km'"), (1, "have 'km', 'price'")),
    "a second score as text": (table(score=KM, count="3"), (1, "have 'score'"), (KM, "^$")),
}


@pytest.mark.parametrize("name", OTHER_WEIGHTS)
def test_where_files_and_frames_choose_other_weights(tmp_path, name):
    frame, in_files, in_frame = OTHER_WEIGHTS[name]
    readings = in_files, in_files, in_frame
    for form, (weights, warning) in zip(forms(frame, tmp_path), readings, strict=True):
        found, said = form()
        assert found == graph_of(frame, weights=weights)
        assert re.search(warning, said)


# Each table, and for CSV, Parquet and the frame the cause of a refusal, or None.
REFUSED_BY_SOME = {
    "integers beside floats": (table().astype({"target": float}), ["spells a node", None, None]),
    "a header like a row": (table("who", "whom", ids=WORDS)[:3], ["input.header", None, None]),
    "scores as text with a gap": (
        table(score=STARS.astype(str).mask(EDGES.index == 3, "NA")),
        ["missing", "missing", None],
    ),
    "many numbers with unknown names": (
        table("a", "b", weight=KM, **dict.fromkeys("cdefghkl", YEARS)),
        ["not square", None, "no square"],
    ),
}


@pytest.mark.parametrize("name", REFUSED_BY_SOME)
def test_where_only_some_forms_are_read(tmp_path, name):
    frame, causes = REFUSED_BY_SOME[name]
    for form, cause in zip(forms(frame, tmp_path), causes, strict=True):
        if cause is None:
            assert len(form()[0]) == len(frame)
        else:
            with pytest.raises(InputError, match=cause):
                form()


def test_a_square_of_numbers_is_a_matrix_only_as_a_frame(tmp_path):
    frame = table("a", "b", weight=KM)[:3]
    *files, in_memory = forms(frame, tmp_path)
    assert all(form()[0] == graph_of(frame, "ab", KM[:3]) for form in files)
    assert set().union(*in_memory()[0]) == {"a", "b", "weight"}


def test_a_first_column_that_counts_is_an_end_only_in_a_frame(tmp_path):
    frame = pd.DataFrame({"a": range(30), "b": range(1, 31), "c": np.arange(30) % 4 + 50})
    for form, ends in zip(forms(frame, tmp_path), ["bc", "bc", "ab"], strict=True):
        assert "Took column {!r} and column {!r}".format(*ends) in form()[1]
