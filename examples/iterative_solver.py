"""Reduce a solid that is too large to factor, with an iterative solver in place of the factorization."""

import sys

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab, cg

import control_krylov as ck


class Iterative:
    """Stands in for splu. It stores only the matrix, and its diagonal as the preconditioner."""

    def __init__(self, matrix):
        self.matrix = matrix
        self.preconditioner = sp.diags_array(1 / matrix.diagonal())
        # Conjugate gradients need a definite matrix, which heat conduction gives at real points.
        self.method = cg if np.isrealobj(matrix) else bicgstab

    def solve(self, rhs, trans="N"):
        if rhs.ndim == 2:
            return np.column_stack([self.solve(column, trans) for column in rhs.T])
        matrix = self.matrix.T if trans == "T" else self.matrix
        solution, failed = self.method(matrix, rhs, rtol=1e-10, M=self.preconditioner)
        if failed:
            raise np.linalg.LinAlgError("the iteration did not converge: try a better preconditioner")
        return solution


def main(nodes=60):
    plant = ck.models.heat(nodes, 3)
    rom, info = ck.krylovred(plant, 6, solver=Iterative, full_output=True)
    print(f"{plant.nstates:,} states reduced to {rom.nstates} in {info.solves} iterative solves")
    print(f"estimated relative H-infinity error: {info.error_estimate:.1e}")
    return plant, rom


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
