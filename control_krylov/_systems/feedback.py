"""Loops, series and sums that keep a sparse system sparse."""

import numbers
from typing import Any

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._linalg.matrices import EPS, Array, dense
from .checks import real_matrix
from .convert import to_descriptor
from .descriptor import DescriptorSystem

_MAX_FILL = 4


def close_loop(plant: DescriptorSystem, controller: Any, sign: float) -> DescriptorSystem:
    """Return the system from r to y under u = r + sign * controller(y)."""
    if not isinstance(sign, numbers.Real) or not np.isfinite(sign):
        raise ValueError(f"sign must be -1 or 1; got {sign!r}")
    m, p = plant.ninputs, plant.noutputs
    path = as_system(controller, np.eye(m) if m == p else np.ones((1, 1)), "the controller")
    if (path.ninputs, path.noutputs) != (p, m):
        raise ValueError(
            f"the controller has {path.ninputs} inputs and {path.noutputs} outputs, but the plant needs one "
            f"with {p} inputs and {m} outputs"
        )
    wiring = np.block([[np.zeros((m, p)), float(sign) * np.eye(m)], [np.eye(p), np.zeros((p, m))]])
    return _connect((plant, path), wiring, np.eye(m + p, m), np.eye(p, p + m), plant, plant)


def series(outer: DescriptorSystem, inner: DescriptorSystem) -> DescriptorSystem:
    """Return outer · inner."""
    (p, k), m = outer.D.shape, inner.ninputs
    if inner.noutputs != k:
        raise ValueError(f"a system with {inner.noutputs} outputs cannot drive one with {k} inputs")
    wiring = np.block([[np.zeros((k, p)), np.eye(k)], [np.zeros((m, p + k))]])
    return _connect((outer, inner), wiring, np.eye(k + m, m, -k), np.eye(p, p + k), inner, outer)


def parallel(system: DescriptorSystem, other: DescriptorSystem, signs: tuple[int, int]) -> DescriptorSystem:
    """Return the sum of two systems, each with its sign, under the first one's labels."""
    p, m = system.D.shape
    if other.D.shape != (p, m):
        raise ValueError(
            f"a system with {m} inputs and {p} outputs cannot be added to one with {other.ninputs} and "
            f"{other.noutputs}"
        )
    entry, exit = np.tile(np.eye(m), (2, 1)), np.kron(signs, np.eye(p))
    return _connect((system, other), np.zeros((2 * m, 2 * p)), entry, exit, system, system)


def as_system(value: Any, pattern: Array, what: str = "the gain") -> DescriptorSystem:
    """A system, a matrix, or a number that stands for a multiple of `pattern`."""
    if isinstance(value, ct.InputOutputSystem):
        return to_descriptor(value)
    gain = dense(real_matrix(value, what))
    gain = gain[0, 0] * pattern if np.ndim(value) == 0 else gain
    rows, columns = gain.shape
    return DescriptorSystem(np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0)), gain, dt=None)


def _connect(
    parts: tuple[DescriptorSystem, DescriptorSystem],
    wiring: Array,
    entry: Array,
    exit: Array,
    source: DescriptorSystem,
    sink: DescriptorSystem,
) -> DescriptorSystem:
    """The system from r to exit · y under u = wiring · y + entry · r, where u and y stack those of the parts.

    It has the inputs' labels of `source` and the outputs' of `sink`.
    """
    try:
        dt = ct.common_timebase(parts[0].dt, parts[1].dt)
    except ValueError:
        raise ValueError(
            f"one system has dt={parts[0].dt} and the other dt={parts[1].dt}; sample or convert one of them"
        ) from None
    A, B, C, E = (sp.block_diag([sp.csc_array(getattr(part, X)) for part in parts], "csc") for X in "ABCE")
    D = la.block_diag(*(part.D for part in parts))
    loop = np.eye(len(wiring)) - wiring @ D
    # Unlike its singular values, the loop's eigenvalues do not depend on the signals' units.
    if abs(la.eigvals(loop)).min() < 100 * EPS:
        raise ValueError(
            "the loop is ill-posed: I − sign · D_controller · D_plant is singular. "
            "Change the controller's feedthrough."
        )
    # Solving the loop gives u = law x + entry r.
    wiring, entry = np.hsplit(np.linalg.solve(loop, np.hstack([wiring, entry])), [len(D)])
    law = sp.csr_array(wiring) @ sp.csr_array(C)
    C, D = exit @ C + (exit @ D) @ law, exit @ D @ entry
    sparse = any(sp.issparse(part.A) for part in parts)
    fills = np.diff(B.indptr).astype(float) * np.diff(law.indptr)
    # A signal whose elimination would fill A stays, as an algebraic state.
    stays = sparse & (fills > _MAX_FILL * (A.nnz + B.nnz + law.nnz))
    A, extra = A + B[:, ~stays] @ law[~stays], int(stays.sum())
    if extra:
        A = sp.block_array([[A, B[:, stays]], [law[stays], -sp.eye_array(extra)]])
        E = sp.block_diag([E, sp.csc_array((extra, extra))])
    B, C = np.pad(B @ entry, ((0, extra), (0, 0))), np.pad(C, ((0, 0), (0, extra)))
    if not sparse:
        A, E = dense(A), dense(E)
    return DescriptorSystem(A, B, C, D, E=E, dt=dt, inputs=source.input_labels, outputs=sink.output_labels)
