"""Numbers written by a Fortran format, whose fields have a fixed width and may touch."""

import re
from dataclasses import dataclass

import numpy as np

from .._errors import warn
from .._linalg.matrices import Array
from .numbers import BadLineError, Dialect, parse
from .text import Text, quoted

_FORMAT = re.compile(
    rb"\((?:(?P<scale>[+-]?\d{1,2})P,?)?(?P<repeat>\d{0,4})"
    rb"\(?(?:(?P<gap>\d{1,2})X,)?(?:(?P<inner>[+-]?\d{1,2})P,?)?"
    rb"(?P<kind>E[SN]?|[IDFG])(?P<width>\d{1,2})(?:\.(?P<decimals>\d{1,2}))?(?:E\d)?(?:,(?P<after>\d{1,2})X)?\)+"
)
# Fortran drops the letter to make room for an exponent of three digits.
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[+-]\d)")


@dataclass(frozen=True)
class Format:
    """One repeated edit descriptor, such as (1P5D16.8)."""

    per_line: int
    width: int
    decimals: int
    scale: int

    def lines_for(self, count: int) -> int:
        return -(-count // self.per_line)

    def is_literal(self, shapes: set[bytes]) -> bool:
        """Whether numbers of these shapes mean what they would mean in any other text."""
        return not (
            (self.decimals and any(b"0" in shape and b"." not in shape for shape in shapes))
            or (self.scale and not all(re.search(rb"[eEdD]", shape) for shape in shapes))
        )


def parse_format(text: Text, offset: int, spelling: bytes) -> Format:
    """The format that the line at an offset spells."""
    match = _FORMAT.fullmatch(spelling.upper().replace(b" ", b""))
    if not match or not int(match["width"]) or not int(match["repeat"] or 1):
        raise text.error(offset, f"{quoted(spelling)} is no Fortran format like (10I8) or (1P5D16.8).")
    width = sum(int(match[part] or 0) for part in ("gap", "width", "after"))
    real = match["kind"] != b"I"
    scale = int(match["scale"] or match["inner"] or 0)
    return Format(int(match["repeat"] or 1), width, real * int(match["decimals"] or 0), real * scale)


def read_fields(text: Text, lines: list[bytes], count: int, form: Format, start: int, row: int) -> Array:
    """Cut `count` numbers out of lines that begin `row` rows after the offset `start`."""
    blame, length = text.blame(start, row, form.per_line), form.per_line * form.width
    packed = b"".join([line.ljust(length) for line in lines])
    if len(packed) != length * len(lines) or packed[count * form.width :].strip():
        k = next((k for k, line in enumerate(lines) if len(line) > length), len(lines) - 1)
        raise blame(k * form.per_line, "the line holds more than its format and the header allow.")
    fields = np.full((count, form.width + 1), ord("\n"), np.uint8)
    fields[:, :-1] = np.frombuffer(packed, np.uint8, count * form.width).reshape(count, form.width)
    data = fields.tobytes().replace(b",", b".")
    try:
        numbers = parse(data, 0, Dialect(), 1)
    except BadLineError:
        data = _BARE_EXPONENT.sub(b"e", data)
        try:
            numbers = parse(data, 0, Dialect(), 1)
        except BadLineError as bad:
            raise blame(data.count(b"\n", 0, bad.offset), bad.problem) from None
    if len(numbers.values) < count:
        k = next(k for k, field in enumerate(data.split(b"\n")) if not re.search(rb"^\s*[\w.+-]", field))
        raise blame(k, "a number is missing. The file is truncated or damaged here.")
    return numbers.values if form.is_literal(numbers.shapes) else _rescaled(text, numbers.values, data, form)


def _rescaled(text: Text, values: Array, data: bytes, form: Format) -> Array:
    """Apply the implied decimal point, and the scale factor of numbers that have no exponent."""
    fields = data.lower().split()
    implied = np.array([form.decimals * (b"." not in field) for field in fields])
    scales = np.array([form.scale * (b"e" not in field and b"d" not in field) for field in fields])
    if np.any((implied > 0) & (values != 0)):
        warn(
            f"{text.source.name}: some numbers have no decimal point, so the Fortran format makes their last "
            f"{form.decimals} digits the fraction. If they are whole numbers, write them with a point."
        )
    return values / 10.0 ** (implied + scales)
