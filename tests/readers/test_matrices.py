import gzip
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from eigencut.errors import InputError
from tests.readers.oracle import read, write


@pytest.fixture(name="W")
def signed_matrix():
    rng = np.random.default_rng(0)
    upper = np.triu(rng.integers(-4, 5, (12, 12)) * (rng.random((12, 12)) < 0.5) / 4)
    upper[:, -1] = 0
    return upper + upper.T


def assert_matrix(found, W, ids):
    summed = Counter()
    for source, target, weight in found.entries:
        summed[source, target] += weight
    ids = [str(node) for node in ids]
    assert dict(summed) == {(ids[i], ids[j]): W[i, j] for i, j in np.argwhere(W)}
    assert found.nodes == set(ids)


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("part_bytes", [100, 2**20])
def test_matrix_market_is_read_as_scipy_wrote_it(tmp_path, W, symmetry, form, part_bytes):
    W = W if symmetry == "symmetric" else W + np.tril(W)
    scipy.io.mmwrite(tmp_path / "w.mtx", form(W), symmetry=symmetry)
    assert_matrix(read(tmp_path / "w.mtx", part_bytes, directions="sum"), W, range(1, 13))


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia"])
@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_scipy_npz(tmp_path, W, form, index_type):
    matrix = scipy.sparse.csr_array(W)
    matrix.indices, matrix.indptr = (a.astype(index_type) for a in (matrix.indices, matrix.indptr))
    scipy.sparse.save_npz(tmp_path / "w.npz", matrix.asformat(form))
    found = read(tmp_path / "w.npz", 100)
    assert_matrix(found._replace(entries=[e for e in found.entries if e[2]]), W, range(12))


def test_numpy_and_matlab_files(tmp_path, W):
    S = scipy.sparse.csr_array(W)
    np.save(tmp_path / "a.npy", np.asfortranarray(W.astype(">f4")))
    np.savez(tmp_path / "b.npz", W=W, xy=np.ones((12, 2)))
    parts = {f"adj_{name}": getattr(S, name) for name in ("data", "indices", "indptr", "shape")}
    np.savez(tmp_path / "c.npz", **parts, labels=np.arange(12))
    scipy.io.savemat(tmp_path / "d.mat", {"Problem": {"A": S, "id": 7, "name": "x"}})
    scipy.io.savemat(tmp_path / "e.mat", {"W": W}, format="4")
    write(tmp_path, gzip.compress((tmp_path / "a.npy").read_bytes()), "f.npy.gz")
    for path in tmp_path.iterdir():
        assert_matrix(read(path, 100), W, range(12))


def test_several_matrices_need_a_name(tmp_path, W):
    scipy.io.savemat(tmp_path / "w.mat", {"A": W, "B": 2 * W})
    with pytest.raises(InputError, match=r"A, B.*input\.variable"):
        read(tmp_path / "w.mat")
    assert_matrix(read(tmp_path / "w.mat", variable="B"), 2 * W, range(12))


@pytest.mark.parametrize("nodes", [3, 4, 6, 12])
def test_tables_of_a_matrix(tmp_path, W, nodes):
    W = (W - np.diag(np.diag(W)) + np.eye(12))[:nodes, :nodes]
    names = [f"T {i}" for i in range(nodes)]
    frame, path = pd.DataFrame(W, names, names), tmp_path / "w.csv"
    for options in [
        {},
        {"index_label": "ticker"},
        {"index_label": False},
        {"index": False},
        {"sep": ";", "decimal": ","},
        {"columns": names[::-1]},
    ]:
        frame.to_csv(path, **options)
        assert_matrix(read(path, 100), W, names)
    frame.to_excel(tmp_path / "w.xlsx")
    assert_matrix(read(tmp_path / "w.xlsx"), W, names)
    for options in [{}, {"index": False}]:
        pd.DataFrame(W).to_csv(path, **options)
        assert_matrix(read(path), W, range(nodes))
    np.savetxt(path, W)
    assert_matrix(read(path), W, range(nodes))


def test_a_square_edge_list_is_no_matrix(tmp_path):
    assert len(read(write(tmp_path, "1 2 1\n2 3 1\n3 1 1\n")).entries) == 3
    assert len(read(write(tmp_path, ",0,1\n0,0,1\n1,1,2\n2,2,0\n")).entries) == 3


@pytest.mark.parametrize("name", ["g.graph", "g.txt"])
def test_metis_with_weights_comments_and_isolated_nodes(tmp_path, name):
    text = "% a path\n4 2 1\n2 5\n% between\n1 5 4 7\n\n2 7\n\n"
    found = read(write(tmp_path, text, name), 64)
    assert found.entries == [("1", "2", 5), ("2", "1", 5), ("2", "4", 7), ("4", "2", 7)]
    assert found.nodes == set("1234")


BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.mtx", BANNER + "2 3 1\n1 2 1\n", "2 x 3, not square"),
        ("a.mtx", BANNER.replace("real", "complex") + "2 2 1\n1 2 1 1\n", "complex"),
        ("a.mtx", BANNER + f"{10**12} {10**12} 1\n1 2 1\n", "limit"),
        ("a.mtx", BANNER + f"{10**9} {10**9} 1\n1 2 1\n", "isolated"),
        ("a.mtx", BANNER + "3 3 99\n" + "1 2 1\n" * 98, "98 of the 99"),
        ("a.mtx", BANNER + "3 3 1\n1 2 1\n2 3 1\n", "line 4: more entries"),
        ("a.mtx", BANNER + "3 3 99\n" + "1 2 1\n" * 98 + "0 1 1\n", "line 101: 0 is not a node"),
        ("a.mtx", BANNER + "3 3% 1\n1 2 1\n", "line 2: the size line"),
        ("a.mtx", "3 3 1\n1 2 1\n", "banner"),
        ("a.graph", f"{10**12} 1\n2\n1\n", "limit"),
        ("a.graph", "3 2\n2\n1 4\n2\n", "line 3: 4 is not a node"),
        ("a.graph", "4 3\n2\n1 3\n", "3 neighbours"),
        ("a.graph", "2 1 1\n2 1\n1\n", "line 3: a weight"),
        ("a.graph", "1 2\n2 3\n3 1\n", "input.format to edges"),
        ("a.csv", ",a,b,c\na,0,1,1\nb,1,0,1\n", "2 x 3, not square"),
        ("a.csv", ",a,b,c\nx,0,1,1\ny,1,0,1\nz,1,1,0\n", "line 2: row 'x'"),
        ("a.csv", "0,1,1,0\n1,0,1,1\n1,1,0,0\n", "3 x 4, not square"),
        ("a.csv", ",a,b\na,0,\nb,1,0\n", "line 2: the weight is missing"),
        ("a.npz", "PK\x03\x04 cut short", "damaged"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_matrix_text_is_refused(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, text, name), 200)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((3, 2)), "3 x 2, not square"),
        (np.ones((2, 2), complex), "complex"),
        (np.array([[0, np.nan], [1, 0]]), r"entry \(0, 1\).*NaN"),
        (np.array([[{}, {}], [{}, {}]]), "Object arrays"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, array, message):
    np.save(tmp_path / "w.npy", array)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "w.npy")


def test_sparse_indices_out_of_range_are_refused(tmp_path):
    arrays = {"data": [1.0], "indices": [9], "indptr": [0, 1, 1], "shape": [2, 2], "format": "csr"}
    np.savez(tmp_path / "w.npz", **arrays)
    with pytest.raises(InputError, match="cannot be read as npz"):
        read(tmp_path / "w.npz")


def sides(found):
    return {(u.removeprefix("left:"), v.removeprefix("right:")): w for u, v, w in found.entries}


@pytest.mark.parametrize("shape", [(12, 5), (5, 12), (12, 12)])
def test_a_bipartite_matrix_has_a_node_for_each_row_and_column(tmp_path, W, shape):
    B = W[::-1][: shape[0], : shape[1]]  # whose first row is empty
    np.save(tmp_path / "0.npy", B)
    scipy.sparse.save_npz(tmp_path / "0.npz", scipy.sparse.csr_array(B))
    scipy.io.savemat(tmp_path / "0.mat", {"B": B, "n": 3})
    np.savetxt(tmp_path / "0.txt", B)
    scipy.io.mmwrite(tmp_path / "1.mtx", scipy.sparse.coo_array(B))
    scipy.io.mmwrite(tmp_path / "1.array.mtx", B)
    for path in tmp_path.iterdir():
        start, told = int(path.name[0]), {"format": "matrix"} if path.suffix == ".txt" else {}
        found = read(path, 200, bipartite=True, **told)
        assert sides(found) == {
            (str(i + start), str(j + start)): B[i, j] for i, j in np.argwhere(B)
        }
        assert len(found.nodes) == sum(shape)


@pytest.mark.parametrize("corner", [None, "site"])
@pytest.mark.parametrize("labels", [list("abcdefghijkl"), list(range(101, 113))])
def test_a_bipartite_table_keeps_its_labels(tmp_path, W, corner, labels):
    frame = pd.DataFrame(W[:, :5], pd.Index(labels, name=corner), list("avxyz"))
    frame.to_csv(tmp_path / "b.csv")
    found = read(tmp_path / "b.csv", 200, bipartite=True)
    assert sides(found) == {(str(u), v): w for (u, v), w in frame.stack().items() if w}
    assert len(found.nodes) == 17


def test_a_symmetric_file_as_two_sides_has_both_triangles(tmp_path, W):
    scipy.io.mmwrite(tmp_path / "w.mtx", scipy.sparse.coo_array(W), symmetry="symmetric")
    found = read(tmp_path / "w.mtx", bipartite=True)
    assert sides(found) == {(str(i + 1), str(j + 1)): W[i, j] for i, j in np.argwhere(W)}


@pytest.mark.parametrize("width", [3, 6, 20])
def test_tables_of_points_get_the_hint(tmp_path, width):
    points = np.random.default_rng(0).normal(size=(30, width))
    frame = pd.DataFrame(points).add_prefix("x")
    np.save(tmp_path / "a.npy", points)
    np.savez(tmp_path / "b.npz", X=points, y=np.arange(30))
    np.savetxt(tmp_path / "c.txt", points)
    frame.to_csv(tmp_path / "d.csv", index=False)
    frame.to_csv(tmp_path / "e.csv")
    frame.set_axis([f"p{i}" for i in range(30)]).to_csv(tmp_path / "f.csv", index_label="id")
    frame.to_parquet(tmp_path / "g.parquet")
    pd.DataFrame({"id": range(30), "vector": list(points)}).to_parquet(tmp_path / "h.parquet")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="--points"):
            read(path)


@pytest.mark.parametrize("sizes", ["4 4 2", "2 4 4"])
@pytest.mark.parametrize(("field", "value"), [("pattern", ""), ("integer", " 3"), ("real", " .5")])
def test_a_size_line_behind_a_comment_mark(tmp_path, sizes, field, value):
    text = f"{BANNER.replace('real', field)}% {sizes}\n2 1{value}\n3 2{value}\n"
    found = read(write(tmp_path, text))
    assert (found.pairs, found.nodes) == ({("1", "2"), ("2", "3")}, set("1234"))
    with pytest.raises(InputError, match=r"input\.format to edges|as an edge list"):
        read(write(tmp_path, text.replace(sizes, "no sizes")))


@pytest.mark.parametrize("text", ["3 2 0 0\n2\n1 3\n2\n", "3 2 010 0\n7 2\n7 1 3\n7 2\n"])
def test_a_metis_header_may_have_ncon_0(tmp_path, text):
    assert read(write(tmp_path, text, "g.graph")).pairs == {("1", "2"), ("2", "3")}
