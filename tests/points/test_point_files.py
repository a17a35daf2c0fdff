"""Tables of points in files, through the stage and through the command line."""

import gzip
import json
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numcodecs
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse as sp
import zarr
from sklearn.datasets import make_blobs, make_moons
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

from eigencut import InputError
from eigencut.config.input import Input, Points
from eigencut.points import graph
from eigencut.points.in_memory import fit_points
from eigencut.stages.ingest import locate
from eigencut.stages.ingest.neighbours import neighbours
from eigencut.store.cache import Cache
from eigencut.store.graph import StoredIds, graph_source
from eigencut.workers.runtime import PROCESS_BYTES

X = np.round(make_blobs(90, 4, random_state=0)[0] * 64) / 64
NAMES = [f"p{row:02}" for row in range(90)]
FRAME = pd.DataFrame(X, columns=list("abcd"))
NAMED = FRAME.set_axis(NAMES)


@pytest.fixture
def read(tmp_path, monkeypatch, runtime):
    """Runs the stage on a path. Returns the weights, the ids and the description."""
    monkeypatch.chdir(tmp_path)

    def run(path, source=None, runtime=runtime, **settings):
        source = Input(path=path, **source or {})
        with (
            Cache(tempfile.mkdtemp(dir=tmp_path)) as cache,
            cache.transaction("ingest", "a") as transaction,
        ):
            entry = neighbours(
                locate(source)[0], source, Points(**settings), 0, runtime, transaction
            )
        pieces, ids = (
            [piece.load() for piece in graph_source(entry).pieces],
            StoredIds(entry).read(),
        )
        W = sp.vstack([sp.csr_array(piece[::-1], (piece.rows, len(ids))) for piece in pieces])
        assert not list(Path(transaction.url).glob("spill/*/*"))
        return W, ids.to_pylist(), entry.meta

    return run


def assert_graph_of(points, W, runtime, **settings):
    assert abs(W - fit_points(points, Points(**settings), 0, runtime)[0]).max() < 1e-9


def vectors(spell=list):
    return pd.DataFrame({"text": "a,\nb", "doc_id": NAMES, "embedding": map(spell, X.tolist())})


def in_parts(write):
    def write_parts(path):
        Path(path).mkdir()
        for part, rows in enumerate((slice(0), slice(40), slice(40, None))):
            write(NAMED[rows], f"{path}/part-{part}")

    return write_parts


def tensors(path):
    column = pa.FixedShapeTensorArray.from_numpy_ndarray(X.astype(np.float32))
    pq.write_table(pa.table({"vector": column}), path)


NUMBERED = {
    "bare.csv": lambda path: np.savetxt(path, X, delimiter=","),
    "commented.txt": lambda path: np.savetxt(path, X, header="a b c d"),
    "header.tsv": lambda path: FRAME.to_csv(path, sep="\t", index=False),
    "numbered.csv": lambda path: pd.DataFrame(X).to_csv(path, index=False),
    "indexed.csv.gz": lambda path: pd.DataFrame(X).to_csv(path),
    "counted.csv": lambda path: FRAME.to_csv(path, header=False),
    "european.csv": lambda path: FRAME.to_csv(path, sep=";", decimal=",", index=False),
    "trailing.csv": lambda path: FRAME.to_csv(path, index=False, lineterminator=",\r\n"),
    "sheet.xlsx": lambda path: FRAME.to_excel(path, index=False),
    "plain.parquet": lambda path: FRAME.astype({"b": "f4"}).to_parquet(path, row_group_size=7),
    "tensors.parquet": tensors,
    "rows.npy": lambda path: np.save(path, X.astype(">f4")),
    "columns.npy": lambda path: np.save(path, np.asfortranarray(X)),
    "integers.npy": lambda path: np.save(path, (X * 64).astype(np.int16)),
    "both.npz": lambda path: np.savez_compressed(path, X=np.asfortranarray(X), y=X[:, 0]),
    "sparse.npz": lambda path: sp.save_npz(path, sp.csc_array(X)),
    "array.zarr": lambda path: zarr.create_array(path, data=X, chunks=(20, 3)),
    "old.zarr": lambda path: zarr.open_group(path, zarr_format=2).create_array("in/X", data=X),
}
WITH_IDS = {
    "index.csv": lambda path: NAMED.to_csv(path),
    "shuffled.csv": lambda path: FRAME.assign(id=NAMES)[::-1].to_csv(path),
    "words.txt": lambda path: NAMED.to_csv(path, sep=" ", header=False),
    "r.txt": lambda path: NAMED.to_csv(path, sep=" ", index_label=False),
    "lists.csv": lambda path: vectors().to_csv(path, index=False),
    "printed.tsv": lambda path: vectors(np.array).to_csv(path, sep="\t", index=False),
    "index.parquet": lambda path: NAMED.rename_axis("cell").to_parquet(path),
    "lists.parquet": lambda path: vectors().to_parquet(path),
    "csv-parts": in_parts(pd.DataFrame.to_csv),
    "parquet-parts": in_parts(pd.DataFrame.to_parquet),
}


@pytest.mark.parametrize("name", NUMBERED | WITH_IDS)
def test_every_format_gives_the_graph_of_its_points(name, read, runtime):
    (NUMBERED | WITH_IDS)[name](name)
    W, ids, meta = read(name)
    assert_graph_of(X, W, runtime)
    assert ids == (NAMES if name in WITH_IDS else list(range(90)))
    assert len(meta["warnings"]) == (name == "counted.csv")
    said = {"dimensions": 4, "metric": "euclidean", "neighbours": 10, "search": "exact"}
    assert said.items() <= meta["reading"].items()


def test_columns_are_chosen_by_name_or_number(read, runtime):
    FRAME.assign(kind="k", label=1, n=range(89, -1, -1), flag=X[:, 0] > 0).to_csv("t.csv")
    W, _, meta = read("t.csv", ignore=["kind", 7])
    assert_graph_of(np.c_[X, X[:, 0] > 0], W, runtime)
    assert ["'label'" in warning for warning in meta["warnings"]] == [True]
    W, _, meta = read("t.csv", columns=["a", 3], id="n", metric="cosine")
    assert_graph_of(X[::-1, [0, 2]], W, runtime, metric="cosine")
    assert not meta["warnings"]


def test_scaling_and_pca_agree_with_scikit_learns_and_keep_copies_equal(read, runtime):
    points = np.c_[X * [1, 1, 1e4, 1], np.full(90, 0.1)][[*range(90), 3, 3]]
    pd.DataFrame(points, columns=list("abcde")).to_csv("t.csv", index=False)
    assert "variance lies in column 'c'" in read("t.csv")[2]["warnings"][0]
    W, _, meta = read("t.csv", scale=True, pca=3, metric="cosine")
    model = PCA(3).fit(scaled := scale(points[:, :4]))
    expected = model.transform(scaled[:90])[[*range(90), 3, 3]]
    assert_graph_of(expected, W, runtime, metric="cosine")
    kept = model.explained_variance_ratio_.sum()
    assert meta["reading"]["pca"]["variance_kept"] == pytest.approx(kept, abs=1e-4)
    assert (meta["counts"]["duplicate_points"], meta["warnings"]) == (2, [])


def test_pca_of_a_wide_table_keeps_the_distances_within_its_few_dimensions(read, runtime):
    random = np.random.default_rng(0)
    points = random.normal(size=(520, 3))
    np.save("t.npy", points @ np.linalg.qr(random.normal(size=(510, 3)))[0].T + 7)
    assert_graph_of(points, read("t.npy", pca=3)[0], runtime)


@pytest.mark.parametrize("name", ["t.csv", "t.npy"])
def test_a_table_larger_than_the_memory_gives_the_same_graph(name, read, runtime):
    points = np.asfortranarray(np.random.default_rng(0).integers(0, 99, (2500, 12)))
    np.savetxt("t.csv", points, "%d"), np.save("t.npy", points)
    W, _, _ = read(name, runtime=replace(runtime, memory=PROCESS_BYTES + 2**19), neighbours=3)
    assert_graph_of(points.astype(float), W, runtime, neighbours=3)


def text(content):
    return lambda path: Path(path).write_text(content)


def cut_short(path):
    np.save(path, X)
    Path(path).write_bytes(Path(path).read_bytes()[:-9])


def pickled(path):
    zarr.create_array(path, data=X, zarr_format=2, compressors=numcodecs.Pickle())


ROWS = "id,x,y\n7,1,2\n8,3,1\n9,0,5\n"


@pytest.mark.parametrize(
    ("name", "write", "settings", "cause"),
    [
        ("t.csv", FRAME.assign(kind="k").to_csv, {}, r"'kind' holds text.*ignore to \['kind'\]"),
        ("t.csv", text(ROWS + "10,,4\n"), {}, "line 5, column 'x'.*missing"),
        ("t.csv", text(ROWS + "10,4\n"), {}, "line 5, column 'y'.*missing"),
        ("t.csv", text(ROWS + "10,4,-inf\n"), {}, "line 5, column 'y'.*infinite"),
        ("t.csv", text(ROWS + "10,4,many\n"), {}, "line 5, column 'y': 'many' is not a number"),
        ("t.csv", text(ROWS + "10,4,4,4\n"), {}, "line 5: 4 fields"),
        ("t.csv", text(ROWS + "8,4,4\n"), {}, "points 2 and 4.*id '8'"),
        ("t.csv", text("NA,1\n2,3\n4,5\n"), {}, "line 1, column 0.*missing"),
        ("t.csv", text('id,v\na,"[1,2]"\nb,"[3]"\n'), {}, "line 3, column 'v'.*has 1 numbers"),
        ("t.csv", text('id,v\na,"[1,2]"\nb,\n'), {}, "line 3, column 'v'.*has 0 numbers"),
        ("t.csv", text("x,y\n"), {}, "no points"),
        ("t.csv", text(ROWS), {"id": "key"}, "points.id has 'key'.*one of id, x, y"),
        ("t.csv", text(ROWS), {"pca": 3}, "at most 2"),
        ("t.csv", text(ROWS), {"source": {"weight": "x"}}, "input.weight is about edges"),
        ("t.parquet", FRAME.mask(X[4, 1] == FRAME).to_parquet, {}, "row 5, column 'b'.*missing"),
        ("t.parquet", vectors().assign(more=list(X)).to_parquet, {}, "points.columns"),
        ("t.npy", lambda path: np.save(path, X[0]), {}, r"shape \(4,\)"),
        ("t.npy", lambda path: np.save(path, X.astype(object)), {}, "array of object"),
        ("t.npy", lambda path: np.save(path, [[1, 2], [np.nan, 0]]), {}, r"\(1, 0\).*missing"),
        ("t.npy", lambda path: np.save(path, X), {"ignore": [0]}, "points.ignore"),
        ("t.npy", cut_short, {}, "ends before"),
        ("t.npz", lambda path: np.savez(path, a=X, b=X), {}, "input.variable"),
        ("t.zarr", pickled, {}, "pickl"),
        ("t.gml", text("graph [ node [ id 0 ] ]"), {}, "not a table of points"),
    ],
)
def test_faults_are_named_by_their_column_or_row(name, write, settings, cause, read):
    write(name)
    with pytest.raises(InputError, match=cause):
        read(name, **settings)


def as_lines(words, delimiter=" ", end=""):
    rows = ([word, *map(str, row)] for word, row in zip(words, X.tolist(), strict=True))
    return "".join(delimiter.join(row) + end + "\n" for row in rows)


def assert_points(found, words, runtime):
    """The graph is that of X, with a node for each word."""
    W, ids, _ = found
    assert sorted(ids) == sorted(words)
    assert_graph_of(X[[words.index(word) for word in ids]], W, runtime)


@pytest.mark.parametrize("odd", [['"'], ['"well', 'said"'], ["#", "%", "##s", ",", "\xa0", '""']])
@pytest.mark.parametrize(
    ("top", "delimiter", "end"), [("", " ", ""), ("90 4\n", " ", " "), ("", "\t", "")]
)
def test_every_word_of_word_vectors_is_a_point(odd, top, delimiter, end, read, runtime):
    words = NAMES.copy()
    for row, word in enumerate(odd):
        words[7 * row] = "the" if (word, delimiter) == ("\xa0", "\t") else word
    Path("t.txt").write_text(top + as_lines(words, delimiter, end), "utf-8")
    assert_points(found := read("t.txt"), words, runtime)
    assert not found[2]["warnings"]


def test_vectors_of_nodes_keep_their_ids_and_their_count(read, runtime):
    ids = (3 * np.random.default_rng(0).permutation(90)).tolist()
    Path("t.emb").write_text("90 4\n" + as_lines(map(str, ids)))
    assert_points(read("t.emb"), ids, runtime)
    assert_points(read("t.emb", {"skip_lines": 1}), ids, runtime)
    Path("t.emb").write_text("91 4\n" + as_lines(map(str, ids)))
    with pytest.raises(InputError, match=r"declares 91 vectors.*has 90"):
        read("t.emb")


def test_words_that_a_writer_quoted_lose_their_quotes(read, runtime):
    Path("t.txt").write_text(as_lines(f'"{name}"' for name in NAMES))
    assert_points(read("t.txt"), NAMES, runtime)


def test_rows_that_pass_for_comments_are_counted(read, runtime):
    words = ["% change", *NAMES[1:-1], "##s"]
    Path("t.csv").write_text("name,a,b,c,d\n# a note\n" + as_lines(words, ","))
    meta = read("t.csv")[2]
    assert (meta["counts"]["entries"], meta["counts"]["commented_rows"]) == (88, 2)
    assert "input.comments to none" in meta["warnings"][0]
    assert read("t.csv", {"comments": "#%"})[2]["warnings"] == []
    Path("t.csv").write_text("name,a,b,c,d\n" + as_lines(words, ","))
    assert_points(read("t.csv", {"comments": "none"}), words, runtime)


CSV = NAMED.rename_axis("name").to_csv()
HEADER, *LINES = CSV.splitlines(keepends=True)


@pytest.mark.parametrize(
    "content",
    [
        "Shop figures\n\n" + CSV,
        "sep=,\n" + CSV,
        "Figures, by shop\nRows,90\n" + CSV,
        "Figures by shop\n" + CSV.replace(",", " "),
        "# " + CSV.replace(",", " "),
        "".join([HEADER, *LINES[:40], HEADER, *LINES[40:]]),
        re.sub(r"-([\d.]+)", r"(\1)", CSV),
        re.sub(r"-([\d.]+)", r"(\1)", CSV).replace(",", ";").replace(".", ","),
        CSV.replace(",", "::"),
    ],
    ids=range(9),
)
def test_spreadsheets_give_the_plain_tables_points(content, read, runtime):
    Path("t.csv").write_text(content)
    assert_points(found := read("t.csv"), NAMES, runtime)
    assert (found[2]["reading"]["id"], found[2]["reading"]["coordinates"]) == ("name", [*"abcd"])


@pytest.mark.parametrize("name", ["Total", "grand total", "Sum", "Average"])
def test_a_last_row_of_totals_is_refused_until_it_is_settled(name, read, runtime):
    Path("t.csv").write_text(f"{CSV}{name},1,,3,4\n")
    with pytest.raises(InputError, match=r"line 92.*skip_footer to 1"):
        read("t.csv")
    assert_points(read("t.csv", {"skip_footer": 1}), NAMES, runtime)


def test_totals_under_any_name_or_between_the_rows_draw_a_warning(read):
    sums = ",".join(["Summe", *(f"{total:.2f}" for total in X.sum(axis=0))]) + "\n"
    for lines, doubt in [
        ([*LINES, sums], "last row is the sum"),
        ([sums, *LINES], "first row is the sum"),
        ([*LINES[:9], "Subtotal,1,2,3,4\n", *LINES[9:]], "'Subtotal' was read as a point"),
    ]:
        Path("t.csv").write_text("".join([HEADER, *lines]))
        assert doubt in read("t.csv")[2]["warnings"][0]


@pytest.mark.parametrize(("column", "values"), [(4, 3), (0, 3), (2, 5), (0, 1000)])
@pytest.mark.parametrize("style", ["%g", "%.18e"])
def test_a_class_or_id_without_a_name_is_no_silent_coordinate(column, values, style, read, runtime):
    np.savetxt("t.csv", np.insert(X, column, 7 * np.arange(90) % values, axis=1), style, ",")
    assert f"Put {column} in points.ignore" in read("t.csv")[2]["warnings"][0]
    assert read("t.csv", ignore=[column])[2]["warnings"] == []


@pytest.mark.parametrize("index_label", [None, False])
def test_a_lone_name_above_one_coordinate_is_no_title(index_label, read, runtime):
    FRAME[["a"]].to_csv("t.csv", index_label=index_label)
    W, _, meta = read("t.csv")
    assert_graph_of(X[:, :1], W, runtime)
    assert not meta["warnings"]


def test_percentages_are_not_taken_for_ids(read):
    FRAME.assign(share=[f"{row}.5%" for row in range(90)]).to_csv("t.csv", index=False)
    with pytest.raises(InputError, match=r"'share' holds text.*units"):
        read("t.csv")


@pytest.mark.parametrize("form", [sp.coo_array, np.asarray])
def test_the_rows_of_a_matrix_market_file_are_points(form, read, runtime):
    points = np.where(X > 0, X, 0)
    scipy.io.mmwrite("t.mtx", form(points))
    W, ids, meta = read("t.mtx")
    assert_graph_of(points, W, runtime)
    assert (ids, meta["reading"]["dimensions"]) == ([*range(1, 91)], 4)


def test_advice_fits_points_and_works(read, runtime):
    attributes = "".join(f"@attribute {name} real\n" for name in "abcd")
    rows = FRAME.to_csv(header=False, index=False)
    Path("t.arff").write_text(f"% notes\n@relation r\n{attributes}\n@DATA\n{rows}")
    with pytest.raises(InputError, match=r"ARFF.*skip_lines to 8"):
        read("t.arff")
    assert_graph_of(X, read("t.arff", {"skip_lines": 8})[0], runtime)
    Path("t.h5").write_bytes(b"\x89HDF\r\n")
    with pytest.raises(InputError, match="Save the points as CSV"):
        read("t.h5")


def test_near_copies_are_counted(read, runtime):
    points = np.r_[X, X[0] + 1e-4 * np.random.default_rng(0).normal(size=(12, 4))]
    np.save("t.npy", points)
    W, _, meta = read("t.npy", runtime=replace(runtime, memory=PROCESS_BYTES + 2**19))
    assert_graph_of(points, W, runtime)
    assert (meta["counts"]["near_copies"], meta["counts"]["duplicate_points"]) == (12, 0)


def test_the_closing_summary_names_the_columns(eigencut):
    NAMED.rename_axis("cell").assign(kind="k").to_csv("t.csv")
    out = eigencut("cluster", "t.csv", "--points", "-k", 2, "--set", "points.ignore=[kind]").out
    assert "id 'cell'; coordinates 'a', 'b', 'c', 'd'; ignored 'kind'" in out


def write_moons():
    points, moon = make_moons(700, noise=0.06, random_state=0)
    table = pd.DataFrame(points, [f"m{row}" for row in range(700)], ["x", "y"])
    Path("moons.csv.gz").write_bytes(gzip.compress(table.to_csv().encode()))
    return pd.Series(moon, table.index)


def agreement(truth, folder="results"):
    labels = pd.read_csv(f"{folder}/labels.csv", index_col="node")["cluster"]
    return adjusted_rand_score(truth, labels[truth.index])


def test_the_commands_share_one_cached_graph(eigencut):
    truth = write_moons()
    assert "recall: 1" in eigencut("inspect", "moons.csv.gz", "--points").out
    Path("job.yaml").write_text("input: {path: moons.csv.gz}\nk: 2\npoints:\n")
    assert eigencut("run", "job.yaml").status == 0
    first = json.loads(Path("results/summary.json").read_text())
    assert agreement(truth) == 1
    assert next(iter(first["stages"].values()))["cached"]
    eigencut("cluster", "moons.csv.gz", "--points", "-k", 2, "--set", "points.neighbours=20")
    second = json.loads(Path("results/summary.json").read_text())
    assert second["input"]["reading"]["neighbours"] == 20
    assert second["edges"] > first["edges"]


@pytest.mark.slow
def test_worker_processes_find_the_same_clusters(eigencut, monkeypatch):
    monkeypatch.setattr(graph, "_CHEAP", 0)
    truth = write_moons()
    settings = "compute={scheduler: processes, workers: 2}", "points.scale=true"
    options = [word for setting in settings for word in ("--set", setting)]
    assert eigencut("cluster", "moons.csv.gz", "--points", "-k", 2, *options).status == 0
    assert agreement(truth) == 1
