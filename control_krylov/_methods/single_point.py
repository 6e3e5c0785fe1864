"""Stable matching about a single point, for the part of a system that `krylovred` reduces."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._errors import BreakdownError, SingularShiftError
from .._krylov.interpolation import interpolate
from .._krylov.job import Job, Reduced
from .._krylov.points import Plan
from .._krylov.projection import lift
from .._linalg.matrices import Array
from .._linalg.pencil import FirstOrderPencil
from .._linalg.workers import Workers
from .._small.band import fitted, reflected
from .._small.plane import to_half_plane
from .._small.realization import Realization
from .._systems.model import Model
from .alpha_reference import AlphaReference, settle
from .alpha_rules import choose_rate, rate_point
from .automatic import Stage
from .moments import make_plans
from .stabilized import interpolate_stably
from .trials import Candidate, Trial, attempt

_POINTS_IN_BAND = 7


class AtOptimalPoint:
    """Two-sided matching at a rule's α: of the system itself, or of the rest if some poles are kept."""

    def __init__(self, stage: Stage, rule: str) -> None:
        self._rule, self._settled = rule, settle(stage.surrogate)
        self.stage = stage if stage.surrogate.parts is stage.parts else Stage(stage.job, stage.surrogate)
        self._part, roots = self._settled.balanced.model, np.sqrt(self._settled.balanced.singular_values)
        # One-sided projection is stable in coordinates where the other side's Gramian is the identity.
        self._small = {
            "input": _small_job(stage.job, self._part, roots),
            "output": _small_job(stage.job, self._part, 1 / roots),
        }

    def reduce(self, order: int) -> Candidate:
        job = self._small["input"] if self.stage.kept.order else self.stage.job
        choice = choose_rate(AlphaReference(job, self._settled), self._rule, order)
        choice.warn_if_failed(job.model.discrete)
        return self._at(job, order, choice.rate)

    def may_meet(self, order: int, peak: float) -> bool:
        """A guess that costs no large factorization and no iteration."""
        job = self._small["input"]
        rate = AlphaReference(job, self._settled).integrals.rate
        return self.stage.reducer.sampled_peak(attempt(self._at, job, order, rate).value.rest) <= peak

    def _at(self, job: Job, order: int, rate: float) -> Candidate:
        plain = _plain(job, order, rate)
        if plain is None or not plain.value.small.stable or plain.value.small.order < order:
            return self._one_sided(order, rate)
        reduced = plain.accept()
        return (
            Candidate(reduced.small, reduced)
            if job is self.stage.job
            else _lifted(self.stage, self._part, reduced)
        )

    def _one_sided(self, order: int, rate: float) -> Candidate:
        """The better of two stable models that keep half of the conditions."""
        reducer = self.stage.reducer
        trials = [
            attempt(interpolate, job, _plans(job, order, rate, side)) for side, job in self._small.items()
        ]
        errors = [
            reducer.grid.sizes(reducer.values - each.value.small(reducer.grid.points)).energy
            for each in trials
        ]
        # For a SISO system the two are the same model, and rounding must not choose.
        reduced = trials[errors[1] < 0.99 * errors[0]].accept()
        if not reduced.small.stable:
            reduced = replace(reduced, small=fitted(reflected(reduced.small), reducer.values, reducer.grid))
        return _lifted(
            self.stage, self._part, replace(reduced, details=reduced.details | {"stabilized": True})
        )


class AtBestPointInBand:
    """The rules weigh all frequencies. For a band, try points across it and keep the best model."""

    def __init__(self, stage: Stage) -> None:
        self.stage, self._job = stage, _small_job(stage.job, stage.parts.rest)

    def reduce(self, order: int) -> Candidate:
        return _lifted(self.stage, self.stage.parts.rest, self._best(order, np.inf)[1].accept())

    def may_meet(self, order: int, peak: float) -> bool:
        ranked = self._ranked(order)
        return ranked[0][0] <= peak and self._best(order, peak)[0] <= peak

    def _error(self, trial: Trial[Reduced] | None) -> float:
        return np.inf if trial is None else self.stage.reducer.sampled_peak(trial.value.small)

    def _ranked(self, order: int) -> list[tuple[float, float]]:
        """Each rate after the error of its plain model, the best first."""
        return sorted((self._error(_plain(self._job, order, rate)), rate) for rate in self._rates)

    def _best(self, order: int, peak: float) -> tuple[float, Trial[Reduced]]:
        tried: list[tuple[float, Trial[Reduced]]] = []
        for least, rate in self._ranked(order):
            # Making a model stable is the costly part, and seldom makes it better.
            if tried and min(peak, *(error for error, _ in tried)) <= least:
                break
            trial = attempt(interpolate_stably, self._job, _plans(self._job, order, rate))
            tried.append((self._error(trial), trial))
        return min(tried, key=lambda pair: pair[0])

    @cached_property
    def _rates(self) -> list[float]:
        parts = self.stage.parts
        sizes = abs(to_half_plane(parts.rest.poles, parts.rest.discrete))
        low, high = parts.band or (0.0, np.inf)
        high = high if np.isfinite(high) else max(sizes.max(), 2 * low)
        low = low or np.min(sizes, where=sizes > 0, initial=high / 2) / 2
        # The middles of equal parts: an edge of the band may well be a pole.
        return np.geomspace(low, high, 2 * _POINTS_IN_BAND + 1)[1::2].tolist()


def _small_job(job: Job, part: Realization, scales: Array | None = None) -> Job:
    """A job for part of a surrogate. One-sided projections are orthogonal in the state `scales * x`."""
    pencil = FirstOrderPencil([part.A, np.eye(part.order)])
    model = Model(pencil, part.B, part.C, part.D, job.model.dt)
    model = model if scales is None else replace(model, rows=1 / scales, columns=scales)
    return Job(model, job.signature, Workers(model, pencil), separated=True)


def _plans(job: Job, order: int, rate: float, side: str = "both") -> tuple[Plan, Plan]:
    return make_plans(job.model, order, side, (rate_point(rate, job.model.discrete), None))


def _plain(job: Job, order: int, rate: float) -> Trial[Reduced] | None:
    with suppress(BreakdownError, SingularShiftError):
        return attempt(interpolate, job, _plans(job, order, rate))
    return None


def _lifted(stage: Stage, part: Realization, reduced: Reduced) -> Candidate:
    """Join a reduction of a small job to the kept poles, by way of the surrogate's coordinates."""
    small = reduced.small
    rest = replace(small, V=part.V @ lift(reduced.V, small.V), W=part.W @ lift(reduced.W, small.W))
    return Candidate(rest, replace(stage.finish(rest, False), points=reduced.points, details=reduced.details))
