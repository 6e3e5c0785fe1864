"""The model that matches a plan's moments, and the check that it does."""

import numpy as np
import scipy.linalg as la

from .._errors import BreakdownError, ConvergenceWarning, warn
from .._linalg.matrices import EPS, Array
from .._linalg.pencil import point_text
from .._small.realization import Realization
from .bases import Condition, Spaces, joined_bases, krylov_spaces
from .job import Job, Reduced
from .points import Plan, Points, order_of
from .projection import Projected, Projection, galerkin_pair, standardize

_MATCHED = 1e-6


def interpolate(job: Job, plans: tuple[Plan, Plan], algorithm: str = "arnoldi") -> Reduced:
    """Project onto the Krylov spaces of the input and the output plan. With one empty, W = V."""
    model = job.model
    if model.nstates == 0:
        empty = Realization.of(np.zeros((0, 0)), model.B, model.C, model.discrete)
        return Reduced(empty, None, None, Points.of(plans[0] or plans[1]))
    reduced, conditions = project_onto(job, krylov_spaces(model, job.workers, plans, algorithm))
    check_conditions(reduced.small, conditions)
    return reduced


def project_onto(job: Job, spaces: list[Spaces]) -> tuple[Reduced, list[Condition]]:
    """The projection onto each side's Krylov spaces, and the conditions to check it by."""
    model, plans = job.model, [tuple(expansion for expansion, _ in side) for side in spaces]
    (V, W), conditions = joined_bases(model, job.workers, spaces)
    one_sided = not all(plans)
    if one_sided:
        V, W = galerkin_pair(model, V if plans[0] else W, transposed=not plans[0])
    projected = Projection(model).update(V, W)
    small = standardize(model, projected)
    if small.order < V.shape[1] == W.shape[1]:
        _require_no_breakdown(projected, small.order)
    if one_sided and small.order < order_of(plans[0] or plans[1]):
        small = small.minimal()
    details = {"conditions": order_of(plans[0]) + order_of(plans[1])}
    # The states of a second-order model are projected in the energy inner product, where W is not V.
    same = one_sided and model.pencil.levels == 1
    return Reduced(small, V, W, Points.of(plans[0] or plans[1]), same, details), conditions


def _require_no_breakdown(projected: Projected, rank: int) -> None:
    """Directions that Wᵀ E V misses are idle states if Wᵀ A V misses them too, and else poles at infinity."""
    A, E = projected.matrices
    left, _, right = la.svd(E)
    if la.norm(left[:, rank:].T @ A @ right[rank:].T) > np.sqrt(EPS) * la.norm(A):
        raise BreakdownError(_breakdown("Wᵀ E V is singular", len(E)))


def _breakdown(cause: str, order: int) -> str:
    return (
        f"moment matching broke down: {cause}, so no model of order {order} meets these conditions. "
        "Try the next order, another expansion point, or another side."
    )


def check_conditions(small: Realization, conditions: list[Condition]) -> None:
    """Compare the first moment at each point: a reduced pole on the point, or rounding, can spoil it."""
    for expansion, transposed, expected, scale in conditions:
        where = point_text(expansion.point)
        actual = _first_moment(small.transposed() if transposed else small, expansion.point)
        if actual is not None and expansion.directions is not None:
            actual = actual @ expansion.directions
        columns = slice(expansion.vectors)
        size = la.norm(expected[:, columns])
        miss = np.inf if actual is None else la.norm((actual - expected)[:, columns])
        if miss > 0.1 * size + 1e-8 * scale:
            raise BreakdownError(_breakdown(f"the projected pencil is singular at {where}", small.order))
        if miss > _MATCHED * size + 1e-11 * scale:
            warn(
                f"rounding has spoiled the match at {where}: the first moment is off by "
                f"{miss / (size or scale):.1e}. Try a lower order, or points nearer to the poles.",
                ConvergenceWarning,
            )


def _first_moment(small: Realization, point: complex) -> Array | None:
    if np.isinf(point):
        return small.C @ small.B
    try:
        return small.C @ np.linalg.solve(small.A - point * np.eye(small.order), small.B)
    except np.linalg.LinAlgError:
        return None
