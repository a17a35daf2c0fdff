"""Files as other tools write them, against the graph that was written."""

import csv
import json
import uuid
from decimal import Decimal
from functools import partial
from urllib.parse import quote

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io

from eigencut.errors import InputError
from tests.readers.oracle import ENTRIES, KARATE, PAIRS, read, rows, write

EDGES = nx.to_pandas_edgelist(KARATE)


@pytest.mark.parametrize("counts", ["34 78", "34 34 78", "# note\n34 39"])
@pytest.mark.parametrize(("row", "expected"), [("{} {}", PAIRS), ("{} {} {}", ENTRIES)])
def test_a_line_of_counts_is_no_edge(tmp_path, counts, row, expected):
    found = read(write(tmp_path, f"{counts}\n{rows(row)}"))
    assert found.entries == expected
    assert "counts of nodes and edges" in found.warnings


def test_counts_are_known_above_more_rows_than_the_sample(tmp_path):
    pairs = [(str(i % 900), str(i * 7 % 901)) for i in range(60_000)]
    body = "".join(f"{u} {v}\n" for u, v in pairs)
    assert read(write(tmp_path, f"901 60000\n{body}"), 2**17).entries == pairs
    assert read(write(tmp_path, f"901 59999\n{body}")).entries == [("901", "59999"), *pairs]


def test_counts_that_may_be_an_edge_stay_one(tmp_path):
    ring = read(write(tmp_path, "5 4\n4 3\n3 2\n2 1\n1 5\n"))
    assert len(ring.entries) == 5
    assert "input.skip_lines" in ring.warnings
    stated = read(write(tmp_path, "34 78\n" + rows("{} {}")), header=False)
    assert stated.entries == [("34", "78"), *PAIRS]


def test_the_numbered_header_of_pandas(tmp_path):
    assert read(write(tmp_path, "0,1,2\n" + rows("{},{},{}.0"))).entries == ENTRIES
    large = read(write(tmp_path, "0,1\n" + rows("9{},9{}")))
    assert large.entries == [(f"9{u}", f"9{v}") for u, v in PAIRS]
    doubtful = write(tmp_path, "0,1,2\n" + rows("{},{},{}"))
    assert "input.header to true" in read(doubtful).warnings
    assert read(doubtful, header=True).entries == ENTRIES
    plain = read(write(tmp_path, rows("{},{}")))
    assert (plain.entries, plain.warnings) == (PAIRS, "")


@pytest.mark.parametrize("row", ["{} -> {}", "n{}\tpp\tn{}", "n{0},kind{2},n{1}"])
def test_a_relation_between_the_ends_is_no_node(tmp_path, row):
    path = write(tmp_path, rows(row))
    with pytest.raises(InputError, match="0 and 2"):
        read(path)
    found = read(path, source=0, target=2)
    assert [(u.lstrip("n"), v.lstrip("n")) for u, v in found.entries] == PAIRS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to\n" + rows("{},{}.0"), "1 and the other 1.0"),
        ("from,to,w\n" + rows("{},{},{}") * 40 + "Total,3120,9240\n", "line 3122.*'Total'"),
        (str(list(KARATE.edges)), "Python tuples"),
        ("c note\np edge 34 78\n" + rows("e {} {}"), "line 3: 0 is not a node number"),
        ("<graphml><graph><node id='" + "a" * 2**25, "longer than the limit"),
    ],
    ids=lambda value: value[:12],
)
def test_what_would_be_another_graph_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, text))


def test_a_node_may_be_called_total(tmp_path):
    found = read(write(tmp_path, "from,to\nShell,Total\nTotal,Eni\n"))
    assert found.entries == [("Shell", "Total"), ("Total", "Eni")]


def test_multiline_adjacency_lists_are_refused_by_name(tmp_path):
    nx.write_multiline_adjlist(nx.path_graph(9), tmp_path / "graph")
    with pytest.raises(InputError, match="adjacency list"):
        read(tmp_path / "graph")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('from,to\n"a ",b\n', "'a ' lose the blanks"),
        ('from,to\n"a \\"b\\"",c\n', "backslash"),
        ("userId,movieId\n1,2\n2,1\n", "input.bipartite"),
    ],
)
def test_doubtful_ids_are_announced(tmp_path, text, message):
    assert message in read(write(tmp_path, text)).warnings


def test_neo4j_header_file_and_id_spaces(tmp_path):
    write(tmp_path, rows("{0},{2},{1}"), "data.csv")
    write(tmp_path, ":START_ID(User),weight:int,:END_ID(Film)\n", "header.csv")
    assert read(tmp_path).entries == [(f"left:{u}", f"right:{v}", w) for u, v, w in ENTRIES]


def test_a_table_of_nodes_among_the_parts_is_refused(tmp_path):
    write(tmp_path, "src,dst\n" + rows("n{},n{}"), "edges.csv")
    write(tmp_path, "id,name\nn0,Ann\nn1,Bo\n", "vertices.csv")
    with pytest.raises(InputError, match=r"vertices\.csv has the columns id, name"):
        read(tmp_path)


def write_partitioned(folder, frame, keys, kind="parquet"):
    for values, part in frame.groupby(keys):
        path = folder.joinpath(
            *map("{}={}".format, keys, (quote(str(v), "") for v in values)), "part-0"
        )
        part = part.drop(columns=keys)
        content = {
            "parquet": partial(part.to_parquet, index=False),
            "csv": partial(part.to_csv, index=False),
            "jsonl": partial(part.to_json, orient="records", lines=True),
        }
        write(path.parent, content[kind](), f"part-0.{kind}")
    return folder


@pytest.mark.parametrize("kind", ["parquet", "csv", "jsonl"])
@pytest.mark.parametrize("keys", [["source"], ["target"], ["weight"], ["_day", "source"]])
def test_keys_in_folder_names_are_read_where_they_make_the_edge(tmp_path, keys, kind):
    frame = EDGES.assign(_day=EDGES.index % 2)[[*dict.fromkeys([*EDGES, *keys])]]
    folder = write_partitioned(tmp_path, frame, keys, kind)
    assert sorted(read(folder).entries) == sorted(ENTRIES)
    assert sorted(read(folder, weight="none").entries) == sorted(PAIRS)


def test_a_key_that_may_be_an_end_is_asked_about(tmp_path):
    calls = EDGES.set_axis(["caller", "callee", "minutes"], axis=1).astype({"caller": str})
    calls = calls.assign(caller="a b/" + calls.caller, callee=[f"a b/{v}" for v in calls.callee])
    folder = write_partitioned(tmp_path / "a", calls, ["caller"])
    with pytest.raises(InputError, match=r"'caller' in their folders.*input\.source"):
        read(folder)
    found = read(folder, source="caller", target="callee")
    assert sorted(found.entries) == sorted((f"a b/{u}", f"a b/{v}", w) for u, v, w in ENTRIES)
    ratings = EDGES.set_axis(["userId", "movieId", "rating"], axis=1)
    with pytest.raises(InputError, match=r"'userId' in their folders.*input\.source"):
        read(write_partitioned(tmp_path / "b", ratings, ["userId"]))
    sales = pd.DataFrame({"shop": [*"aabb"], "ware": [*"xyxz"], "units": [3, 1, 2, 2]})
    assert "'shop' in their" in read(write_partitioned(tmp_path / "c", sales, ["shop"])).warnings


@pytest.mark.parametrize("key", ["day", "_shard", "region"])
def test_other_keys_only_share_the_rows_out(tmp_path, key):
    frame = EDGES.set_axis(["one", "other", key], axis=1).assign(**{key: 100 + EDGES.index % 3})
    found = read(write_partitioned(tmp_path / "source=web", frame, [key]))
    assert (sorted(found.entries), found.warnings) == (sorted(PAIRS), "")


def test_weights_in_the_folder_names_of_lists_are_not_lost_silently(tmp_path):
    for sign in (1, -1):
        write(tmp_path, rows("n{} pp n{}"), f"sign={sign}/part.sif")
    with pytest.raises(InputError, match="'sign' in their folders"):
        read(tmp_path)
    assert read(tmp_path, weight="none").pairs == read(tmp_path / "sign=1").pairs


@pytest.mark.parametrize("kind", [pa.uuid(), pa.binary(16), pa.binary()])
def test_uuids_are_ids(tmp_path, kind):
    ids = {node: uuid.UUID(int=int(node) * 7**44 % 2**128) for node in map(str, KARATE)}
    columns = [pa.array([ids[pair[end]].bytes for pair in PAIRS], kind) for end in (0, 1)]
    pq.write_table(pa.table(columns, ["src", "dst"]), tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet").entries == [(str(ids[u]), str(ids[v])) for u, v in PAIRS]


def test_other_binary_ids_must_be_text(tmp_path):
    pq.write_table(pa.table({"src": [b"a", b"\xff"], "dst": [b"b", b"a"]}), tmp_path / "a.parquet")
    with pytest.raises(InputError, match=r"row 2: the id is binary"):
        read(tmp_path / "a.parquet")


def as_apoc(form, nodes):
    """The nodes have properties that would pass for a weight and for ends."""
    own = {"weight": 70, "from": "a", "to": "b"}
    if form == "csv":
        lines = [f'"{node}",":Person","70","a","b",,,,\n' for node in range(nodes)]
        header = '"_id","_labels","weight","from","to","_start","_end","_type","rating"\n'
        return "".join([header, *lines, rows(',,,,,"{}","{}","KNOWS","{}"')])
    listed = [{"type": "node", "id": str(node), "properties": own} for node in range(nodes)]
    edges = [
        {"id": str(i), "type": "relationship", "label": "KNOWS", "properties": {"rating": w}}
        | {"start": {"id": u, "properties": own}, "end": {"id": v, "labels": ["Person"]}}
        for i, (u, v, w) in enumerate(ENTRIES)
    ]
    if form == "lines":
        return "\n".join(map(json.dumps, listed + edges))
    return json.dumps(listed + edges if form == "array" else {"nodes": listed, "rels": edges})


@pytest.mark.parametrize("form", ["csv", "lines", "array", "object"])
@pytest.mark.parametrize("nodes", [36, 12_000])
def test_neo4j_exports_list_nodes_and_then_edges(tmp_path, form, nodes):
    found = read(write(tmp_path, as_apoc(form, nodes)), 2**16)
    assert (found.entries, found.nodes) == (ENTRIES, set(map(str, range(nodes))))


def test_cytoscape_keeps_the_ends_in_the_names_of_edges(tmp_path):
    header = '"SUID","interaction","name","score","selected"\n'
    lines = [
        f'"{500 + i}","binds","G{u} (human) (binds) G{v} (human)","{w}","false"\n'
        for i, (u, v, w) in enumerate(ENTRIES)
    ]
    found = read(write(tmp_path, "".join([header, *lines])))
    assert found.entries == [(f"G{u} (human)", f"G{v} (human)", w) for u, v, w in ENTRIES]
    with pytest.raises(InputError, match=r"line 80: 'renamed' is not like"):
        read(write(tmp_path, "".join([header, *lines, "9,binds,renamed,1,false"])))


def test_advice_to_cluster_points_fits_the_format(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"X": np.ones((5, 3))})
    with pytest.raises(InputError, match=r"points, save them as CSV or \.npy"):
        read(tmp_path / "a.mat")


def test_whole_decimals_and_floats_in_parquet_are_integers(tmp_path):
    decimals = [Decimal(f"{node}.0000000000") for node in EDGES.source]
    EDGES.assign(source=decimals).to_parquet(tmp_path / "a.parquet")
    EDGES.astype({"target": float}).to_parquet(tmp_path / "b.parquet")
    assert read(tmp_path / "a.parquet").entries == read(tmp_path / "b.parquet").entries == ENTRIES


def test_matrices_with_a_shuffled_header_or_bare_csr_arrays(tmp_path):
    both_ways = sorted(ENTRIES + [(v, u, w) for u, v, w in ENTRIES])
    order = np.random.default_rng(0).permutation(34).tolist()
    nx.to_pandas_adjacency(KARATE, order).to_csv(tmp_path / "a.csv", index=False)
    assert sorted(read(tmp_path / "a.csv").entries) == both_ways
    csr = nx.to_scipy_sparse_array(KARATE)
    for prefix in ("", "adj_"):
        arrays = {prefix + n: getattr(csr, n) for n in ("data", "indices", "indptr", "shape")}
        np.savez(tmp_path / "b.npz", **arrays)
        assert sorted(read(tmp_path / "b.npz").entries) == both_ways


@pytest.mark.parametrize(
    ("creator", "ids"), [("", "xy"), ('Creator "igraph 1"', "ab"), ('Creator "Gephi"', "01")]
)
def test_gml_ids_follow_the_writer(tmp_path, creator, ids):
    nodes = 'node [ id 0 label "x" name "a" ] node [ id 1 label "y" name "b" ]'
    text = f"{creator}\ngraph [ {nodes} edge [ source 0 target 1 weight NP.FLOAT64(0.5) ] ]"
    assert read(write(tmp_path, text)).entries == [(*ids, 0.5)]


def test_igraph_names_in_graphml(tmp_path):
    nodes = "".join(f'<node id="n{i}"><data key="v_name">{"ab"[i]}</data></node>' for i in (0, 1))
    text = (
        '<graphml><key id="v_name" for="node" attr.name="name"/>'
        f'<graph>{nodes}<edge source="n0" target="n1"/></graph></graphml>'
    )
    assert read(write(tmp_path, text)).entries == [("a", "b")]


def test_labels_join_back_to_a_graph_that_networkx_saved(eigencut):
    graph = nx.relabel_nodes(KARATE, lambda node: f"member {node} ")
    nx.write_gml(graph, "club.gml")
    assert eigencut("cluster", "club.gml", "-k", 2, "--truth", "club.gml").status == 0
    with open("results/labels.csv", newline="") as file:
        side = [row["node"] for row in csv.DictReader(file) if row["cluster"] == "0"]
    scored = eigencut("score", "club.gml", "--labels", "results/labels.csv", "--json")
    expected = nx.normalized_cut_size(graph, side, weight="weight")
    assert json.loads(scored.out)["ncut"] == pytest.approx(expected)


def test_labels_without_ids_cannot_be_laid_over_text_ids(eigencut, tmp_path):
    graph, labels = write(tmp_path, "from,to\nc,b\nb,a\n"), write(tmp_path, "0\n0\n1\n", "labels")
    refused = eigencut("score", graph, "--labels", labels)
    assert refused.status == 2
    assert "column of ids" in refused.err


def test_results_never_replace_what_the_run_reads(eigencut, tmp_path):
    graph = write(tmp_path, rows("{},{}"))
    text = pd.Series(dict(KARATE.nodes(data="club"))).to_csv()
    truth = write(tmp_path, text, "results/labels.csv")
    config = write(tmp_path, f"input: {{path: {graph}}}\nk: 2\ntruth: {truth}\n", "job.yaml")
    for command in (
        ("cluster", graph, "-k", 2, "--truth", truth),
        ("cluster", "results/*.csv", "-k", 2),
        ("draw", truth, "-o", "results"),
        ("run", config),
    ):
        refused = eigencut(*command)
        assert refused.status == 2
        assert "would replace" in refused.err
    assert truth.read_text() == text
    assert not (tmp_path / ".eigencut").exists()
    assert eigencut("score", graph, "--labels", truth, "--truth", truth).status == 0
    assert "not written by a run" in eigencut("cluster", graph, "-k", 2).err
    truth.unlink()
    assert eigencut("cluster", graph, "-k", 2).status == 0
    assert eigencut("cluster", graph, "-k", 2, "--set", "align_to=results").status == 0
