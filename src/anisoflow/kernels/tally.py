"""Counting and adding up, for every flow method."""

from __future__ import annotations

import math

import numpy as np

from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.jit import add_at, jit


@jit
def count_per_event(offsets: Array, values: Array, totals: Array) -> None:
    """Add up a mask, or numbers, over the tracks of each event."""
    for e in range(len(totals)):
        tracks = values[offsets[e] : offsets[e + 1]]
        total = totals.dtype.type(0)
        for j in range(len(tracks)):
            total += tracks[j]
        totals[e] = total


def count(offsets: Array, values: Array) -> Array:
    """Return the number of chosen tracks in each event, or the sum of their weights."""
    totals = np.empty(len(offsets) - 1, dtype=np.int64 if values.dtype == bool else np.float64)
    count_per_event(offsets, values, totals)
    return totals


@jit
def tally_events(events: Array, row: Array, terms: Array, sums: Array) -> None:
    """Add ``terms[:, event]`` to the first columns of each event's row."""
    for e in events:
        cell = sums[row[e]]
        for column in range(len(terms)):
            cell[column] += terms[column, np.uint64(e)]


@jit
def add_scaled(
    events: Array, row: Array, terms: Array, norms: Array, slots: Array, start: int, sums: Array
) -> None:
    """Add ``terms[i, event] * norms[slots[i], event]`` to each event's row, from ``start`` on.

    The last dimension of ``terms`` has one double, or the two of a complex number.
    """
    for event in events:
        cell, e = sums[row[event], start:], np.uint64(event)
        for i in range(len(terms)):
            norm = norms[np.uint64(slots[i]), e]
            if terms.shape[2] == 1:
                add_at(cell, i, (norm * terms[i, e, 0],))
            else:
                add_at(cell, 2 * i, (norm * terms[i, e, 0], norm * terms[i, e, 1]))


@jit
def tally_particles(block: Block, events: Array, sums: Array) -> None:
    """Add 1, w' and w' pT of each particle of interest to the first columns of its bin."""
    for e in events:
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        bins, weights, momenta = block.track_bin[tracks], block.poi_weight[tracks], block.pt[tracks]
        cells, event_weight = sums[block.row[e]], block.event_weight[e]
        for j in range(len(bins)):
            if bins[j] >= 0:
                cell, weight = cells[np.uint32(bins[j])], event_weight * weights[j]
                add_at(cell, 0, (1.0, weight))
                if len(momenta) and math.isfinite(momenta[j]):
                    cell[2] += weight * momenta[j]


@jit
def copy_where(mask: Array, values: Array, out: Array) -> None:
    """Copy the masked values and zero the others, which may be NaN."""
    for j in range(len(out)):
        value = np.float64(values[j])
        out[j] = value if mask[j] else 0.0
