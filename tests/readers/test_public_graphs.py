"""Each public file against counts that were taken from it without eigencut."""

import csv
from collections import Counter
from pathlib import Path

import pytest

from eigencut.errors import InputError
from tests.readers.oracle import read, read_labels


def expected(name):
    with Path(__file__).with_name(name).open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_graphs_give_their_published_counts(data):
    for row in expected("public_graphs.csv"):
        found = read(
            data / row["file"], 2**19, **dict(s.split("=") for s in row["settings"].split())
        )
        counts = len(found.nodes), len(found.entries), len(found.pairs)
        assert counts == (int(row["nodes"]), int(row["entries"]), int(row["edges"])), row
        if row["negative"]:
            assert sum(entry[2] < 0 for entry in found.entries) == int(row["negative"]), row
        if row["missing"]:
            assert found.counts["missing_weights_filled"] == int(row["missing"]), row


def test_label_files_give_their_published_classes(data):
    for row in expected("public_labels.csv"):
        sizes = Counter(read_labels(str(data / row.pop("file"))).classes.to_pylist()).values()
        assert [sum(sizes), len(sizes), min(sizes), max(sizes)] == [*map(int, row.values())], row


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
