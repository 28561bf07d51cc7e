"""An estimate as a table, for the terminal and for Jupyter."""

from __future__ import annotations

import html
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from anisoflow.labels import aligned

_MOST_ROWS = 40


def with_error(value: float, error: float) -> str:
    """Write a value to the precision of two digits of its error."""
    if math.isnan(value):
        return "NaN"
    if not error > 0:
        return f"{value:.4g} +- {error:g}"
    if max(abs(value), error) < 1e-3:
        digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error))
        return f"{value:.{min(digits + 1, 12)}e} +- {error:.1e}"
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 12)
    return f"{value:.{decimals}f} +- {error:.{decimals}f}"


def spelled(pattern: str, operands: Sequence[Any]) -> str:
    """Write an operation on titles or numbers, with brackets where they could be needed."""

    def word(operand: Any) -> str:
        if not isinstance(operand, str):
            return f"{operand:g}" if np.ndim(operand) == 0 else "array"
        return f"({operand})" if " " in operand and "({})" not in pattern else operand

    return pattern.format(*map(word, operands))


def _bin_text(axis: Any, index: int) -> str:
    held = axis[index]
    return f"[{held[0]:g}, {held[1]:g})" if axis.traits.continuous else str(held)


def _table(title: str, axes: Sequence[Any], value: Any, error: Any, reason: Any) -> list[list[str]]:
    rows = [[*(axis.name for axis in axes), title, ""]]
    reasons = np.asarray(reason, dtype=object)
    for index in itertools.islice(np.ndindex(reasons.shape), _MOST_ROWS):
        where = map(_bin_text, axes, index)
        rows.append([*where, with_error(value[index], error[index]), reasons[index]])
    if reasons.size > _MOST_ROWS:
        rows.append([*[""] * len(axes), f"and {reasons.size - _MOST_ROWS} more bins", ""])
    return rows


def as_text(
    title: str, axes: Sequence[Any], value: Any, error: Any, reason: Any, notes: Sequence[str]
) -> str:
    """Return aligned columns, or one line if there are no axes."""
    if not axes:
        lines = [f"{title} = {with_error(value, error)}" + (f" ({reason})" if reason else "")]
    else:
        rows = _table(title, axes, value, error, reason)
        lines = aligned(rows, left=len(rows[0]))
    return "\n".join([*lines, *notes])


def as_html(
    title: str, axes: Sequence[Any], value: Any, error: Any, reason: Any, notes: Sequence[str]
) -> str:
    """Return an HTML table."""
    head, *body = _table(title, axes, value, error, reason)

    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

    table = row("th", head) + "".join(row("td", cells) for cells in body)
    return f"<table>{table}</table>" + "".join(f"<p>{html.escape(note)}</p>" for note in notes)
