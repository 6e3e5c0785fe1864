"""A model's transfer function at given points, by one factorization each."""

import numpy as np

from .._errors import SingularShiftError
from .._linalg.blas import single_threaded_blas
from .._linalg.matrices import Array
from .._linalg.pencil import Shifted
from .._linalg.workers import Workers
from .model import Model

_PORTS_AT_ONCE = 16
_RITZ_VALUES = 12
_PLOT_POINTS = 100


def sample(model: Model, shifted: Shifted) -> Array:
    """Return C (s₀E − A)⁻¹ B, solving from the side with fewer ports."""
    transposed = model.C.shape[0] < model.B.shape[1]
    ports, readout = (model.C.T, model.B.T) if transposed else (model.B, model.C)
    starts = range(0, ports.shape[1], _PORTS_AT_ONCE)
    value = -np.hstack(
        [readout @ shifted.solve(ports[:, j : j + _PORTS_AT_ONCE], transposed) for j in starts]
    )
    return value.T if transposed else value


def value_at(model: Model, point: complex) -> Array:
    """Return G(point); at a pole, python-control's inf + nan·j."""
    if model.nstates == 0:
        return model.polynomial(point)
    if np.isinf(point):
        proper = model.separated()
        return np.where(np.any(proper.improper, axis=0), np.inf, proper.D)
    try:
        # Constraints make a regular matrix look singular at high frequencies, so only DC is judged strictly.
        shifted = model.pencil.factor(point, allow_ill_conditioned=point != model.dc_point)
    except SingularShiftError:
        return np.full(model.D.shape, complex(np.inf, np.nan))
    return sample(model, shifted) + model.polynomial(point)


def evaluate(model: Model, points: Array, workers: Workers | None = None) -> Array:
    """Return G at each point, with shape (points, outputs, inputs)."""
    workers = workers or Workers(model, model.pencil)
    with single_threaded_blas():
        values = list(workers.map(value_at, [complex(point) for point in points]))
    return np.array(values, dtype=complex).reshape(len(points), *model.D.shape)


def default_frequencies(model: Model) -> Array:
    """Frequencies in rad/s for a plot: whole decades about the slowest poles that the inputs reach."""
    pencil, rates = model.pencil, np.zeros(0)
    for offset in (0.0, 1e-4 * pencil.top_frequency) if model.nstates else ():
        try:
            shifted = pencil.factor(model.dc_point + offset)
        except SingularShiftError:
            continue
        V = shifted.chain(model.B.sum(axis=1, keepdims=True)).grow(_RITZ_VALUES).vectors
        inverses = np.linalg.eigvals(V.T @ shifted.step(V))
        rates = abs(offset + 1 / inverses[abs(inverses) > 1e-9 * abs(inverses).max(initial=0.0)])
        rates = rates[rates > 1e-3 * offset] / (model.dt or 1)
        break
    low, high = np.log10([rates.min(), rates.max()]) if len(rates) else (0.0, 0.0)
    top = 0.999 * np.pi / model.dt if model.dt else 10 ** np.ceil(high + 0.5)
    return np.geomspace(
        min(10 ** np.floor(low - 0.5), top / 100), top, _PLOT_POINTS if pencil.size > 2000 else 1000
    )
