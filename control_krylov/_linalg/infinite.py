"""The part of a transfer function that a singular E adds: a polynomial in s."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from .._errors import SingularShiftError
from .matrices import EPS, Array, column_norms, dense
from .pencil import Pencil, Shifted

_MAX_STEPS = 40
_SHIFT_GROWTH = 8.0
_MAX_SHIFTS = 12


class SingularPencilError(np.linalg.LinAlgError):
    """det(sE − A) vanishes for every s."""


class InseparableError(np.linalg.LinAlgError):
    """The finite poles cannot be told from the infinite ones."""


@dataclass(frozen=True)
class Separation:
    """C (sE − A)⁻¹ B as a strictly proper part, with the ports here, plus Σ sᵏ coefficients[k]."""

    B: Array
    C: Array
    coefficients: tuple[Array, ...]
    shift: float  # beyond every finite pole that the ports see


def separate(pencil: Pencil, B: Array, C: Array) -> Separation:
    """Split the ports between the finite and the infinite poles of a pencil of index up to 3.

    At a shift σ beyond the finite poles, P = (σE − A)⁻¹ σE has eigenvalues near 1 for those, and P³ = 0 on
    the rest. A polynomial in P is then the spectral projector, so no structure has to be known.
    """
    shifted, (right, left) = _first_separating_shift(pencil, [B, C.T])
    shift = shifted.point.real
    # To first order, this is what rounding the matrices does to the response at the shift.
    r, w = abs(shifted.solve(B)), abs(shifted.solve(C.T, True))
    A, E = pencil.linearized(pencil.matrices)
    noise = 200 * EPS * (w.T @ (abs(A) @ r + shift * (abs(E) @ r)))
    x, Px, PPx = (C @ block for block in right)
    terms = [-(x + Px + PPx), Px + 2 * PPx, -PPx]
    coefficients = [np.where(abs(term) > noise, term, 0.0) / shift**k for k, term in enumerate(terms)]
    while len(coefficients) > 1 and not coefficients[-1].any():
        coefficients.pop()
    finite_B, finite_Ct = _without(B, shifted.times(right[0])), _without(C.T, shifted.times(left[0], True))
    return Separation(finite_B, finite_Ct.T, tuple(coefficients), shift)


def finite_subspaces(pencil: Pencil) -> tuple[Array, Array]:
    """Orthonormal bases V and W of the right and left subspaces of the finite poles. Dense."""
    eye = np.eye(pencil.nstates)
    shifted, (right, left) = _first_separating_shift(pencil, [eye, eye])
    matrix = dense(shifted.times(eye))
    projectors = eye - right[0] @ matrix, eye - left[0] @ matrix.T
    rank = round(np.trace(projectors[0]))
    V, W = (np.linalg.svd(projector)[0][:, :rank] for projector in projectors)
    return V, W


def _without(ports: Array, infinite: Array) -> Array:
    finite = ports - infinite
    # What is left of a purely algebraic port is rounding, and would be taken for dynamics.
    return finite * (column_norms(finite) > 100 * EPS * column_norms(ports))


def _first_separating_shift(pencil: Pencil, ports: list[Array]) -> tuple[Shifted, list[list[Array]]]:
    _require_regular(pencil)
    shift = pencil.top_frequency
    for _ in range(_MAX_SHIFTS):
        shift *= _SHIFT_GROWTH
        try:
            shifted = pencil.factor(shift, allow_ill_conditioned=True)
        except SingularShiftError:
            continue
        parts = []
        for side, block in enumerate(ports):
            part = _infinite_part(shifted, block, bool(side))
            if part is None:
                break
            parts.append(part)
        else:
            return shifted, parts
    raise InseparableError(
        "E is singular, and its finite poles cannot be told from the infinite ones: the index is above 3, "
        "or E is singular only roughly. Lower the index, or reduce with krylovred inside a band=(low, high)."
    )


def _require_regular(pencil: Pencil) -> None:
    # Irrational factors miss the poles of any regular pencil.
    for factor in (0.7390851, 1.2020569e-3, 5.772157e-7):
        try:
            pencil.factor(factor * pencil.top_frequency)
        except SingularShiftError:
            continue
        return
    raise SingularPencilError(
        "the pencil sE − A is singular for every s, so the system has no transfer function. Look for an "
        "equation that is missing or stated twice, or a state that appears in none."
    )


def _infinite_part(shifted: Shifted, ports: Array, transposed: bool) -> list[Array] | None:
    """Return x, P x and P² x for the infinite part x of (A − σE)⁻¹ ports, or None if σ is too small."""

    def P(X: Array) -> Array:
        return -shifted.point * shifted.step(X, transposed)

    start = shifted.solve(ports, transposed)
    sizes = column_norms(start)
    sizes[sizes == 0] = 1.0
    # On the infinite part (I − P)ᵏ start is a quadratic in k, so third differences show the finite part.
    recent, best = deque([start], maxlen=4), np.inf
    for step in range(1, _MAX_STEPS):
        recent.append(recent[-1] - P(recent[-1]))
        if step < 3:
            continue
        sizes = np.maximum(sizes, column_norms(recent[-1]) / step**2)
        rest = np.max(column_norms(recent[3] - 3 * recent[2] + 3 * recent[1] - recent[0]) / sizes)
        if rest < EPS / 1e4 or (step > 6 and rest > 0.6 * best):
            break
        best = min(best, rest)
    if not rest < 1e-9:
        return None
    y = recent[-1]
    Py = P(y)
    PPy = P(Py)
    return [y + step * Py + step * (step + 1) / 2 * PPy, Py + step * PPy, PPy]
