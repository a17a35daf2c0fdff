"""Each public graph against the counts that its SOURCE.txt gives."""

import re
from collections import Counter

import pytest

from eigencut.errors import InputError
from eigencut.readers.labels import read_labels
from tests.readers.oracle import read

COUNTS = re.compile(r"  (.+?): nodes (\d+) .*?entries (\d+); undirected edges (\d+)(.*)")
ALIASES = {"edgeSample_1..10 together": "*[0-9].tsv", "road-usroads.mtx": "derived_usroads.mtx"}


def measured(data, pattern):
    for source in sorted(data.glob("*/SOURCE.txt")):
        for name, *figures in re.findall(pattern, source.read_text()):
            name = ALIASES.get(name, name)
            if any(source.parent.glob(name)):
                yield source.parent / name, figures


def test_graphs_give_their_published_counts(data):
    graphs = list(measured(data, COUNTS))
    assert graphs
    for path, (nodes, entries, edges, rest) in graphs:
        settings = {"missing_weights": 1} if "missing weights" in rest else {}
        if "skew-symmetric" in rest:
            settings["weight"] = "none"
        if "as scipy expands it" in rest:
            settings["directions"] = "sum"
        found = read(path, 2**19, **settings)
        counts = len(found.nodes), len(found.entries), len(found.pairs)
        assert counts == (int(nodes), int(entries), int(edges)), path
        if (negative := re.search(r"negative entries (\d+)", rest)) and "weight" not in settings:
            assert sum(entry[2] < 0 for entry in found.entries) == int(negative[1]), path
        if missing := re.search(r"missing weights (\d+)", rest):
            assert found.counts["missing_weights_filled"] == int(missing[1]), path


def test_label_files_give_their_published_classes(data):
    files = list(measured(data, r"  (\S+): labels (\d+); classes (\d+) \(sizes (\d+)\.\.(\d+)"))
    assert files
    for path, figures in files:
        sizes = Counter(read_labels(str(path)).classes.to_pylist()).values()
        assert [sum(sizes), len(sizes), min(sizes), max(sizes)] == list(map(int, figures)), path


def test_the_sides_of_a_bipartite_graph_stay_apart(data):
    found = read(data / "fmt-konect/out.brunson_southern-women_southern-women")
    assert (len(found.nodes), len(found.pairs)) == (10, 14)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("bitcoin-otc/bitcoin_otc.csv", "line 571: the weight is missing"),
        ("fmt-matrix-market/lp_afiro.mtx", "27 x 51"),
        ("fmt-matrix-market/matrix_array_*_general.mtx", "one graph"),
        ("fmt-matrix-market/matrix_array_real_general.mtx", "3 x 2"),
        ("fmt-matrix-market/matrix_coordinate_complex_hermitian.mtx", "complex"),
        ("fmt-matrix-market/matrix_coordinate_real_skew-symmetric.mtx", "cancel"),
        ("fmt-neo4j-csv/social-nodes.csv", "one column"),
        ("fmt-neo4j-csv/transport-nodes.csv", "unlikely node ids"),
        ("graphchallenge-50000/*.tsv", "truePartition"),
        ("email-eu-core/email*", "nodes and classes"),
    ],
)
def test_refusals(data, name, message):
    with pytest.raises(InputError, match=message):
        read(data / name)
