"""Where tasks run: in local processes, on any ``concurrent.futures`` executor, or on Dask."""

from __future__ import annotations

import functools
import itertools
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from anisoflow.analysis.running.tasks import Group, Outcome, Task, combine
from anisoflow.errors import InputError

T = TypeVar("T")
Work = Callable[[Task], Outcome]

_MOST_WORKERS = 1024
_ADDED_AT_ONCE = 4
_TASKS_PER_THREAD_PER_TRANSFER = 4


class Pool:
    """An executor, whose results are added here. They come in order, so a run is reproducible."""

    def __init__(self, executor: Any, workers: int) -> None:
        self.executor, self.workers = executor, workers

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.executor.submit(function, *arguments)

    def map(self, function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
        # Wrapped, because Dask would look inside the arguments for its own objects.
        futures = (self.submit(functools.partial(function, item)) for item in items)
        return _results(futures, ahead=2 * self.workers)

    def outcomes(self, work: Work, groups: list[Group]) -> Iterator[Outcome]:
        results = self.map(work, itertools.chain.from_iterable(groups))
        for group in groups:
            if len(group) == 1:
                yield next(results)
            else:
                yield combine(itertools.islice(results, len(group)), one_input=True)


class DaskPool(Pool):
    """A Dask client. The workers add many tasks' sums before one total is sent here."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # Adding comes before reading on, so that sums do not pile up on the workers.
        return self.executor.submit(function, *arguments, pure=False, priority=len(arguments))

    def outcomes(self, work: Work, groups: list[Group]) -> Iterator[Outcome]:
        return _results(self._totals(work, groups), ahead=3)

    def _totals(self, work: Work, groups: list[Group]) -> Iterator[Any]:
        futures, tasks = [], 0
        for number, group in enumerate(groups, 1):
            parts = [self.submit(functools.partial(work, task)) for task in group]
            futures.append(self._add(parts, one_input=True))
            tasks += len(group)
            if tasks >= _TASKS_PER_THREAD_PER_TRANSFER * self.workers or number == len(groups):
                total, futures, parts, tasks = self._add(futures, one_input=False), [], [], 0
                yield total

    def _add(self, futures: list[Any], one_input: bool) -> Any:
        add = functools.partial(combine, one_input=one_input)
        while len(futures) > 1:
            starts = range(0, len(futures), _ADDED_AT_ONCE)
            futures = [self.submit(add, futures[i : i + _ADDED_AT_ONCE]) for i in starts]
        return futures[0]


def _results(futures: Iterator[Any], ahead: int) -> Iterator[Any]:
    """Yield results in order, with only so many futures made ahead: each will hold sums."""
    waiting = deque(itertools.islice(futures, ahead))
    try:
        while waiting:
            result = waiting.popleft().result()
            waiting.extend(itertools.islice(futures, 1))
            yield result
    finally:
        for future in waiting:
            future.cancel()


@contextmanager
def open_pool(workers: int, executor: Any) -> Iterator[Pool | None]:
    """Yield the pool that was asked for, or None if the work is to be done in this process."""
    if workers not in range(_MOST_WORKERS + 1):
        raise InputError(
            f"The number of workers (-j) must be from 1 to {_MOST_WORKERS}, or 0 for one on each "
            f"core, not {workers!r}."
        )
    if executor is not None:
        if workers != 1:
            raise InputError(
                "A cluster or an executor has its own number of workers. "
                "Give either -j (workers=) or --scheduler (executor=)."
            )
        yield _borrowed(executor)
    elif (workers := int(workers) or _cores()) == 1:
        yield None
    else:
        processes = ProcessPoolExecutor(workers, _context(), initializer=_end_with_parent)
        try:
            yield Pool(processes, workers)
        except BrokenExecutor as error:
            raise InputError(
                "A worker process died. If memory ran out, lower -j and add --resume. In a script, "
                "put the call under `if __name__ == '__main__':`."
            ) from error
        finally:
            processes.shutdown(cancel_futures=True)


def _borrowed(executor: Any) -> Pool:
    if isinstance(executor, Executor):
        return Pool(executor, getattr(executor, "_max_workers", _cores()))
    if hasattr(executor, "nthreads") and hasattr(executor, "submit"):
        # An adaptive cluster has no workers until it has tasks.
        return DaskPool(executor, sum(executor.nthreads().values()) or 16)
    raise InputError(
        f"executor= takes a distributed.Client or a concurrent.futures.Executor, not {executor!r}."
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _context() -> Any:
    """Fork where that is safe, as it spares each worker a second of imports."""
    threads = [t for t in threading.enumerate() if type(t).__module__ != "tqdm._monitor"]
    safe = sys.platform == "linux" and len(threads) == 1
    return multiprocessing.get_context("fork" if safe else "spawn")


def _end_with_parent() -> None:
    """Make this worker exit if the run is killed, rather than wait for tasks for ever."""

    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C reaches it too, and needs no traceback.

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
