"""Tasks on a `concurrent.futures` executor or a Dask client, whose workers get the matrices once."""

import os
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from .blas import single_threaded_blas
from .shifted import Tally

# A plain executor cannot be told to forget, so each of its workers holds only the latest parcels.
_MAX_HELD = 2
_held: OrderedDict[tuple[str, int], "_Parcel"] = OrderedDict()
_lock = threading.Lock()


class _Parcel:
    """Opaque to Dask, which would otherwise take containers and dataclasses apart."""

    def __init__(self, subject: Any, tally: Tally) -> None:
        self.subject, self.tally = subject, tally


class Remote:
    """Sends a task first without the matrices, and again with them if its worker has none yet."""

    def __init__(self, executor: Any, subject: Any, tally: Tally) -> None:
        if not callable(getattr(executor, "submit", None)):
            raise TypeError(
                "executor must be a concurrent.futures executor or a Dask Client; "
                f"got {type(executor).__name__}"
            )
        self._executor, self._parcel, self._token = executor, _Parcel(subject, tally), uuid.uuid4().hex
        self._is_dask = callable(getattr(executor, "scatter", None))
        self._scattered: Any = None

    def map(self, task: Callable[[Any, Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Yield the results in the order of the items."""
        calls = [partial(_run, None if self._is_dask else self._token, task, item) for item in items]
        futures = [self._submit(call, with_parcel=self._is_dask) for call in calls]
        try:
            # A worker without the matrices answers at once, so the second attempts still overlap.
            for index, call in enumerate(calls):
                if self._outcome(futures[index]) is None:
                    self._scattered = None
                    futures[index] = self._submit(call, with_parcel=True)
            for future in futures:
                result, counts = future.result()
                self._parcel.tally.add(*counts)
                yield result
        finally:
            for future in futures:
                if not future.done():
                    future.cancel()

    def _outcome(self, future: Any) -> Any:
        try:
            return future.result()
        except CancelledError:
            # Dask cancels a task when the last worker that held its data is lost.
            if self._is_dask:
                return None
            raise

    def _submit(self, call: Callable[..., Any], with_parcel: bool) -> Any:
        if not self._is_dask:
            return self._executor.submit(call, self._parcel if with_parcel else None)
        if self._scattered is None:
            [self._scattered] = self._executor.scatter([self._parcel], broadcast=True, hash=False)
        return self._executor.submit(call, self._scattered, pure=False)

    def close(self) -> None:
        self._scattered = None
        with _lock:
            _held.pop((self._token, os.getpid()), None)


def _run(token: str | None, task: Callable[[Any, Any], Any], item: Any, parcel: _Parcel | None) -> Any:
    if token is not None:
        with _lock:
            key = (token, os.getpid())
            parcel = _held.get(key) if parcel is None else _held.setdefault(key, parcel)
            while len(_held) > _MAX_HELD:
                _held.popitem(last=False)
    if parcel is None:
        return None
    with single_threaded_blas():
        return task(parcel.subject, item), parcel.tally.drain()
