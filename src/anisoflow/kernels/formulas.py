"""Evaluating a method's formulas for many events, or occupied bins, at once.

Each of those is a lane. A program of steps is run on ``LANES`` of them at a time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anisoflow.kernels.fours import add_to_records, load_records
from anisoflow.kernels.jit import Array, inner, jit

LANES = 64

LOAD, PRODUCTS, INVERSE, ROOT, NONZERO, ADD = range(6)


class Operands(NamedTuple):
    """Tables as [record, column], in fours of columns, and for each the record of each lane."""

    tables: tuple[Array, Array, Array]
    records: tuple[Array, Array, Array]


class Scratch(NamedTuple):
    rows: Array
    starts: Array
    """Where each lane's record starts in the three tables and in the sums, as [4, lane]."""


@inner
def _four(values: Array, first: int, plus: int) -> tuple[int, int, int, int]:
    a, b = values[np.uint64(first)] + plus, values[np.uint64(first + 1)] + plus
    return a, b, values[np.uint64(first + 2)] + plus, values[np.uint64(first + 3)] + plus


@jit
def evaluate(
    steps: Array, factors: Array, operands: Operands, scratch: Scratch, sums: Array, place: Array
) -> None:
    """Run the steps (kind, *operands, *rows made), and add each lane's results to ``sums[place]``.

    A lane with a negative place has no cell.
    """
    rows, starts = scratch
    for first in range(0, len(place), LANES):
        count = min(len(place) - first, LANES)
        for t in range(4):
            record = operands.records[t] if t < 3 else place
            width = operands.tables[t].shape[1] if t < 3 else sums.shape[1]
            for j in range(np.uint64(count)):
                starts[np.uint64(t * LANES) + j] = record[np.uint64(first) + j] * width
            for j in range(count, LANES):
                starts[t * LANES + j] = 0 if t < 3 else -width
        for i in range(len(steps)):
            kind, a, b = steps[i, 0], steps[i, 1], steps[i, 2]
            c, d, e, to = steps[i, 3], steps[i, 4], steps[i, 5], steps[i, 6]
            if kind == PRODUCTS:
                p, q = factors[i, 0], factors[i, 1]
                for j in range(LANES):
                    terms = p * rows[np.uint64(a + j)] * rows[np.uint64(b + j)]
                    terms += q * rows[np.uint64(c + j)] * rows[np.uint64(d + j)]
                    rows[np.uint64(to + j)] = rows[np.uint64(e + j)] + terms
            elif kind == LOAD:  # four columns, from b on, of table a
                table = operands.tables[a]
                for j in range(0, LANES, 4):
                    at = c + j, d + j, e + j, to + j
                    load_records(rows, at, table, _four(starts, a * LANES + j, b))
            elif kind == ADD:  # four rows, times their factors, to the columns from e on
                for j in range(0, LANES, 4):
                    cells, at = _four(starts, 3 * LANES + j, e), (a + j, b + j, c + j, d + j)
                    add_to_records(sums, cells, rows, at, factors[i])
            else:
                for j in range(LANES):
                    x = factors[i, 0] * rows[np.uint64(a + j)]
                    y = 1 / x if kind == INVERSE else np.sqrt(x) if kind == ROOT else 1.0
                    rows[np.uint64(b + j)] = y if x != 0 else 0.0
