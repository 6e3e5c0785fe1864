"""The project's own format: a system as named matrices and a few fields, in any of the containers.

Files of every earlier version must stay readable. A change in meaning raises `VERSION`.
"""

import json
import re
from typing import Any

import control as ct
import numpy as np

from .._linalg.matrices import Array, dense
from .._systems.base import has_own_name
from .._systems.checks import Timebase, real_matrix
from .._systems.descriptor import DescriptorSystem
from .._systems.second_order import SecondOrderSystem
from .source import FileError
from .text import Text
from .values import Contents, is_matrix, shape_of

VERSION = 1
VERSION_KEY = "format_version"
CLASS_KEY = "control_krylov_class"

_CLASSES: dict[str, tuple[type, tuple[str, ...]]] = {
    "StateSpace": (ct.StateSpace, ("A", "B", "C", "D")),
    "TransferFunction": (ct.TransferFunction, ("num", "den")),
    "DescriptorSystem": (DescriptorSystem, ("A", "B", "C", "D", "E")),
    "SecondOrderSystem": (SecondOrderSystem, ("M", "D", "K", "B", "C", "Cv")),
}
ALL_LETTERS = {letter for _, own in _CLASSES.values() for letter in own}
_NAMES = {"name": str, "inputs": list, "outputs": list, "states": list}
_COMMENT = re.compile(rb"(?m)^% ?control-krylov (.*)")


def describe(system: Any) -> tuple[Contents, Contents]:
    """The fields and the matrices that stand for a system."""
    kind = next((name for name, (cls, _) in _CLASSES.items() if isinstance(system, cls)), None)
    if kind is None:
        swapped = " The system comes first: save(sys, path)." * isinstance(system, str)
        raise TypeError(f"only a {', '.join(_CLASSES)} can be saved; got {type(system).__name__}.{swapped}")
    fields: Contents = {CLASS_KEY: kind, VERSION_KEY: float(VERSION)}
    if system.dt is not None:
        fields["dt"] = -1.0 if system.dt is True else float(system.dt)
    if has_own_name(system):
        fields["name"] = system.name
    fields |= {"inputs": list(system.input_labels), "outputs": list(system.output_labels)}
    if kind == "StateSpace":
        fields["states"] = list(system.state_labels)
    if kind == "TransferFunction":
        matrices = {"num": _coefficients(system.num_array), "den": _coefficients(system.den_array)}
    else:
        matrices = {letter: getattr(system, letter) for letter in _CLASSES[kind][1]}
    return fields, {letter: real_matrix(X, letter, copy=False) for letter, X in matrices.items()}


def is_saved(contents: Contents) -> bool:
    return CLASS_KEY in contents


def letters(where: str, contents: Contents) -> tuple[str, ...]:
    """The matrices that a saved system consists of. A version from the future is refused."""
    version, kind = scalar(contents.get(VERSION_KEY)), contents[CLASS_KEY]
    if version is not None and version > VERSION:
        raise FileError(
            f"{where} has format version {version:g}, and this release reads up to version {VERSION}. It was "
            "saved by a newer release: upgrade control-krylov."
        )
    if version != VERSION or not isinstance(kind, str) or kind not in _CLASSES:
        raise FileError(f"{where}: {VERSION_KEY} or {CLASS_KEY} is missing or damaged. Save the model again.")
    return _CLASSES[kind][1]


def restore(contents: Contents, matrices: Contents, options: dict[str, Any]) -> ct.LTI:
    """The system of saved fields and matrices. `options` replace the timebase, name or labels."""
    kind = contents[CLASS_KEY]
    cls, own = _CLASSES[kind]
    keywords: Contents = {key: contents[key] for key in _NAMES if key in contents}
    if damaged := [key for key, value in keywords.items() if not isinstance(value, _NAMES[key])]:
        raise ValueError(f"{damaged[0]} is not as it was saved: the name is text, and labels are lists of it")
    keywords |= {"dt": timebase(contents.get("dt"))} | options
    if cls is ct.TransferFunction:
        shape = (len(contents.get("outputs", ())), len(contents.get("inputs", ())), -1)
        num, den = (dense(real_matrix(matrices[letter], letter)).reshape(shape).tolist() for letter in own)
        return ct.TransferFunction(num, den, **keywords)
    for key, letter, axis in (("inputs", "B", 1), ("outputs", "C", 0), ("states", "A", 0)):
        # The saved labels may not fit a matrix that the user put in.
        if key not in options and shape_of(matrices, letter)[axis:][:1] != (len(keywords.get(key, ())),):
            keywords.pop(key, None)
    if cls is ct.StateSpace:
        return _statespace([matrices[letter] for letter in own], keywords)
    if cls is SecondOrderSystem:
        del keywords["dt"]
    return cls(**matrices, **keywords)


def scalar(value: Any) -> float | None:
    """The number that a stored value is, if it is one."""
    if is_matrix(value) and np.prod(value.shape) == 1 and value.dtype.kind == "f":
        return float(dense(value).item())
    return float(value) if isinstance(value, float | int) else None


def timebase(value: Any) -> Timebase:
    """python-control's `dt` for a stored one. As in MATLAB, −1 is discrete with no stated period."""
    dt = scalar(value)
    return True if dt == -1 else 0 if dt == 0 else dt


def as_comment(fields: Contents) -> str:
    """The fields as one line of ASCII, for a Matrix Market file."""
    return f" control-krylov {json.dumps(fields)}"


def has_comment(head: bytes) -> bool:
    """Whether the start of a Matrix Market file shows that `save` wrote it."""
    return _COMMENT.search(head) is not None


def from_comment(text: Text) -> Contents:
    """The fields in the comment of a Matrix Market file, if it is one of ours."""
    comment = _COMMENT.search(text.data, 0, next(text.rows(), (0,))[0])
    if not comment:
        return {}
    if not text.data.endswith(b"\n"):
        raise text.truncated("its last line is unfinished")
    with text.source.decoding("in the comment that describes the system"):
        return dict(json.loads(comment[1]))


def _statespace(matrices: list[Any], keywords: dict[str, Any]) -> ct.StateSpace:
    # StateSpace itself would drop imaginary parts, and accept NaN.
    A, B, C, D = (
        None if X is None else dense(real_matrix(X, letter, vector="column" if letter == "B" else "row"))
        for letter, X in zip("ABCD", matrices, strict=True)
    )
    return ct.StateSpace(A, B, C, 0 if D is None else D, remove_useless_states=False, **keywords)


def _coefficients(polynomials: Array) -> Array:
    """A row for each entry of a transfer function, row by row, padded with leading zeros."""
    width = max(map(len, polynomials.flat))
    return np.array([np.pad(polynomial, (width - len(polynomial), 0)) for polynomial in polynomials.flat])
