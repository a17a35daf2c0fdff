import re
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import scipy.sparse
import xarray
import zarr

from eigencut.config.input import Input
from eigencut.stages.ingest import ingest, locate
from eigencut.store.cache import Cache
from eigencut.store.folders import open_folder
from eigencut.store.graph import StoredIds, graph_source
from eigencut.workers.runtime import PROCESS_BYTES, Runtime


@pytest.mark.slow
def test_a_graph_is_shuffled_through_any_storage_and_read_back_from_it(url, tmp_path):
    upper = scipy.sparse.triu(scipy.sparse.random(200, 200, 0.15, random_state=0), 1).tocoo()
    lines = (f"{u},{v},{w}\n" for u, v, w in zip(upper.row, upper.col, upper.data, strict=True))
    (tmp_path / "edges.csv").write_text("source,target,weight\n" + "".join(lines))
    spilling = Runtime(processes=2, threads=1, memory=PROCESS_BYTES + 2**19)
    path = str(tmp_path / "edges.csv")
    for _ in ("from the file", "from the stored graph"):
        files, key = locate(Input(path=path))
        with Cache(url) as cache, cache.transaction("ingest", key) as transaction:
            entry = ingest(files, Input(path=path), spilling, transaction)
        pieces = [piece.load() for piece in graph_source(entry).pieces]
        W = scipy.sparse.vstack([scipy.sparse.csr_array(p[::-1], (p.rows, 200)) for p in pieces])
        np.testing.assert_array_equal(W.toarray(), (upper + upper.T).toarray())
        assert len(pieces) > 1 and StoredIds(entry).read().to_pylist() == list(range(200))
        assert set(open_folder(entry.url).sizes()) == {*entry.record.files, "eigencut-entry.json"}
        path = entry.url


@pytest.fixture
def stored(eigencut):
    """A run's weights, and the folders of its store that hold arrays."""
    upper = scipy.sparse.triu(scipy.sparse.random(60, 60, 0.3, random_state=0), 1).tocoo()
    lines = (f"{u},{v},{w}\n" for u, v, w in zip(upper.row, upper.col, upper.data, strict=True))
    Path("edges.csv").write_text("source,target,weight\n" + "".join(lines))
    finished = eigencut("cluster", "edges.csv", "-k", 3, "-o", "out", "--set", "store=store")
    assert finished.status == 0, finished.err
    groups = {path.parts[2]: path.parent for path in Path("store").glob("*/*/*/*/zarr.json")}
    return (upper + upper.T).toarray(), groups


def test_the_manuals_example_opens_a_stored_graph_with_zarr_and_dask_alone(stored):
    W, groups = stored
    manual = (Path(__file__).parents[2] / "docs/storage.md").read_text("utf-8")
    (code,) = (c for c in re.findall("```python\n(.*?)```", manual, re.S) if "dask.array" in c)
    assert "eigencut" not in code
    exec(code, example := {})
    edges = example["lazy_edges"](str(groups["ingest"]))
    assert all(isinstance(column, da.Array) for column in edges)
    rows, columns, weights = da.compute(*edges)
    np.testing.assert_array_equal(scipy.sparse.coo_array((weights, (rows, columns))).toarray(), W)


def test_xarray_opens_a_piece_an_embedding_and_every_other_entry(stored):
    W, groups = stored
    piece = xarray.open_zarr(groups["ingest"] / "pieces/0", consolidated=False)
    assert dict(piece.sizes) == {"row_bound": 61, "entry": np.count_nonzero(W)}
    np.testing.assert_array_equal(piece.weights, W[W != 0])
    opened = {stage: xarray.open_zarr(path, consolidated=False) for stage, path in groups.items()}
    assert opened["ingest"].ids.dims == opened["analyse"].degree.dims == ("node",)
    np.testing.assert_allclose(opened["analyse"].degree, W.sum(axis=1))
    embedding = opened["eigensolve"]["embedding.zarr"]
    published = zarr.open_array("out/embedding.zarr", mode="r")
    assert embedding.dims == published.metadata.dimension_names == ("node", "vector")
    np.testing.assert_array_equal(embedding, published[:])


def test_zarrs_own_settings_do_not_change_the_format(tmp_path):
    settings = {"default_zarr_format": 2, "array.order": "F"}
    X = np.arange(6.0).reshape(3, 2)
    with zarr.config.set(settings), Cache(tmp_path) as cache, cache.transaction("a", "b") as new:
        entry = new.commit({}, [new.write("X", X)])
        np.testing.assert_array_equal(entry.read("X"), X)
    np.testing.assert_array_equal(zarr.open_group(entry.url, mode="r")["X"][:], X)
