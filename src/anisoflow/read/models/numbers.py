"""Rows of text to columns of numbers, with all the forms that Fortran writes."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError
from anisoflow.read.models.cursor import shown
from anisoflow.read.models.format import Arrays, FoundEvent

# A three-digit exponent has no E, a full field touches the one before, and one too small is stars.
_FIELD = re.compile(
    rb"\s*+(?:(?P<digits>[-+]?\d*+\.\d++)(?P<power>[-+]\d{3})(?![\d.])"
    rb"|(?P<plain>[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][-+]?\d++)?|nan|inf(?:inity)?))"
    rb"(?![^\s*+-])|\*++)",
    re.IGNORECASE,
)
_WHOLE = ("pdg", "status", "ityp", "iso3")


def numbers_in(line: bytes) -> list[float] | None:
    """The numbers of a line, with NaN for stars; None if it holds anything else."""
    with suppress(ValueError):
        if b"_" not in line:  # which Python allows in a number
            return list(map(float, line.split()))
    numbers, at, end = [], 0, len(line.rstrip())
    while at < end:
        if not (field := _FIELD.match(line, at)):
            return None
        text = field["digits"] + b"e" + field["power"] if field["power"] else field["plain"]
        numbers.append(float(text.lower().replace(b"d", b"e")) if text else math.nan)
        at = field.end()
    return numbers


def parse_columns(
    events: Sequence[FoundEvent],
    names: Sequence[str],
    *,
    tag: bytes = b"",
    ragged: bool = False,
    widths: Callable[[bytes], Sequence[int]] | None = None,
) -> Arrays:
    """Parse the rows of some events, and refuse a bad one by its line.

    Parameters
    ----------
    events
        Their rows hold numbers between blanks.
    names
        Of the first numbers in a row. One that is ``""`` is left out.
    tag
        If given, only the lines that open with this letter are rows.
    ragged
        Whether rows may differ in how many further numbers they have.
    widths
        Gives the width of each field of a row, for rows in which fields have run together.
    """
    size = sum(event.rows.size for event in events)
    text = b"".join([*(event.rows.text for event in events), b"\n"])
    if size * len(names) > len(text):  # before so much memory is asked for
        short = min(events, key=lambda event: len(event.rows.text) - event.rows.size * len(names))
        raise InputError(f"the rows from line {short.rows.line} on lack their {len(names)} numbers")
    kept = [k for k, name in enumerate(names) if name]
    slots = np.full(len(names), -1)
    slots[kept] = range(len(kept))
    numbers = np.empty((len(kept), size))
    fields, starts = np.full(size, -1, np.int64), np.zeros(size, np.int64)

    def fault(row: int, problem: str) -> InputError:
        return _fault(events, int(starts[row]), problem)

    if size:
        from anisoflow.kernels.text import parse_rows

        parse_rows(np.frombuffer(text, np.uint8), sum(tag), slots, numbers, fields, starts)
        enough = fields[fields >= len(names)]
        usual = len(names) if ragged or not len(enough) else int(np.bincount(enough).argmax())
        for row in np.flatnonzero(fields < usual if ragged else fields != usual).tolist():
            line = text[starts[row] + len(tag) : text.find(b"\n", starts[row])]
            found = numbers_in(line) or []
            fits = len(found) == usual or (len(found) > usual and (ragged or not len(enough)))
            if not fits and not (widths and (found := _by_widths(line, widths(line)))):
                raise fault(row, f"a particle's row of {usual} numbers is expected")
            numbers[:, row] = [found[k] for k in kept]
    columns: Arrays = dict(zip(filter(None, names), numbers, strict=True))
    for name in columns.keys() & {*_WHOLE, "charge"}:
        whole = _is_whole(columns[name])
        if whole.all():
            columns[name] = columns[name].astype(np.int64)
        elif name != "charge":
            raise fault(int(whole.argmin()), f"a whole number is expected for {name}")
    return columns


def _is_whole(values: NDArray[Any]) -> NDArray[np.bool_]:
    return (np.abs(values) < 2**31) & (values == np.rint(values))


def _by_widths(line: bytes, widths: Sequence[int]) -> list[float]:
    edges = [0, *itertools.accumulate(widths)]
    fields = [numbers_in(line[low:high]) or [] for low, high in itertools.pairwise(edges)]
    # Fortran sets a number against the right edge of its field.
    aligned = all(line[edge - 1 : edge].strip() for edge in edges[1:])
    whole = aligned and all(len(field) == 1 for field in fields)
    return [field[0] for field in fields] if whole else []


def _fault(events: Sequence[FoundEvent], at: int, problem: str) -> InputError:
    for event in events:
        if at < len(text := event.rows.text):
            break
        at -= len(text)
    line = event.rows.line + text.count(b"\n", 0, at)
    within = f", in event {event.values['event']}" if "event" in event.values else ""
    found = shown(text[at : text.find(b"\n", at)])
    return InputError(
        f"at line {line}{within}, {problem}, but the line is {found}. Mend or remove that event"
    )
