"""Feedback and the arithmetic operators of the two system classes."""

from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

if TYPE_CHECKING:
    from .descriptor import DescriptorSystem


class Algebra:
    """`*` is a series connection and `+` a parallel one, as in python-control. Results stay sparse."""

    # numpy must leave `matrix * system` to us.
    __array_ufunc__ = None

    def _descriptor(self) -> "DescriptorSystem":
        raise NotImplementedError

    def feedback(self, controller: Any = 1, sign: float = -1) -> "DescriptorSystem":
        """Close the loop ``u = r + sign * controller(y)``. Sparse matrices stay sparse.

        Parameters
        ----------
        controller : system, number or matrix
            The feedback path, from this system's outputs to its inputs.
        sign : float, optional
            -1 for negative feedback, +1 for positive.

        Returns
        -------
        DescriptorSystem
            From r to y, with this system's labels. Its states are the plant's and then the controller's.
        """
        from .feedback import close_loop

        return close_loop(self._descriptor(), controller, sign)

    def __mul__(self, other: Any) -> "DescriptorSystem":
        return self._series(other, outer=True)

    def __rmul__(self, other: Any) -> "DescriptorSystem":
        return self._series(other, outer=False)

    def __neg__(self) -> "DescriptorSystem":
        return self._parallel(0, (-1, 1))

    def __add__(self, other: Any) -> "DescriptorSystem":
        return self._parallel(other, (1, 1))

    __radd__ = __add__

    def __sub__(self, other: Any) -> "DescriptorSystem":
        return self._parallel(other, (1, -1))

    def __rsub__(self, other: Any) -> "DescriptorSystem":
        return self._parallel(other, (-1, 1))

    def _series(self, other: Any, outer: bool) -> "DescriptorSystem":
        from .feedback import as_system, series

        if isinstance(other, ct.FrequencyResponseData):
            return NotImplemented
        own = self._descriptor()
        gain = as_system(other, np.eye(own.ninputs if outer else own.noutputs))
        return series(own, gain) if outer else series(gain, own)

    def _parallel(self, other: Any, signs: tuple[int, int]) -> "DescriptorSystem":
        from .feedback import as_system, parallel

        if isinstance(other, ct.FrequencyResponseData):
            return NotImplemented
        own = self._descriptor()
        return parallel(own, as_system(other, np.ones(own.D.shape)), signs)
