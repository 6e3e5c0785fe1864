"""A feedback loop around a sparse plant."""

import numbers
from typing import Any

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._linalg.matrices import dense
from .checks import real_matrix
from .convert import to_descriptor
from .descriptor import DescriptorSystem


def close_loop(plant: DescriptorSystem, controller: Any, sign: float) -> DescriptorSystem:
    """Return the system from r to y under u = r + sign * controller(y)."""
    if not isinstance(sign, numbers.Real) or not np.isfinite(sign):
        raise TypeError(f"sign must be -1 or 1; got {sign!r}")
    path = _as_system(controller, plant)
    m, p = plant.ninputs, plant.noutputs
    if (path.ninputs, path.noutputs) != (p, m):
        raise ValueError(
            f"the controller has {path.ninputs} inputs and {path.noutputs} outputs, but the plant needs one "
            f"with {p} inputs and {m} outputs"
        )
    try:
        dt = ct.common_timebase(plant.dt, path.dt)
    except ValueError:
        raise ValueError(
            f"the plant has dt={plant.dt} and the controller dt={path.dt}; sample or convert one of them"
        ) from None
    A, B, C, D, Ak, Bk, Ck, Dk = (
        sp.csc_array(getattr(part, letter)) for part in (plant, path) for letter in "ABCD"
    )
    # The open loop from u to y with both sets of states, and the equation  loop u = r + law x.
    A = sp.block_array([[A, sp.csc_array((plant.nstates, path.nstates))], [Bk @ C, Ak]], format="csc")
    E = sp.block_diag([sp.csc_array(plant.E), sp.csc_array(path.E)], format="csc")
    B, law = sp.vstack([B, Bk @ D]), sign * sp.hstack([Dk @ C, Ck])
    C = sp.hstack([C, sp.csc_array((p, path.nstates))])
    loop = np.eye(m) - sign * dense(Dk @ D)
    if np.linalg.matrix_rank(la.matrix_balance(loop)[0]) < m:
        raise ValueError(
            "the loop is ill-posed: I − sign · D_controller · D_plant is singular. "
            "Change the controller's feedthrough."
        )
    fill = np.count_nonzero(abs(B).sum(axis=1)) * np.count_nonzero(abs(law).sum(axis=0))
    if sp.issparse(plant.A) and fill > 4 * (A.nnz + B.nnz + law.nnz):
        # Eliminating u would fill A, so u stays as an algebraic state.
        A, E = sp.block_array([[A, B], [law, -loop]]), sp.block_diag([E, sp.csc_array((m, m))])
        B, C, D = sp.vstack([sp.csc_array(B.shape), sp.eye_array(m)]), sp.hstack([C, D]), None
    else:
        B, D = (sp.csc_array(la.solve(loop.T, dense(X).T).T) for X in (B, D))
        A, C = A + B @ law, C + D @ law
    if not sp.issparse(plant.A):
        A, E = dense(A), dense(E)
    return DescriptorSystem(
        A, dense(B), dense(C), D, E=E, dt=dt, inputs=plant.input_labels, outputs=plant.output_labels
    )


def _as_system(controller: Any, plant: DescriptorSystem) -> DescriptorSystem:
    if isinstance(controller, ct.InputOutputSystem):
        return to_descriptor(controller)
    gain = dense(real_matrix(controller, "the controller"))
    if np.ndim(controller) == 0 and plant.ninputs == plant.noutputs:
        gain = gain[0, 0] * np.eye(plant.ninputs)
    rows, columns = gain.shape
    return DescriptorSystem(np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0)), gain, dt=None)
