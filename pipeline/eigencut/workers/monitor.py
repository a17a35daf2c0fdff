"""The workers of a cluster: whether they are fit for the job, and whether they are still there."""

import asyncio
import pkgutil
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Iterator
from concurrent import futures
from contextlib import contextmanager
from itertools import count, cycle
from typing import Any, TypeVar

from distributed import Client, Future, Scheduler
from distributed.comm import CommClosedError

from eigencut._version import __version__
from eigencut.errors import ResourceError
from eigencut.workers.affinity import AffinityPlugin, Demand
from eigencut.workers.resident import Relay

T = TypeVar("T")
Workers = dict[str, dict[str, Any]]  # by address, as the scheduler describes them
# Runs on a worker. Returns what is wrong and the remedy, as the rest of a sentence, or None.
Check = Callable[[], str | None]

# Timeouts count polls, so a busy or suspended driver does not time out its workers.
_POLL_SECONDS = 0.5
_STARTUP_POLL_SECONDS = 0.05
# A check may have to import the storage's library, and wait for that library's own retries.
_LEAST_SECONDS_TO_CHECK = 300
# Workers that were started together arrive within about this time of one another.
_SECONDS_TO_SETTLE = 3
# A worker that is restarted comes back within this time. Otherwise another takes its blocks.
_SECONDS_TO_REPLACE = 6


class ClusterMonitor:
    """Watches the cluster from the client's event loop, and ends a wait if it fails."""

    def __init__(self, client: Client, address: str, timeout: float, check: Check | None) -> None:
        # The address of each rank. A new worker takes the rank of one that has left.
        self.ranks: tuple[str, ...] = ()
        self.client, self._address, self._timeout, self._check = client, address, timeout, check
        self._admitted: set[str] = set()
        self._described: Workers = {}
        self._demand = Demand(client)
        self._assembled = futures.Future[Workers]()
        self._watch = futures.Future[None]()

    def close(self) -> None:
        self._watch.cancel()

    def assemble(self, count: int | None) -> Workers:
        """Wait for at least `count` workers, or else for all that are arriving, and check them.

        Polling goes on from here, until the monitor is closed.
        """
        self._watch = self._start(self._run_watch(count))
        with self.connected():
            return self._result(self._assembled)

    def reassemble(self) -> Workers:
        """Rank the present workers anew and return them, or none if there are fewer than before."""
        return self.wait(self._reassemble())

    def ask(self, workers: Workers, *call: Any) -> dict[str, Any]:
        """Each worker's answer to a call. One that died meanwhile is left out."""
        return self.wait(self._answers(list(workers), *call))

    def require(self, check: Check) -> None:
        """Raise unless every present worker passes."""
        self.wait(self._require(check, None))

    def leased(self, lease: type, arguments: dict[str, Any]) -> list[Future]:
        """A lease is data on each worker, so Dask ends it even if this driver is killed."""
        with self.connected():
            return [
                self.client.submit(lease, argument, workers=[address], pure=False)
                for address, argument in arguments.items()
            ]

    def wait(self, coroutine: Coroutine[Any, Any, T]) -> T:
        with self.connected():
            return self._result(self._start(coroutine))

    async def serving_ranks(self) -> tuple[str, ...]:
        """A present worker for each rank. One that has left is waited for a while."""
        for polls in count():
            workers = sorted(await self._fill_ranks())
            is_late = polls * _POLL_SECONDS >= min(_SECONDS_TO_REPLACE, self._timeout)
            if workers and (is_late or set(self.ranks) <= set(workers)):
                break
            await asyncio.sleep(_POLL_SECONDS)
        others = cycle(workers)
        return tuple(own if own in workers else next(others) for own in self.ranks)

    async def while_present(self, ranks: tuple[str, ...], work: Coroutine[Any, Any, T]) -> T:
        """Raises `ConnectionResetError` if one of the workers leaves before the work is done."""
        pending = asyncio.ensure_future(work)
        try:
            while not (await asyncio.wait([pending], timeout=_POLL_SECONDS))[0]:
                if not set(ranks) <= self._described.keys():
                    raise ConnectionResetError
            return pending.result()
        finally:
            pending.cancel()

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Gives one error for the loss of the scheduler, which Dask reports in many ways."""
        try:
            yield
        except (CommClosedError, futures.CancelledError, asyncio.CancelledError) as error:
            raise self._lost() from ConnectionError(error)
        except Exception as error:
            if self.client.status == "running":
                raise
            raise self._lost() from ConnectionError(error)

    def _start(self, coroutine: Coroutine[Any, Any, T]) -> futures.Future[T]:
        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)

    def _result(self, pending: futures.Future[T]) -> T:
        try:
            either: list[futures.Future[Any]] = [pending, self._watch]
            futures.wait(either, return_when=futures.FIRST_COMPLETED)
            if self._watch.done():
                self._watch.result()
            return pending.result()
        finally:
            pending.cancel()

    async def _run_watch(self, count: int | None) -> None:
        await self._check_scheduler()
        for plugin in AffinityPlugin(), Relay():
            await self._answer(self.client.register_plugin(plugin))
        workers = await self._enough_workers(count or 1)
        if count is None:
            workers = await self._settled_workers()
        self.ranks = tuple(sorted(workers))
        self._demand.ask(len(self.ranks), workers, keep=self.ranks)
        self._assembled.set_result(workers)
        polls = Counter[str]()  # for each fault, how many polls in a row have seen it
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            workers = await self._fill_ranks()
            self._demand.ask(len(self.ranks), workers, keep=self.ranks)
            polls = Counter({fault: polls[fault] + 1 for fault in self._faults(workers)})
            for fault, seen in polls.items():
                if seen * _POLL_SECONDS > self._timeout:
                    raise ResourceError(fault) from TimeoutError()

    async def _fill_ranks(self) -> Workers:
        workers = await self._poll()
        spare = (worker for worker in sorted(workers) if worker not in self.ranks)
        self.ranks = tuple(own if own in workers else next(spare, own) for own in self.ranks)
        return workers

    def _faults(self, workers: Workers) -> Iterator[str]:
        if not workers:
            yield (
                f"The cluster at {self._address} lost all its workers, and none came back within "
                f"{self._timeout:g} s. Start workers or raise compute.timeout; a rerun resumes."
            )
        for address in workers.keys() & self.ranks:
            if workers[address].get("status") == "paused":
                yield (
                    f"The worker {address} has been paused for lack of memory for "
                    f"{self._timeout:g} s. Lower compute.memory_limit, or restart the worker."
                )

    async def _enough_workers(self, count: int) -> Workers:
        for _ in range(int(self._timeout / _STARTUP_POLL_SECONDS) + 1):
            workers = await self._present()
            self._demand.ask(count, workers, keep=tuple(sorted(workers)))
            if len(workers) >= count and len(workers := await self._poll()) >= count:
                return workers
            await asyncio.sleep(_STARTUP_POLL_SECONDS)
        present = len(await self._present())
        found = f"only {present} of the {count} workers" if present else "no workers"
        raise ResourceError(
            f"The cluster at {self._address} has {found} after {self._timeout:g} s. Start them "
            f"with `dask worker {self._address}`, or change compute.workers or compute.timeout."
        ) from TimeoutError()

    async def _settled_workers(self) -> Workers:
        """Wait until no worker has joined for a while. A settled cluster costs no time."""
        for _ in range(int(self._timeout / _POLL_SECONDS)):
            if not await self._answer(self.client.run_on_scheduler(_is_growing)):
                break
            await asyncio.sleep(_POLL_SECONDS)
        return await self._enough_workers(1)

    async def _reassemble(self) -> Workers:
        workers = await self._poll()
        if len(workers) < len(self.ranks):
            return {}
        self.ranks = tuple(sorted(workers))
        return workers

    async def _poll(self) -> Workers:
        """The workers that are present and fit."""
        workers = await self._present()
        if new := sorted(workers.keys() - self._admitted):
            # By a function of the standard library, which a worker without eigencut has too.
            versions = await self._run(new, pkgutil.resolve_name, "eigencut:__version__")
            for address, version in versions.items():
                _check_version(f"The worker {address}", version)
            fit = list(versions)
            self._admitted.update(await self._require(self._check, fit) if self._check else fit)
        return {address: workers[address] for address in workers.keys() & self._admitted}

    async def _present(self) -> Workers:
        # A full description has every worker's metrics, and costs more than a round of tasks.
        running = await self._answer(self.scheduler.ncores_running())
        were_running = all(each.get("status") == "running" for each in self._described.values())
        if running.keys() != self._described.keys() or not were_running:
            identity = await self._answer(self.scheduler.identity(n_workers=-1))
            self._described = dict(identity["workers"])
        return self._described

    async def _check_scheduler(self) -> None:
        # It unpickles every task graph.
        asked = self.client.run_on_scheduler(pkgutil.resolve_name, "eigencut:__version__")
        try:
            version = await self._answer(asked)
        except ImportError as error:
            version = error
        _check_version(f"The scheduler {self._address}", version)

    async def _require(self, check: Check, workers: list[str] | None) -> list[str]:
        """The workers that were asked and passed."""
        # In a thread, as a worker whose event loop is blocked misses its heartbeats.
        faults = await self._answers(workers, asyncio.to_thread, check)
        for address, fault in sorted(faults.items()):
            if fault:
                raise ResourceError(f"The worker {address} {fault}")
        return list(faults)

    async def _answers(self, workers: list[str] | None, *call: Any) -> dict[str, Any]:
        answers = await self._run(workers, *call)
        for who, answer in sorted(answers.items()):
            if isinstance(answer, Exception):
                raise ResourceError(f"The worker {who} cannot run the job: {answer}") from answer
        return answers

    async def _run(self, workers: list[str] | None, *call: Any) -> dict[str, Any]:
        """Each worker's answer or exception. One that died meanwhile is left out."""
        asked = self.client.run(*call, workers=workers, on_error="return")
        answers = await self._answer(asked, _LEAST_SECONDS_TO_CHECK)
        return {who: what for who, what in answers.items() if not isinstance(what, OSError)}

    async def _answer(self, question: Coroutine[Any, Any, T], least_seconds: float = 0) -> T:
        pending = asyncio.ensure_future(question)
        try:
            for _ in range(int(max(self._timeout, least_seconds) / _POLL_SECONDS) + 1):
                await asyncio.wait([pending], timeout=_POLL_SECONDS)
                if pending.done():
                    return pending.result()
        except OSError as error:
            raise self._lost() from ConnectionError(error)
        finally:
            pending.cancel()
        raise self._lost() from TimeoutError()

    @property
    def scheduler(self) -> Any:
        if self.client.scheduler is None:
            raise self._lost() from ConnectionError()
        return self.client.scheduler

    def _lost(self) -> ResourceError:
        return ResourceError(
            f"The Dask scheduler at {self._address} has gone or stopped answering. Run again once "
            "it is back: the job resumes from the store."
        )


def _is_growing(dask_scheduler: Scheduler) -> bool:
    events = dask_scheduler.get_events("all")
    arrivals = (when for when, event in events if event.get("action") == "add-worker")
    return any(time.time() - when < _SECONDS_TO_SETTLE for when in arrivals)


def _check_version(who: str, version: object) -> None:
    if version != __version__:
        has = f"has eigencut {version}"
        if isinstance(version, Exception):
            has = f"cannot import eigencut ({version})"
        raise ResourceError(
            f"{who} {has}, and this run has {__version__}. Install eigencut {__version__} there "
            "and restart it."
        )
