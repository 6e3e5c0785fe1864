"""Two-sided Lanczos, with full re-biorthogonalisation."""

from collections import deque

import numpy as np

from .._errors import BreakdownError
from .basis import DEFLATION
from .matrices import EPS, Array
from .pencil import Shifted, point_text

# A pivot this small against its terms would cost the bases most of their digits.
_BREAKDOWN = 1e-10


def lanczos(shifted: Shifted, B: Array, Ct: Array, size: int) -> tuple[Array, Array]:
    """Return bases V and W of the input and output Krylov spaces, with Wᵀ (A − s₀E) V = I.

    At s₀ = ∞, Wᵀ E V = I. They have fewer than `size` columns if one of the spaces ends first.
    """
    queues = [deque(shifted.solve(start, bool(side)).T) for side, start in enumerate((B, Ct))]
    shape = (2, size, B.shape[0])
    bases, images = np.empty(shape, dtype=shifted.dtype), np.empty(shape, dtype=shifted.dtype)
    for k in range(size):
        for side, queue in enumerate(queues):
            if k > 0:
                queue.append(shifted.step(bases[side, k - 1, :, None], bool(side))[:, 0])
            vector = _next_independent(queue, bases[side, :k], images[1 - side, :k])
            if vector is None:
                return bases[0, :k].T, bases[1, :k].T
            bases[side, k] = vector
            images[side, k] = shifted.times(vector[:, None], bool(side))[:, 0]
        pivot = bases[1, k] @ images[0, k]
        terms, rounding = abs(bases[1, k]) @ abs(images[0, k]), EPS * np.linalg.norm(images[0, k])
        if abs(pivot) <= _BREAKDOWN * terms + 10 * rounding:
            raise BreakdownError(
                f"Lanczos broke down at step {k + 1} about {point_text(shifted.point)}: the new input and "
                "output vectors are orthogonal. Use algorithm='arnoldi', or another expansion point."
            )
        bases[1, k] /= pivot
        images[1, k] /= pivot
    return bases[0].T, bases[1].T


def _next_independent(queue: deque[Array], basis: Array, duals: Array) -> Array | None:
    while queue:
        vector = queue.popleft()
        norm = np.linalg.norm(vector)
        for _ in range(2):
            vector = vector - (duals @ vector) @ basis
        remainder = np.linalg.norm(vector)
        if remainder > DEFLATION * norm:
            return vector / remainder
    return None
