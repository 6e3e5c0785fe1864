"""Runs independent shifts side by side."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from .._progress import Progress
from .pencil import Pencil
from .remote import Remote

Result = TypeVar("Result")

# Below this size a solve is over before a thread has started.
_MIN_THREADED_SIZE = 1500
_MAX_THREADS = 4


class Workers:
    """Runs `task(subject, item)` for several items. The result never depends on where a task ran.

    `subject` holds the large data, `pencil` among them. A task factors its own shift and drops the
    factors before it returns.
    """

    def __init__(
        self, subject: Any, pencil: Pencil, executor: Any = None, progress: Progress | None = None
    ) -> None:
        self._subject, self._pencil, self._progress = subject, pencil, progress
        self._remote = None if executor is None else Remote(executor, subject, pencil.tally)

    @property
    def supplied(self) -> bool:
        """Whether the user gave a solver or an executor, and so expects shifted solves."""
        return self._remote is not None or callable(self._pencil.solver)

    def map(self, task: Callable[[Any, Any], Result], items: Sequence[Any]) -> Iterator[Result]:
        """Yield the results in the order of the items."""
        for result in (self._in_threads if self._remote is None else self._remote.map)(task, items):
            if self._progress is not None:
                self._progress.step()
            yield result

    def _in_threads(self, task: Callable[[Any, Any], Result], items: Sequence[Any]) -> Iterator[Result]:
        threads = min(len(items), thread_count(self._pencil))
        if threads <= 1:
            yield from (task(self._subject, item) for item in items)
            return
        pool = ThreadPoolExecutor(threads)
        try:
            yield from pool.map(task, [self._subject] * len(items), items)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def close(self) -> None:
        """Release what remote workers hold."""
        if self._remote is not None:
            self._remote.close()


def thread_count(pencil: Pencil) -> int:
    """How many threads pay on this pencil. A user's solver need not be thread-safe, and gets one."""
    if pencil.size < _MIN_THREADED_SIZE or callable(pencil.solver):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MAX_THREADS)


def side_by_side(
    pencil: Pencil, first: Callable[[], Result], second: Callable[[], Result]
) -> tuple[Result, Result]:
    """Run two pieces of work on one factorization, in two threads where that pays."""
    if thread_count(pencil) == 1:
        return first(), second()
    pool = ThreadPoolExecutor(1)
    try:
        other = pool.submit(second)
        return first(), other.result()
    finally:
        pool.shutdown(wait=False)
