"""Runs independent shifts side by side, with BLAS held to one thread."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .pencil import Pencil

Result = TypeVar("Result")

# Below this size a solve is over before a thread has started.
_MIN_THREADED_SIZE = 1500
_MAX_THREADS = 4


class Workers:
    """Runs `task(subject, item)` for several items. The result never depends on where a task ran.

    `subject` holds the large data, `pencil` among them. A task factors its own shift and drops the
    factors before it returns.
    """

    def __init__(self, subject: Any, pencil: Pencil, executor: Any = None) -> None:
        self._subject, self._pencil, self._executor = subject, pencil, executor

    def map(self, task: Callable[[Any, Any], Result], items: Sequence[Any]) -> Iterator[Result]:
        """Yield the results in the order of the items."""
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


@cache
def _blas() -> ThreadpoolController:
    import slycot  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


_limit_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread: numpy, scipy and slycot each spin a pool, and the pools fight."""
    with _limit_lock:
        _limits.append(None if _limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _limit_lock:
            # Only the first entry holds the original setting, and it leaves last.
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()
