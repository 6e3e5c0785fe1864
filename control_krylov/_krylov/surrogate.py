"""A Krylov model of moderate size that stands in for a large system, refined until it is good enough."""

import numpy as np

from .._errors import SingularShiftError
from .._linalg.cost import solves_per_factorization
from .._linalg.infinite import SingularPencilError, finite_subspaces
from .._linalg.matrices import Array, dense
from .._small.norms import Sizes, frobenius, gains
from .._small.plane import from_half_plane, to_half_plane
from .._small.realization import Realization
from .job import Job
from .parts import Parts, Scope, sort_poles
from .placement import unexplored, worst_points
from .points import Expansion, Points
from .projection import Projected, standardize
from .space import Finding, GrowingSpace, Visit, outputs_repeat_inputs, visit

# Up to the first size, a Schur form of the system itself is as quick as any surrogate. Up to the second,
# it is the way out where a surrogate would need a large share of the states.
DIRECT_STATES = 400
_FALLBACK_STATES = 2500
_FALLBACK_SHARE = 0.4
_MAX_ORDER = 700
_MAX_BASIS_BYTES = 8e9
_MAX_ROUNDS = 40
_MAX_BLOCK = 12
# Relative errors: one that needs no improving, and one under which a lack of progress is rounding.
_ROUNDING = 3e-14
_NOISY = 1e-8


class Surrogate:
    """Call `refine` until it returns False; `parts` is then the model and `error` its estimated error.

    The estimate is the distance to a coarser model, which lacks the last block step at every point. It
    steers the next points. Before it is believed, true samples test the frequencies not yet visited.
    """

    def __init__(self, job: Job, scope: Scope, order: int) -> None:
        """`order` is roughly that of the models to be made from the surrogate."""
        self._model, self._workers, self._scope = job.model, job.workers, scope
        self.V: Array | None = None
        self.W: Array | None = None
        self.error, self.exact, self.converged = Sizes(0.0, 0.0), False, True
        self._samples: list[tuple[complex, Array]] = []
        self._expanded: list[complex] = []
        self._history: list[float] = []
        self._singular_at_dc = False
        self._size = Sizes(0.0, 0.0)
        self._errors: Array = np.zeros(0)  # on the grid
        model, pencil = job.model, job.model.pencil
        self._separable = job.separated
        if model.nstates == 0 or (
            model.nstates <= DIRECT_STATES and job.separated and not job.workers.supplied
        ):
            self._singular_at_dc = model.nstates > 0 and self._is_pole(model.dc_point)
            self._realize_exactly()
            return
        self._real_poles = (
            pencil.symmetric and pencil.levels == 1 and pencil.looks_dissipative | model.discrete
        )
        self._plan_work(order)
        self._start()

    @property
    def points(self) -> Points:
        return Points.of(Expansion(point, 0) for point in dict.fromkeys(self._expanded))

    def refine(self, allowed: Sizes) -> bool:
        """Improve the surrogate if its error is above `allowed`, and say whether it changed."""
        if self.exact:
            return False
        if self._model.nstates <= DIRECT_STATES:
            allowed = Sizes(1e-4 * allowed.peak, 1e-4 * allowed.energy)
        allowed = Sizes(
            *(max(wanted, _ROUNDING * size, 1e-300) for wanted, size in zip(allowed, self._size, strict=True))
        )
        excess = max(self.error.peak / allowed.peak, self.error.energy / allowed.energy)
        self._history.append(
            max(error / (size or 1.0) for error, size in zip(self.error, self._size, strict=True))
        )
        stalled = len(self._history) > 2 and _NOISY > self._history[-1] > 0.3 * min(self._history[:-2])
        doubtful = self._doubtful_points()
        if (excess <= 1 or stalled) and not doubtful:
            return self._probe(Sizes(*map(max, allowed, self.error)))
        if self._can_fall_back and self._space.order > _FALLBACK_SHARE * self._model.nstates:
            self._realize_exactly()
            return True
        if self._space.order < self._max_order and len(self._history) <= _MAX_ROUNDS:
            points = doubtful + (self._worst_points(allowed, self._batch) if excess > 1 else [])
            if self._absorb(self._visit(points, self._steps)) or doubtful:
                return True
            # Nothing new at the worst points: the Krylov spaces have ended, and the model is exact there.
            self.error = Sizes(*map(min, self.error, allowed))
            self._errors = np.minimum(self._errors, self.error.peak)
            return self._probe(allowed)
        if self._can_fall_back:
            self._realize_exactly()
            return True
        self.converged = False
        return False

    def _plan_work(self, order: int) -> None:
        """Choose the bases, and spend about as much on the solves at a point as on its factorization."""
        model, pencil = self._model, self._model.pencil
        p, m = model.D.shape
        # With a singular E the two sides' finite subspaces differ, unless the pencil is symmetric.
        one_subspace = pencil.has_regular_E or not self._separable
        shared = self._real_poles or (one_subspace and not model.discrete and pencil.looks_dissipative)
        self._tangential = min(m, p, _MAX_BLOCK) if max(m, p) > _MAX_BLOCK else 0
        widths = (self._tangential or m, self._tangential or p)
        repeats = shared and outputs_repeat_inputs(model)
        self._widths = (widths[0], 0 if repeats else widths[1]) if shared else (max(widths), max(widths))
        self._space = GrowingSpace(model, shared, self._widths)
        self._cost = solves_per_factorization(pencil)
        # Past a dozen steps, a point has little more to give than its nearest poles.
        vectors = min(self._cost / 2, max(16, 2 * order))
        self._steps = int(np.clip(round(vectors / sum(self._widths)), 3, 12 if self._real_poles else 20))
        self._can_fall_back = self._separable and model.nstates <= _FALLBACK_STATES
        self._max_order = min(
            max(_MAX_ORDER, 4 * order), _MAX_BASIS_BYTES / (8 * model.nstates * (2 - shared))
        )

    def _start(self) -> None:
        top = self._top
        low, high = self._scope.band or (0.0, np.inf)
        findings = self._visit([0.0], self._steps, retries=0)
        self._singular_at_dc = not findings
        if low > 0 or not findings:
            start = min(np.sqrt(low * min(high, max(top, low))) or 1e-3 * top, high)
            findings += self._visit(
                [start if self._real_poles or low == 0 else start * (0.3 + 1j)], self._steps
            )
        if not findings:
            raise SingularPencilError(
                "the shifted matrix is singular at every point tried. Check that the pencil is regular."
            )
        self._absorb(findings, always=True)

    @property
    def _top(self) -> float:
        return 30.0 if self._model.discrete else self._model.pencil.top_frequency

    @property
    def _batch(self) -> int:
        """Points in a round: enough to keep the dense work on the surrogate from dominating."""
        each = (
            self._steps
            * sum(self._widths)
            * (1 if self._real_poles else 2)
            / (1 if self._space.shared else 2)
        )
        return int(np.clip(0.3 * self._space.order / each + 1, 2, 8))

    def _visit(self, points: list[complex], steps: int, retries: int = 3) -> list[Finding]:
        """Expand at points of the half plane. One that hits a pole moves away from the axis."""
        model, findings = self._model, []
        vectors = (steps * self._widths[0], steps * self._widths[1])
        for attempt in range(retries + 1):
            shifts = from_half_plane(
                [1.01 if model.discrete and abs(s - 1) < 0.01 else s for s in points], model.discrete
            )
            guesses = self._small(shifts) if self._samples else np.zeros((len(shifts), *model.D.shape))
            work = [
                Visit(complex(shift), vectors, self._space.shared, self._tangential, guess)
                for shift, guess in zip(shifts, guesses, strict=True)
            ]
            results = list(self._workers.map(visit, work))
            findings += [result for result in results if result is not None]
            points = [
                s + abs(s) * 30.0**attempt / 3
                for s, result in zip(points, results, strict=True)
                if result is None
            ]
            if not points:
                break
        self._samples += [(finding.point, finding.value) for finding in findings]
        return findings

    def _absorb(self, findings: list[Finding], always: bool = False) -> bool:
        """Merge findings and assess the result. False if they held nothing new."""
        before = self._space.V.shape[1] + self._space.W.shape[1]
        while findings:
            self._expanded.append(findings[0].point)
            self._space.add(findings.pop(0))
        self.V, self.W = self._space.V, self._space.W
        if self.V.shape[1] + self.W.shape[1] == before and not always:
            return False
        self._small, coarse = self._space.models()
        self.parts: Parts = sort_poles(self._model, self._small, self._scope, self.V, self._singular_at_dc)
        self._assess(coarse)
        return True

    def _assess(self, coarse: Realization) -> None:
        grid, rest = self.parts.grid, self.parts.values
        with np.errstate(all="ignore"):
            kept = self.parts.kept(grid.points)
            differences = np.nan_to_num(rest + kept - coarse(grid.points), nan=0.0, posinf=0.0, neginf=0.0)
        # Near a pole on the boundary, rounding in that pole swamps everything else.
        rounding = 1e-9 * frobenius(kept) * self.parts.unbounded
        self._errors = np.maximum(gains(differences) - rounding, 0)
        self._size = grid.sizes(rest if self.parts.unbounded else rest + kept)
        energy = np.sqrt(grid.weights @ np.maximum(frobenius(differences) - rounding, 0) ** 2)
        self.error = Sizes(float(self._errors.max()), float(energy))
        if self._tangential:
            # The coarser model is just as blind to the directions that were left out.
            for point, value in self._samples:
                frequency = abs(to_half_plane(point, self._model.discrete))
                miss = self._miss(point, value)
                index = min(int(np.searchsorted(grid.frequencies, frequency)), len(grid.frequencies) - 1)
                self._errors[index] = max(self._errors[index], miss.peak)
                self.error = Sizes(*map(max, self.error, miss))

    def _miss(self, point: complex, value: Array) -> Sizes:
        """Lower bounds on the error's norms, from one true sample."""
        s = complex(to_half_plane(point, self._model.discrete))
        error = value - self._small(point)[0]
        shrink = max(0.0, 1 - 1e-11 * np.linalg.norm(value) / (np.linalg.norm(error) or 1.0))
        width = 2 * s.real * (2 / abs(1 + s) ** 2 if self._model.discrete else 1)
        return Sizes(
            shrink * float(np.linalg.norm(error, 2)), shrink * float(np.linalg.norm(error) * np.sqrt(width))
        )

    def _worst_points(self, allowed: Sizes, count: int) -> list[complex]:
        poles = to_half_plane(
            self._small.poles if not self.parts.rest.order else self.parts.rest.poles, self._model.discrete
        )
        reach = self._steps * max(self._widths)
        return worst_points(self.parts.grid, self._errors, poles, allowed, count, reach, self._real_poles)

    def _doubtful_points(self) -> list[complex]:
        """Points beside the poles that may have to be kept. Expanding there confirms or dispels them."""
        discrete = self._model.discrete
        visited = to_half_plane(self._expanded, discrete)
        poles = sorted(to_half_plane(self.parts.doubtful, discrete), key=abs)
        fresh = [pole for pole in poles if np.count_nonzero(abs(visited - pole) < 0.02 * abs(pole)) < 2]
        points: list[complex] = []
        for pole in fresh:
            if len(points) < self._batch and all(abs(pole - point) > 0.1 * abs(pole) for point in points):
                points.append(pole + 0.01 * abs(pole))
        return points

    def _probe(self, allowed: Sizes) -> bool:
        """Sample the true system where the estimate is blind, and absorb what the surrogate missed."""
        discrete = self._model.discrete
        poles = abs(to_half_plane(self.parts.rest.poles, discrete))
        low, high = self._scope.band or (0.0, np.inf)
        visited = list(abs(to_half_plane([point for point, _ in self._samples], discrete)))
        slowest = np.min(poles, where=poles > 0, initial=self._top)
        # A resonance shows in a real sample at only a fraction of its height.
        ratio, sharpness = (1000.0, 1.0) if self._real_poles else (100.0, 30.0)
        points = unexplored(visited, max(low, slowest), min(high, self._top), ratio)
        if not self._real_poles:
            points += self._worst_points(allowed, 1)
        missed = []
        for finding in self._visit(points, 2) if points else ():
            miss, weight = self._miss(finding.point, finding.value), 2.0 if finding.point.imag else sharpness
            if weight * miss.peak > allowed.peak or np.sqrt(weight) * miss.energy > allowed.energy:
                missed.append(finding)
        return bool(missed) and self._space.order < self._max_order and self._absorb(missed)

    def _is_pole(self, point: complex) -> bool:
        try:
            self._model.pencil.factor(point)
        except SingularShiftError:
            return True
        return False

    def _realize_exactly(self) -> None:
        model, pencil = self._model, self._model.pencil
        self.V = self.W = None
        matrices = [dense(X) for X in pencil.matrices]
        projected = Projected(tuple(matrices), model.B, model.C)
        if model.nstates and not pencil.has_regular_E:
            self.V, self.W = finite_subspaces(pencil)
            projected = Projected(pencil.linearized(matrices), model.B, model.C).onto(self.V, self.W)
        elif pencil.symmetric:
            projected = Projected(tuple((X + X.T) / 2 for X in matrices), model.B, model.C)
        self.parts = sort_poles(model, standardize(model, projected), self._scope, None, self._singular_at_dc)
        self.error, self.exact = Sizes(0.0, 0.0), True
