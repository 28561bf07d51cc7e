"""Finding bins. Each look-up adds one axis to a flat index, in which -1 stands for no bin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anisoflow.kernels.jit import Array, jit

#: The slots that take what belongs in none. There are several, so that the adds need not queue.
SPARE_SLOTS = 8


class BinRange(NamedTuple):
    """An axis's bins, numbered from -1 for the underflow, and their step in the flat index."""

    first: int
    last: int
    stride: int


@jit
def add_regular(
    values: Array, low: float, scale: float, size: float, axis: BinRange, flat: Array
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
def wrap(angles: Array, low: float, high: float, turn: float, reach: float, wrapped: Array) -> None:
    """Turn the angles outside [low, high) to lie nearest to it, if they are within ``reach``."""
    start = (low + high - turn) / 2
    for j in range(len(angles)):
        angle = np.float64(angles[j])
        beyond = angle - start - turn * np.floor((angle - start) * (1 / turn))
        # The margin keeps -1e-17 from being rounded up to the end of the turn.
        beyond = min(max(beyond, 0.0), turn * (1 - 1e-7))
        outside = ((angle < low) | (angle >= high)) & (abs(angle) < reach)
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


class Slots(NamedTuple):
    """The occupied bins of a block's events."""

    of_track: Array
    """Each track's slot, counting the spare ones."""
    event: Array
    cell: Array
    """The flat index of its row and bin."""
    of_event: Array
    """Where each event's slots start and stop, counting the spare ones, as [event, 2]."""
    order: Array
    """The events, in the order of their slots."""


@jit
def number_slots(offsets: Array, first_cell: Array, flat: Array, mark: Array, slots: Slots) -> int:
    """Give a slot to each bin that an event occupies, taking them in ``slots.order``.

    ``mark`` is scratch, zero for each bin and one more. Return the number of slots. Whether a bin
    is occupied cannot be predicted, so every one is written down, and only then counted or not.
    """
    count = SPARE_SLOTS
    for e in slots.order:
        first, start, stop = count, np.uint64(offsets[e]), np.uint64(offsets[e + 1])
        for j in range(start, stop):
            mark[np.uint32(flat[j] + 1)] = -1 - np.int64(j)
        if len(mark) < np.int64(stop - start):
            for at in range(np.uint64(1), np.uint64(len(mark))):
                slots.cell[np.uint64(count)] = np.int64(at) - 1
                count += mark[at] < 0
        else:
            for j in range(start, stop):
                slots.cell[np.uint64(count)] = flat[j]
                count += (mark[np.uint32(flat[j] + 1)] == -1 - np.int64(j)) & (flat[j] >= 0)
        for slot in range(np.uint64(first), np.uint64(count)):
            mark[np.uint32(slots.cell[slot] + 1)] = slot
            slots.event[slot] = e
            slots.cell[slot] += first_cell[e]
        for j in range(start, stop):
            slot = mark[np.uint32(flat[j] + 1)]
            slots.of_track[j] = slot if flat[j] >= 0 else np.int32(j % np.uint64(SPARE_SLOTS))
        slots.of_event[e, 0], slots.of_event[e, 1] = first, count
    return count
