"""Benchmark data, generated systems and dense definitions that the tests share."""

import os
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp

import control_krylov as ck


def benchmark_path(relative):
    """A file of the public benchmark data. Without the data the test skips."""
    folder = os.environ.get("CONTROL_KRYLOV_BENCHMARKS")
    if not folder:
        stop = pytest.fail if os.environ.get("CONTROL_KRYLOV_REQUIRE_BENCHMARKS") else pytest.skip
        stop("CONTROL_KRYLOV_BENCHMARKS is not set")
    path = Path(folder, relative)
    if not path.parent.is_dir():
        pytest.fail(f"{path.parent} is missing from the benchmark data")
    return path


def dense(X):
    return np.asarray(X.toarray() if sp.issparse(X) else X, dtype=float)


def slicot(name):
    """A SLICOT benchmark as a StateSpace, read without the package."""
    data = scipy.io.loadmat(benchmark_path(f"slicot/{name}.mat"))
    return ct.ss(dense(data["A"]), dense(data["B"]), dense(data["C"]), 0)


def matrices(system):
    """Dense (A, B, C, D, E) of any system with matrices."""
    if isinstance(system, ck.SecondOrderSystem):
        M, D, K, B, C, Cv = (dense(getattr(system, name)) for name in ("M", "D", "K", "B", "C", "Cv"))
        eye, zero = np.eye(len(M)), np.zeros_like(M)
        A = np.block([[zero, eye], [-K, -D]])
        return (
            A,
            np.vstack([0 * B, B]),
            np.hstack([C, Cv]),
            np.zeros((len(C), B.shape[1])),
            la.block_diag(eye, M),
        )
    A, B, C, D = (dense(getattr(system, name)) for name in "ABCD")
    return A, B, C, D, dense(getattr(system, "E", np.eye(len(A))))


def dense_moments(system, count, point):
    """Moments by their definition; Markov parameters at infinity."""
    A, B, C, _, E = matrices(system)
    shifted, other = (E, A) if np.isinf(point) else (A - point * E, E)
    factors = la.lu_factor(shifted)
    block, result = la.lu_solve(factors, B), []
    for _ in range(count):
        result.append(C @ block)
        block = la.lu_solve(factors, other @ block)
    return np.array(result)


def assert_terms_match(actual, expected, rtol=1e-8):
    """Each term agrees relative to its own size."""
    assert actual.shape == expected.shape
    for index, (a, e) in enumerate(zip(actual, expected, strict=True)):
        assert la.norm(a - e) <= rtol * la.norm(e), f"term {index}: {la.norm(a - e) / la.norm(e):.1e}"


def response(system, points):
    """The transfer function by dense solves, with shape (points, outputs, inputs)."""
    if isinstance(system, ct.TransferFunction):
        return np.moveaxis(system(np.asarray(points, dtype=complex), squeeze=False), -1, 0)
    A, B, C, D, E = matrices(system)
    return np.array([C @ np.linalg.solve(s * E - A, B) + D for s in points])


def peak(values):
    return np.linalg.norm(values, 2, axis=(1, 2)).max()


def random_system(n=30, inputs=1, outputs=1, seed=0, kind="dense"):
    """A stable system with no symmetry. `kind` is "dense" (a StateSpace), "sparse", or "mass" (with E)."""
    rng = np.random.default_rng(seed)
    B, C, D = (rng.standard_normal(shape) for shape in ((n, inputs), (outputs, n), (outputs, inputs)))
    above, below = rng.uniform(-1, 1, (2, n - 1))
    A = sp.diags_array([below, -2 - np.geomspace(0.1, 30, n), above], offsets=[-1, 0, 1])
    if kind == "dense":
        Q = la.qr(rng.standard_normal((n, n)))[0]
        return ct.ss(Q.T @ A @ Q, B, C, D)
    beside = rng.uniform(0, 0.2, n - 1)
    E = sp.diags_array([beside, rng.uniform(1, 2, n), beside], offsets=[-1, 0, 1]) if kind == "mass" else None
    return ck.DescriptorSystem(A, B, C, D, E=E)
