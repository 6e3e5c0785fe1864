"""Krylov vectors of a second-order pencil in compact form: two-level orthogonal Arnoldi (TOAR).

Both halves x and y of every vector lie in the span of one orthonormal matrix Q with n rows, which gains at
most one column for each vector. The Krylov loop sees only their coordinates in Q.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .basis import Basis
from .matrices import Array


class Halves(NamedTuple):
    """A block of vectors (Q x, Q y), with weights for the loads that only a start block carries."""

    x: Array
    y: Array
    loads: Array


class TwoLevelBasis:
    """Q, and orthonormal coordinates whose rows are the loads and then x₁, y₁, x₂, y₂, ...

    `states` turns Q and some coordinates into state vectors.
    """

    def __init__(self, Q: Basis, loads: int, capacity: int, states: Callable[[Array, Halves], Array]) -> None:
        self.Q, self._loads, self._states = Q, loads, states
        self._coordinates = Basis(loads + 2 * capacity, capacity, Q.vectors.dtype)

    @property
    def size(self) -> int:
        return self._coordinates.size

    @property
    def vectors(self) -> Array:
        """The vectors in full, which the compact form exists to avoid."""
        return self._states(self.Q.vectors, self.unpack(self._coordinates.vectors))

    def columns(self, first: int, last: int) -> Array:
        return self._coordinates.columns(first, last)

    def extend(self, block: Array) -> None:
        known = self._coordinates.vectors
        if len(block) > len(known):
            self._coordinates = Basis(2 * len(block), 2 * self.size, known.dtype)
            self._coordinates.extend(padded(known, 2 * len(block)))
        self._coordinates.extend(padded(block, len(self._coordinates.vectors)))

    def pack(self, x: Array, y: Array, loads: Array | None = None) -> Array:
        """Coordinates for the Krylov loop. x and y may date from before Q last grew."""
        block = np.zeros((self._loads + 2 * self.Q.size, x.shape[1]), dtype=self.Q.vectors.dtype)
        block[self._loads :: 2][: len(x)], block[self._loads + 1 :: 2][: len(y)] = x, y
        if loads is not None:
            block[: self._loads] = loads
        return block

    def unpack(self, block: Array) -> Halves:
        """The inverse of `pack`, with a row of x and y for each column of Q."""
        block = padded(block, self._loads + 2 * self.Q.size)
        return Halves(block[self._loads :: 2], block[self._loads + 1 :: 2], block[: self._loads])


class ArnoldiImages:
    """Applies an operator N to vectors in Q's span, by growing Q as the Krylov basis of N."""

    def __init__(self, operator: Callable[[Array], Array], Q: Basis) -> None:
        self._operator, self._Q = operator, Q
        self._H = np.zeros((0, 0))  # N Q = Q H, for the leading columns of Q

    def __call__(self, coordinates: Array) -> Array:
        """The coordinates of the images. Each one moves the Krylov space of N on by at least a column."""
        done, used = self._H.shape[1], np.flatnonzero(coordinates.any(axis=1)).max(initial=-1) + 1
        last = min(self._Q.size, max(used, done + coordinates.shape[1]))
        if last > done:
            new = self._Q.extend(self._operator(self._Q.columns(done, last))).coordinates
            self._H = np.hstack([padded(self._H, len(new)), new])
        return self._H @ padded(coordinates, last)


def padded(X: Array, rows: int) -> Array:
    """X with this many rows: zeros are added at the bottom, or dropped from it."""
    result = np.zeros((rows, X.shape[1]), dtype=X.dtype)
    result[: len(X)] = X[:rows]
    return result
