"""How a job's memory is shared out, and whether the job fits at all.

Figures are for one process unless they say otherwise.
"""

from dataclasses import dataclass
from math import ceil

from eigencut import progress
from eigencut.blocked.pieces import PIECE_ENTRIES, GraphSource
from eigencut.errors import ResourceError
from eigencut.refinement.cycles import extent
from eigencut.spectral.spectrum import block_width, wide_block_width
from eigencut.spectral.thresholds import HIERARCHY_BUILD, ROW_COST, SPARE_BLOCKS
from eigencut.workers.runtime import PROCESS_BYTES, Runtime

# For each node: degrees, components, labels and their working copies. Every process may hold these.
NODE_BYTES = 120
# For each entry of a graph that one task refines: all levels, and the room to build the next.
WINDOW_BYTES = 100
# Entries. Smaller windows would spend their time on the passes that build them.
SMALLEST_WINDOW = 100_000
# A piece in use exists as read, as cut to a block's rows, and with its columns renamed.
PIECE_COPIES = 3
# Reordering holds the graph twice, and for each node its place in both orders and in the search.
REORDER_COPIES, REORDER_NODE_BYTES = 2, 60
# The share of the free memory that a hierarchy keeps at most, once it is built.
HIERARCHY_KEPT = 0.2
# What a hierarchy keeps if memory is no object, for each entry and node of the graph.
HIERARCHY_ENTRY_BYTES, HIERARCHY_NODE_BYTES = 30, 60
# Entries times columns. A block's product should take well over the few milliseconds in which
# workers exchange rows.
BLOCK_WORK = 50_000_000
# The allocator keeps freed blocks for later, so only this share of the free memory is planned on.
USABLE = 0.9


@dataclass(frozen=True)
class MemoryPlan:
    blocks: int
    resident: bool  # the workers hold the graph; otherwise each pass reads it from the store
    vector_bytes: float  # for the eigensolver and the hierarchy, over all workers
    window: int  # entries that one task may refine
    whole: bool  # one task can reorder the entire graph
    remedy: str  # sentences for a step that finds the memory too small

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
        """With several blocks, each also has its columns in a numbering of its own."""
        entries = (self.entry + 4 * (self.blocks > 1)) * self.source.nnz
        return (entries + 16 * self.source.nodes) / self.holders

    def fixed(self, row: int, piece_entries: int = 0) -> float:
        """All but the graph and the solver's blocks, if a row of those takes `row` bytes."""
        nodes, blocks = self.source.nodes, self.blocks
        # While it multiplies, a block copies its own rows, makes as many, and has the rows that it
        # touches three times: to send, as received, and beside its own.
        touched = min(nodes * (blocks - 1) / blocks, self.source.nnz / blocks)
        exchange = (2 * nodes / blocks + 3 * touched) * row if blocks > 1 else 0
        largest = max(piece_entries, *(piece.nnz for piece in self.source.pieces))
        piece = PIECE_COPIES * self.entry * largest
        return NODE_BYTES * nodes + self.running * (exchange + piece)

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
        # Streaming and windows are not worth their cost unless they halve the figure.
        refining = WINDOW_BYTES * extent(self.source.nodes, self.source.nnz)
        work = max(solver, self.embedding + refining) if refining <= fixed + solver else solver
        graph = self.graph if self.graph <= fixed + solver else 0
        hierarchy = min(self.hierarchy, work * HIERARCHY_KEPT / (1 - HIERARCHY_KEPT))
        return fixed + graph + (work + hierarchy) / USABLE


def plan_memory(
    source: GraphSource, vectors: int, itemsize: int, runtime: Runtime, blocks: int | None
) -> MemoryPlan:
    """Plan for that many eigenvectors, which may be none, or raise `ResourceError`.

    A job is let through if its plainest solve fits. A refusal names a figure that fits any solve.
    """
    needs = _Needs(source, vectors, runtime, blocks or _blocks(source, vectors, runtime))
    # With room to spare the solver may widen its blocks, and each product then sends more.
    ample = vectors > 0 and runtime.memory >= needs.enough
    least = block_width(vectors - 1) * itemsize if vectors else 0
    row = 8 * wide_block_width(vectors - 1) if ample else least
    free = runtime.spare_memory - needs.fixed(row)
    if needs.solver(least) > free:
        raise _refusal(needs)
    resident = _holds_graph(needs, free, row)
    free -= needs.graph * resident
    usable = max(USABLE * free, needs.solver(least))
    window, whole = _window(needs, usable), resident and _can_reorder(needs, free)
    return MemoryPlan(needs.blocks, resident, usable * needs.holders, window, whole, _remedy(needs))


def _blocks(source: GraphSource, vectors: int, runtime: Runtime) -> int:
    """One for each worker, unless the graph is so small that they would wait on each other."""
    work = (source.nnz + ROW_COST * source.nodes) * block_width(max(vectors - 1, 0))
    few = _Needs(source, vectors, runtime, min(max(work // BLOCK_WORK, 1), runtime.processes))
    fits = few.enough <= runtime.memory
    if few.blocks == runtime.processes or not fits:
        return runtime.processes
    progress.chose("blocks", few.blocks, "with more, the workers would wait longer than they work")
    return few.blocks


def _holds_graph(needs: _Needs, free: float, row: int) -> bool:
    """Streaming costs time, but the solver's blocks have nowhere else to go."""
    return needs.graph + needs.solver(row) <= free


def _can_reorder(needs: _Needs, free: float) -> bool:
    copies = REORDER_COPIES * (needs.entry + 4) * needs.source.nnz
    return copies + REORDER_NODE_BYTES * needs.source.nodes <= free


def _window(needs: _Needs, free: float) -> int:
    """Refinement has what the embedding and the hierarchy leave."""
    left = free - needs.embedding - min(needs.hierarchy, HIERARCHY_KEPT * free)
    return max(int(left / WINDOW_BYTES), SMALLEST_WINDOW)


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
    others = ", add workers, lower k, or set method: multilevel, which holds no eigenvectors"
    return ResourceError(
        f"The job needs about {_gigabytes(needs.enough)} in each process ({size}), and may use "
        f"{runtime.memory / 1e9:.2f} GB, a limit that comes from {runtime.memory_source}. "
        f"{runtime.memory_remedy}{others if vectors else ''}."
    )
