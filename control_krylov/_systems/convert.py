"""The one conversion from the caller's system to a `Model`, and the one back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._linalg.matrices import Array, by_content, identity
from .._linalg.pencil import FirstOrderPencil
from .._linalg.solvers import Solver, check_solver
from . import transfer_function
from .base import MatrixSystem, has_own_name
from .checks import Timebase, real_matrix
from .descriptor import DescriptorSystem
from .model import Model

_RANK_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Signature:
    """What a result inherits from the caller's system."""

    transfer_function: bool
    dt: Timebase
    name: str | None
    inputs: list[str]
    outputs: list[str]

    @property
    def names(self) -> dict[str, Any]:
        """The keywords that every system class takes."""
        return {"name": self.name, "inputs": self.inputs, "outputs": self.outputs}


def to_model(system: Any, solver: Solver = None) -> Model:
    """Return the internal form of any system that the package accepts."""
    check_solver(solver)
    if isinstance(system, MatrixSystem):
        return system._model(solver)
    if isinstance(system, ct.TransferFunction):
        A, B, C, (D, *improper) = transfer_function.realize(system)
    elif isinstance(system, ct.StateSpace):
        if not (system.ninputs and system.noutputs):
            raise ValueError("the system needs at least one input and one output")
        A, B, C, D = (real_matrix(getattr(system, letter), letter, copy=False) for letter in "ABCD")
        improper = []
    else:
        raise TypeError(_refusal(system))
    pencil = FirstOrderPencil(by_content([A, identity(len(A))]), solver)
    return Model(pencil, B, C, D, system.dt, tuple(improper))


def _refusal(system: Any) -> str:
    if isinstance(system, ct.FrequencyResponseData):
        return "frequency response data has no matrices to reduce. Fit a state-space model to it first."
    if isinstance(system, ct.NonlinearIOSystem):
        return "a nonlinear system cannot be reduced. Linearize it first, with control.linearize."
    advice = (
        " Wrap matrices as DescriptorSystem(A, B, C)."
        if sp.issparse(system) or isinstance(system, tuple | list | np.ndarray)
        else ""
    )
    return (
        "the system must be a StateSpace, TransferFunction, DescriptorSystem or SecondOrderSystem; "
        f"got {type(system).__name__}.{advice}"
    )


def signature_of(system: ct.LTI, name: str | None = None) -> Signature:
    """The signature of a system's reduced models, which are called `name` if that is given."""
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be a string; got {name!r}")
    if name is not None and "." in name:
        raise ValueError(f"name {name!r} holds a '.', which python-control does not allow; leave it out")
    if name is None and has_own_name(system):
        name = f"{system.name}$reduced"
    is_tf = isinstance(system, ct.TransferFunction)
    return Signature(is_tf, system.dt, name, list(system.input_labels), list(system.output_labels))


def to_system(
    signature: Signature, A: Array, B: Array, C: Array, D: Array, improper: Sequence[Array] = ()
) -> ct.LTI:
    """Return small matrices, plus Σ sᵏ⁺¹ improper[k], as the type that the caller expects."""
    if signature.transfer_function:
        nums, dens = transfer_function.coefficients(A, B, C, [D, *improper])
        return ct.TransferFunction(nums, dens, signature.dt, **signature.names)
    if not improper:
        return ct.StateSpace(A, B, C, D, signature.dt, remove_useless_states=False, **signature.names)
    N, Bp, Cp = realize_polynomial(improper)
    A, E = la.block_diag(A, np.eye(len(N))), la.block_diag(np.eye(len(A)), N)
    return DescriptorSystem(
        A, np.vstack([B, Bp]), np.hstack([C, Cp]), D, E=E, dt=signature.dt, **signature.names
    )


def realize_polynomial(improper: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Return N, B, C with C (sN − I)⁻¹ B = Σ sᵏ⁺¹ improper[k], and N exactly nilpotent.

    Each input direction that is differentiated gets a chain of states u, s u, s² u, ...
    """
    outputs, inputs = improper[0].shape
    chains, B, C = [], [], []
    free = np.eye(inputs)
    for degree in range(len(improper), 0, -1):
        # Rows are normalised, so that the outputs' units do not decide the rank.
        sizes = abs(improper[degree - 1]).max(axis=1, keepdims=True)
        _, values, directions = la.svd(improper[degree - 1] / np.where(sizes > 0, sizes, 1.0) @ free)
        rank = np.count_nonzero(values > _RANK_TOLERANCE)
        directions = directions @ free.T
        for direction in directions[:rank]:
            chains.append(np.eye(degree + 1, k=-1))
            B += [-direction, *np.zeros((degree, inputs))]
            C += [np.zeros(outputs), *(P @ direction for P in improper[:degree])]
        free = directions[rank:].T
    return la.block_diag(*chains), np.array(B), np.array(C).T


def to_descriptor(system: Any) -> DescriptorSystem:
    """Return any accepted system as a `DescriptorSystem`."""
    if isinstance(system, MatrixSystem):
        return system._descriptor()
    model = to_model(system)
    (A, E), B, C = model.pencil.matrices, model.B, model.C
    if model.improper:
        N, Bp, Cp = realize_polynomial(model.improper)
        A, E = sp.block_diag([A, identity(len(N))]), sp.block_diag([E, N])
        B, C = np.vstack([B, Bp]), np.hstack([C, Cp])
    names = {"name": system.name, "inputs": system.input_labels, "outputs": system.output_labels}
    return DescriptorSystem(A, B, C, model.D, E=E, dt=system.dt, **names)
