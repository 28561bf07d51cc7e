"""The one pass over the tracks: every flow vector that any method has asked for.

A program of steps is run on up to ``TILE`` tracks of one event at a time, on rows that stay in the
first-level cache. Each step is a loop so simple that it vectorises at any width.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anisoflow.kernels.add_four import add_four
from anisoflow.kernels.jit import Array, jit

TILE = 256
#: Loops run to a multiple of this, so they need no remainder. The columns are longer by as much.
PADDING = 16
#: The length of a row. It is no power of two, which would put all rows in the same cache sets.
ROW = TILE + 8

DIRECTION, MASK, SCALE, MULTIPLY, TURN, SUM, SCATTER = range(7)


class Inputs(NamedTuple):
    """The columns of a block."""

    offsets: Array
    direction: Array
    """cos(phi) and sin(phi), as [2, track]."""
    masks: Array
    values: Array
    record: Array
    """The record of the sums by slot to which each track adds."""


@jit
def make_vectors(steps: Array, block: Inputs, rows: Array, by_event: Array, by_slot: Array) -> None:
    """Run the steps (kind, to, a, b, c, d), in which a row is known by its start in ``rows``."""
    width = by_slot.shape[1]
    for e in range(len(by_event)):
        for start in range(block.offsets[e], block.offsets[e + 1], TILE):
            count = min(block.offsets[e + 1] - start, TILE)
            padded, next_row = np.uint64((count + PADDING - 1) & -PADDING), np.uint64(ROW)
            first = np.uint64(start)
            for i in range(len(steps)):
                kind, to, a, b = steps[i, 0], steps[i, 1], steps[i, 2], steps[i, 3]
                if kind == SUM:  # two sums at once, of row a times b and times c
                    c, x, y = steps[i, 4], 0.0, 0.0
                    for j in range(padded):
                        x += rows[a + j] * rows[b + j]
                        y += rows[a + j] * rows[c + j]
                    by_event[e, to] += x
                    by_event[e, to + np.uint64(1)] += y
                elif kind == TURN:  # exp(i (m + n) phi) from exp(i m phi) and exp(i n phi)
                    for j in range(padded):
                        x, y = rows[a + j], rows[a + j + next_row]
                        cos, sin = rows[b + j], rows[b + j + next_row]
                        rows[to + j] = x * cos - y * sin
                        rows[to + j + next_row] = x * sin + y * cos
                elif kind == MULTIPLY:
                    for j in range(padded):
                        rows[to + j] = rows[a + j] * rows[b + j]
                elif kind == SCATTER:
                    c, d = steps[i, 4], steps[i, 5]
                    for j in range(np.uint64(count)):
                        terms = rows[a + j], rows[b + j], rows[c + j], rows[d + j]
                        add_four(by_slot, block.record[first + j] * width + np.int64(to), terms)
                elif kind == SCALE:  # A value need not be finite where it does not count.
                    for j in range(padded):
                        x = rows[a + j] * block.values[b, first + j]
                        rows[to + j] = x if abs(x) < np.inf else 0.0
                elif kind == MASK:
                    for j in range(padded):
                        chosen = block.masks[a, first + j] & (np.int64(j) < count)
                        rows[to + j] = 1.0 if chosen else 0.0
                else:
                    for j in range(padded):
                        rows[to + j] = block.direction[0, first + j]
                        rows[to + j + next_row] = block.direction[1, first + j]
