"""Finding bins. Each look-up adds one axis to a flat index, in which -1 stands for no bin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anisoflow.kernels.jit import Array, jit

#: The slots that take what belongs in none. There are several, so that the adds need not queue.
SPARE_SLOTS = 8


class Extent(NamedTuple):
    """An axis's bins, numbered from -1 for the underflow, and their step in the flat index."""

    first: int
    last: int
    stride: int


@jit
def add_regular(
    values: Array, low: float, scale: float, size: float, axis: Extent, flat: Array
) -> None:
    """Look up ``size`` equal bins, ``scale`` to the unit. NaN overflows."""
    first, last, stride = np.int32(axis.first), np.int32(axis.last), np.int32(axis.stride)
    for j in range(len(values)):
        position = np.floor((values[j] - low) * scale)
        position = position if position < size else size
        index = np.int32(position if position > -1.0 else -1.0)
        kept = (flat[j] >= 0) & (index >= first) & (index <= last)
        flat[j] = flat[j] + (index - first) * stride if kept else -1


@jit
def wrap(angles: Array, low: float, high: float, turn: float, wrapped: Array) -> None:
    """Turn the angles outside [low, high) to lie nearest to it. -999 is no angle, and stays."""
    start = (low + high - turn) / 2
    for j in range(len(angles)):
        angle = np.float64(angles[j])
        beyond = angle - start - turn * np.floor((angle - start) * (1 / turn))
        # The margin keeps -1e-17 from being rounded up to the end of the turn.
        beyond = min(beyond, turn * (1 - 1e-7))
        outside = ((angle < low) | (angle >= high)) & (abs(angle) <= 2 * turn)
        wrapped[j] = start + beyond if outside else angle


@jit
def count_edges(values: Array, edges: Array, index: Array) -> None:
    """Set ``index`` to each value's bin. Counting edges vectorises, and a search does not."""
    for start in range(0, len(values), 512):
        part, found = values[start : start + 512], index[start : start + 512]
        for j in range(len(part)):
            found[j] = len(edges) - 1
        for edge in edges:
            for j in range(len(part)):
                found[j] -= 1.0 if part[j] < edge else 0.0


@jit
def count_bins(flat: Array, counts: Array) -> None:
    """Count the values in each bin."""
    for j in range(len(flat)):
        if flat[j] >= 0:
            counts[np.uint32(flat[j])] += 1


@jit
def number_slots(
    offsets: Array, events: Array, first_cell: Array, flat: Array, latest: Array, slots: Array
) -> int:
    """Give a slot to each bin that an event occupies, taking the ``events`` in turn.

    The rows of ``slots`` become each track's slot, and each slot's event and cell. ``latest`` is
    scratch, zero for each bin and one more. Return the number of slots, spare ones included.
    """
    slot_of, event_of, cell_of, count = slots[0], slots[1], slots[2], SPARE_SLOTS
    for e in events:
        first = count
        for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
            # No branch: whether a bin is new cannot be predicted.
            at = np.uint32(flat[j] + 1)
            new = (latest[at] < first) & (at > 0)
            slot = count if new else latest[at]
            latest[at], cell_of[np.uint64(count)] = slot, flat[j]
            slot_of[j] = slot if at > 0 else np.int64(j) % SPARE_SLOTS
            count += new
        for slot in range(first, count):
            event_of[np.uint64(slot)] = e
            cell_of[np.uint64(slot)] += first_cell[e]
    return count
