import numpy as np
import pytest
import scipy.sparse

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
