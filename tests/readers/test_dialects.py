"""Edge lists whose shape invites another reading, against the graph that was written."""

import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.messages import describe_roles
from tests.readers.oracle import ENTRIES, KARATE, PAIRS, read, rows, write

TREE = [(str(i), str(i // 3), i % 4 + 0.5) for i in range(1, 30)]
NAMED = [(f"n{u}", f"n{v}", w) for u, v, w in ENTRIES]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (rows("({},{})"), PAIRS),
        (rows("({}, {}, {})"), ENTRIES),
        (rows("[{},{},{}]"), ENTRIES),
        (rows("({}, {}),"), PAIRS),
        (rows("(({},{}),{})"), ENTRIES),
        (rows("({}, ({}, {}))"), ENTRIES),
        (rows("Edge({},{},{})"), ENTRIES),
        (rows("(n{},n{},{})"), NAMED),
        (rows("(u'n{}', 'n{}', np.float64({}))"), NAMED),
        (rows('["n{}", "n{}", {}]'), NAMED),
        (rows("{}::{}::{}::978300760"), ENTRIES),
        (rows("n{}||n{}||{}"), NAMED),
        (rows("{}|~|{}|~|{}"), ENTRIES),
        (rows("{}\x01{}\x01{}"), ENTRIES),
        (rows("n{}<SEP>n{}<SEP>{}"), NAMED),
        (rows("{} :: {} :: {}"), ENTRIES),
        (rows("{}->{}"), PAIRS),
        ("src::dst::weight\n" + rows('"n{}"::"n{}"::{}'), NAMED),
        ("#a\tb\ttime\n" + rows("{}\t{}\t{}"), PAIRS),
        ("# i j t\n" + rows("{} {} {}"), PAIRS),
        ("# caller callee time\n" + rows("{} {} {}"), PAIRS),
        (rows("('n{}', 'n{}', {})"), NAMED),
        ("%person,friend,year,score\n" + rows("n{},n{},7,{}"), NAMED),
        ("#Id\tGene A\tGene B\tScore\n" + "".join(
            f"{9000 + 7 * i}\t{u}\t{v}\t{w}\n" for i, (u, v, w) in enumerate(ENTRIES)), ENTRIES),
        ("gene1,name1,gene2,name2,w\n" + rows("{0},x{0},{1},x{1},{2}"), ENTRIES),
        ("p1 p2 a b c d e f g combined_score\n" + rows("{} {} 0 1 2 3 4 5 6 {}"), ENTRIES),
        ("who whom a b c d e f g weight\n" + rows("n{} n{} 0 1 2 3 4 5 6 {}"), NAMED),
    ],
    ids=lambda value: str(value)[:14],
)  # fmt: skip
@pytest.mark.parametrize("part_bytes", [2**20, 300])
def test_dialects_give_the_graph_that_was_written(tmp_path, text, expected, part_bytes):
    assert read(write(tmp_path, text), part_bytes).entries == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# Edges by year\n" + rows("{} {} {}"), ENTRIES),
        ("# Calls over time\n" + rows("{} {} {}"), ENTRIES),
        ("# Karate club, Zachary, year\n" + rows("{},{},{}"), ENTRIES),
        ("#a\tb\tlabel\tother\n" + rows("{}\t{}\t{}\t1"), ENTRIES),
        ("# id parent size\n" + "".join(f"{u} {v} {w}\n" for u, v, w in TREE), TREE),
        ("#a\tb\n# 34 78\n" + rows("{}\t{}"), PAIRS),
        ("#x\ty\na\tb\nb\tc\nx\ty\n".replace("#x", "# x"), [("a", "b"), ("b", "c"), ("x", "y")]),
        (rows("a::{},b::{}"), [(f"a::{u}", f"b::{v}") for u, v in PAIRS]),
        (rows("a::{} a::{} {}"), [(f"a::{u}", f"a::{v}", w) for u, v, w in ENTRIES]),
        (rows("(0, {})\t(0, {})"), [(f"(0, {u})", f"(0, {v})") for u, v in PAIRS]),
        (rows("[{}],[{}]"), [(f"[{u}]", f"[{v}]") for u, v in PAIRS]),
        (rows("({}) ({})"), [(f"({u})", f"({v})") for u, v in PAIRS]),
        ("".join(f"# {u}\n{u} {v}\n" for u, v in PAIRS), PAIRS),
        ("1 2\n2 3\n3 1\n#\n1 3\n", [("1", "2"), ("2", "3"), ("3", "1"), ("1", "3")]),
    ],
    ids=lambda value: str(value)[:14],
)
def test_plain_lists_that_resemble_a_dialect_stay_plain(tmp_path, text, expected):
    assert read(write(tmp_path, text)).entries == expected


def test_tuples_keep_what_their_ids_hold(tmp_path):
    entries = [("it's", "a, b"), ("Zoë", 'say "hi"'), ("(x)", "back\\slash")]
    assert read(write(tmp_path, "\n".join(map(ascii, entries)))).entries == entries
    assert read(write(tmp_path, "(Alien (film),Heat)\n")).entries == [("Alien (film)", "Heat")]
    with pytest.raises(InputError, match=r"line 79: .*not a tuple"):
        read(write(tmp_path, rows("({},{})") + "(1,2\n"))


@pytest.mark.parametrize("text", [rows("({};{})"), rows("[{} {}]"), "Pairs\n" + rows("({},{})")])
def test_brackets_never_become_part_of_ids(tmp_path, text):
    with pytest.raises(InputError, match="in brackets"):
        read(write(tmp_path, text))


def test_a_delimiter_of_several_characters_can_be_set(tmp_path):
    path = write(tmp_path, 'a, b <=> c\nc <=> "d <=> e"\n')
    found = read(path, delimiter=" <=> ", header=False)
    assert found.entries == [("a, b", "c"), ("c", "d <=> e")]
    assert found.reading.description["delimiter"] == " <=> "
    for misspelt in ("comma", "\\t", ""):
        with pytest.raises(ValueError, match="delimiter"):
            Input(path="g", delimiter=misspelt)


@pytest.mark.parametrize("top", ["#who\twhom\n", "# note\n# who\twhom\n\n", "#a\tb\nwho\twhom\n"])
def test_a_header_that_is_set_costs_no_edge(tmp_path, top):
    path = write(tmp_path, top + rows("{}\t{}"))
    assert read(path, header=True).entries == PAIRS
    assert read(path, source="whom", target="who").entries == [(v, u) for u, v in PAIRS]


def test_parts_may_each_have_their_header_in_a_comment(tmp_path):
    for name in ("a", "b"):
        write(tmp_path, "#p\tq\ttime\n" + rows("n{}\tn{}\t{}"), name)
    for header in ("auto", True):
        assert read(tmp_path, header=header).entries == 2 * [entry[:2] for entry in NAMED]


@pytest.mark.parametrize("order", ["time", "newest", "pair", "none"])
def test_times_from_zero_are_no_silent_weights(tmp_path, order):
    rng = random.Random(0)
    events = [(*rng.choice(PAIRS), 20 * rng.randrange(5000)) for _ in range(400)]
    keys = {"time": lambda e: e[2], "newest": lambda e: -e[2], "pair": tuple, "none": lambda e: 0}
    path = write(
        tmp_path, "".join("{} {} {}\n".format(*e) for e in sorted(events, key=keys[order]))
    )
    assert "as a time would. Set input.weight" in read(path).warnings
    assert read(path, weight="none").warnings == read(path, weight=2).warnings == ""


def test_numbered_snapshots_are_no_silent_weights(tmp_path):
    text = "".join(f"{u} {v} {i // 40}\n" for i, (u, v) in enumerate(PAIRS))
    assert "as a time would" in read(write(tmp_path, text)).warnings


def test_weights_in_falling_order_or_repeated_are_not_times(tmp_path):
    ranked = "".join(f"{u} {v} {9000 - i}\n" for i, (u, v) in enumerate(PAIRS))
    assert read(write(tmp_path, ranked)).warnings == ""
    assert read(write(tmp_path, 3 * rows("{} {} {}"))).warnings == ""


@pytest.mark.parametrize(
    ("row", "ends"),
    [("{t} {0} {1}", (1, 2)), ("{0} pp{k} {1}", (0, 2)), ("{0} 10{k} {1}", (0, 2))],
)
def test_columns_that_share_their_ids_are_pointed_out(tmp_path, row, ends):
    pairs = PAIRS + [(v, u) for u, v in PAIRS]
    lines = [row.format(*pair, t=500 + i // 2 * 20, k=i % 3) for i, pair in enumerate(pairs)]
    path = write(tmp_path, "\n".join(lines))
    assert "input.source and input.target to {} and {}".format(*ends) in read(path).warnings
    assert read(path, source=ends[0], target=ends[1], weight="none").entries == pairs


@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize(("step", "delimiter"), [(1, " "), (3, "\t"), (-2, ",")])
@pytest.mark.parametrize("entries", [ENTRIES, PAIRS, NAMED], ids=["weights", "plain", "text"])
def test_row_names_as_r_writes_them(tmp_path, quote, step, delimiter, entries):
    header = [f"{quote}{name}{quote}" for name in ("from", "to", "weight")[: len(entries[0])]]
    body = [[f"{quote}{500 + step * i}{quote}", *map(str, e)] for i, e in enumerate(entries)]
    text = "".join(delimiter.join(row) + "\n" for row in [header, *body])
    assert read(write(tmp_path, text)).entries == entries


@pytest.mark.parametrize("row", ["{} {} {}", "n{} n{} {}"])
def test_a_header_that_lacks_its_last_name_is_not_shifted(tmp_path, row):
    tree = [row.format(*entry) for entry in TREE]
    for body in (rows(row), "\n".join(tree)):
        with pytest.raises(InputError, match="3 fields"):
            read(write(tmp_path, "from to\n" + body))


@pytest.mark.parametrize("axis", [None, "ticker"])
@pytest.mark.parametrize("labels", [list("abcd"), [3, 5, 7, 9]])
def test_a_stacked_correlation_matrix(tmp_path, axis, labels):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 4)), columns=labels)
    stacked = frame.rename_axis(columns=axis).corr().stack()
    stacked.to_csv(tmp_path / "pairs.csv")
    expected = [(str(a), str(b), value) for (a, b), value in stacked.items()]
    assert read(tmp_path / "pairs.csv").entries == expected


NODES = "".join(f"{node} Member {node}\n" for node in KARATE)
LGL = "".join(f"# {u}\n" + "".join(f"{v} 2\n" for v in KARATE[u]) for u in KARATE)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (LGL, "LGL"),
        (LGL.replace(" 2\n", "\n").replace("#\n", "# 2\n"), "LGL"),
        (NODES + "#\n" + rows("{} {} knows"), "TGF"),
        ("nodedef>name VARCHAR,label VARCHAR\na,A\nedgedef>node1,node2\na,a\n", "GDF"),
        ("DL N=34\nFORMAT=EDGELIST1\nDATA:\n" + rows("{} {} {}"), "UCINET"),
        ("dl\nn = 3\ndata:\n0 1 1\n1 0 0\n1 0 0\n", "UCINET"),
        ("# made by LEDA\nLEDA.GRAPH\nstring\nint\n", "LEDA"),
        ("*Node data\nID\na\n*Tie data\nfrom to\na b\n", "VNA"),
        ('(tlp "2.0"\n(nodes 0 1)\n(edge 0 0 1)\n)\n', "Tulip"),
        ("// note\ndigraph G\n{\n" + rows("{} -> {};") + "}\n", "Graphviz"),
        (nx.to_graph6_bytes(KARATE).decode(), "graph6"),
        ("t # 0\nv 0 1\nv 1 1\ne 0 1 1\n", "gSpan"),
        ("p cnf 3 2\n1 -2 0\n2 3 0\n", "CNF"),
        (rows("((0, {}), (0, {}))"), "Python tuples"),
        (rows("({}, {}, {{'weight': {}}})"), "Python tuples"),
        ('// note\n{"source": 1, "target": 2}\n', "JSON"),
        (str(nx.to_dict_of_lists(KARATE)), "Python dictionary"),
        (rows("Row(src={}, dst={})"), "Python tuples"),
    ],
    ids=lambda value: value[:8],
)
def test_other_formats_are_refused_by_name_with_a_way_out(tmp_path, text, name):
    with pytest.raises(InputError, match=f"{name}.*Save the graph"):
        read(write(tmp_path, text))


def test_the_way_out_of_tgf_works(tmp_path):
    path = write(tmp_path, NODES + "#\n" + rows("{} {}"), "club.tgf")
    assert read(path, skip_lines=35).entries == PAIRS


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        (
            {"source": "a", "target": "b", "weight": "w"},
            "Columns: source 'a', target 'b', weight 'w'",
        ),
        (
            {"source": 0, "target": 1, "weight": None, "bipartite": True},
            "Columns (from 0): source 0, target 1, no weight, as two sides",
        ),
        ({"format": "gml", "weight": "value"}, "Read as gml: weight 'value'"),
        ({"format": "npz"}, "Read as npz: source by row, target by column"),
        ({"format": "csv", "dialect": {}}, "Read as csv"),
    ],
)
def test_the_roles_of_the_columns_in_words(reading, words):
    assert describe_roles(reading) == words
