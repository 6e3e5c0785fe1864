"""Second-order systems of the kinds that engineers have."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from support import dense

import control_krylov as ck

KINDS = ("general", "dashpots", "rayleigh", "stiffness", "mass", "undamped", "gyroscopic")


def random_structure(kind, n=24, inputs=1, outputs=1, seed=0, output="position"):
    """A dense system with frequencies from about 1 to 6. All kinds but "general" are passive."""
    rng = np.random.default_rng(seed)

    def definite(low, high):
        Q = la.qr(rng.standard_normal((n, n)))[0]
        X = Q * np.geomspace(low, high, n) @ Q.T
        return (X + X.T) / 2

    M, K, D, noise = definite(1, 2), definite(1.5, 50), definite(0.02, 1), rng.standard_normal((3, n, n)) / n
    if kind == "general":
        M, K, D = M + 0.05 * noise[0], K + 0.1 * noise[1], D + 0.2 * M + 0.1 * noise[2]
    D = {
        "rayleigh": 0.02 * M + 0.01 * K,
        "stiffness": 0.01 * K,
        "mass": 0.05 * M,
        "undamped": None,
        "gyroscopic": D + 3 * (noise[2] - noise[2].T),
    }.get(kind, D)
    B, (C, Cv) = rng.standard_normal((n, inputs)), rng.standard_normal((2, outputs, n))
    return ck.SecondOrderSystem(
        M, D, K, B, None if output == "velocity" else C, Cv=None if output == "position" else Cv
    )


def bending_beam(elements, *, clamped=True, lumped=False, alpha=0.05, beta=1e-4, output="tip", load="force"):
    """An Euler-Bernoulli beam of unit length, mass and rigidity, loaded at its last node.

    Its first mode is at 3.5 rad/s if it is clamped and at 22 if it is free. Lumped rotations have no mass.
    """
    h = 1 / elements
    units = np.outer(*[[1, h, 1, h]] * 2)
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
    inertia = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
    inertia = h * (np.diag([0.5, 0, 0.5, 0]) if lumped else inertia)
    dofs = 2 * np.arange(elements)[:, None] + np.arange(4)
    positions = np.repeat(dofs, 4, axis=1).ravel(), np.tile(dofs, 4).ravel()
    free = slice(2 * clamped, None)
    M, K = (
        sp.csc_array((np.tile((X * units).ravel(), elements), positions))[free, free]
        for X in (inertia, bending)
    )
    n = M.shape[0]
    B = np.eye(1, n, n - 2 + (load == "moment"))[0]
    row = {"tip": n - 2, "velocity": n - 2, "slope": n - 1, "middle": 2 * (elements // 3)}[output]
    return ck.SecondOrderSystem(
        M, alpha * M + beta * K, K, B, **{"Cv" if output == "velocity" else "C": np.eye(1, n, row)}
    )


def direct_response(system, points):
    """The transfer function by dense solves of size n, with shape (points, outputs, inputs)."""
    M, D, K, B, C, Cv = (dense(getattr(system, name)) for name in ("M", "D", "K", "B", "C", "Cv"))
    return np.array([(C + s * Cv) @ np.linalg.solve(s * s * M + s * D + K, B) for s in points])


def rescaled(system, time=1.0, gain=1.0, states=0, seed=0):
    """The system with G(s) → gain G(s / time), and its coordinates shuffled and scaled over some decades."""
    rng = np.random.default_rng(seed)
    T = np.diag(10 ** rng.uniform(-states, states, system.ndof))[:, rng.permutation(system.ndof)]
    M, D, K, B, C, Cv = (dense(getattr(system, name)) for name in ("M", "D", "K", "B", "C", "Cv"))
    M, D, K = (T.T @ X @ T for X in (M / time**2, D / time, K))
    return ck.SecondOrderSystem(M, D, K, gain * T.T @ B, C @ T, Cv=Cv @ T / time)


def assert_definite(rom, stiffness=True):
    """M, D and K are exactly symmetric, M is definite and D semidefinite. K is definite if `stiffness`."""
    for X, definite in ((rom.M, True), (rom.D, False), (rom.K, stiffness)):
        assert np.array_equal(X, X.T)
        values = la.eigvalsh(X)
        assert values[0] > 0 if definite else values[0] >= -1e-15 * values[-1]
