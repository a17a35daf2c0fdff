import re
from types import SimpleNamespace

import pytest

from eigencut import ResourceError
from eigencut.blocked.pieces import PIECE_ENTRIES, GraphSource
from eigencut.job.memory import HIERARCHY_KEPT, plan_memory
from eigencut.spectral.spectrum import wide_block_width
from eigencut.workers.runtime import PROCESS_BYTES, Runtime


def source(nodes, entries, piece):
    count = -(-entries // piece)
    pieces = (SimpleNamespace(rows=nodes // count, nnz=entries // count),) * count
    rest = SimpleNamespace(rows=nodes % count, nnz=entries % count)
    return GraphSource((*pieces, rest), weighted=False, signed=False)


@pytest.mark.slow
@pytest.mark.parametrize("processes", [1, 4])
@pytest.mark.parametrize("k", [2, 17, 64, 500])
@pytest.mark.parametrize(("nodes", "entries"), [(230_000, 1_400_000), (20_000_000, 2 * 10**9)])
def test_the_limit_that_a_refusal_names_has_room_for_a_wide_float64_solve(
    nodes, entries, k, processes
):
    with pytest.raises(ResourceError, match="method: multilevel") as refusal:
        plan_memory(source(nodes, entries, 2**19), k, 4, Runtime(processes, 2, PROCESS_BYTES), None)
    named = float(re.search(r"needs about ([\d.]+) GB", str(refusal.value))[1]) * 1e9
    # Under the higher limit, ingest cuts larger pieces.
    graph = source(nodes, entries, PIECE_ENTRIES)
    plan = plan_memory(graph, k, 4, Runtime(processes, 2, int(named)), None)
    hierarchy = min(HIERARCHY_KEPT * plan.vector_bytes, 30 * entries + 60 * nodes)
    assert plan.vector_bytes - hierarchy >= 3 * 8 * wide_block_width(k - 1) * graph.nodes
    assert "is enough" not in plan.remedy


def test_a_plan_without_eigenvectors_fits_where_no_block_of_them_would():
    graph, runtime = source(10**6, 3 * 10**6, 2**20), Runtime(1, 2, PROCESS_BYTES + 170 * 10**6)
    assert plan_memory(graph, 0, 4, runtime, None).resident
    with pytest.raises(ResourceError):
        plan_memory(graph, 2, 4, runtime, None)


@pytest.mark.parametrize(("nodes", "blocks"), [(100_000, 1), (10**7, 4)])
def test_only_a_large_graph_is_shared_among_the_workers(nodes, blocks):
    graph = source(nodes, 3 * nodes, 2**20)
    assert plan_memory(graph, 16, 4, Runtime(4, 1, 64 * 10**9), None).blocks == blocks
