"""Models with chosen poles that meet moment conditions, and the choice of those poles."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.optimize import linear_sum_assignment

from .._linalg.matrices import EPS, Array, column_norms, real_columns
from .cascade import Modes, cascade, modal_pair
from .plane import from_half_plane, growth, to_half_plane
from .realization import Realization
from .recurrence import Recurrence
from .reference import Reference, mixed_directions, modes_of, stable_images
from .subset import SubsetSearch, filled

# The conditions are as good as exact if they hold for a C that is changed by this share. Many of them
# can leave parts of the model all but undetermined: within that slack, the reference decides.
_SLACKS = (1e-11, 1e-15)
MATCHED = 1e-9
_SPARE_POLES = 12


class Placed(NamedTuple):
    """A model with chosen poles, whose C is `maps[0]` times the reference's C, plus the targets' share."""

    model: Realization
    miss: float  # the largest relative error of a moment
    distance: float  # from the reference
    maps: tuple[Array, Array]  # C = reference C @ maps[0] + real_columns(each condition's C V) @ maps[1]

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: first the conditions, then the distance."""
        return max(self.miss, MATCHED), self.distance


def _equations(conditions: Sequence[Recurrence], A: Array, B: Array) -> tuple[Array, Array, Array]:
    """Real X and S with C X = `_outputs` S, each point's in units of its own C V."""
    blocks, selections = [np.zeros((len(A), 0))], [np.zeros((0, 0))]
    for each in conditions:
        X, S = each.equations(A, B)
        size = (la.norm(each.outputs @ S) + 1e-4 * each.scale) or 1.0
        blocks.append(real_columns(X) / size)
        selections.append(np.kron(S, np.eye(1 + np.iscomplexobj(X))) / size)
    S = la.block_diag(*selections)
    return np.hstack(blocks), S, [real_columns(each.outputs) for each in conditions]


def fit(modes: Modes, conditions: Sequence[Recurrence], reference: Reference) -> Placed:
    """The model with these modes that meets the conditions; of several, the nearest to the reference."""
    discrete, known = reference.discrete, reference.model
    A, B = cascade(modes, discrete, np.array([each.point for each in conditions], dtype=complex))
    stable = bool(np.all(growth(modes.poles, discrete) < 0))
    F, Y = reference.frame(A, B) if stable else (np.eye(len(A)), np.zeros((len(A), known.order)))
    X, S, outputs = _equations(conditions, A, B)
    data = np.hstack([known.C, *outputs])
    size = reference.norm or 1 / (la.norm(X[:, :1]) or 1.0)
    results = []
    for slack in _SLACKS:
        weight = size / slack
        rhs = la.block_diag(Y, weight * S.T)
        maps = _least_squares(np.vstack([F, weight * X.T]), rhs).T
        model = Realization.of(A, B, data @ maps, discrete)
        miss = max((each.miss(model) for each in conditions), default=0.0)
        distance = reference.distance(model) if stable and np.isfinite(miss) else la.norm(model.C)
        results.append(Placed(model, miss, distance, (maps[: known.order], maps[known.order :])))
        if miss <= MATCHED:
            break
    return min(results, key=lambda result: result.rank)


def _least_squares(M: Array, rhs: Array) -> Array:
    """Sorted rows and pivoted columns keep Householder's method accurate, however the rows are weighted."""
    sizes = column_norms(M)
    M = M / sizes
    rows = np.argsort(-abs(M).max(axis=1), kind="stable")
    Q, R, columns = la.qr(M[rows], mode="economic", pivoting=True)
    solution = np.empty((M.shape[1], rhs.shape[1]))
    solution[columns] = la.solve_triangular(R, Q.T @ rhs[rows])
    return solution / sizes[:, None]


def place(poles: Array, conditions: Sequence[Recurrence], references: Sequence[Reference]) -> Placed:
    """A model with given poles (Im ≥ 0). With several inputs, the references suggest what drives each."""
    guesses = [mixed_directions(references[0].B, len(poles))]
    for reference in references if references[0].B.shape[1] > 1 else ():
        modes, residues = modes_of(reference.unstable + reference.model)
        gaps = abs(poles[:, None] - modes.poles) + EPS * reference.frequencies[0]
        # The term that a mode contributes at the pole: equal poles pair up, and then the dominant ones.
        ours, theirs = linear_sum_assignment(np.log(gaps) - np.log(np.maximum(residues, 1e-300)))
        guesses.append(guesses[0].copy())
        guesses[-1][ours] = modes.directions[theirs]
    trials = (fit(Modes(poles, directions), conditions, references[0]) for directions in guesses)
    return min(trials, key=lambda trial: trial.rank)


def place_best(
    source: Reference, order: int, conditions: Sequence[Recurrence], reference: Reference, spare: bool = False
) -> Placed:
    """The model on the best subset of the source's stable poles.

    Spare poles make up for too few, or for the lack of a real one. With `spare` they always compete.
    """
    modes, residues = modes_of(source.model)
    depths = -growth(modes.poles, source.discrete)
    usable = (depths > 0) & _clear_of(modes.poles, conditions)
    modes, energies = modes.take(usable), residues[usable] / np.sqrt(depths[usable])
    distances = _distances(modes.poles, conditions)
    rankings = [np.argsort(keys, kind="stable") for keys in (-energies, distances)]
    most = np.union1d(*(ranking[: 2 * order + 20] for ranking in rankings))
    modes, rankings = (
        modes.take(most),
        [np.argsort(keys[most], kind="stable") for keys in (-energies, distances)],
    )
    if spare or filled(rankings[0], modes.widths, order) is None:
        extra = _spare_modes(source, order - int(modes.widths.sum()), conditions)
        rankings = [np.append(ranking, len(most) + np.arange(len(extra.poles))) for ranking in rankings]
        modes = modes.joined(extra)
    starts = [start for ranking in rankings if (start := filled(ranking, modes.widths, order)) is not None]
    chosen = modes.take(np.array(_search(modes, conditions, reference).best(starts)))
    result = fit(chosen, conditions, reference)
    if result.miss > MATCHED and source.B.shape[1] > 1:
        return min(result, place(chosen.poles, conditions, [reference]), key=lambda trial: trial.rank)
    return result


def _search(modes: Modes, conditions: Sequence[Recurrence], reference: Reference) -> SubsetSearch:
    A, B = modal_pair(modes)
    F, Y = reference.frame(A, B)
    X, S, outputs = _equations(conditions, A, B)
    Y = Y @ reference.model.C.T
    weight = (reference.norm or la.norm(F[:, :1]) / (la.norm(X[:1]) or 1.0)) / _SLACKS[0]
    targets = np.hstack([np.zeros((Y.shape[1], 0)), *outputs]) @ S
    return SubsetSearch(np.vstack([weight * X.T, F]), np.vstack([weight * targets.T, Y]), modes.widths)


def _distances(poles: Array, conditions: Sequence[Recurrence]) -> Array:
    """How little the moments magnify each pole, on a logarithmic scale."""
    terms = [
        each.count * np.log(abs(poles) + 1e-300) * -1
        if np.isinf(each.point)
        else each.count * np.log(abs(poles - each.point) + 1e-300)
        for each in conditions
    ]
    return np.sum([np.zeros(len(poles)), *terms], axis=0)


def _clear_of(poles: Array, conditions: Sequence[Recurrence]) -> Array:
    points = np.array([each.point for each in conditions if np.isfinite(each.point)], dtype=complex)
    return (abs(poles[:, None] - points) > 1e-10 * abs(points)).all(axis=1)


def real_poles(reference: Reference, count: int) -> Array:
    """Stable real poles that are spread over a model's frequencies, and somewhat beyond."""
    low, high = reference.frequencies
    return from_half_plane(-np.geomspace(low / 2, 30 * high, count), reference.discrete).real.astype(complex)


def _spare_modes(source: Reference, missing: int, conditions: Sequence[Recurrence]) -> Modes:
    """The images of the unstable poles, with their own damping and with more, and some real poles."""
    unstable, discrete = modes_of(source.unstable)[0], source.discrete
    images = Modes(stable_images(unstable.poles, discrete), unstable.directions)
    plane = to_half_plane(unstable.poles, discrete)
    sharp = unstable.take(abs(plane.real) < 0.2 * abs(plane))
    reals = real_poles(source, _SPARE_POLES + max(missing, 0))
    modes = images.joined(
        Modes(stable_images(sharp.poles, discrete, 0.3), sharp.directions),
        Modes(reals, mixed_directions(source.B, len(reals))),
    )
    return modes.take(_clear_of(modes.poles, conditions) & (growth(modes.poles, discrete) < 0))
