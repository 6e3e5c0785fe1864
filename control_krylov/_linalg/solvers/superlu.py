"""Sparse LU by scipy's SuperLU."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from ..matrices import Array, Matrix
from .protocol import Factorization

_PIVOT_THRESHOLD = 1e-3
_MAX_WEAK_PIVOTS = 0.002
_CROWDED = 10  # entries in a row or column, in units of √n
# The default supernode relaxation takes minutes on some unstructured meshes in this mode.
_SYMMETRIC_MODE = {
    "diag_pivot_thresh": _PIVOT_THRESHOLD,
    "relax": 1,
    "panel_size": 4,
    "options": {"SymmetricMode": True},
}


def has_strong_diagonal(matrix: Matrix) -> bool:
    """Whether nearly every diagonal entry is large enough to pivot on."""
    largest = abs(matrix).max(axis=0).toarray().ravel()
    weak = np.count_nonzero(abs(matrix.diagonal()) < _PIVOT_THRESHOLD * largest)
    return bool(weak <= _MAX_WEAK_PIVOTS * matrix.shape[0])


def factor_on_diagonal(matrix: Matrix) -> Factorization:
    """Factor in symmetric mode: half the fill, but a hundred times slower on a weak diagonal."""
    matrix, n = sp.csc_array(matrix), matrix.shape[0]
    entries = np.maximum(np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=n))
    crowded = entries > _CROWDED * np.sqrt(n)
    if crowded.all() or not crowded.any():
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC_MODE)
    # Minimum degree takes quadratic time on a full row, such as a controller's. Those go last.
    others = np.flatnonzero(~crowded)
    order = np.append(others[_minimum_degree(matrix[others][:, others])], np.flatnonzero(crowded))
    return _Permuted(splu(matrix[order][:, order], permc_spec="NATURAL", **_SYMMETRIC_MODE), order)


def _minimum_degree(matrix: Matrix) -> Array:
    """scipy gives SuperLU's ordering only with a factorization, so this makes one that drops everything."""
    n = matrix.shape[0]
    pattern = sp.csc_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=(n, n))
    dominant = pattern + 4 * n * sp.eye_array(n, format="csc")
    return np.argsort(spilu(dominant, 1.0, 1, permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC_MODE).perm_c)


class _Permuted:
    def __init__(self, factorization: Factorization, order: Array) -> None:
        self._factorization, self._order, self._back = factorization, order, np.argsort(order)

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        return self._factorization.solve(rhs[self._order], trans)[self._back]


def factor_with_pivoting(matrix: Matrix) -> Factorization:
    """Factor with COLAMD and partial pivoting, which suits any matrix."""
    return splu(sp.csc_array(matrix))
