"""The solver back ends, and the choice among them."""

from collections.abc import Iterator

import scipy.sparse as sp

from ..matrices import Matrix, is_diagonal, search_levels
from . import lapack, superlu, supernodal
from .custom import Custom
from .protocol import Backend, Factorization, Solver

__all__ = ["Backend", "Custom", "Factorization", "Solver", "SolverChoice", "check_solver"]

_NAMES = ("auto", "splu", "rslab", "lapack")
# On a smaller or thinner mesh, SuperLU is done before rslab has repaid its analysis.
_MIN_SUPERNODAL_SIZE = 10_000
_MIN_SUPERNODAL_WORK = 5e5


def check_solver(solver: object) -> None:
    """Refuse a `solver=` that names no usable back end."""
    if solver is None or callable(solver):
        return
    message = f"unknown solver {solver!r}: use one of {', '.join(map(repr, _NAMES))}, or a callable like splu"
    if not isinstance(solver, str):
        raise TypeError(message)
    if solver not in _NAMES:
        raise ValueError(message)
    if solver == "rslab" and not supernodal.is_installed():
        raise ValueError("solver='rslab' needs the rslab package: install the 'fast' extra, or use 'splu'")


class SolverChoice:
    """The back ends to try on the shifted matrices of one pencil."""

    def __init__(self, solver: Solver, symmetric: bool) -> None:
        self._solver = Custom(solver) if callable(solver) and not isinstance(solver, Custom) else solver
        self._symmetric = symmetric
        self._supernodal = supernodal.Supernodal(symmetric)
        self._work: float | None = None  # the cube of a separator's size

    def candidates(self, matrix: Matrix) -> Iterator[Backend]:
        """Yield the fastest back end first, and the most careful one last."""
        if callable(self._solver):
            yield self._solver
            return
        automatic = self._solver in (None, "auto")
        if self._solver == "lapack" or (automatic and not sp.issparse(matrix)):
            yield lapack.DenseLU
            return
        matrix = sp.csc_array(matrix)
        if automatic and is_diagonal(matrix):
            yield lapack.Diagonal
            return
        if self.prefers_supernodal(matrix):
            yield self._supernodal
        if superlu.has_strong_diagonal(matrix):
            yield superlu.factor_on_diagonal
        yield superlu.factor_with_pivoting

    def prefers_supernodal(self, matrix: Matrix) -> bool:
        """Whether rslab was asked for, or wins on a sparse matrix with this pattern."""
        if self._solver not in (None, "auto"):
            return self._solver == "rslab"
        # Its unsymmetric analysis depends on the first matrix's values, and solves one transpose at a time.
        if not (self._symmetric and matrix.shape[0] >= _MIN_SUPERNODAL_SIZE and supernodal.is_installed()):
            return False
        if self._work is None:
            nodes, depth = search_levels(matrix)
            self._work = (nodes / depth) ** 3
        return self._work >= _MIN_SUPERNODAL_WORK
