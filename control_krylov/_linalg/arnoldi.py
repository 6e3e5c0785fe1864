"""The one Krylov loop."""

from collections.abc import Callable
from typing import Any, Protocol

from .matrices import Array


class GrowingBasis(Protocol):
    """Where the loop keeps its vectors."""

    @property
    def size(self) -> int: ...

    @property
    def vectors(self) -> Array: ...

    def extend(self, block: Array) -> Any: ...

    def columns(self, first: int, last: int) -> Array: ...


class Chain:
    """The block Krylov space of an operator and a start block, grown on demand.

    Columns enter one at a time, so any size works. A dependent column deflates, and its successors are
    never computed. A basis may keep its columns in a form of its own: the operator then works on that form,
    and `encoded` is the start block in it.
    """

    def __init__(
        self,
        operator: Callable[[Array], Array],
        start: Array,
        basis: GrowingBasis,
        encoded: Array | None = None,
    ) -> None:
        self.basis, self.start = basis, start
        self._operator = operator
        self._waiting = start if encoded is None else encoded
        self._continued = 0  # columns of the basis to which the operator has been applied

    @property
    def vectors(self) -> Array:
        """The basis so far, as orthonormal state vectors."""
        return self.basis.vectors

    def grow(self, size: int) -> "Chain":
        """Grow to `size` vectors, or until the space is invariant."""
        while (missing := size - self.basis.size) > 0:
            if self._waiting.shape[1] == 0:
                last = min(self.basis.size, self._continued + missing)
                if last == self._continued:
                    break
                self._waiting = self._operator(self.basis.columns(self._continued, last))
                self._continued = last
            block, self._waiting = self._waiting[:, :missing], self._waiting[:, missing:]
            self.basis.extend(block)
        return self
