"""Dense LU by LAPACK."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..matrices import Array, Matrix, dense, require_dense_size


class DenseLU:
    """LU with partial pivoting."""

    def __init__(self, matrix: Matrix) -> None:
        if not isinstance(matrix, np.ndarray):
            require_dense_size(matrix.shape[0], "solver='lapack'", "Leave solver=None.")
        matrix = dense(matrix)
        # LAPACK reads a row-major matrix as its transpose; factoring that saves a slow reordering.
        self._flipped = not matrix.flags.f_contiguous
        getrf, self._getrs = get_lapack_funcs(("getrf", "getrs"), (matrix,))
        self._lu, self._pivots, status = getrf(matrix.T if self._flipped else matrix)
        if status > 0:
            raise np.linalg.LinAlgError("the matrix is exactly singular")

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        # The wrapper renumbers the pivots in place, so two threads must not share them.
        return self._getrs(self._lu, self._pivots.copy(), rhs, trans=int((trans == "T") != self._flipped))[0]


class Diagonal:
    """A diagonal matrix, which needs no factoring."""

    def __init__(self, matrix: Matrix) -> None:
        self._diagonal = matrix.diagonal()
        if not self._diagonal.all():
            raise np.linalg.LinAlgError("the matrix is exactly singular")

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        return (rhs.T / self._diagonal).T
