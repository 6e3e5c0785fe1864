"""The package's warnings and numerical errors."""

import inspect
import os
import warnings

import numpy as np


class ReductionWarning(UserWarning):
    """Base class of every warning that this package gives."""


class UnstableResultWarning(ReductionWarning):
    """The reduced model has poles on or beyond the stability boundary that nobody asked for."""


class ConvergenceWarning(ReductionWarning):
    """An iteration ended early, or rounding kept a result from the accuracy it promises."""


class OrderWarning(ReductionWarning):
    """The reduced model's order is not the one that was asked for."""


class SingularShiftError(np.linalg.LinAlgError):
    """A shifted matrix is singular to working precision."""


class BreakdownError(np.linalg.LinAlgError):
    """No model of the requested order meets the matching conditions."""


def warn(message: str, category: type[ReductionWarning] = ReductionWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
