"""Runs jobs side by side on the cores, with their progress."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

T = TypeVar("T")
Progress = Callable[[float], None]  # the share that is done
Job = Callable[[Progress], T]

_jobs: Sequence[Job[Any]] = ()
_done: Any = None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """Return whether forking is safe: not beside threads, whose locks a child would inherit, nor in a worker."""
    return sys.platform == "linux" and threading.active_count() == 1 and multiprocessing.parent_process() is None


def side_by_side(
    jobs: Sequence[Job[T]], weights: Sequence[float], progress: Progress | None, workers: int | None
) -> list[T]:
    """Each job's result. Workers are forked, so that a job may hold anything; where that is unsafe, jobs take turns."""
    total = sum(weights) or 1.0
    report = progress or (lambda share: None)
    count = min(workers or cores(), len(jobs))
    if count < 2 or not can_fork():
        return [
            job(lambda share, index=index: report((sum(weights[:index]) + share * weights[index]) / total))  # type: ignore[misc]
            for index, job in enumerate(jobs)
        ]
    from concurrent.futures import ProcessPoolExecutor, wait

    context = multiprocessing.get_context("fork")
    done = context.RawArray("d", len(jobs))
    with ProcessPoolExecutor(count, context, _adopt, (jobs, done)) as pool:
        futures = {
            index: pool.submit(_run, index) for index in sorted(range(len(jobs)), key=lambda each: -weights[each])
        }
        try:
            while wait(futures.values(), timeout=0.2).not_done:
                report(sum(share * weight for share, weight in zip(done, weights, strict=True)) / total)
        except BaseException:
            end_workers(pool)
            raise
    return [futures[index].result() for index in range(len(jobs))]


def end_workers(pool: Any) -> None:
    """Terminate a pool's workers. It has no public way to stop a running job before Python 3.14."""
    for worker in list((pool._processes or {}).values()):
        worker.terminate()


def leave_interrupts_to_parent() -> None:
    """Ignore Ctrl-C in a worker: the parent ends it, unless Ctrl-C is set to end the parent outright."""
    if signal.getsignal(signal.SIGINT) is not signal.SIG_DFL:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _adopt(jobs: Sequence[Job[Any]], done: Any) -> None:
    global _jobs, _done
    _jobs, _done = jobs, done
    leave_interrupts_to_parent()


def _run(index: int) -> Any:
    result = _jobs[index](lambda share: _done.__setitem__(index, share))
    _done[index] = 1.0
    return result
