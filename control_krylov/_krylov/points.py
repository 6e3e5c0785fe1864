"""From the user's `points` and `order` to a plan: how many vectors at which point."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._linalg.matrices import Array
from .._linalg.pencil import point_text
from .._systems.checks import check_count

_SAME_POINT = 1e-12
_SAME_DIRECTION = 1e-6


@dataclass(frozen=True, eq=False)
class Expansion:
    """`vectors` Krylov vectors at a point with Im ≥ 0, and as many at its conjugate if it is complex."""

    point: complex
    vectors: int
    directions: Array | None = None  # one column for each tangential direction; None for all ports

    @property
    def width(self) -> int:
        """The real columns that each vector gives."""
        return 2 if self.point.imag else 1


Plan = tuple[Expansion, ...]


def order_of(plan: Plan) -> int:
    return sum(expansion.vectors * expansion.width for expansion in plan)


class Points(tuple[complex, ...]):
    """The distinct expansion points, conjugates included. `vectors` has the count for each, where known."""

    vectors: tuple[int, ...] = ()

    @classmethod
    def of(cls, plan: Iterable[Expansion]) -> Self:
        pairs = [
            (point, each.vectors)
            for each in plan
            for point in (each.point, each.point.conjugate())[: each.width]
        ]
        points = cls(point for point, _ in pairs)
        points.vectors = tuple(count for _, count in pairs)
        return points


@dataclass
class _Group:
    """The entries of `points` at one point (side 0) and at its conjugate (side 1)."""

    point: complex
    entries: tuple[list[int], list[int]] = field(default_factory=lambda: ([], []))


def make_plan(
    points: Any, order: int | None, *, default: float, ports: int, directions: Any = None, side: str = "input"
) -> Plan:
    """Read `points`, with one row of `directions` for each if they are tangential.

    `ports` is the length of a direction. Without an order or counts, a point gets one matrix moment.
    """
    if order is not None:
        order = check_count(order)
    listed, counts = _entries(default if points is None else points, order)
    if order is None and points is None:
        raise ValueError("give an order, or points with a count of vectors for each, such as {0: 4, 10j: 2}")
    rows = None if directions is None else _direction_rows(directions, len(listed), ports, side)
    shares = counts or [1] * len(listed)
    plan = []
    for group in _groups(listed):
        totals = [sum(shares[entry] for entry in entries) for entries in group.entries]
        if counts and all(totals) and totals[0] != totals[1]:
            raise ValueError(
                f"the point {point_text(group.point)} has {totals[0]} vectors and its conjugate "
                f"{totals[1]}. A real model needs as many at both: list only one."
            )
        plan.append(Expansion(group.point, max(totals), None if rows is None else _directions(group, rows)))
    if counts is None and order is not None:
        return _shared_evenly(plan, order)
    if counts is None and rows is None:
        return tuple(replace(expansion, vectors=expansion.vectors * ports) for expansion in plan)
    if order not in (None, order_of(tuple(plan))):
        raise ValueError(
            f"the points give order {order_of(tuple(plan))} (a complex point counts for two), "
            f"but order={order} was asked for. Change the counts, or leave the order out."
        )
    return tuple(plan)


def check_point(point: Any) -> complex:
    """Return a float, a complex number off the real axis, or `np.inf`."""
    if isinstance(point, np.ndarray) and point.ndim == 0:
        point = point.item()
    if isinstance(point, bool) or not isinstance(point, numbers.Complex):
        raise TypeError(f"an expansion point must be a number; got {point!r}")
    value = complex(point)
    if np.isinf(value):
        return np.inf
    if np.isnan(value):
        raise ValueError("an expansion point is NaN; give a number, or np.inf for Markov parameters")
    return value.real + 0.0 if abs(value.imag) <= _SAME_POINT * abs(value) else value


def _entries(points: Any, order: int | None) -> tuple[list[complex], list[int] | None]:
    counts = None
    if isinstance(points, Mapping):
        counts = [check_count(count, f"the count of vectors at {point}") for point, count in points.items()]
    elif isinstance(points, Points) and all(points.vectors) and order in (None, sum(points.vectors)):
        counts = list(points.vectors)
    single = isinstance(points, str) or not isinstance(points, Iterable) or getattr(points, "ndim", 1) == 0
    listed = [check_point(point) for point in ([points] if single else points)]
    if not listed:
        raise ValueError("points is empty; give at least one expansion point, or None for the DC point")
    return listed, counts or None


def _groups(listed: list[complex]) -> list[_Group]:
    groups: list[_Group] = []
    for entry, point in enumerate(listed):
        upper = point.conjugate() if point.imag < 0 else point
        same = (g for g in groups if g.point == upper or abs(g.point - upper) < _SAME_POINT * abs(upper))
        if (group := next(same, None)) is None:
            groups.append(group := _Group(upper))
        group.entries[point.imag < 0].append(entry)
    return groups


def _shared_evenly(plan: list[Expansion], order: int) -> Plan:
    """Share the order among the listed points, whose repeats are in `vectors`; the earliest get the rest."""
    least = order_of(tuple(plan))
    has_real = any(expansion.width == 1 for expansion in plan)
    if order < least:
        raise ValueError(
            f"order {order} is too small for these points: one vector at each gives order {least} (a complex "
            "point brings its conjugate). Raise the order, or give fewer points."
        )
    if order % 2 and not has_real:
        raise ValueError(
            f"complex points come with their conjugates and give only even orders, not {order}. "
            "Use an even order, or add a real point."
        )
    share, rest = divmod(order, least)
    vectors = [share * expansion.vectors for expansion in plan]
    slots = [index for index, expansion in enumerate(plan) for _ in range(expansion.vectors)]
    for position, index in enumerate(slots):
        left = rest - plan[index].width
        real_to_come = any(plan[later].width == 1 for later in slots[position + 1 :])
        # Never leave an odd remainder to points that can take only pairs.
        if left >= 0 and (left % 2 == 0 or real_to_come):
            vectors[index], rest = vectors[index] + 1, left
    if rest:
        vectors[next(index for index in slots if plan[index].width == 1)] += rest
    return tuple(replace(expansion, vectors=count) for expansion, count in zip(plan, vectors, strict=True))


def _direction_rows(directions: Any, count: int, ports: int, side: str) -> Array:
    try:
        rows = np.array(directions, dtype=complex)
    except (TypeError, ValueError):
        raise TypeError(
            f"{side}_directions must be a matrix of numbers, with one row for each point"
        ) from None
    if rows.ndim < 2 and 1 in (count, ports) and rows.size == count * ports:
        rows = rows.reshape(count, ports)
    if rows.shape != (count, ports):
        raise ValueError(
            f"{side}_directions has shape {rows.shape}, but must have shape {(count, ports)}: "
            f"a row for each point as listed, and a column for each {side}"
        )
    if not (np.isfinite(rows).all() and rows.any(axis=1).all()):
        raise ValueError(f"each row of {side}_directions must be finite and not zero")
    return rows


def _directions(group: _Group, rows: Array) -> Array:
    sides = [rows[group.entries[0]].T, rows[group.entries[1]].T.conj()]
    main, other = sorted(sides, key=lambda side: -side.shape[1])
    main = main / main[abs(main).argmax(axis=0), np.arange(main.shape[1])]
    stray = other - main @ np.linalg.lstsq(main, other)[0] if group.point.imag else main.imag
    if np.linalg.norm(stray) > _SAME_DIRECTION * np.linalg.norm(other if group.point.imag else main):
        raise ValueError(
            f"the directions at {point_text(group.point)} do not fit a real model: a real point needs a real "
            "direction, and conjugate points need conjugate directions"
        )
    return main if group.point.imag else main.real
