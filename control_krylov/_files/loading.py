"""From files to a system."""

import os
from typing import Any

import control as ct

from .._errors import warn
from .._systems.descriptor import DescriptorSystem
from .._systems.second_order import SecondOrderSystem


def load(path: str | os.PathLike[str], *, dt: Any = None, **matrices: Any) -> ct.LTI:
    """Read a system from a MATLAB file that holds A, B, C and perhaps D and E, or M, D, K, B and C."""
    import scipy.io

    stored = scipy.io.loadmat(path)
    found = {name: stored[key] for name in "ABCDEMK" for key in (name.lower(), name) if key in stored}
    found |= matrices
    missing = [name for name in ("AB" if "A" in found else "MKB") if name not in found]
    if missing:
        raise ValueError(f"{path} holds no complete model: {' and '.join(missing)} is missing")
    if "C" not in found:
        warn(f"{path} holds no C, so the outputs are taken as the transpose of B")
        found["C"] = found["B"].T
    B, C, D = found["B"], found["C"], found.get("D")
    if "A" not in found:
        return SecondOrderSystem(found["M"], D, found["K"], B, C)
    D = None if "M" in found and "K" in found else D
    return DescriptorSystem(found["A"], B, C, D, E=found.get("E"), dt=0 if dt is None else dt)
