"""The papers' automatic methods, with all that `krylovred` promises around them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Protocol

from .._krylov.job import Job, Reduced
from .._krylov.parts import Scope
from .._small.realization import Realization
from .alpha_rules import RULES
from .automatic import Stage, grow_for_order, grow_for_tolerance, warn_if_missed, warn_of_order
from .dominant import dominant_pole_fit
from .single_point import AtBestPointInBand, AtOptimalPoint
from .trials import Candidate, attempt

METHODS = (*(f"rk-{rule}" for rule in RULES), "dominant-poles")

# A search for an order takes single steps at first, and then steps of this share of the order.
_STRIDE = 0.08
# The error falls unevenly with the order, so this many lower orders must fail before the search ends.
_PATIENCE = 2


class _Method(Protocol):
    """Reduces the reducible part of a stage, to an order between 0 and its minimal one."""

    stage: Stage

    def reduce(self, order: int) -> Candidate: ...

    def may_meet(self, order: int, peak: float) -> bool:
        """A cheap guess at whether the peak error would be within `peak`."""


class _DominantPoles:
    """Picks among the surrogate's poles."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        rest, grid = stage.parts.rest, stage.parts.grid if stage.parts.band else None
        local = Realization.of(rest.A, rest.B, rest.C, rest.discrete)
        self._fit = cache(lambda order: attempt(dominant_pole_fit, local, order, grid))

    def reduce(self, order: int) -> Candidate:
        fit, rest = self._fit(order).accept(), self.stage.parts.rest
        fit = replace(fit, V=rest.V @ fit.V, W=rest.W @ fit.W)
        return Candidate(fit, self.stage.finish(fit, False))

    def may_meet(self, order: int, peak: float) -> bool:
        return self.stage.reducer.sampled_peak(self._fit(order).value) <= peak


def _prepare(stage: Stage, method: str) -> _Method:
    if method == "dominant-poles":
        return _DominantPoles(stage)
    return AtBestPointInBand(stage) if stage.parts.band else AtOptimalPoint(stage, method.removeprefix("rk-"))


def _reduce(method: _Method, order: int, estimate: bool) -> Candidate:
    """At order 0, and from the minimal order on, all methods agree."""
    stage = method.stage
    if 0 < order < stage.reducer.minimal_order:
        rest, reduced = method.reduce(order)
    else:
        rest = stage.reducer.reduce(order, "truncate")
        reduced = stage.finish(rest, False)
    if estimate:
        reduced = replace(reduced, details=reduced.details | {"error_estimate": stage.error_of(rest)})
    return Candidate(rest, reduced)


def reduce_to_orders(job: Job, scope: Scope, orders: list[int], method: str, estimate: bool) -> list[Reduced]:
    """One model for each order, from one surrogate."""
    prepared, results = _prepare(grow_for_order(job, scope, max(orders)), method), []
    for order in orders:
        rest, reduced = _reduce(prepared, prepared.stage.free_order(order), estimate)
        warn_of_order(prepared.stage, order, rest.order)
        results.append(reduced)
    return results


def reduce_to_tolerance(job: Job, scope: Scope, tol: float, method: str) -> Reduced:
    """The model of least order whose relative peak error is within the tolerance."""
    prepared = _prepare(grow_for_tolerance(job, scope, tol), method)
    stage, reducer = prepared.stage, prepared.stage.reducer
    # Where the surrogate's own error rules the tolerance out, more states would not help.
    budget = max(tol * stage.norm - stage.surrogate.error.peak, 0.5 * tol * stage.norm)
    lowest, highest = reducer.least_conceivable_order(budget), reducer.minimal_order
    trial = cache(lambda order: attempt(_reduce, prepared, order, True))

    def meets(order: int) -> bool:
        rest = trial(order).value.rest
        return reducer.sampled_peak(rest) <= budget and reducer.peak(rest) <= budget

    guess = _least_order(
        lambda order: order == 0 or prepared.may_meet(order, budget), lowest, lowest, highest
    )
    reduced = trial(_least_order(meets, lowest, guess, highest)).accept().reduced
    warn_if_missed(reduced, tol)
    return reduced


def _least_order(meets: Callable[[int], bool], lowest: int, guess: int, highest: int) -> int:
    """Search up from a guess and then down. The highest order is the last resort."""
    order = guess
    while order < highest and not meets(order):
        order = min(order + max(1, int(_STRIDE * order)), highest)
    lower = order - 1
    while lower >= max(lowest, order - _PATIENCE):
        if meets(lower):
            order = lower
        lower -= 1
    return order
