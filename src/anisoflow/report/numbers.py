"""The report's tables of results and of their systematic errors."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from anisoflow.export.rows import BinRow, rows
from anisoflow.labels import details
from anisoflow.measured import Measured
from anisoflow.plot.catalogue import Entry
from anisoflow.report.html import folded, table, tag

_ROWS_SHOWN = 200


def name_of(entry: Entry) -> str:
    title = details(entry.result)["title"]
    return entry.name if title in ("", entry.name) else f"{entry.name}: {title}"


def overview(entries: Sequence[Entry]) -> Iterator[Element]:
    """A column for each result and a row for each bin. The results have the same axes."""
    axes = [axis.name for axis in entries[0].axes]
    lines: list[Sequence[str]]
    if not axes:
        lines = [(name_of(e), _with_errors(r.numbers), r.reason) for e in entries for r in _rows(e)]
        yield table(["result", "value", "remark"], lines, range(1, 2))
        return
    columns = [_rows(entry) for entry in entries]
    lines = [
        (*_place(own[0]), *(_with_errors(row.numbers) for row in own))
        for own in zip(*columns, strict=True)
    ]
    header = [*axes, *(name_of(entry).replace(": ", "\n", 1) for entry in entries)]
    yield table(header, lines, range(len(axes), len(axes) + len(entries)))
    yield from _cut_short(entries[0])


def values(entry: Entry) -> Iterator[Element]:
    axes = [axis.name for axis in entry.axes]
    lines = [(*_place(row), _with_errors(row.numbers), row.reason) for row in _rows(entry)]
    yield table([*axes, "value", "remark"], lines, range(len(axes), len(axes) + 1))
    yield from _cut_short(entry)


def budget(entries: Sequence[Entry]) -> Iterator[Element]:
    """Each source's error in each defined bin, and how far each variation moved the value.

    The results have axes of the same names.
    """
    sources, variations = (
        list(dict.fromkeys(name for e in entries for name in details(e.result).get(key, ())))
        for key in ("systematic_sources", "variations")
    )
    sizes, shifts = [], []
    for entry in entries:
        varied = {
            name: np.array([own["value"], own["difference_error"]], float).reshape(2, -1)
            for name, own in details(entry.result).get("variations", {}).items()
        }
        for index, row in enumerate(_rows(entry)):
            point, start = row.numbers, [name_of(entry), *_place(row)]
            if np.isnan(point.value):
                continue
            places = _places(point)
            own = {name: _number(size, places) for name, size in point.sources.items()}
            errors = [_bars(point, places), _number(point.systematic, places)]
            sizes.append(
                [*start, _number(point.value, places), *errors, *(own.get(s, "") for s in sources)]
            )
            moved = {k: _shift(x[0, index] - point.value, x[1, index]) for k, x in varied.items()}
            shifts.append([*start, *(moved.get(name, "") for name in variations)])
    start = ["result", *(axis.name for axis in entries[0].axes)]
    header = [*start, "value", "statistical", "systematic", *sources]
    yield table(header, sizes, range(len(start), len(header)))
    if variations:
        yield folded(
            "Each variation minus the nominal value, with the error of that difference",
            table([*start, *variations], shifts, range(len(start), len(start) + len(variations))),
        )
    yield from _cut_short(entries[0])


def _rows(entry: Entry) -> list[BinRow]:
    return list(islice(rows(entry.result), _ROWS_SHOWN))


def _cut_short(entry: Entry) -> Iterator[Element]:
    if (more := entry.result.values().size - _ROWS_SHOWN) > 0:
        yield tag("p", f"And {more} more bins, which 'anisoflow export' writes.")


def _place(row: BinRow) -> list[str]:
    return [f"{x[0]:g} to {x[1]:g}" if isinstance(x, tuple) else str(x) for x in row.place]


def _decimals(size: Any) -> int:
    """Enough for two digits of an error."""
    return max(0, 1 - math.floor(math.log10(size))) if size > 0 else 4


def _places(point: Measured) -> int:
    sizes = [size for size in (point.error, point.systematic) if size > 0]
    return _decimals(min(sizes, default=abs(point.value) / 100))


def _number(value: Any, places: int, sign: str = "") -> str:
    text = f"{value:{sign}.{places}f}".replace("-", "\N{MINUS SIGN}")
    return text if math.isfinite(value) else "undefined"


def _bars(point: Measured, places: int) -> str:
    if point.lopsided:
        below, above = (_number(x, places) if x >= 0 else "\N{INFINITY}" for x in point.bars)
        return f"+{above} \N{MINUS SIGN}{below}"
    return f"\N{PLUS-MINUS SIGN} {_number(point.error, places)}"


def _shift(difference: float, error: float) -> str:
    places = _decimals(error if error > 0 else abs(difference))
    text = _number(difference, places, "+")
    return text + f" \N{PLUS-MINUS SIGN} {_number(error, places)}" * math.isfinite(difference)


def _with_errors(point: Measured) -> str:
    limit = f"< {point.upper_limit:.2g}" if point.upper_limit > 0 else ""
    if np.isnan(point.value):
        return limit or "undefined"
    places = _places(point)
    text = f"{_number(point.value, places)} {_bars(point, places)}"
    if point.sources or point.systematic >= 0:
        text += f" \N{PLUS-MINUS SIGN} {_number(point.systematic, places)}"
    return f"{text} ({limit})" if limit else text
