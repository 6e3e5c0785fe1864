"""Generated plants of the kinds that engineers have, and references for their reduction."""

import warnings

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import slycot
from support import matrices

import control_krylov as ck


def structure(modes, seed, ports=(1, 1), damping=0.01, decades=2.5, mixed=True):
    """A lightly damped structure with position outputs. `mixed` hides its modal form."""
    rng = np.random.default_rng(seed)
    w = np.sort(10 ** rng.uniform(0, decades, modes))
    zeta = damping * rng.uniform(0.5, 2, modes)
    A = la.block_diag(*([[0, wk], [-wk, -2 * z * wk]] for wk, z in zip(w, zeta, strict=True)))
    B = np.kron(rng.standard_normal((modes, ports[1])) / w[:, None], [[0], [1]])
    C = np.kron(rng.standard_normal((ports[0], modes)), [[1, 0]])
    Q = la.qr(rng.standard_normal(A.shape))[0] if mixed else np.eye(len(A))
    return ct.ss(Q.T @ A @ Q, Q.T @ B, C @ Q, 0)


def ladder(sections, seed, decades=5):
    """An RC ladder whose time constants span many decades, driven and sensed at different nodes."""
    rng = np.random.default_rng(seed)
    g = 10 ** rng.uniform(-1, 1, sections + 1)
    A = sp.diags_array([g[1:-1], -g[:-1] - g[1:], g[1:-1]], offsets=[-1, 0, 1])
    E = sp.diags_array(1e-12 * np.logspace(0, decades, sections) * rng.uniform(0.5, 2, sections))
    eye = np.eye(sections)
    return ck.DescriptorSystem(A, eye[:, [0, sections // 2]], eye[[1, sections // 3]], E=E)


def line(sections, seed, decades=3, loss=0.05):
    """A lossy transmission line whose sections grow along it: current in, two voltages out."""
    rng = np.random.default_rng(seed)
    length = np.logspace(0, decades, sections) * rng.uniform(0.7, 1.4, sections)
    incidence = sp.eye_array(sections) - sp.eye_array(sections, k=-1)
    G, R = sp.diags_array(np.r_[0.01, np.full(sections - 1, 1e-4)]), sp.eye_array(sections) * 50 * loss
    A = sp.block_array([[-G, -incidence], [incidence.T, -R]])
    E = sp.diags_array(np.r_[1e-13 * length, 2.5e-10 * length])
    eye = np.eye(2 * sections)
    return ck.DescriptorSystem(A, eye[:, [0]], eye[[0, sections // 4]], E=E)


def convection(nodes, speed=20.0):
    """Convection and diffusion on a square: sparse, and far from normal."""
    h = 1 / (nodes + 1)
    bands = [1 / h**2 + speed / h, -2 / h**2 - speed / h, 1 / h**2]
    T = sp.diags_array(bands, offsets=[-1, 0, 1], shape=(nodes, nodes))
    x = np.arange(1, nodes + 1) * h
    source, sensor = (np.kron(*[np.exp(-50 * (x - at) ** 2)] * 2) for at in (0.25, 0.7))
    return ck.DescriptorSystem(sp.kronsum(T, T), source[:, None], sensor[None, :])


def statespace(system):
    """A dense copy with E = I, made without the package."""
    A, B, C, D, E = matrices(system)
    return ct.ss(la.solve(E, A), la.solve(E, B), C, D, system.dt)


def unit_sized(system):
    """A, B and C with entries near one, as SLICOT needs them, and the factors on time and gain."""
    A, (scale, _) = la.matrix_balance(system.A, permute=False, separate=True)
    B, C = system.B / scale[:, None], system.C * scale
    rate = 1.0 if system.dt else np.exp(np.mean(np.log(abs(la.eigvals(A)))))
    b, c = la.norm(B), la.norm(C)
    return A / rate, B / b, C / c, rate, b * c


def truncated(system, order):
    """Balanced truncation by SLICOT, in either time base."""
    A, B, C, rate, gain = unit_sized(system)
    with warnings.catch_warnings(action="ignore"):
        time = "D" if system.dt else "C"
        _, A, B, C, _ = slycot.ab09ad(time, "B", "N", len(A), B.shape[1], len(C), A, B, C, nr=order)
    return ct.ss(A * rate, B * gain, C, system.D, system.dt)


def h2_norm(system):
    """The H2 norm without the feedthrough, by SLICOT."""
    A, B, C, rate, gain = unit_sized(system)
    time, D = "D" if system.dt else "C", np.zeros_like(system.D)
    return slycot.ab13bd(time, "H", len(A), B.shape[1], len(C), A, B, C, D) * gain / np.sqrt(rate)


def peak_norm(system):
    """The L∞ norm, by SLICOT."""
    A, B, C, rate, gain = unit_sized(system)
    time, (p, m), n = "D" if system.dt else "C", system.D.shape, len(A)
    D = system.D * rate / gain
    return slycot.ab13dd(time, "I", "N", "D", n, m, p, A, np.eye(n), B, C, D, tol=1e-6)[0] * gain / rate


def difference(first, second):
    """first − second, with the two sides' ports at a common size."""
    ratio = np.sqrt(la.norm(first.B) * la.norm(second.C) / (la.norm(first.C) * la.norm(second.B)))
    return ct.ss(
        la.block_diag(first.A, second.A),
        np.vstack([first.B, second.B * ratio]),
        np.hstack([first.C, -second.C / ratio]),
        first.D - second.D,
        first.dt,
    )


def sweep(system, points):
    """The response of a sparse descriptor system by scipy's own solver, shaped (points, outputs, inputs)."""
    A, E = sp.csc_array(system.A), sp.csc_array(system.E)
    B = sp.csc_array(system.B).toarray().astype(complex)
    return np.array([system.C @ sp.linalg.splu(complex(s) * E - A).solve(B) + system.D for s in points])


def is_stable(system):
    poles = la.eigvals(system.A)
    return bool(np.all(abs(poles) < 1 if system.dt else poles.real < 0))
