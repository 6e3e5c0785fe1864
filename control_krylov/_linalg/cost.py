"""What a factorization costs in solves. It rests on counts alone, so a call always gives the same result."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from .pencil import Pencil


def solves_per_factorization(pencil: Pencil) -> float:
    """About 15 for a chain, 40 for a large plate and 150 for a solid.

    A breadth-first search crosses a mesh in levels whose mean width w is the size of its separators.
    Factoring takes about w³ operations, and the columns of the factors hold about √(w³/n) entries each.
    """
    if not pencil.sparse:
        return 10 + pencil.size / 60
    X = pencil.matrices[0]
    graph = sp.csr_array((np.ones(X.nnz), X.indices, X.indptr), shape=X.shape)
    order = breadth_first_order(graph, int(np.argmax(np.diff(X.indptr))), return_predecessors=False)
    order, parents = breadth_first_order(graph, int(order[-1]))
    # Doubling the stride finds the depth of the last node in a logarithmic number of array passes.
    depth = (parents >= 0).astype(np.int32)
    parents = np.where(parents >= 0, parents, np.arange(len(parents), dtype=parents.dtype))
    while parents[order[-1]] != order[0]:
        depth, parents = depth + depth[parents], parents[parents]
    width = len(order) / (depth[order[-1]] + 1)
    return min(10 + 3 * np.sqrt(width**3 / len(order)), 300.0)
