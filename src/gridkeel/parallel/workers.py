"""Runs many independent cases: on local cores, or on a Dask cluster. One that fails loses no other."""

from __future__ import annotations

import multiprocessing
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self, TypeVar

from gridkeel.errors import InputError, lacks_extra
from gridkeel.parallel.jobs import Progress, can_fork, cores, end_workers, leave_interrupts_to_parent

K = TypeVar("K")
A = TypeVar("A")
T = TypeVar("T")
AHEAD = 3  # cases handed out for each worker, so that none waits and memory does not grow with their number
CONNECT_S = 20
_CRASHED = "its worker ended without an answer. It may have run out of memory."

_report: Progress | None = None


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a case that failed."""

    reason: str

    @classmethod
    def of(cls, error: Exception) -> Failure:
        return cls(str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")


def report_share(share: float) -> None:
    """Say how much of a long case is done."""
    if _report:
        _report(share)


def attempt(work: Callable[[A], T], argument: A) -> T | Failure:
    try:
        return work(argument)
    except Exception as error:
        return Failure.of(error)
    finally:
        report_share(0.0)


class Workers:
    """Takes turns in this process. Use it in a `with` block."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def each(
        self, work: Callable[[A], T], cases: Iterable[tuple[K, A]], underway: Progress | None = None
    ) -> Iterator[tuple[K, T | Failure]]:
        """Each key with the result for its argument, as they finish. `work` and the arguments must pickle.

        `underway` is told the summed shares that running cases have reported.
        """
        global _report
        for key, argument in cases:
            before, _report = _report, underway
            try:
                result = attempt(work, argument)
            finally:
                _report = before
            yield key, result


def open_workers(count: int | None = None, cluster: str | None = None) -> Workers:
    """Return workers, by default one for each core. Where forking is unsafe, cases take turns."""
    if count is not None and count < 1:
        raise InputError(f"--workers {count}: is too few. Give 1 or more.")
    if cluster is not None:
        return _Dask(cluster)
    count = min(count or cores(), 4 * cores())
    return _Processes(count) if count > 1 and can_fork() else Workers()


class _Processes(Workers):
    def __init__(self, count: int) -> None:
        self._count, self._context = count, multiprocessing.get_context("fork")
        self._open()

    def _open(self) -> None:
        self._shares, taken = self._context.RawArray("d", self._count), self._context.Value("i", 0)
        self._pool = futures.ProcessPoolExecutor(self._count, self._context, _adopt, (self._shares, taken))
        self._pool.submit(int)  # all workers are forked now, before a cluster's client starts its threads

    def __exit__(self, *_: object) -> None:
        end_workers(self._pool)
        self._pool.shutdown(cancel_futures=True)

    def each(
        self, work: Callable[[A], T], cases: Iterable[tuple[K, A]], underway: Progress | None = None
    ) -> Iterator[tuple[K, T | Failure]]:
        waiting, running = iter(cases), dict[futures.Future[Any], tuple[K, A]]()
        while True:
            for case in islice(waiting, AHEAD * self._count - len(running)):
                running[self._submit(work, case[1])] = case
            if not running:
                return
            done, _ = futures.wait(running, timeout=0.2, return_when=futures.FIRST_COMPLETED)
            if any(isinstance(each.exception(), futures.BrokenExecutor) for each in done):
                yield from self._one_by_one(work, running)
                running.clear()
                continue
            for future in done:
                yield running.pop(future)[0], _result(future)
            if underway:
                underway(sum(self._shares))

    def _submit(self, work: Callable[[A], T], argument: A) -> futures.Future[Any]:
        try:
            return self._pool.submit(attempt, work, argument)
        except futures.BrokenExecutor as error:
            refused = futures.Future[Any]()
            refused.set_exception(error)
            return refused

    def _one_by_one(
        self, work: Callable[[A], T], running: dict[futures.Future[Any], tuple[K, A]]
    ) -> Iterator[tuple[K, T | Failure]]:
        """A worker that dies takes the whole pool with it. Alone, only the case that is to blame fails again."""
        self._reopen()
        for future, (key, argument) in running.items():
            if future.cancelled() or isinstance(future.exception(), futures.BrokenExecutor):
                future = self._submit(work, argument)
                if isinstance(future.exception(), futures.BrokenExecutor):
                    self._reopen()
            yield key, _result(future)

    def _reopen(self) -> None:
        self.__exit__()
        self._open()


def _result(future: futures.Future[Any]) -> Any:
    try:
        return future.result()
    except futures.BrokenExecutor:
        return Failure(_CRASHED)
    except Exception as error:
        return Failure.of(error)


def _adopt(shares: Any, taken: Any) -> None:
    global _report
    with taken.get_lock():
        place, taken.value = taken.value, taken.value + 1
    _report = lambda share: shares.__setitem__(place, share)  # noqa: E731
    leave_interrupts_to_parent()


class _Dask(Workers):
    """The scheduler hands the cases of a worker that is lost to another one."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise lacks_extra("--cluster", "cluster") from None
        remedy = "Give the address that `dask scheduler` prints, like tcp://127.0.0.1:8786."
        if not address.strip():  # Dask would start a cluster of its own
            raise InputError(f"--cluster: is empty. {remedy}")
        try:
            self._client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--cluster {address}: no scheduler answers ({error}). {remedy}") from None
        try:
            self._client.wait_for_workers(1, timeout=CONNECT_S)
        except TimeoutError:
            self._client.close()
            raise InputError(f"--cluster {address}: has no workers. Start some: dask worker {address}") from None

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def each(
        self, work: Callable[[A], T], cases: Iterable[tuple[K, A]], underway: Progress | None = None
    ) -> Iterator[tuple[K, T | Failure]]:
        from distributed import KilledWorker, as_completed

        waiting, keys, finished = iter(cases), dict[Any, K](), as_completed(loop=self._client.loop)
        batch = deque[Any]()
        while True:
            if not batch:
                threads = max(sum(self._client.nthreads().values()), 1)
                for key, argument in islice(waiting, max(AHEAD * threads - len(keys), 0)):
                    future = self._client.submit(_attempt_pickled, pickle.dumps((work, argument)), pure=False)
                    keys[future] = key
                    finished.add(future)
                if not keys:
                    return
                batch.extend(finished.next_batch())
            future = batch.popleft()
            result: T | Failure = Failure(_CRASHED)
            with suppress(KilledWorker):
                result = future.result()
            yield keys.pop(future), result


def _attempt_pickled(pickled: bytes) -> Any:
    """Run a case that came as bytes, since Dask would search a tuple or a list for tasks, and take it apart."""
    return attempt(*pickle.loads(pickled))
