"""Krylov model order reduction for python-control."""

from . import models
from ._errors import ConvergenceWarning, OrderWarning, ReductionWarning, UnstableResultWarning
from ._files.loading import load
from ._systems.descriptor import DescriptorSystem
from ._systems.second_order import SecondOrderSystem

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DescriptorSystem",
    "OrderWarning",
    "ReductionWarning",
    "SecondOrderSystem",
    "UnstableResultWarning",
    "load",
    "models",
]
