"""How a job's memory is shared out, and whether the job fits at all."""

from dataclasses import dataclass

from eigencut.blocked.pieces import GraphSource
from eigencut.blocked.runtime import PROCESS_BYTES, Runtime
from eigencut.errors import ResourceError
from eigencut.spectral.lanczos import SPARE_BLOCKS
from eigencut.spectral.spectrum import block_width

# Degrees, components, labels and their working copies. Every process may hold these.
NODE_BYTES = 120
# For each entry of a graph that one task refines: all levels, and the room to build the next.
WINDOW_BYTES = 100
_SMALLEST_WINDOW = 100_000


@dataclass(frozen=True)
class MemoryPlan:
    blocks: int
    resident: bool  # the workers hold the graph; otherwise each pass reads it from the store
    vector_bytes: float  # for the eigensolver, over all workers
    window: int  # entries that one task may refine
    whole: bool  # one task can reorder and coarsen the entire graph


def plan_memory(
    source: GraphSource, vectors: int, itemsize: int, runtime: Runtime, blocks: int | None
) -> MemoryPlan:
    """Plan for that many eigenvectors, or raise `ResourceError`. Figures are for one process."""
    nodes, processes = source.nodes, runtime.processes
    blocks = blocks or processes
    entry = 12 if source.weighted else 4
    row = block_width(vectors - 1) * itemsize
    least_vectors = nodes * ((SPARE_BLOCKS + 1) * row + vectors * itemsize // 4) / processes
    # While it multiplies, a block copies its own rows, makes as many, and has the rows that it
    # touches three times: to send, as received, and beside its own.
    touched = min(nodes * (blocks - 1) / blocks, source.nnz / blocks)
    running = min(runtime.threads, -(-blocks // processes))
    exchange = running * (2 * nodes / blocks + 3 * touched) * row if blocks > 1 else 0
    pieces = running * 3 * entry * max(piece.nnz for piece in source.pieces)
    graph = (entry + 4 * (blocks > 1)) * source.nnz / processes + 16 * nodes / processes
    fixed = NODE_BYTES * nodes + exchange
    spare = runtime.spare_memory - fixed
    resident = graph + pieces + least_vectors <= spare
    spare -= graph + pieces if resident else pieces
    if least_vectors > spare:
        raise _refusal(source, vectors, runtime, PROCESS_BYTES + fixed + pieces + least_vectors)
    embedding = nodes * vectors * 8 / processes
    window = max(int((spare - embedding) / WINDOW_BYTES), _SMALLEST_WINDOW)
    # Reordering takes two copies of the graph, and coarsening it a third with weights.
    whole = resident and (2 * entry + 16) * source.nnz + 60 * nodes <= spare
    return MemoryPlan(blocks, resident, spare * processes, window, whole)


def _refusal(source: GraphSource, vectors: int, runtime: Runtime, needed: float) -> ResourceError:
    size = f"{source.nodes:,} nodes" + (f", {vectors} eigenvectors" if vectors else "")
    return ResourceError(
        f"The job needs about {needed / 1e9:.2f} GB in each process, and may use "
        f"{runtime.memory / 1e9:.2f} GB ({size}). "
        f"Raise compute.memory_limit{', add workers, or lower k' if vectors else ''}."
    )
