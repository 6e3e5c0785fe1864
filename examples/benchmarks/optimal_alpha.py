"""What the optimal α costs on a heat model, in factorizations and as a multiple of one by `splu`.

    python examples/benchmarks/optimal_alpha.py [--nodes 500] [--order 8]

RK-ICOP must come within 1% of RK-OP's α in at most four factorizations, or the exit status is 1. The default
model has 250,000 states and needs about 1 GB. A small one then compares RK-OP with the two dense Lyapunov
equations of the thesis, as SciPy solves them.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import splu

import control_krylov as ck

MAX_FACTORIZATIONS = 4
MAX_DEVIATION = 0.01


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return job(), time.perf_counter() - start


def dense_alpha(plant: ck.DescriptorSystem) -> float:
    """Eid's lemma 7.1, for E = I."""
    A, B, C = plant.A.toarray(), plant.B, plant.C
    Y = la.solve_continuous_lyapunov(A, la.solve_continuous_lyapunov(A, B @ B.T))
    return float(np.sqrt(np.trace(C @ A @ Y @ A.T @ C.T) / np.trace(C @ Y @ C.T)))


def large_model(nodes: int, order: int) -> bool:
    plant = ck.models.heat(nodes, 2)
    unit = timed(lambda: splu(plant.A).nnz)[1]
    print(f"{plant.nstates:,} states, order {order}; one splu takes {unit:.2f} s")
    print(f"{'rule':6}{'α':>10}{'from op':>10}{'factorizations':>16}{'time / splu':>13}")
    results = {}
    for rule in "op", "icop":
        result, seconds = timed(partial(ck.optimal_alpha, plant, order, rule))
        results[rule], deviation = result, abs(result.alpha / results.get("op", result).alpha - 1)
        print(
            f"{rule:6}{result.alpha:10.5f}{deviation:10.1e}{result.factorizations:16}{seconds / unit:13.2f}"
        )
    return result.converged and result.factorizations <= MAX_FACTORIZATIONS and deviation <= MAX_DEVIATION


def small_model(nodes: int) -> None:
    plant = ck.models.heat(nodes, 2)
    exact, slow = timed(partial(dense_alpha, plant))
    result, fast = timed(partial(ck.optimal_alpha, plant))
    print(
        f"{plant.nstates:,} states: RK-OP is within {abs(result.alpha / exact - 1):.1e} of the dense "
        f"Lyapunov equations, and {slow / fast:.0f} times as fast"
    )


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--nodes", type=int, default=500, help="grid nodes along each side of the square")
    parser.add_argument("--order", type=int, default=8, help="order of RK-ICOP's reduced models")
    options = parser.parse_args(arguments)
    met = large_model(options.nodes, options.order)
    small_model(min(options.nodes, 30))
    print("target met" if met else "TARGET MISSED")
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
