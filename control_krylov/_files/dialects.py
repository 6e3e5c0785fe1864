"""Which separator and decimal mark a text uses."""

import re
from collections.abc import Sequence

from .numbers import Dialect
from .text import Text, quoted

_COMMA_NUMBER = re.compile(rb"[+-]?\d+(?:,\d+)?(?:[eEdD][+-]?\d+)?|(?i:[+-]?inf|nan)")
_THOUSANDS = re.compile(rb"[+-]?[1-9]\d{0,2},\d{3}")


def detect_dialect(text: Text, start: int, sample: Sequence[bytes], decimal: str | None = None) -> Dialect:
    """The dialect of the data from `start` on, whose first lines are `sample`."""
    lines = [line.strip().rstrip(b";") for line in sample]
    has_point = text.data.find(b".", start) >= 0
    decimal_comma = decimal == "," or (decimal is None and not has_point)
    for separator in (b";", b"|"):
        if any(separator in line for line in lines):
            return Dialect(separator, decimal_comma)
    if decimal == "," or not any(b"," in line for line in lines):
        return Dialect(None, decimal_comma)
    words = [word for line in lines for word in line.split()]
    if decimal_comma and all(map(_COMMA_NUMBER.fullmatch, words)):
        blanks = len(words) > len(lines)
        if _is_ambiguous(words, blanks):
            raise text.error(
                start,
                f"the comma in {quoted(next(word for word in words if b',' in word))} may be a decimal mark "
                "or a separator. Say which, with read_matrix(path, decimal=',') or decimal='.'.",
            )
        if blanks or any(re.search(rb",0\d", word) for word in words):
            return Dialect(None, True)
    return Dialect(b",")


def _is_ambiguous(words: list[bytes], blanks: bool) -> bool:
    """Whether 1,234 may count thousands, or a line 1,25 may be one number rather than two."""
    commas = [word for word in words if b"," in word]
    if blanks:
        return all(map(_THOUSANDS.fullmatch, commas))
    if any(re.search(rb",0\d", word) for word in commas):
        return False
    return any(re.search(rb",(?:\d{3}|\d+[eE])|^-?0,\d\d|^-0,", word) for word in commas)
