"""The impulse response that the rules for α integrate: that of a surrogate, grown as far as they need."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._krylov.job import Job
from .._krylov.parts import Scope
from .._krylov.surrogate import Surrogate
from .._linalg.pencil import point_text
from .._small.balancing import Balanced, balance
from .._small.norms import Sizes
from .._small.plane import growth
from .._small.realization import Realization
from .._small.time_scale import Integrals, balanced_form, h2_norm, integrals_of

# The slope's integral weighs a fast mode like a slow one of the same residue, though its share of the H2
# norm is tiny. So we aim for a small H2 error, and settle for more only where the surrogate has grown large
# and α has stopped changing.
_AIM = 1e-6
_SETTLE = 1e-2
_LARGE = 150
_STEADY = 1e-4
_DOUBTFUL = 1e-2
# The surrogate's error as a share of an iterate's, and the relative error that is only rounding.
_SHARE = 1e-3
_ROUNDING = 1e-10
_GUESSED_ORDER = 12


class NoResponseError(ValueError):
    """The impulse response is zero, so that every α suits it."""

    def __init__(self) -> None:
        super().__init__(
            "the impulse response is zero apart from any feedthrough, so no α is better than another. "
            "A static gain has no time scale."
        )


class Reference:
    """A stable system's surrogate, made when it is first needed."""

    def __init__(self, job: Job, surrogate: Surrogate | None = None) -> None:
        self.job = job
        self._surrogate = surrogate
        self._balanced: Balanced | None = None
        self.failure: str | None = None

    @classmethod
    def exactly(cls, job: Job, balanced: Balanced) -> "Reference":
        """For a job whose system is at hand in balanced form."""
        reference = cls(job)
        reference._balanced = balanced
        return reference

    @property
    def balanced(self) -> Balanced:
        if self._balanced is None:
            self._balanced = self._settled()
        return self._balanced

    @property
    def integrals(self) -> Integrals:
        return integrals_of(self.balanced)

    @cached_property
    def rate(self) -> float:
        """RK-OP's rate."""
        self.require_stable()
        return self.integrals.rate

    @property
    def resolution(self) -> float:
        """The H2 error below which nothing is known."""
        own = self._surrogate.error.energy if self._surrogate and self._surrogate.converged else 0.0
        return max(_ROUNDING * h2_norm(self.balanced), 3 * own)

    def require_stable(self) -> None:
        """Refuse a system that has no optimal α."""
        if self.balanced.model.order == 0:
            raise NoResponseError

    def error_of(self, small: Realization) -> Balanced:
        """The system less a stable model, from a surrogate whose own error is small beside that."""
        while True:
            model = self.balanced.model
            both = Realization.of(model.A, model.B, model.C, model.discrete)
            negated = replace(small, C=-small.C, V=np.zeros((model.order, small.order)))
            error = balanced_form(both + replace(negated, W=negated.V))
            allowed = Sizes(np.inf, _SHARE * h2_norm(error))
            surrogate = self._surrogate
            if not (
                surrogate and surrogate.error.energy > allowed.energy and self._refine(surrogate, allowed)
            ):
                return error
            self._balanced = _stable_part(surrogate)

    @staticmethod
    def _refine(surrogate: Surrogate, allowed: Sizes) -> bool:
        return surrogate.converged and surrogate.refine(allowed)

    def _settled(self) -> Balanced:
        surrogate = self._surrogate = self._surrogate or Surrogate(self.job, Scope(), _GUESSED_ORDER)
        rates: list[float] = []
        while True:
            balanced = _stable_part(surrogate)
            rates.append(integrals_of(balanced).rate)
            change = np.ptp(rates[-3:]) / rates[-1] if len(rates) > 2 else np.inf
            steady = surrogate.parts.rest.order > _LARGE and change <= _STEADY
            allowed = (_SETTLE if steady else _AIM) * h2_norm(balanced)
            if not self._refine(surrogate, Sizes(np.inf, allowed)):
                break
        if not surrogate.converged and (change > _DOUBTFUL or surrogate.parts.doubtful.size):
            self.failure = (
                f"the Krylov surrogate stopped at {surrogate.parts.rest.order} states before α had settled, "
                "so α = {alpha:.6g} is rough. The system has very many modes that matter, or is not stable."
            )
        return balanced


def _stable_part(surrogate: Surrogate) -> Balanced:
    kept = surrogate.parts.kept
    if kept.order:
        worst = kept.poles[np.argmax(growth(kept.poles, kept.discrete))]
        raise ValueError(
            f"the system is unstable, with a pole at {point_text(worst)} on or beyond the stability boundary, "
            "and only an impulse response that decays has an optimal α. Give α as a number, or use krylovred "
            "with method='rk-op', which keeps such poles and reduces the rest."
        )
    return balance(surrogate.parts.rest)
