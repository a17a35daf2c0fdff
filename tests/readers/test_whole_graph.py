"""What only the whole of an input shows, and graphs that an earlier release stored."""

import json

import numpy as np
import pandas as pd
import pytest

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.stages.ingest import is_current, locate
from tests.readers.oracle import rows, write
from tests.readers.test_ingest import TIGHT
from tests.readers.test_ingest import read as ingest


def meta_of(tmp_path, content, name="graph.txt", **settings):
    return ingest(tmp_path, write(tmp_path, content, name), **settings).meta


def lines(source, target):
    return "".join(f"{u} {v}\n" for u, v in zip(source, target, strict=True))


def skewed(rng, nodes, count):
    return rng.permutation(nodes)[(nodes * rng.random(count) ** 2).astype(int)] + 1


@pytest.mark.parametrize(
    ("left", "right", "count"),
    [(12, 20, 80), (300, 40, 600), (900, 1700, 40_000), (5000, 300, 5000)],
)
def test_two_sides_that_reuse_integers_are_pointed_out(tmp_path, left, right, count):
    rng = np.random.default_rng(0)
    text = lines(np.sort(skewed(rng, left, count)), skewed(rng, right, count))
    assert "input.bipartite" in meta_of(tmp_path, text, runtime=TIGHT)["warnings"][0]
    assert meta_of(tmp_path, text + "\n", bipartite=True)["warnings"] == []


@pytest.mark.parametrize("kind", ["directed", "ordered", "both ways", "tree", "slice"])
def test_one_numbering_gets_no_warning(tmp_path, kind):
    rng = np.random.default_rng(0)
    u, v = skewed(rng, 300, 12_000).reshape(2, -1)
    inside = (u < 100) & (u != v)
    ends = {
        "directed": (u, v),
        "ordered": (np.minimum(u, v), np.maximum(u, v)),
        "both ways": (np.r_[u, v], np.r_[v, u]),
        "tree": (np.arange(300) // 3, np.arange(300)),
        "slice": (np.tile(u[inside], 2), np.r_[v[inside], v[inside] + 300]),
    }
    assert meta_of(tmp_path, lines(*ends[kind]))["warnings"] == []


@pytest.mark.parametrize(
    ("first", "second", "is_alike"),
    [
        ("Jos\u00e9", "Jose\u0301", True),
        ("Ann Lee", "Ann\u00a0Lee", True),
        ("Ann", "A\u200bnn", True),
        ("Jos\u00e9", "Jose", False),
    ],
)
def test_ids_that_look_alike_stay_apart_with_a_warning(tmp_path, first, second, is_alike):
    meta = meta_of(tmp_path, f"from,to\n{first},x\n{second},y\n")
    assert meta["nodes"] == 4
    assert (ascii(second) in " ".join(meta["warnings"])) == is_alike


def test_nodes_without_neighbours_are_kept_and_not_counted_as_loops(tmp_path):
    meta = meta_of(tmp_path, "a pp b c\nd\n", "graph.sif")
    assert (meta["nodes"], meta["edges"]) == (4, 2)
    assert (meta["counts"]["entries"], meta["counts"]["self_loops"]) == (2, 0)


@pytest.mark.parametrize(
    ("log", "data", "name"),
    [
        ("_delta_log/00000000000000000000.json", "part-0.parquet", "Delta Lake"),
        ("_delta_log/00000000000000000000.json", "day=1/part-0.parquet", "Delta Lake"),
        (".hoodie/hoodie.properties", "asia/india/f-0_0-1-2_20240101000000000.parquet", "Hudi"),
        ("metadata/v1.metadata.json", "data/day=1/0.parquet", "Iceberg"),
    ],
)
def test_lake_folders_are_refused_by_name(tmp_path, log, data, name):
    part = write(tmp_path, pd.DataFrame({"src": [1], "dst": [2]}).to_parquet(), f"table/{data}")
    assert len(locate(Input(path=str(tmp_path / "table")))[0]) == 1
    write(tmp_path, "{}", f"table/{log}")
    for path in (tmp_path / "table", tmp_path, part.parent / "*.parquet"):
        with pytest.raises(InputError, match=f"table is an? {name} table"):
            locate(Input(path=str(path)))
    assert ingest(tmp_path, part).meta["edges"] == 1


def as_first_stored(delimiter, source, target, weight, self_loops=0):
    reading = {"format": "edges", "delimiter": delimiter, "header": isinstance(source, str)}
    reading |= {"encoding": "utf-8", "source": source, "target": target, "weight": weight}
    reading |= {"decimal": ".", "bipartite": False}
    return {"reading": reading, "warnings": [], "counts": {"self_loops": self_loops}}


@pytest.mark.parametrize(
    ("text", "stored", "is_kept"),
    [
        ("from,to,w\n" + rows("{},{},{}"), as_first_stored(",", "from", "to", "w"), True),
        (rows("{},{},{}"), as_first_stored(",", 0, 1, 2), True),
        (rows("{} {}") + "5 5\n", as_first_stored("space", 0, 1, None, self_loops=1), True),
        (rows("({},{})"), as_first_stored(",", 0, 1, None), False),
        ("#a\tb\ttime\n" + rows("{}\t{}\t{}"), as_first_stored("tab", 0, 1, 2), False),
        ("1 1\n1 5\n2 1\n2 9\n", as_first_stored("space", 0, 1, None, self_loops=1), False),
    ],
    ids=range(6),
)
def test_a_graph_of_the_first_release_is_kept_unless_it_may_be_misread(
    tmp_path, text, stored, is_kept
):
    settings = Input(path=str(write(tmp_path, text)))
    files = locate(settings)[0]
    assert is_current(files, settings, stored) == is_kept
    assert is_current(files, settings, ingest(tmp_path, settings.path).meta)


@pytest.mark.parametrize(
    ("text", "stored", "is_kept"),
    [
        (
            "from,to,w,note\n" + rows('{},{},{},"a\nb"'),
            as_first_stored(",", "from", "to", "w"),
            True,
        ),
        (rows("{},{},{}") + "1,1,1\n1,99,1\n", as_first_stored(",", 0, 1, 2, self_loops=1), True),
        (
            "SUID,source,target\n" + rows("9{0}{1},{0},{1}"),
            as_first_stored(",", "source", "target", "SUID"),
            False,
        ),
    ],
    ids=range(3),
)
def test_a_graph_of_the_second_release_is_kept_if_it_reads_alike(tmp_path, text, stored, is_kept):
    settings = Input(path=str(write(tmp_path, text)))
    assert is_current(locate(settings)[0], settings, stored | {"detection_version": 2}) == is_kept


def test_a_stored_graph_that_lost_rows_to_quotes_is_not_kept(tmp_path):
    text = "from,to,note\n" + rows("{},{},x") * 600 + '1,2,"a\n2,3,b\n3,4,c"\n'
    settings = Input(path=str(write(tmp_path, text)))
    stored = as_first_stored(",", "from", "to", None) | {"detection_version": 2}
    with pytest.raises(InputError, match="a quote opens here"):
        is_current(locate(settings)[0], settings, stored)


def inspected(eigencut, path):
    return json.loads(eigencut("inspect", path, "--json").out)


def test_renamed_partitions_are_another_graph(eigencut, tmp_path):
    for source, targets in enumerate([[1, 2], [2], [3]]):
        write(tmp_path, pd.DataFrame({"dst": targets}).to_parquet(), f"t/src={source}/0.parquet")
    assert inspected(eigencut, "t")["nodes"] == 4
    assert "ingest: cached" in eigencut("inspect", "t").err
    (tmp_path / "t/src=2").rename(tmp_path / "t/src=9")
    assert inspected(eigencut, "t")["nodes"] == 5


def test_an_unfinished_job_is_pointed_out_for_as_long_as_it_is(eigencut, tmp_path):
    write(tmp_path, rows("{},{}"), "t/day=1/part-0.csv")
    assert inspected(eigencut, "t")["warnings"] == []
    (tmp_path / "t/_temporary/0").mkdir(parents=True)
    for _ in range(2):
        assert "_temporary and no _SUCCESS" in inspected(eigencut, "t")["warnings"][0]
    write(tmp_path, "", "t/_SUCCESS")
    assert inspected(eigencut, "t")["warnings"] == []


def test_labels_with_escaped_formulas_score_as_they_were_written(eigencut, tmp_path):
    graph = write(tmp_path, "from,to\n" + rows("=A{},=A{}"))
    eigencut("cluster", graph, "-k", 2, "--set", "escape_formulas=true")
    summary = json.loads((tmp_path / "results/summary.json").read_text())
    assert "'=A0" in (tmp_path / "results/labels.csv").read_text()
    scored = json.loads(eigencut("score", graph, "--labels", "results/labels.csv", "--json").out)
    assert scored["ncut"] == pytest.approx(summary["value"])
    assert scored["unlabelled"] == scored["not_in_graph"] == 0
    assert (
        json.loads(eigencut("score", graph, "--labels", "results", "--json").out)["ncut"]
        == scored["ncut"]
    )


@pytest.mark.parametrize(
    ("names", "alters"), [("ego,alter", 40), ("ego,alter", 90), ("who,whom", 40)]
)
def test_names_of_roles_do_not_make_two_sides(tmp_path, names, alters):
    ends = np.random.default_rng(0).integers(1, [41, alters + 1], (400, 2)).T
    text = f"{names}\n" + lines(*ends).replace(" ", ",")
    assert meta_of(tmp_path, text, header=True)["warnings"] == []
