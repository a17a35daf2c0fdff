"""How a job's memory is shared out, and whether the job fits at all.

Figures are for one process unless they say otherwise.
"""

from dataclasses import dataclass, replace
from math import ceil

from eigencut import progress
from eigencut.blocked.pieces import PIECE_ENTRIES, GraphSource
from eigencut.blocked.weighted import NODE_ENTRIES, paying_tasks
from eigencut.errors import ResourceError
from eigencut.spectral.spectrum import block_width, wide_block_width
from eigencut.spectral.thresholds import HIERARCHY_BUILD, LANES, SPARE_BLOCKS
from eigencut.workers.runtime import PROCESS_BYTES, Runtime

# For each node of a block: degrees, components, labels and their working copies. For each node of
# its halo: its number, and the labels that are sent, received and kept.
NODE_BYTES, HALO_BYTES = 120, 24
# For each entry and node of a block, in repartitioning: its halo, coarse rows and copies.
REPARTITION_ENTRY_BYTES, REPARTITION_NODE_BYTES = 50, 80
# For each entry of a graph that one task refines: all levels, and the room to build the next.
TASK_ENTRY_BYTES = 100
# Smaller boundary bands would take longer to extract than to refine.
LEAST_TASK_ENTRIES = 100_000
# A piece in use exists as read, as cut to a block's rows, and with its columns renamed.
PIECE_COPIES = 3
# Reordering holds the graph twice, and for each node its number in both orders and in the search.
REORDER_COPIES, REORDER_NODE_BYTES = 2, 60
# The share of the free memory that a hierarchy keeps at most, once it is built.
HIERARCHY_KEPT = 0.2
# What a hierarchy keeps with unlimited memory, for each entry and node of the graph.
HIERARCHY_ENTRY_BYTES, HIERARCHY_NODE_BYTES = 30, 60
MOST_WORKERS = 1024
# The allocator keeps freed blocks for later, so only this share of the free memory is planned on.
USABLE = 0.9


@dataclass(frozen=True)
class MemoryPlan:
    blocks: int
    resident: bool  # the workers hold the graph; otherwise each pass reads it from the store
    vector_bytes: float  # for the eigensolver and the hierarchy, over all workers
    task_entries: int  # the most that one task may refine
    reorders: bool  # a task has room to reorder its block
    repartitions: bool  # the workers have room to move rows between blocks
    remedy: str  # the advice for a step that finds the memory too small

    @property
    def hierarchy_bytes(self) -> float:
        return HIERARCHY_BUILD * self.vector_bytes

    def report(self) -> None:
        """Say what the plan chose, and what that costs."""
        if self.resident:
            progress.chose("graph", "in memory", "it fits beside the vectors")
        else:
            progress.chose("graph", "streamed", "it does not fit beside the vectors")
            progress.warn(
                "The graph did not fit in memory, so every pass read it from the store, which "
                "costs time. More memory or more workers would hold it."
            )


@dataclass(frozen=True)
class _Needs:
    """The bytes that the parts of a job take."""

    source: GraphSource
    vectors: int
    runtime: Runtime
    blocks: int
    halo: int = 0  # rows of the largest; unknown until the graph is repartitioned

    @property
    def entry(self) -> int:
        return 12 if self.source.weighted else 4

    @property
    def holders(self) -> int:
        """The processes that hold blocks."""
        return min(self.blocks, self.runtime.processes)

    @property
    def running(self) -> int:
        return min(self.runtime.threads, ceil(self.blocks / self.holders))

    @property
    def graph(self) -> float:
        return (self.entry * self.source.nnz + 16 * self.source.nodes) / self.holders

    def fixed(self, row: int, piece_entries: int = 0) -> float:
        """All but the graph and the solver's blocks, if a row of those takes `row` bytes."""
        own = NODE_BYTES * self.source.nodes + HALO_BYTES * self.halo * self.blocks
        # A product has the rows of a halo three times: to send, as received, and in one array.
        exchange = 3 * self.halo * row
        largest = max(piece_entries, *(piece.nnz for piece in self.source.pieces))
        piece = PIECE_COPIES * self.entry * largest
        return own / self.holders + self.running * (exchange + piece)

    def solver(self, row: int) -> float:
        """The fewest blocks that a solve can do with, and a byte for each null vector."""
        each_node = (SPARE_BLOCKS + 1) * row + self.vectors
        return self.source.nodes * each_node / self.holders

    @property
    def embedding(self) -> float:
        return self.source.nodes * self.vectors * 8 / self.holders

    @property
    def hierarchy(self) -> float:
        size = HIERARCHY_ENTRY_BYTES * self.source.nnz + HIERARCHY_NODE_BYTES * self.source.nodes
        return size / self.holders

    @property
    def enough(self) -> float:
        """A limit under which the solver can take any of its steps, in either type."""
        row = 8 * wide_block_width(self.vectors - 1) if self.vectors else 0
        solver = self.solver(row)
        # Under a higher limit, ingest may cut larger pieces than this graph has.
        fixed = PROCESS_BYTES + self.fixed(row, min(self.source.nnz, PIECE_ENTRIES))
        # Streaming and bands are not worth their cost unless they halve the figure.
        refining = TASK_ENTRY_BYTES * _entries(self.source) / self.holders
        work = max(solver, self.embedding + refining) if refining <= fixed + solver else solver
        graph = self.graph if self.graph <= fixed + solver else 0
        hierarchy = min(self.hierarchy, work * HIERARCHY_KEPT / (1 - HIERARCHY_KEPT))
        return fixed + graph + (work + hierarchy) / USABLE


def plan_memory(
    source: GraphSource,
    vectors: int,
    itemsize: int,
    runtime: Runtime,
    blocks: int | None,
    halo: int = 0,
    resident: bool | None = None,
) -> MemoryPlan:
    """Plan for that many eigenvectors, which may be none, or raise `ResourceError`.

    A job is accepted if its smallest solve fits. A refusal names a figure that fits any solve.
    Several blocks plan again once they are open, and know their largest `halo`.
    """
    needs = _Needs(source, vectors, runtime, blocks or _blocks(source, vectors, runtime), halo)
    # With room to spare the solver may widen its blocks, and each product then sends more.
    ample = vectors > 0 and runtime.memory >= needs.enough
    least = block_width(vectors - 1) * itemsize if vectors else 0
    row = 8 * wide_block_width(vectors - 1) if ample else least
    free = runtime.spare_memory - needs.fixed(row)
    if needs.solver(least) > free:
        raise _refusal(needs)
    resident = _holds_graph(needs, free, row) if resident is None else resident
    free -= needs.graph * resident
    usable = max(USABLE * free, needs.solver(least))
    steps = resident and _can_reorder(needs, free), resident and _can_repartition(needs)
    sizes = usable * needs.holders, _task_entries(needs, usable)
    return MemoryPlan(needs.blocks, resident, *sizes, *steps, _remedy(needs))


def enough_memory(source: GraphSource, vectors: int, runtime: Runtime, blocks: int) -> float:
    return _Needs(source, vectors, runtime, blocks).enough


def _entries(source: GraphSource) -> int:
    return source.nnz + NODE_ENTRIES * source.nodes


def _blocks(source: GraphSource, vectors: int, runtime: Runtime) -> int:
    """One for each worker that pays, or that the memory calls for."""
    # A block must also pay for repartitioning, which takes longer with narrow vectors or none.
    cost = 0.4 if block_width(max(vectors - 1, 0)) >= 2 * LANES else 0.2
    paying = max(int(paying_tasks(_entries(source), cost)), 1)
    counts = range(min(paying, runtime.processes), runtime.processes)
    fitting = (n for n in counts if _Needs(source, vectors, runtime, n).enough <= runtime.memory)
    blocks = next(fitting, runtime.processes)
    if runtime.remote:
        reason = "each gets enough of the graph to pay"
        if blocks < runtime.processes:
            reason = "with more, they would wait longer than they work"
            progress.notice(f"Using {blocks} of the {runtime.processes} workers: {reason}.")
        progress.chose("blocks", blocks, f"of {runtime.processes} workers, as {reason}")
    return blocks


def _holds_graph(needs: _Needs, free: float, row: int) -> bool:
    """Streaming costs time, but the solver's blocks have nowhere else to go."""
    return needs.graph + needs.solver(row) <= free


def _can_reorder(needs: _Needs, free: float) -> bool:
    copies = REORDER_COPIES * (needs.entry + 4) * needs.source.nnz
    return (copies + REORDER_NODE_BYTES * needs.source.nodes) / needs.holders <= free


def _can_repartition(needs: _Needs) -> bool:
    entries = (REPARTITION_ENTRY_BYTES + 2 * (needs.entry - 4)) * needs.source.nnz
    size = entries + REPARTITION_NODE_BYTES * needs.source.nodes
    return size / needs.holders <= needs.runtime.spare_memory


def _task_entries(needs: _Needs, free: float) -> int:
    """Refinement has what the embedding and the hierarchy leave."""
    left = free - needs.embedding - min(needs.hierarchy, HIERARCHY_KEPT * free)
    return max(int(left / TASK_ENTRY_BYTES / needs.running), LEAST_TASK_ENTRIES)


def _gigabytes(size: float) -> str:
    """Rounded up, so that the figure is enough as it is printed."""
    return f"{ceil(size / 1e7) / 100:.2f} GB"


def _remedy(needs: _Needs) -> str:
    runtime = needs.runtime
    figure = f" ({_gigabytes(needs.enough)} is enough)" if needs.enough > runtime.memory else ""
    return f"{runtime.memory_remedy}{figure}, or set method: multilevel, which needs far less."


def _refusal(needs: _Needs) -> ResourceError:
    runtime, vectors = needs.runtime, needs.vectors
    size = f"{needs.source.nodes:,} nodes" + (f", {vectors} eigenvectors" if vectors else "")
    others = ", lower k, or set method: multilevel, which holds no eigenvectors" * (vectors > 0)
    return ResourceError(
        f"The job needs about {_gigabytes(needs.enough)} in each process ({size}), and may use "
        f"{runtime.memory / 1e9:.2f} GB, a limit that comes from {runtime.memory_source}. "
        f"{runtime.memory_remedy}{_more_workers(needs)}{others}."
    )


def _more_workers(needs: _Needs) -> str:
    def is_enough(workers: int) -> bool:
        runtime = replace(needs.runtime, processes=workers)
        halo = needs.halo * min(2 * needs.blocks / workers, 1)
        more = replace(needs, runtime=runtime, blocks=workers, halo=int(halo))
        return more.enough <= runtime.memory and _can_repartition(more)

    workers = next(filter(is_enough, range(needs.holders + 1, MOST_WORKERS + 1)), None)
    return f", use {workers:,} workers of this size" if workers else ""
