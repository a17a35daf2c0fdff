"""The page of the clusters' history, in a dated folder on S3."""

from pathlib import Path

import pytest

import eigencut
from eigencut.store.folders import open_folder


@pytest.mark.slow
def test_a_backfilled_night_is_joined_to_the_next(bucket, tmp_path):
    graph = Path(__file__).parents[2] / "configs/graphs/factions.csv"
    config = {"input": {"path": str(graph)}, "output": f"{bucket}/out", "store": str(tmp_path)}
    for day in "2026-03-02", "2026-03-01":
        assert eigencut.run(config, date=day).lineage.empty
    page = open_folder(config["output"]).read("history.html").decode()
    assert 'href="2026-03-01/report.html"' in page and 'href="2026-03-02/report.html"' in page
    assert page.count("<title>6 nodes from") == 3
