"""The pencil of M q'' + D q' + K q, which factors only s²M + sD + K."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .arnoldi import Chain
from .matrices import Array, Matrix, identity, times
from .pencil import Pencil, Shifted, largest_ratio, looks_semidefinite
from .shifted import Factored


class SecondOrderPencil(Pencil):
    """The matrices (K, D, M), for the state (q, q'/γ) with γ = `rate`.

    A = [[0, γI], [−K/γ, −D]] and E = diag(I, M).
    """

    levels = 2

    def times_A(self, X: Array, transposed: bool = False) -> Array:
        K, D, _ = self.matrices
        top, bottom = X[: self.size], X[self.size :]
        if transposed:
            return np.vstack([-times(K, bottom, True) / self.rate, self.rate * top - times(D, bottom, True)])
        return np.vstack([self.rate * bottom, -times(K, top) / self.rate - times(D, bottom)])

    def times_E(self, X: Array, transposed: bool = False) -> Array:
        return np.vstack([X[: self.size], times(self.matrices[2], X[self.size :], transposed)])

    def linearized(self, matrices: Sequence[Matrix]) -> tuple[Matrix, Matrix]:
        K, D, M = matrices
        n = K.shape[0]
        if sp.issparse(K):
            A = sp.block_array([[None, self.rate * identity(n)], [-K / self.rate, -D]], format="csc")
            return A, sp.block_array([[identity(n), None], [None, M]], format="csc")
        zero = np.zeros((n, n))
        A = np.block([[zero, self.rate * np.eye(n)], [-K / self.rate, -D]])
        return A, np.block([[np.eye(n), zero], [zero, M]])

    def natural_rate(self) -> float:
        stiffness, mass = abs(self.matrices[0].diagonal()), abs(self.matrices[2].diagonal())
        both = (stiffness > 0) & (mass > 0)
        typical = np.median(stiffness[both] / mass[both]) ** 0.5 if both.any() else self.top_frequency
        return float(np.exp2(np.round(np.log2(typical))))

    def weights(self, point: complex) -> Sequence[complex]:
        return (0.0, 0.0, 1.0) if np.isinf(point) else (1.0, point, point * point)

    def shifted(self, point: complex, factored: Factored) -> Shifted:
        return _SecondOrderShifted(self, point, factored)

    @cached_property
    def top_frequency(self) -> float:
        K, D, M = self.matrices
        rates = [largest_ratio(K, M) ** 0.5] if abs(K).max() > 0 else []
        return max([*rates, largest_ratio(D, M)] if abs(D).max() > 0 else rates, default=1.0)

    @cached_property
    def looks_dissipative(self) -> bool:
        return self.symmetric and all(looks_semidefinite(X) for X in self.matrices)


class _SecondOrderShifted(Shifted):
    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        _, D, M = self.pencil.matrices
        s, top, bottom = self.point, rhs[: self.pencil.size], rhs[self.pencil.size :]
        rate = self.pencil.rate
        if np.isinf(s):
            return np.vstack([top, self.factored.solve(bottom, transposed)])
        if transposed:
            w = -self.factored.solve(rate * top + s * bottom, True)
            return np.vstack([(bottom + times(D, w, True) + s * times(M, w, True)) / rate, w])
        q = -self.factored.solve(rate * bottom + times(D, top) + s * times(M, top))
        return np.vstack([q, (top + s * q) / rate])

    def spanning_vectors(self, chain: Chain, transposed: bool = False) -> Array:
        n = self.pencil.size
        return chain.vectors[n:] if transposed or np.isinf(self.point) else chain.vectors[:n]
