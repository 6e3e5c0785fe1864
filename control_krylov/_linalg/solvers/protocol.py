"""What a solver back end looks like."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from ..matrices import Array, Matrix


class Factorization(Protocol):
    """A factored matrix, shaped like the result of `scipy.sparse.linalg.splu`."""

    def solve(self, rhs: Array, trans: str = "N") -> Array: ...


Backend: TypeAlias = Callable[[Matrix], Factorization]
Solver: TypeAlias = str | Backend | None
