"""Reductions that are tried in a search: only the one that is accepted may warn the user."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from .._errors import ReductionWarning, warn
from .._krylov.job import Reduced
from .._small.realization import Realization

Value = TypeVar("Value")


class Candidate(NamedTuple):
    """A reduction of a stage's reducible part, and the whole result that holds it."""

    rest: Realization
    reduced: Reduced


@dataclass(frozen=True)
class Trial(Generic[Value]):
    """A result, and the warnings that making it gave."""

    value: Value
    held: list[warnings.WarningMessage]

    def accept(self) -> Value:
        for each in self.held:
            if issubclass(each.category, ReductionWarning):
                warn(str(each.message), each.category)
            else:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        return self.value


def attempt(function: Callable[..., Value], *arguments: Any) -> Trial[Value]:
    """Call a function, and hold its warnings back."""
    with warnings.catch_warnings(record=True, action="always") as held:
        return Trial(function(*arguments), held)
