"""Krylov model order reduction for python-control."""

from . import models
from ._errors import ConvergenceWarning, OrderWarning, ReductionWarning, UnstableResultWarning
from ._files.loading import load
from ._files.reading import read_dofs, read_matrix
from ._files.saving import save
from ._krylov.job import ReductionInfo
from ._methods.krylovred import krylov_reduction, krylovred
from ._methods.moments import match_markov, match_moments
from ._methods.series import markov_parameters, moments
from ._systems.descriptor import DescriptorSystem
from ._systems.second_order import SecondOrderSystem

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DescriptorSystem",
    "OrderWarning",
    "ReductionInfo",
    "ReductionWarning",
    "SecondOrderSystem",
    "UnstableResultWarning",
    "krylov_reduction",
    "krylovred",
    "load",
    "markov_parameters",
    "match_markov",
    "match_moments",
    "models",
    "moments",
    "read_dofs",
    "read_matrix",
    "save",
]
