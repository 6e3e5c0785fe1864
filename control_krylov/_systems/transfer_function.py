"""Transfer functions to matrices and back, without losing digits to their scaling."""

from collections.abc import Sequence
from fractions import Fraction

import control as ct
import numpy as np
import scipy.linalg as la

from .._linalg.matrices import EPS, Array, balancing_scales
from .checks import real_matrix

Entry = tuple[Array, Array]  # numerator and denominator, highest power first
_ROUNDED_ZERO = 1e-7  # of a typical pole; a double zero scatters about this far


def realize(system: ct.TransferFunction) -> tuple[Array, Array, Array, list[Array]]:
    """Return A, B, C of the strictly proper part, and the polynomial part's coefficients, D first.

    Entries of one row or column share the states of a denominator that they have in common.
    """
    shape = (system.noutputs, system.ninputs)
    entries = {(i, j): _entry(system, i, j) for i, j in np.ndindex(shape)}
    degree = max(0, *(len(num) - len(den) for num, den in entries.values()))
    polynomial = [np.zeros(shape) for _ in range(degree + 1)]
    for position, (num, den) in entries.items():
        quotient, remainder = _divide(num, den)
        for k, coefficient in enumerate(quotient[::-1]):
            polynomial[k][position] = coefficient
        entries[position] = remainder, den
    discrete = bool(system.dt)
    A, B, C = _realize_columns(entries, shape, discrete)
    At, Ct, Bt = _realize_columns({(j, i): entry for (i, j), entry in entries.items()}, shape[::-1], discrete)
    return (A, B, C, polynomial) if len(A) <= len(At) else (At.T, Bt.T, Ct.T, polynomial)


def _entry(system: ct.TransferFunction, i: int, j: int) -> Entry:
    num = real_matrix(system.num_array[i, j], f"numerator ({i}, {j})")[0]
    den = real_matrix(system.den_array[i, j], f"denominator ({i}, {j})")[0]
    return num / den[0], den / den[0]


def _divide(num: Array, den: Array) -> tuple[Array, Array]:
    """Divide by a monic polynomial. numpy's polydiv drops small coefficients of the remainder."""
    n = len(den) - 1
    rest = np.concatenate([np.zeros(max(0, n - len(num))), num])
    for k in range(len(rest) - n):
        rest[k + 1 : k + n + 1] -= rest[k] * den[1:]
    return rest[: len(rest) - n], rest[len(rest) - n :]


def _realize_columns(
    entries: dict[tuple[int, int], Entry], shape: tuple[int, ...], discrete: bool
) -> tuple[Array, Array, Array]:
    groups: dict[tuple[int, tuple[float, ...]], Array] = {}
    for (i, j), (num, den) in entries.items():
        if num.any():
            groups.setdefault((j, tuple(den)), np.zeros((shape[0], len(num))))[i] = num
    A, B, C = np.zeros((0, 0)), np.zeros((0, shape[1])), np.zeros((shape[0], 0))
    for (j, common), nums in groups.items():
        block, b, c = _companion(nums, np.array(common), discrete)
        A, B, C = la.block_diag(A, block), np.vstack([B, np.outer(b, np.eye(shape[1])[j])]), np.hstack([C, c])
    return A, B, C


def _companion(nums: Array, den: Array, discrete: bool) -> tuple[Array, Array, Array]:
    n = len(den) - 1
    # Fast sampling crowds the poles about z = 1, where only powers of z − 1 tell them apart.
    centre = float(discrete and -den[1] > 0.5 * n)
    if centre:
        nums, den = np.array([_about_one(num) for num in nums]), _about_one(den)
    # Poles that are zero but for rounding must not set the scales.
    roots = abs(np.roots(den))
    roots = roots[roots > _ROUNDED_ZERO * np.median(roots[roots >= np.median(roots)])]
    frequency = np.exp2(np.round(np.mean(np.log2(roots)))) if len(roots) else 1.0
    powers = frequency ** -np.arange(1.0, n + 1)
    A = np.eye(n, k=-1)
    A[0] = -den[1:] * powers
    floor = roots.min(initial=frequency) / frequency * np.eye(n)
    scale = balancing_scales(abs(A) + floor)
    A = A * scale / scale[:, None]
    return frequency * A + centre * np.eye(n), frequency * np.eye(n)[0] / scale, nums * powers * scale


def _about_one(coefficients: Array) -> Array:
    """The coefficients of p(1 + x), computed exactly."""
    exact = [Fraction(c) for c in coefficients]
    for end in range(len(exact), 1, -1):
        for k in range(1, end):
            exact[k] += exact[k - 1]
    return np.array([float(c) for c in exact])


def coefficients(
    A: Array, B: Array, C: Array, polynomial: Sequence[Array]
) -> tuple[list[list[Array]], list[list[Array]]]:
    """Return the numerators and denominators of C (sI − A)⁻¹ B + Σ sᵏ polynomial[k]."""
    poles = la.eigvals(A)
    with np.errstate(over="ignore", invalid="ignore"):
        den = np.atleast_1d(np.poly(poles).real)
        nums = [
            [
                np.polyadd(_numerator(A, b, c, poles), np.convolve([P[i, j] for P in polynomial[::-1]], den))
                for j, b in enumerate(B.T)
            ]
            for i, c in enumerate(C)
        ]
    if not all(np.isfinite(num).all() for row in nums for num in row):
        raise ValueError(
            f"the coefficients of a transfer function of order {len(A)} overflow at this unit of time. "
            "Pass a StateSpace instead, or choose a lower order."
        )
    return nums, [[den] * B.shape[1]] * C.shape[0]


def _numerator(A: Array, b: Array, c: Array, poles: Array) -> Array:
    """From the zeros, since the difference of two characteristic polynomials cancels."""
    n = len(A)
    if n == 0 or not (b.any() and c.any()):
        return np.zeros(1)
    frequency = abs(poles).max() or la.norm(A) or 1.0
    pencil = np.block([[A / frequency, b[:, None] / la.norm(b)], [c / la.norm(c), 0.0]])
    tops, bottoms = la.eigvals(pencil, np.diag([1.0] * n + [0.0]), homogeneous_eigvals=True)
    # A zero that only rounding keeps from infinity would give the numerator a meaningless leading term.
    bottoms[abs(bottoms) < 1e3 * EPS * abs(tops)] = 0
    product = np.ones(1, dtype=complex)
    for top, bottom in zip(tops, bottoms, strict=True):
        product = np.convolve(product, np.array([bottom, -top]) / (np.hypot(abs(top), abs(bottom)) or 1.0))
    product = product[2:]  # two of the zeros lie at infinity
    # Several zeros at infinity scatter further. Their terms are still rounding at the fastest pole.
    product[: np.argmax(abs(product) > 1e2 * n * EPS * abs(product).max())] = 0
    # Fix the gain at a point near the slow poles, off both axes.
    point = np.exp(1.1j) * np.min(abs(poles), where=abs(poles) > 1e-7 * frequency, initial=frequency)
    value = c @ np.linalg.solve(point * np.eye(n) - A, b) * np.prod((point - poles) / frequency)
    if value == 0 or not product.any():
        return np.zeros(1)
    return (product * value / np.polyval(product, point / frequency)).real * frequency ** np.arange(
        1.0, n + 1
    )
