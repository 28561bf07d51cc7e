"""Rows of numbers in text.

The parsers of NumPy, pandas and Arrow do not fit: they cannot pick tagged lines, or go on past a
row in one of Fortran's odd forms, and the fast ones want exactly one blank between numbers.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from anisoflow.kernels.jit import inlined, jit_in_order

_NEWLINE, _BLANK, _PLUS, _MINUS, _POINT, _ZERO, _E, _LOWER_CASE = b"\n +-.0e "
_TAB, _RETURN = b"\t\r"
_POWERS = np.array([float(f"1e{power}") for power in range(290)])
_MOST_DIGITS = 18  # that fit in 64 bits
_memchr = types.ExternalFunction("memchr", types.intp(types.intp, types.intc, types.intp))


@inlined
def _byte(text: NDArray[np.uint8], at: int) -> Any:
    return np.int64(text[np.uint64(at)])  # an unsigned index is not tested for being negative


@inlined
def _digits(text: NDArray[np.uint8], at: int, number: int) -> tuple[int, int, int]:
    """Append the digits from ``at`` on to a number. Return it, their end, and the byte there."""
    byte = _byte(text, at)
    while np.uint64(byte - _ZERO) < np.uint64(10):
        number, at = 10 * number + (byte - _ZERO), at + 1
        byte = _byte(text, at)
    return number, at, byte


@inlined
def _number(text: NDArray[np.uint8], at: int, sign: int) -> tuple[float, int]:
    """Return the number that starts at ``at`` and where it ends; NaN if it is not a plain one."""
    start = at + ((sign == _MINUS) | (sign == _PLUS))
    mantissa, at, byte = _digits(text, start, 0)
    digits, power = at - start, 0
    if byte == _POINT:
        point = at + 1
        mantissa, at, byte = _digits(text, point, mantissa)
        digits, power = digits + at - point, point - at
    if byte > _BLANK:
        if byte | _LOWER_CASE != _E:
            return np.nan, at
        byte = _byte(text, at + 1)
        first, is_negative = at + 1 + ((byte == _MINUS) | (byte == _PLUS)), byte == _MINUS
        exponent, at, byte = _digits(text, first, 0)
        power += -exponent if is_negative else exponent
        if byte > _BLANK or not 0 < at - first < 4 or abs(power) > len(_POWERS) - 20:
            return np.nan, at
    if not 0 < digits <= _MOST_DIGITS:
        zeros = start
        while _byte(text, zeros) == _ZERO or _byte(text, zeros) == _POINT:
            digits, zeros = digits - (_byte(text, zeros) == _ZERO), zeros + 1
        if not 0 < digits <= _MOST_DIGITS or abs(power) >= len(_POWERS):
            return np.nan, at
    # Up to 2^53 and 10^22 both factors are exact, so the result is the nearest double.
    while mantissa > 2**53 and mantissa % 10 == 0 and power < 0:
        mantissa, power = mantissa // 10, power + 1
    value = mantissa / _POWERS[np.uint64(-power)] if power <= 0 else mantissa * _POWERS[power]
    return -value if sign == _MINUS else value, at


@jit_in_order
def find_lines(
    text: NDArray[np.uint8], at: int, ends: NDArray[np.int64], initials: NDArray[np.uint8]
) -> tuple[int, int]:
    """Note the newline and the first byte of each line from ``at`` on, while there is room.

    Return how many there are, and the length of the longest, an unended one included.
    """
    start, count, longest = np.intp(text.ctypes.data), 0, 0
    while count < len(ends):
        found = _memchr(start + at, _NEWLINE, len(text) - at)
        if found == 0:
            break
        ends[count], initials[count] = found - start, text[at]
        count, longest, at = count + 1, max(longest, found - start - at), found - start + 1
    return count, max(longest, len(text) - at)


@jit_in_order
def parse_rows(
    text: NDArray[np.uint8],
    tag: int,
    slots: NDArray[np.int64],
    numbers: NDArray[np.float64],
    fields: NDArray[np.int64],
    starts: NDArray[np.int64],
) -> None:
    """Fill ``numbers[slots[column], row]`` from lines of blank-separated numbers.

    A column with a negative slot, or none, is only counted.

    The text ends with a newline. With a ``tag``, only the lines that open with that byte are
    rows. ``fields`` gets the count of each row's numbers, or -1 if one is not plain, and
    ``starts`` where the row is in the text.
    """
    at, row = 0, 0
    while at < len(text) and row < len(fields):
        if tag == 0 or _byte(text, at) == tag:
            starts[row], found = at, 0
            if tag:
                at += 1
            while True:
                byte = _byte(text, at)
                if byte <= _BLANK:
                    if byte != _BLANK and byte != _TAB and byte != _RETURN:
                        found = found if byte == _NEWLINE else -1
                        break
                    at += 1
                    continue
                slot = slots[np.uint64(found)] if found < len(slots) else -1
                if slot < 0:
                    while _byte(text, at) > _BLANK:
                        at += 1
                else:
                    value, at = _number(text, at, byte)
                    if np.isnan(value):
                        found = -1
                        break
                    numbers[np.uint64(slot), np.uint64(row)] = value
                found, at = found + 1, at + (_byte(text, at) == _BLANK)
            fields[row] = found
            row += 1
        while _byte(text, at) != _NEWLINE:
            at += 1
        at += 1
