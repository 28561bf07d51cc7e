"""Rows of numbers in text.

The parsers of NumPy, pandas and Arrow do not fit: they cannot pick tagged lines, or go on past a
row in one of Fortran's odd forms, and the fast ones want exactly one blank between numbers.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.kernels.jit import inner, jit_in_order

_NEWLINE, _BLANK, _PLUS, _MINUS, _POINT, _ZERO, _E, _LOWER_CASE = b"\n +-.0e "
_TAB, _RETURN = b"\t\r"
_POWERS = np.array([float(f"1e{power}") for power in range(290)])
_FULL = 10**17  # one more digit still fits in 64 bits


@inner
def _byte(text: NDArray[np.uint8], at: int) -> Any:
    return np.int64(text[np.uint64(at)])  # an unsigned index is not tested for being negative


@inner
def _digits(text: NDArray[np.uint8], at: int, number: int) -> tuple[int, int, int]:
    """Append the digits from ``at`` on to a number. Return it, how many it took, and their end."""
    taken, digit = 0, _byte(text, at) - _ZERO
    while np.uint64(digit) < np.uint64(10):
        if number < _FULL:
            number, taken = 10 * number + digit, taken + 1
        at += 1
        digit = _byte(text, at) - _ZERO
    return number, taken, at


@inner
def _after_sign(text: NDArray[np.uint8], at: int) -> int:
    return at + ((_byte(text, at) == _MINUS) | (_byte(text, at) == _PLUS))


@inner
def _number(text: NDArray[np.uint8], at: int) -> tuple[float, int]:
    """Return the number that starts at ``at`` and where it ends; NaN if it is not a plain one."""
    sign, start = _byte(text, at), _after_sign(text, at)
    mantissa, taken, at = _digits(text, start, 0)
    power, plain = at - start - taken, taken > 0
    if _byte(text, at) == _POINT:
        mantissa, taken, at = _digits(text, at + 1, mantissa)
        power, plain = power - taken, plain | (taken > 0)
    if _byte(text, at) | _LOWER_CASE == _E:
        is_negative = _byte(text, at + 1) == _MINUS
        exponent, taken, at = _digits(text, _after_sign(text, at + 1), 0)
        power, plain = power + (-exponent if is_negative else exponent), plain & (taken > 0)
    if not plain or _byte(text, at) > _BLANK or abs(power) >= len(_POWERS):
        return np.nan, at
    # Up to 2^53 and 10^22 both factors are exact, so the result is the nearest double.
    while mantissa > 2**53 and mantissa % 10 == 0 and power < 0:
        mantissa, power = mantissa // 10, power + 1
    value = mantissa / _POWERS[-power] if power < 0 else mantissa * _POWERS[power]
    return -value if sign == _MINUS else value, at


@jit_in_order
def parse_rows(
    text: NDArray[np.uint8],
    tag: int,
    numbers: NDArray[np.float64],
    fields: NDArray[np.int64],
    starts: NDArray[np.int64],
) -> None:
    """Fill ``numbers[column, row]`` from lines of blank-separated numbers.

    The text ends with a newline. With a ``tag``, only the lines that open with that byte and a
    blank are rows. ``fields`` gets the count of each row's numbers, or -1 if one is not plain, and
    ``starts`` where the row is in the text.
    """
    at, row = 0, 0
    while at < len(text) and row < len(fields):
        if tag == 0 or (_byte(text, at) == tag and _byte(text, at + 1) == _BLANK):
            starts[row], found = at, 0
            if tag:
                at += 1
            while _byte(text, at) != _NEWLINE:
                byte = _byte(text, at)
                if byte == _BLANK or byte == _TAB or byte == _RETURN:  # noqa: SIM109
                    at += 1
                    continue
                value, at = _number(text, at)
                if np.isnan(value):
                    found = -1
                    break
                if found < len(numbers):
                    numbers[found, row] = value
                found += 1
            fields[row] = found
            row += 1
        while _byte(text, at) != _NEWLINE:
            at += 1
        at += 1
