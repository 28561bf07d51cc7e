"""Evaluating a method's formulas for many events, or occupied bins, at once.

Each of those is a lane. A program of steps is run on ``LANES`` of them at a time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anisoflow.kernels.add_four import add_four
from anisoflow.kernels.jit import Array, jit

LANES = 64

LOAD, PRODUCTS, INVERSE, ROOT, NONZERO, ADD = range(6)


class Operands(NamedTuple):
    """Tables as [record, column], and for each of them, the record of each lane."""

    tables: tuple[Array, Array, Array]
    records: tuple[Array, Array, Array]


@jit
def evaluate(
    steps: Array, factors: Array, operands: Operands, rows: Array, sums: Array, place: Array
) -> None:
    """Run the steps (kind, to, a, b, c, d, e), and add each lane's results to ``sums[place]``.

    A lane with a negative place has no cell.
    """
    for first in range(0, len(place), LANES):
        count = np.uint64(min(len(place) - first, LANES))
        lane, padded = np.uint64(first), (count + np.uint64(15)) & ~np.uint64(15)
        for i in range(len(steps)):
            kind, to, a, b = steps[i, 0], steps[i, 1], steps[i, 2], steps[i, 3]
            c, d, p, q = steps[i, 4], steps[i, 5], factors[i, 0], factors[i, 1]
            if kind == PRODUCTS:
                e = steps[i, 6]
                for j in range(padded):
                    terms = p * rows[a + j] * rows[b + j] + q * rows[c + j] * rows[d + j]
                    rows[to + j] = rows[e + j] + terms
            elif kind == LOAD:
                table, record = operands.tables[np.int64(a)], operands.records[np.int64(a)]
                for j in range(count):
                    rows[to + j] = table[np.uint32(record[lane + j]), b]
            elif kind == ADD:
                r, s = factors[i, 2], factors[i, 3]
                for j in range(count):
                    cell = place[lane + j]
                    if cell >= 0:
                        four = p * rows[a + j], q * rows[b + j], r * rows[c + j], s * rows[d + j]
                        add_four(sums, cell * sums.shape[1] + np.int64(to), four)
            else:
                for j in range(padded):
                    x = p * rows[a + j]
                    y = 1 / x if kind == INVERSE else np.sqrt(x) if kind == ROOT else 1.0
                    rows[to + j] = y if x != 0 else 0.0
