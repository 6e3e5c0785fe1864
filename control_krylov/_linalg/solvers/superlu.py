"""Sparse LU by scipy's SuperLU."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..matrices import Matrix
from .protocol import Factorization

_PIVOT_THRESHOLD = 1e-3
_MAX_WEAK_PIVOTS = 0.002


def has_strong_diagonal(matrix: Matrix) -> bool:
    """Whether nearly every diagonal entry is large enough to pivot on."""
    largest = abs(matrix).max(axis=0).toarray().ravel()
    weak = np.count_nonzero(abs(matrix.diagonal()) < _PIVOT_THRESHOLD * largest)
    return bool(weak <= _MAX_WEAK_PIVOTS * matrix.shape[0])


def factor_on_diagonal(matrix: Matrix) -> Factorization:
    """Factor in symmetric mode: half the fill, but a hundred times slower on a weak diagonal."""
    # The default supernode relaxation takes minutes on some unstructured meshes in this mode.
    return splu(
        sp.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=_PIVOT_THRESHOLD,
        relax=1,
        panel_size=4,
        options={"SymmetricMode": True},
    )


def factor_with_pivoting(matrix: Matrix) -> Factorization:
    """Factor with COLAMD and partial pivoting, which suits any matrix."""
    return splu(sp.csc_array(matrix))
