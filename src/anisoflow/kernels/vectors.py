"""The one pass over the tracks: every flow vector that any method has asked for.

A program of steps is run on up to ``TILE`` tracks of one event at a time, on rows that stay in the
first-level cache. Each step is a loop so simple that it vectorises at any width.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anisoflow.kernels.jit import Array, jit
from anisoflow.kernels.transposing import add_to_records

TILE = 256
#: Loops run to a multiple of this, so they need no remainder. The columns are longer by as much.
PADDING = 16
#: The length of a row. It is no power of two, which would put all rows in the same cache sets.
ROW = TILE + 8

DIRECTION, MASK, SCALE, TURN, SUM, SCATTER = range(6)


class Inputs(NamedTuple):
    """The columns of a block."""

    offsets: Array
    direction: Array
    """cos(phi) and sin(phi), as [2, track]."""
    masks: Array
    values: Array
    record: Array
    """The record of the sums by slot to which each track adds."""
    own_records: Array
    """Where those of each event start and stop, as [event, 2]."""


@jit
def make_vectors(steps: Array, block: Inputs, rows: Array, by_event: Array, by_slot: Array) -> None:
    """Run the steps (kind, *operands, *rows made), in which a row is known by its start.

    Those that scatter come last, one for every four doubles of a record.
    """
    width = by_slot.shape[1]
    others = len(steps) - width // 4
    for e in range(len(by_event)):
        for at in range(np.uint64(by_event.shape[1])):
            by_event[e, at] = 0
        if width:
            own = by_slot[block.own_records[e, 0] : block.own_records[e, 1]].flat
            for at in range(np.uint64(len(own))):
                own[at] = 0
        for start in range(block.offsets[e], block.offsets[e + 1], TILE):
            count = min(block.offsets[e + 1] - start, TILE)
            first, padded = np.uint64(start), np.uint64((count + PADDING - 1) & -PADDING)
            for i in range(others):
                kind, a, b, c, d = steps[i, 0], steps[i, 1], steps[i, 2], steps[i, 3], steps[i, 4]
                if kind == SUM:  # two sums at once, of row a times b and times c
                    x, y = 0.0, 0.0
                    for j in range(padded):
                        x += rows[a + j] * rows[b + j]
                        y += rows[a + j] * rows[c + j]
                    by_event[e, d] += x
                    by_event[e, d + np.uint64(1)] += y
                elif kind == TURN:  # exp(i (m + n) phi) from exp(i m phi) and exp(i n phi)
                    real, imaginary = steps[i, 5], steps[i, 6]
                    for j in range(padded):
                        x, y, cos, sin = rows[a + j], rows[b + j], rows[c + j], rows[d + j]
                        rows[real + j] = x * cos - y * sin
                        rows[imaginary + j] = x * sin + y * cos
                elif kind == SCALE:  # A value need not be finite where it does not count.
                    for j in range(padded):
                        x = rows[a + j] * block.values[b, first + j]
                        rows[c + j] = x if abs(x) < np.inf else 0.0
                elif kind == MASK:
                    for j in range(padded):
                        chosen = block.masks[a, first + j] & (np.int64(j) < count)
                        rows[b + j] = 1.0 if chosen else 0.0
                else:
                    for j in range(padded):
                        rows[a + j] = block.direction[0, first + j]
                        rows[b + j] = block.direction[1, first + j]
            # Tracks run outside, since an add must wait for the last one to the same place.
            for done in range(0, count if width else 0, 4):
                track, k, left = first + np.uint64(done), np.uint64(done), count - done
                p = block.record[track] * width
                q = block.record[track + np.uint64(1)] * width if left > 1 else -width
                r = block.record[track + np.uint64(2)] * width if left > 2 else -width
                s = block.record[track + np.uint64(3)] * width if left > 3 else -width
                for i in range(np.uint64(others), np.uint64(len(steps))):
                    sizes = steps[i, 1] + k, steps[i, 2] + k, steps[i, 3] + k, steps[i, 4] + k
                    phases = steps[i, 5] + k, steps[i, 6] + k, steps[i, 7] + k, steps[i, 8] + k
                    add_to_records(by_slot, (p, q, r, s), rows, sizes, rows, phases)
                    p, q, r, s = p + 4, q + 4, r + 4, s + 4
