"""A job's values on one worker, the batches of tasks that make them, and messages between workers.

Dask's scheduler spends milliseconds on a task, and a solve has thousands. So a worker gets all its
tasks up to the driver's next question as one batch, and sends its peers what they need directly.
Everything travels on Dask's own connections, and opens no further port.
"""

import asyncio
import contextvars
import pickle
import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, NamedTuple

from dask.task_spec import GraphNode
from distributed import Scheduler, SchedulerPlugin, get_worker
from distributed.comm import Comm, connect
from distributed.core import Status, error_message
from distributed.protocol.pickle import dumps
from distributed.protocol.serialize import ToPickle

from eigencut.workers.runtime import Outbox

FAILED = b"failed"  # starts an answer that is a `Fault` of the whole batch


class Step(NamedTuple):
    key: Any
    task: GraphNode | None  # None for a value that the worker has already
    receivers: list[str]  # the other workers that need the value
    is_wanted: bool  # by the driver
    freed: list[Any]  # keys that no later step needs


class Fault:
    """Stands for the value of a task that raised, and for every value that depends on it."""

    def __init__(self, error: BaseException) -> None:
        self._pickled: bytes = error_message(error)["exception"].data

    def error(self) -> BaseException:
        error: BaseException = pickle.loads(self._pickled)
        return error


class Residence:
    """A Dask actor, which Dask never spills, and ends even if the driver is killed.

    Its `Resident` ends with it. Block i belongs to the worker `ranks[i % len(ranks)]`.
    """

    def __init__(self, name: str, ranks: tuple[str, ...]) -> None:
        weakref.finalize(self, Resident(name, ranks).close)


class _ClosedError(Exception):
    """The job has ended, or has lost a worker."""


class Resident:
    """Runs batches in a thread of its own, so that two jobs on a cluster cannot block each other.

    All workers follow one order of the tasks, and sending never waits, so there is no deadlock.
    """

    def __init__(self, name: str, ranks: tuple[str, ...]) -> None:
        self._name, self._ranks, self._worker = name, ranks, get_worker()
        self._loop: asyncio.AbstractEventLoop = self._worker.loop.asyncio_loop  # type: ignore[attr-defined]
        self._values: dict[Any, Any] = {}
        self._inbox: dict[Any, tuple[bytes, list[Any]]] = {}
        self._awaited: set[Any] = set()
        self._is_fresh = True
        self._news, self._is_closed = threading.Condition(), False
        self._batches = SimpleQueue[tuple[bytes, asyncio.Future[bytes | None]] | None]()
        self._peers: dict[str, asyncio.Task[Comm]] = {}
        self._sending: set[asyncio.Task[None]] = set()
        self._worker.handlers.update({name: self._take_batch, f"{name}-peer": self._listen})
        # The context tells tasks which worker they are on.
        run = contextvars.copy_context().run
        threading.Thread(target=run, args=[self._work], name="eigencut", daemon=True).start()

    def close(self) -> None:
        with self._news:
            self._is_closed = True
            self._news.notify()
        self._batches.put(None)

    # On the worker's event loop

    async def _take_batch(self, batch: bytes) -> bytes | None:
        """The wanted values, or None if a peer was lost."""
        done: asyncio.Future[bytes | None] = self._loop.create_future()
        self._batches.put((batch, done))
        answer = None if self._is_closed else await done
        # A peer that this worker cannot reach would otherwise wait for ever.
        await asyncio.gather(*self._sending)
        return None if self._is_closed else answer

    async def _listen(self, comm: Comm) -> Status:
        try:
            while not self._is_closed:
                key, header, buffers = (await comm.read())["message"]
                with self._news:
                    self._inbox[key] = header, buffers
                    self._awaited.discard(key)
                    if not self._awaited:  # Waking the thread costs as much as a message.
                        self._news.notify()
                del header, buffers
        except OSError:
            self.close()
        comm.abort()
        return Status.dont_reply

    def _post(self, messages: dict[str, Any]) -> None:
        for address, message in messages.items():
            sending = self._loop.create_task(self._write(address, message))
            self._sending.add(sending)  # The loop itself would not keep it alive.
            sending.add_done_callback(self._sending.discard)

    async def _write(self, address: str, message: Any) -> None:
        if address not in self._peers:
            self._peers[address] = self._loop.create_task(self._connect(address))
        try:
            await (await self._peers[address]).write({"message": ToPickle(message)})
        except Exception:  # Whatever it is, the peer must not wait for ever.
            self.close()

    async def _connect(self, address: str) -> Comm:
        comm: Comm = await connect(address, **self._worker.connection_args)
        comm.allow_offload = False  # Messages are pickled already.
        await comm.write({"op": f"{self._name}-peer", "reply": False})
        return comm

    def _hang_up(self) -> None:
        for name in self._name, f"{self._name}-peer":
            self._worker.handlers.pop(name, None)
        self._inbox.clear()
        for peer in self._peers.values():
            if not peer.cancel() and not peer.cancelled() and not peer.exception():
                peer.result().abort()

    # In the thread

    def _work(self) -> None:
        while item := self._batches.get():
            batch, done = item
            try:
                answer = dumps(self._run(*pickle.loads(batch)))
            except _ClosedError:
                answer = None
            except Exception as error:  # Not a task's, so the peers are not told and may wait.
                answer = FAILED + dumps(Fault(error))
            self._on_loop(_set_result, done, answer)
        self._values.clear()
        self._on_loop(self._hang_up)

    def _run(self, is_first: bool, steps: list[Step]) -> dict[Any, Any]:
        if is_first != self._is_fresh:  # The worker was restarted under the same address.
            raise _ClosedError
        wanted, values, self._is_fresh = {}, self._values, False
        for key, task, receivers, is_wanted, freed in steps:
            if self._is_closed:
                raise _ClosedError
            if task is not None:
                self._receive([need for need in task.dependencies if need not in values])
                values[key] = _result(task, {need: values[need] for need in task.dependencies})
            if receivers:
                self._send(key, receivers)
            if is_wanted:
                wanted[key] = values[key]
            for dead in freed:
                del values[dead]
        return wanted

    def _receive(self, keys: list[Any]) -> None:
        with self._news:
            self._awaited = {key for key in keys if key not in self._inbox}
            self._news.wait_for(lambda: not self._awaited or self._is_closed)
            if self._is_closed:
                raise _ClosedError
            messages = {key: self._inbox.pop(key) for key in keys}
        for key, (header, buffers) in messages.items():
            self._values[key] = pickle.loads(header, buffers=buffers)

    def _send(self, key: Any, receivers: list[str]) -> None:
        value = self._values[key]
        if isinstance(value, Outbox):
            messages = {to: _packed(key, self._share(value, to)) for to in receivers}
            self._values[key] = self._share(value, self._worker.address)
        else:
            messages = dict.fromkeys(receivers, _packed(key, value))
        self._on_loop(self._post, messages)

    def _share(self, outbox: Outbox, address: str) -> Outbox:
        ranks = self._ranks
        return Outbox({to: own for to, own in outbox.items() if ranks[to % len(ranks)] == address})

    def _on_loop(self, function: Callable[..., None], *args: Any) -> None:
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(function, *args)


def _result(task: GraphNode, needs: dict[Any, Any]) -> Any:
    if fault := next((value for value in needs.values() if isinstance(value, Fault)), None):
        return fault
    try:
        return task(needs)
    except Exception as error:
        return Fault(error)


def _packed(key: Any, value: Any) -> tuple[Any, bytes, list[pickle.PickleBuffer]]:
    """Arrays are not copied."""
    buffers: list[pickle.PickleBuffer] = []
    return key, dumps(value, buffer_callback=buffers.append), buffers


def _set_result(done: asyncio.Future[Any], result: Any) -> None:
    if not done.done():
        done.set_result(result)


class Relay(SchedulerPlugin):
    """Passes the batches on, as a driver may be able to reach only the scheduler."""

    name = "eigencut-relay"
    idempotent = True  # Runs share it, so it stays on the scheduler.

    async def start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        scheduler.handlers["eigencut_round"] = self._round

    async def _round(self, name: str, batches: dict[str, bytes]) -> list[bytes | None]:
        """The workers' answers. The first failure ends the round, as the others may wait on it."""
        asked = [asyncio.ensure_future(self._ask(name, *each)) for each in batches.items()]
        try:
            for answered in asyncio.as_completed(asked):
                if (answer := await answered) is None or answer.startswith(FAILED):
                    return [answer]
            return [each.result() for each in asked]
        finally:
            for each in asked:
                each.cancel()

    async def _ask(self, name: str, address: str, batch: bytes) -> bytes | None:
        try:
            answer: bytes | None = await getattr(self._scheduler.rpc(address), name)(batch=batch)
        except OSError:
            return None
        return answer
