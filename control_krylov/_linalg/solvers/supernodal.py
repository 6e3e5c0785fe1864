"""Supernodal LDLᵀ and LU by rslab, from the `fast` extra."""

import importlib.util
import threading
from concurrent.futures import Future
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..matrices import Array, Matrix
from .protocol import Factorization


@cache
def is_installed() -> bool:
    """Whether rslab can be imported."""
    return importlib.util.find_spec("rslab") is not None


@cache
def _rslab() -> ModuleType:
    """Import in a thread that never ends: rslab's allocator crashes once its importing thread is gone."""
    loaded: Future[ModuleType] = Future()

    def keep() -> None:
        try:
            loaded.set_result(importlib.import_module("rslab"))
        except Exception as error:
            loaded.set_exception(error)
        else:
            threading.Event().wait()

    if threading.current_thread() is threading.main_thread():
        return importlib.import_module("rslab")
    threading.Thread(target=keep, name="rslab", daemon=True).start()
    return loaded.result()


class Supernodal:
    """Factors matrices of one sparsity pattern, which it analyses once."""

    def __init__(self, symmetric: bool) -> None:
        self._symmetric = symmetric
        self._analysis: Any = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["Supernodal"], tuple[bool]]:
        return Supernodal, (self._symmetric,)

    def __call__(self, matrix: Matrix) -> Factorization:
        matrix = sp.csc_array(matrix)
        with self._lock:
            if self._analysis is None:
                # The automatic ordering costs more than the handful of factorizations that it speeds up.
                path = "ldlt" if self._symmetric else "lu"
                self._analysis = _rslab().analyze(matrix, path=path, ordering="amd")
        return _Factor(self._analysis.factor(matrix))


class _Factor:
    def __init__(self, handle: Any) -> None:
        self._handle = handle

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        if rhs.ndim == 1:
            solve = self._handle.solve if trans == "N" else self._handle.solve_transpose
            return solve(np.ascontiguousarray(rhs))
        if trans == "N":
            return self._handle.solve_many(np.ascontiguousarray(rhs))
        return np.array([self.solve(column, trans) for column in rhs.T]).T
