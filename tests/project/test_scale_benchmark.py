import pytest

from benchmarks import scale


@pytest.mark.slow
def test_the_billion_edge_run_works_at_a_small_size(tmp_path, capsys):
    scale.billion(tmp_path, nodes=20_000, edges=600_000)
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines() if "M edges" in line]
    assert [float(row[-2]) > 0.99 for row in rows] == [True, True]
