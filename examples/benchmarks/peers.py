"""The other tools, with their default settings. Each returns a model, its factorizations and its solves."""

from unittest import mock

import control as ct
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu


def balred(plant, order):
    return ct.balred(plant, order), None, None


def pymor_bt(plant, order):
    from pymor.reductors.bt import BTReductor

    return _with_pymor(plant, lambda model: BTReductor(model).reduce(order))


def pymor_irka(plant, order):
    from pymor.reductors.h2 import IRKAReductor

    return _with_pymor(plant, lambda model: IRKAReductor(model).reduce(order))


def pymor_moments(plant, order, point):
    from pymor.reductors.interpolation import LTIBHIReductor

    points, ones = np.full(order, float(point)), np.ones((order, 1))
    return _with_pymor(plant, lambda model: LTIBHIReductor(model).reduce(points, ones, ones, "arnoldi"))


def _with_pymor(plant, reduce):
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel

    set_log_levels({"pymor": "ERROR"})
    is_identity = (plant.E - sp.eye_array(plant.nstates)).count_nonzero() == 0
    E = None if is_identity else sp.csc_matrix(plant.E)
    counter = _CountingLU()
    with mock.patch("pymor.bindings.scipy.splu", counter):
        rom = reduce(LTIModel.from_matrices(sp.csc_matrix(plant.A), _dense(plant.B), _dense(plant.C), E=E))
    A, B, C, _, E = rom.to_abcde_matrices(format="dense")
    if E is not None:
        A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
    return ct.ss(A.real, B.real, C.real, 0), counter.factorizations, counter.solves


def _dense(X):
    return X.toarray() if sp.issparse(X) else np.array(X)


class _CountingLU:
    """Stands in for `splu`."""

    factorizations = solves = 0

    def __call__(self, *arguments, **options):
        self.factorizations += 1
        return _CountedFactors(splu(*arguments, **options), self)


class _CountedFactors:
    def __init__(self, factors, counter):
        self.factors, self.counter = factors, counter

    def solve(self, rhs, *arguments):
        self.counter.solves += rhs.size // len(rhs)
        return self.factors.solve(rhs, *arguments)
