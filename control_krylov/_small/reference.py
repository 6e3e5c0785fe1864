"""A small model as a yardstick: its modes, and the H2 distance of other models from it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from .._linalg.matrices import EPS, Array, column_norms
from .cascade import Modes
from .norms import Grid
from .plane import from_half_plane, growth, to_half_plane
from .realization import Realization
from .schur import schur_poles
from .split import rounding_of, schur_form, split

Pair = tuple[Array, Array]

# Poles with less damping than the first count as on the boundary, and are given the second.
_UNDAMPED = 1e-10
_NUDGE = 1e-6
_SAMPLES_AT_ONCE = 4096


def modes_of(model: Realization) -> tuple[Modes, Array]:
    """A model's modes, and the norm of each one's residue."""
    if model.order == 0:
        return Modes(np.zeros(0, complex), np.zeros((0, model.B.shape[1]), complex)), np.zeros(0)
    poles, left, right = la.eig(model.A, left=True)
    upper = poles.imag >= 0
    left, right = left[:, upper].conj(), right[:, upper]
    directions = (left.T @ model.B).astype(complex)
    sizes = column_norms(directions.T)
    residues = sizes * column_norms(model.C @ right) / np.maximum(abs((left * right).sum(axis=0)), EPS)
    directions[sizes == 0] = mixed_directions(model.B, int(np.count_nonzero(sizes == 0)))
    return Modes(poles[upper], directions), residues


def mixed_directions(B: Array, count: int) -> Array:
    """Directions with no structure, among the combinations of inputs that B tells apart."""
    rng = np.random.default_rng(0)
    if not B.any():
        return rng.standard_normal((count, B.shape[1])).astype(complex)
    _, values, rows = la.svd(B, full_matrices=False)
    rows = rows[values > 1e-13 * values[0]]
    return rng.standard_normal((count, B.shape[1], 2)) @ [1, 1j] @ rows.T @ rows


def stable_images(poles: Array, discrete: bool, damping: float = _NUDGE) -> Array:
    """Poles mirrored inside the boundary, with at least a damping ratio. One at the DC point stays."""
    plane = to_half_plane(poles, discrete)
    images = from_half_plane(1j * plane.imag - np.maximum(abs(plane.real), damping * abs(plane)), discrete)
    return np.where(poles.imag == 0, images.real, images.real + 1j * abs(images.imag))


class Reference:
    """The stable part of a model, which is the stable function nearest to it along the frequency axis.

    Poles on the boundary are moved just inside. `rate` is a frequency for a model that shows none.
    """

    def __init__(self, model: Realization, rate: float = 1.0) -> None:
        self.discrete, self.B = model.discrete, model.B
        model = schur_form(model)
        poles, noise = schur_poles(model.A), rounding_of(model.A)
        at_dc = abs(poles - self.discrete) <= noise
        sizes = abs(to_half_plane(poles[~at_dc], self.discrete))
        self.frequencies = (sizes.min(), sizes.max()) if len(sizes) else (1.0 if self.discrete else rate,) * 2
        plane = to_half_plane(poles, self.discrete)
        marginal = at_dc | (abs(plane.real) <= _UNDAMPED * abs(plane))
        if marginal.any():
            model = replace(model, A=self._nudged(model.A, poles, marginal, noise))
        self.unstable, self.model = split(model, growth(schur_poles(model.A), self.discrete) >= 0)

    def _nudged(self, T: Array, poles: Array, marginal: Array, noise: float) -> Array:
        depths = marginal * (_NUDGE * np.maximum(abs(poles - self.discrete), self.frequencies[0]) + 2 * noise)
        return T * (1 - depths)[:, None] if self.discrete else T - np.diag(depths)

    def inner(self, first: Pair, second: Pair) -> Array:
        """The H2 inner products of the states of two stable pairs (A, B)."""
        (A, B), (F, G) = (self._continuous(*pair) for pair in (first, second))
        if not (len(A) and len(F)):
            return np.zeros((len(A), len(F)))
        size = max(abs(A).max(), abs(F).max())
        return la.solve_sylvester(A / size, F.T / size, -B @ G.T) / size

    def _continuous(self, A: Array, B: Array) -> Pair:
        if not self.discrete or not len(A):
            return A, B
        eye = np.eye(len(A))
        solved = np.linalg.solve(A + eye, np.hstack([A - eye, np.sqrt(2) * B]))
        return solved[:, : len(A)], solved[:, len(A) :]

    def norm_of(self, model: Realization) -> float:
        """The H2 norm of a stable model."""
        gramian = self.inner((model.A, model.B), (model.A, model.B))
        return float(np.sqrt(abs(np.sum(model.C @ gramian * model.C))))

    @cached_property
    def norm(self) -> float:
        return self.norm_of(self.model)

    def distance(self, other: Realization) -> float:
        """The H2 distance of a stable model, down to about 1e-8 of the norm."""
        model = self.model
        cross = np.sum(model.C @ self.inner((model.A, model.B), (other.A, other.B)) * other.C)
        squares = self.norm**2 + self.norm_of(other) ** 2
        return float(np.sqrt(max(squares - 2 * cross, 0.0) + 100 * EPS * squares))

    def frame(self, A: Array, B: Array) -> tuple[Array, Array]:
        """Return F and Y: up to a constant, (A, B, C) is ‖F Cᵀ − Y M.Cᵀ‖ away from the reference M."""
        gramian = self.inner((A, B), (A, B))
        sizes = np.sqrt(abs(gramian.diagonal()))
        values, Q = la.eigh(gramian / sizes / sizes[:, None])
        roots = np.sqrt(np.maximum(values, 0) + 10 * EPS * values[-1])[:, None]
        cross = self.inner((A, B), (self.model.A, self.model.B))
        return roots * Q.T * sizes, Q.T / sizes @ cross / roots


class BandReference(Reference):
    """A model, stable or not, that counts only at the frequencies of a grid."""

    def __init__(self, model: Realization, grid: Grid) -> None:
        super().__init__(model)
        self.model, self._grid = model, grid

    def inner(self, first: Pair, second: Pair) -> Array:
        ports = first[1].shape[1]
        resolvents = [Realization.of(A, B, B.T, self.discrete).resolvent for A, B in (first, second)]
        total, step = np.zeros((len(first[0]), len(second[0]))), max(1, _SAMPLES_AT_ONCE // ports)
        for start in range(0, len(self._grid.points), step):
            part = slice(start, start + step)
            shifts = np.repeat(self._grid.points[part], ports)
            directions = np.kron(np.sqrt(self._grid.weights[part]), np.eye(ports))
            X, Y = (resolvent.states(shifts, directions) for resolvent in resolvents)
            total += (X @ Y.conj().T).real
        return total
