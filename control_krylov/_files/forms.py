"""Which form of model a set of letters makes. The same letter means different things in different trades."""

from collections.abc import Collection

from .._errors import warn
from .._linalg.matrices import Matrix
from .._systems.checks import port_matrix
from .values import Contents, shape_of

AMBIGUOUS_C = (
    "C is as large as M and K, and there is no D, so it is ambiguous: ANSYS calls the damping C, but here C "
    "is the output matrix. If it is the damping, pass it as D: D=path, or D='C' for the one in the model's "
    "files. If it is the output matrix, pass D=None."
)


def is_second_order(found: Contents) -> bool:
    """Whether the model is M and K rather than A. Where both are there, B decides."""
    if "A" not in found:
        return "M" in found or "K" in found
    rows = {letter: shape_of(found, letter)[:1] for letter in "ABM"}
    return "K" in found and "M" in found and rows["B"] == rows["M"] != rows["A"]


def missing_letters(found: Contents) -> list[str]:
    return [letter for letter in ("MKB" if is_second_order(found) else "AB") if letter not in found]


def has_ambiguous_c(found: Contents, stored: Contents, given: Collection[str]) -> bool:
    """Whether a C, in use or replaced by a keyword, may be the damping."""
    if not is_second_order(found) or "D" in found or "D" in given or "E" in found:
        return False
    square = shape_of(found, "M") or shape_of(found, "K")
    return square in (shape_of(found, "C"), shape_of(stored, "C"))


def second_order(where: str, found: Contents) -> Contents:
    """The arguments of `SecondOrderSystem`."""
    matrices = {letter: found.get(letter) for letter in ("M", "D", "K", "B", "C", "Cv")}
    if "E" in found and shape_of(found, "E") == shape_of(found, "M"):
        if "D" in found:
            raise ValueError("E and D could each be the damping. Leave one out, with E=None or D=None.")
        warn(f"{where}: E is taken as the damping, as in the Oberwolfach collection. D='E' confirms that.")
        matrices["D"] = found["E"]
    if "C" not in found and "Cv" not in found:
        matrices["C"] = _transposed_inputs(where, found, "M")
    return matrices


def first_order(where: str, found: Contents, damping_beside: bool) -> Contents:
    """The arguments of `DescriptorSystem`. `damping_beside` says that D came with an M and a K."""
    matrices = {letter: found.get(letter) for letter in "ABCDE"}
    if "E" not in found and shape_of(found, "M") == shape_of(found, "A") != (1, 1):
        raise ValueError(
            "M is as large as A, and there is no E. If the model is M x' = A x + B u, pass that matrix as E: "
            "E=path, or E='M' for the one in the model's files. Otherwise pass M=None."
        )
    if "C" not in found:
        matrices["C"] = _transposed_inputs(where, found, "A")
    if damping_beside and shape_of(found, "D") == shape_of(found, "M"):
        fits = shape_of(found, "D") == (shape_of(matrices, "C")[0], shape_of(found, "B")[-1])
        if fits and abs(found["D"]).max() > 0:
            warn(f"{where}: D is taken as the damping of M and K. If it is the feedthrough, pass D='D'.")
        matrices["D"] = None
    return matrices


def _transposed_inputs(where: str, found: Contents, square: str) -> Matrix:
    B = port_matrix(found["B"], "B", shape_of(found, square)[0], 0, f"row of {square}")
    warn(f"{where}: there is no C, so the outputs are taken as the transpose of B. Pass C= to choose others.")
    return B.T
