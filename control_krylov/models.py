"""Generated example systems of any size, all sparse and stable."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sp

from ._linalg.matrices import Array, Matrix
from ._systems.checks import check_choice, check_count
from ._systems.descriptor import DescriptorSystem
from ._systems.second_order import SecondOrderSystem

__all__ = ["beam", "heat", "mass_spring_chain", "rlc_line"]


def heat(nodes: int | Sequence[int], dim: int | None = None, *, mass: str = "lumped") -> DescriptorSystem:
    """Heat conduction in the unit interval, square or cube, with the boundary held at zero.

    The input heats the region where every coordinate lies in [0.1, 0.4], with unit power density. The
    output is the mean temperature where every coordinate lies in [0.5, 0.8]. The diffusivity is 1.

    Parameters
    ----------
    nodes : int or sequence of int
        Interior grid nodes along each axis: one count for all axes, or one for each.
    dim : {1, 2, 3}, optional
        The number of axes; by default, as many as `nodes` has counts.
    mass : {"lumped", "consistent"}, optional
        Finite differences, with E = I, or multilinear finite elements, with a mass matrix.

    Returns
    -------
    DescriptorSystem
        Symmetric, with one state for each node.

    Examples
    --------
    >>> ck.models.heat(30, 2).nstates
    900
    """
    check_choice(mass, "mass", ("lumped", "consistent"))
    listed = (
        nodes
        if isinstance(nodes, Sequence | np.ndarray)
        else [nodes] * (1 if dim is None else check_count(dim, "dim"))
    )
    counts = [check_count(count, "nodes") for count in listed]
    if not 1 <= len(counts) <= 3 or dim not in (None, len(counts)):
        raise ValueError(
            f"heat has 1, 2 or 3 dimensions, with a count of nodes for each; got {nodes!r}, dim={dim}"
        )
    stiffness = [(n + 1) ** 2 * _tridiagonal(n, 2.0, -1.0) for n in counts]
    masses = [sp.eye_array(n) if mass == "lumped" else _tridiagonal(n, 2 / 3, 1 / 6) for n in counts]
    A = -sum(_kron([*masses[:axis], K, *masses[axis + 1 :]]) for axis, K in enumerate(stiffness))
    B, C = (reduce(np.kron, [_share(n, *region) for n in counts]) for region in ((0.1, 0.4), (0.5, 0.8)))
    return DescriptorSystem(
        A, B, C / C.sum(), E=_kron(masses), name="heat", inputs="power", outputs="temperature"
    )


def mass_spring_chain(masses: int, *, damping: float = 0.02) -> SecondOrderSystem:
    """Equal masses joined by equal springs, fixed at one end, with a force on the other.

    The whole chain has mass 1 and stiffness 1, so its first mode stays near π/2 rad/s at any size. The
    output is the displacement of the free end.

    Parameters
    ----------
    masses : int
        The degrees of freedom.
    damping : float, optional
        The damping ratio of Rayleigh damping at π/2 and at 10π rad/s; 0 for none.

    Returns
    -------
    SecondOrderSystem

    Examples
    --------
    >>> round(float(ck.models.mass_spring_chain(100).dcgain()), 9)
    1.0
    """
    n = check_count(masses, "masses")
    tip = np.eye(1, n, n - 1)[0]
    M, K = sp.eye_array(n) / n, n * (_tridiagonal(n, 2.0, -1.0) - sp.diags_array(tip))
    D = _rayleigh(M, K, damping, np.pi / 2)
    return SecondOrderSystem(M, D, K, tip, tip, name="chain", inputs="force", outputs="displacement")


def beam(elements: int, *, damping: float = 0.02) -> SecondOrderSystem:
    """A steel cantilever, 1 m long and 5 cm square, from the force at its tip in N to the deflection in m.

    It uses linear Timoshenko elements. Unlike Euler-Bernoulli ones, they stay solvable in double
    precision when there are many thousands.

    Parameters
    ----------
    elements : int
        The number of elements. Each adds a deflection and a rotation.
    damping : float, optional
        The damping ratio of Rayleigh damping at 260 rad/s, near the first mode, and at 20 times that.

    Returns
    -------
    SecondOrderSystem

    Examples
    --------
    >>> ck.models.beam(50).ndof
    100
    """
    n = check_count(elements, "elements")
    young, density, side, h = 210e9, 7850.0, 0.05, 1 / n
    area, inertia = side**2, side**4 / 12
    # One integration point for the shear strain keeps slender elements from locking.
    shear, curvature = np.array([-1 / h, -0.5, 1 / h, -0.5]), np.array([0, -1 / h, 0, 1 / h])
    stiffness = h * (
        5 / 6 * young / 2.6 * area * np.outer(shear, shear) + young * inertia * np.outer(curvature, curvature)
    )
    mass = density * h / 6 * np.kron([[2, 1], [1, 2]], np.diag([area, inertia]))
    M, K = (_assemble(element, n)[2:, 2:] for element in (mass, stiffness))
    tip = np.eye(1, 2 * n, 2 * n - 2)[0]
    D = _rayleigh(M, K, damping, 260.0)
    return SecondOrderSystem(M, D, K, tip, tip, name="beam", inputs="force", outputs="deflection")


def rlc_line(
    sections: int,
    *,
    resistance: float = 500.0,
    inductance: float = 250e-9,
    capacitance: float = 100e-12,
    load: float = 50.0,
) -> DescriptorSystem:
    """A lossy transmission line as a ladder of RLC sections, between two load resistors.

    The inputs are the currents into its two ends and the outputs the voltages there, so it is passive.

    Parameters
    ----------
    sections : int
        The number of sections. The line has ``2 * sections + 1`` states.
    resistance, inductance, capacitance : float, optional
        Totals for the whole line, in Ω, H and F.
    load : float, optional
        The resistor from each end to ground, in Ω.

    Returns
    -------
    DescriptorSystem
        The states are the node voltages and then the inductor currents.

    Examples
    --------
    >>> ck.models.rlc_line(100, resistance=0).dcgain().round(6)
    array([[25., 25.],
           [25., 25.]])
    """
    n = check_count(sections, "sections")
    if not (resistance >= 0 and min(inductance, capacitance, load) > 0):
        raise ValueError("inductance, capacitance and load must be positive, and resistance zero or positive")
    ends = np.zeros(n + 1)
    ends[[0, n]] = 1
    incidence = sp.eye_array(n + 1, n) - sp.eye_array(n + 1, n, k=-1)
    A = sp.block_array(
        [[sp.diags_array(-ends / load), -incidence], [incidence.T, -resistance / n * sp.eye_array(n)]]
    )
    E = sp.diags_array(np.concatenate([capacitance * (1 - ends / 2), np.full(n, inductance)]) / n)
    B = np.zeros((2 * n + 1, 2))
    B[[0, n], [0, 1]] = 1
    return DescriptorSystem(
        A, B, B.T, E=E, name="line", inputs=["i_near", "i_far"], outputs=["v_near", "v_far"]
    )


def _tridiagonal(n: int, diagonal: float, beside: float) -> Matrix:
    return diagonal * sp.eye_array(n) + beside * (sp.eye_array(n, k=1) + sp.eye_array(n, k=-1))


def _kron(factors: Sequence[Matrix]) -> Matrix:
    return reduce(lambda left, right: sp.kron(left, right, format="csc"), factors)


def _share(n: int, low: float, high: float) -> Array:
    """How much of each interior node's cell lies in an interval."""
    edges = np.arange(n + 1) + 0.5
    return np.diff(np.clip(edges, low * (n + 1), high * (n + 1)))


def _assemble(element: Array, count: int) -> Matrix:
    """Add up a row of equal elements with two nodes of two degrees of freedom each."""
    dofs = 2 * np.arange(count)[:, None] + np.arange(4)
    positions = (np.repeat(dofs, 4, axis=1).ravel(), np.tile(dofs, 4).ravel())
    return sp.csc_array((np.tile(element.ravel(), count), positions))


def _rayleigh(M: Matrix, K: Matrix, ratio: float, low: float) -> Matrix:
    if not ratio >= 0:
        raise ValueError(f"damping must be zero or positive; got {ratio!r}")
    high = 20 * low
    return 2 * ratio / (low + high) * (low * high * M + K)
