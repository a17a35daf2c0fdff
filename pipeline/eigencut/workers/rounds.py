"""Running Dask graphs on resident workers, in one round for each question of the driver.

Persisting only notes the tasks. The driver keeps the lineage of every kept value, so if a worker
is lost the others start afresh and compute the values again.
"""

import asyncio
import pickle
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from operator import attrgetter
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

from dask.task_spec import GraphNode, TaskRef
from distributed import Client, Future
from distributed.protocol.pickle import dumps

from eigencut.errors import ResourceError
from eigencut.workers.affinity import block_of
from eigencut.workers.monitor import ClusterMonitor
from eigencut.workers.resident import FAILED, Fault, Residence, Step

# Of one round. A loss can take two, if the scheduler has not yet noticed it at the second.
_ATTEMPTS = 5


@dataclass(eq=False, slots=True, weakref_slot=True)
class _Node:
    """A task, with its lineage."""

    key: Any
    task: GraphNode
    needs: list["_Node"]
    block: int  # on whose worker it runs
    order: tuple[int, int]  # the call that noted it, and its depth within that call


class Kept(TaskRef):
    """Stands for a value in a persisted collection, as a future would, and keeps it alive."""

    def __init__(self, node: _Node) -> None:
        super().__init__(node.key)
        self.node = node


class Rounds:
    def __init__(self, client: Client, monitor: ClusterMonitor) -> None:
        self._client, self._monitor, self._calls = client, monitor, count()
        self._nodes = WeakValueDictionary[Any, _Node]()
        self._kept = WeakValueDictionary[Any, Kept]()
        self._restart()

    def follow_ranks(self) -> None:
        if self._ranks != self._monitor.ranks:
            self._restart()

    def _restart(self) -> None:
        """Let go of the workers and their values. The next round takes the present ranks."""
        self._name, self._ranks = f"eigencut_{uuid4().hex}", tuple[str, ...]()
        self._residences: list[Future] = []
        self._resident: set[_Node] = set()
        self._asked: set[str] = set()  # the workers that have had a batch

    def has(self, key: Any) -> bool:
        return key in self._kept

    def keep(self, graph: Mapping[Any, Any], keys: list[Any]) -> dict[Any, Kept]:
        """A task's fault is raised by the first `get` that needs it."""
        return {n.key: self._kept.setdefault(n.key, Kept(n)) for n in self._noted(graph, keys)}

    def get(self, graph: Mapping[Any, Any], keys: list[Any]) -> dict[Any, Any]:
        """Also computes what is to be kept, and frees what no longer is."""
        wanted = self._noted(graph, keys)
        kept = {each.node for each in self._kept.values()}
        for _ in range(_ATTEMPTS):
            if (values := self._round(kept, wanted)) is not None:
                for fault in (values[key] for key in keys if isinstance(values[key], Fault)):
                    raise fault.error()
                return values
        raise ResourceError(
            "A step of the job ended every worker that ran it, most likely for lack of memory, or "
            "the workers cannot reach one another. Check their logs. Set compute.memory_limit to "
            "what a worker has free, or add workers."
        )

    def _noted(self, graph: Mapping[Any, Any], keys: list[Any]) -> list[_Node]:
        call, found, stack, spread = next(self._calls), dict[Any, _Node](), list(keys), count()
        while stack:
            key = stack[-1]
            if node := found.get(key) or self._nodes.get(key):
                found[stack.pop()] = node
            elif missing := [need for need in graph[key].dependencies if need not in found]:
                stack += missing
            else:
                needs = [found[need] for need in graph[key].dependencies]
                depth = max((n.order[1] + 1 for n in needs if n.order[0] == call), default=0)
                block = _block_for(key, needs, spread)
                found[key] = self._nodes[key] = _Node(key, graph[key], needs, block, (call, depth))
        return [found[key] for key in keys]

    def _round(self, kept: set[_Node], wanted: list[_Node]) -> dict[Any, Any] | None:
        """None if a worker was lost."""
        if not wanted and kept == self._resident:
            return {}
        monitor, values = self._monitor, None
        try:
            with monitor.connected(), suppress(ConnectionResetError):
                if not self._ranks:
                    self._start(monitor.wait(monitor.serving_ranks()))
                values = self._send(_batches(self._resident, kept, set(wanted), self._ranks))
        finally:
            self._resident = kept
            if values is None:
                self._restart()
        return values

    def _start(self, ranks: tuple[str, ...]) -> None:
        self._ranks, options = ranks, {"actor": True, "pure": False}
        self._residences = [
            self._client.submit(Residence, self._name, ranks, workers=[address], **options)
            for address in set(ranks)
        ]
        self._monitor.wait(self._monitor.while_present(ranks, _started(self._residences)))

    def _send(self, batches: dict[str, list[Step]]) -> dict[Any, Any] | None:
        pickled = {to: dumps((to not in self._asked, steps)) for to, steps in batches.items()}
        self._asked.update(batches)
        asked = self._monitor.scheduler.eigencut_round(name=self._name, batches=pickled)
        answers = self._monitor.wait(self._monitor.while_present(self._ranks, asked))
        if None in answers:
            return None
        if answers and answers[0].startswith(FAILED):
            raise pickle.loads(answers[0].removeprefix(FAILED)).error()
        return {key: value for answer in answers for key, value in pickle.loads(answer).items()}


async def _started(residences: list[Future]) -> None:
    while any(future.status == "pending" for future in residences):
        await asyncio.sleep(0.002)
    for future in residences:
        if future.status == "error":
            await future


def _block_for(key: Any, needs: list[_Node], spread: Iterator[int]) -> int:
    """A task of no block follows another such task that it needs. The rest take turns."""
    if (block := block_of(key)) is not None:
        return block
    alone = [need.block for need in needs if block_of(need.key) is None]
    return min(alone) if alone else next(spread)


def _batches(
    resident: set[_Node], kept: set[_Node], wanted: set[_Node], ranks: tuple[str, ...]
) -> dict[str, list[Step]]:
    """Each worker's steps. A value is freed after its last use there, unless it is kept."""
    new = _missing(kept | wanted, resident)
    used = {need for node in new for need in node.needs} | wanted
    old = [node for node in resident if node in used or node not in kept]
    batches = defaultdict[str, list[Step]](list)
    made, last_use = dict[_Node, Step](), dict[tuple[_Node, str], Step]()
    for node in old + sorted(new, key=attrgetter("order")):
        home, task = ranks[node.block % len(ranks)], node.task if node in new else None
        made[node] = last_use[node, home] = step = Step(node.key, task, [], node in wanted, [])
        batches[home].append(step)
        for need in node.needs if node in new else ():
            if (need, home) not in last_use:
                made[need].receivers.append(home)
            last_use[need, home] = step
    for (node, address), step in last_use.items():
        if node not in kept or address != ranks[node.block % len(ranks)]:
            step.freed.append(node.key)
    return {
        address: [s for s in steps if s.task is not None or s.receivers or s.is_wanted or s.freed]
        for address, steps in batches.items()
    }


def _missing(nodes: set[_Node], resident: set[_Node]) -> set[_Node]:
    """Those of the nodes and their lineage that have to be computed."""
    missing = nodes - resident
    stack = list(missing)
    while stack:
        for need in stack.pop().needs:
            if need not in resident and need not in missing:
                missing.add(need)
                stack.append(need)
    return missing
