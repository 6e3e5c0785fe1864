"""Moment conditions, kept as the Arnoldi recurrence of the system that a small model has to match.

Run on a small model, the recurrence gives vectors X where the system gave the orthonormal V. The two share
their moments exactly if C_small X = C V. The powers in the moments themselves would lose those digits.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from .._linalg.arnoldi import Chain
from .._linalg.basis import Basis, Extension
from .._linalg.matrices import Array
from .realization import Realization

Operator = Callable[[Array], Array]

# A moment counts as this share of its terms at least: one that cancels to zero has no relative error.
_CANCELLED = 1e-6


class RecordingBasis(Basis):
    """A basis that remembers the coordinates of every column it was offered."""

    def __init__(self, n: int, capacity: int, dtype: np.dtype) -> None:
        super().__init__(n, capacity, dtype)
        self.offered: list[tuple[bool, Array]] = []

    def extend(self, block: Array, norms: Array | None = None) -> Extension:
        extension = super().extend(block, norms)
        self.offered += zip(extension.accepted.tolist(), extension.coordinates.T, strict=True)
        return extension


@dataclass(frozen=True, eq=False)
class Recurrence:
    """[r, N V] = V R at one point, and the first `count` conditions that follow from it."""

    point: complex
    directions: Array | None
    width: int  # the columns of r
    R: Array
    accepted: Array  # for each column of R, whether it gave a column of V
    outputs: Array  # C V
    scale: float  # the norm of C
    count: int

    @classmethod
    def record(
        cls, point: complex, directions: Array | None, start: Array, step: Operator, C: Array, size: int
    ) -> tuple[Chain, "Recurrence"]:
        """Grow the Krylov space of N = `step` and r = `start` to a size."""
        basis = RecordingBasis(len(start), size, start.dtype)
        chain = Chain(step, start, basis).grow(size)
        R = np.zeros((basis.size, len(basis.offered)), dtype=start.dtype)
        for index, (_, coordinates) in enumerate(basis.offered):
            R[: len(coordinates), index] = coordinates
        accepted = np.array([new for new, _ in basis.offered], dtype=bool)
        outputs = C @ chain.vectors
        return chain, cls(point, directions, start.shape[1], R, accepted, outputs, la.norm(C), size)

    @classmethod
    def of(cls, model: Realization, point: complex, count: int) -> "Recurrence":
        """The conditions that a small model sets."""
        return cls.record(point, None, *_operators(model.A, model.B, point), model.C, count)[1]

    def first(self, count: int) -> "Recurrence":
        """Only the first conditions."""
        return replace(self, count=min(count, self.count))

    def equations(self, A: Array, B: Array) -> tuple[Array, Array]:
        """Return X and a selection S: a model (A, B, C) meets the conditions if C X = `outputs` S."""
        start, step = _operators(A, B if self.directions is None else B @ self.directions, self.point)
        size, columns = len(self.R), np.cumsum(self.accepted) - 1
        basis = np.zeros((len(A), size), dtype=start.dtype)
        X, S = np.zeros((len(A), self.count), dtype=start.dtype), np.zeros((size, self.count))
        rate = abs(self.R[:, self.width :]).max(initial=0.0) or 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            for index, (parent, offer) in enumerate(self._sequence()):
                x = start[:, offer] if parent is None else step(X[:, parent])
                if offer is None:
                    X[:, index] = x / rate
                elif self.accepted[offer]:
                    new = columns[offer]
                    basis[:, new] = (x - basis[:, :new] @ self.R[:new, offer]) / self.R[new, offer]
                    X[:, index], S[new, index] = basis[:, new], 1.0
                else:
                    X[:, index] = (x - basis @ self.R[:, offer]) / rate
        finite = np.isfinite(X).all(axis=0) & (abs(np.nan_to_num(X)).max(axis=0, initial=0.0) < 1e140)
        return np.where(finite, X, 0.0), S * finite

    def _sequence(self) -> Iterator[tuple[int | None, int | None]]:
        """For each condition, the one that it succeeds and its column of R.

        A column that deflated in the system need not do so in the small model, so it stays a condition, and
        so do its successors, which have no column of R. Only inputs that repeat others are left out.
        """
        waiting: deque[tuple[int | None, int | None]] = deque(
            (None, int(offer)) for offer in np.flatnonzero(self.accepted[: self.width])
        )
        following = self.width
        for index in range(self.count if waiting else 0):
            yield (item := waiting.popleft())
            new = item[1] is not None and bool(self.accepted[item[1]])
            waiting.append((index, following if new else None))
            following += new

    def miss(self, model: Realization) -> float:
        """The largest relative error among the moments that the conditions cover."""
        live = np.flatnonzero(self.accepted[: self.width])
        B = model.B if self.directions is None else model.B @ self.directions
        worst, coordinates = 0.0, self.R[:, live]
        try:
            states, step = _operators(model.A, B[:, live], self.point)
        except np.linalg.LinAlgError:
            return np.inf
        H = self.R[:, self.width :]
        for done in range(0, self.count if len(live) else 0, len(live) or 1):
            covered = slice(self.count - done)
            size = la.norm(coordinates[:, covered]) or la.norm(states)
            if size == 0:
                break
            coordinates, states = coordinates / size, states / size
            expected = self.outputs @ coordinates[:, covered]
            with np.errstate(over="ignore", invalid="ignore"):
                error = np.linalg.norm(model.C @ states[:, covered] - expected)
                relative = error / (max(la.norm(expected), _CANCELLED * self.scale) or 1.0)
                coordinates, states = H @ coordinates[: H.shape[1]], step(states)
            if not np.isfinite(relative) or not np.isfinite(states).all():
                return np.inf
            worst = max(worst, float(relative))
        return worst


def _operators(A: Array, B: Array, point: complex) -> tuple[Array, Operator]:
    """The start block r and the product with N of a small model."""
    if np.isinf(point):
        return B, A.__matmul__
    shifted = A - point * np.eye(len(A))
    factors, pivots, status = la.get_lapack_funcs("getrf", (shifted,))(shifted)
    if status:
        raise np.linalg.LinAlgError("a pole of the reduced model lies on an expansion point")

    def solve(rhs: Array) -> Array:
        return la.lu_solve((factors, pivots), rhs, check_finite=False)

    return solve(B), solve
