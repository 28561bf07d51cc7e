"""The counts that every flow method keeps."""

from __future__ import annotations

import math

import numpy as np

from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.jit import jit


@jit
def count_per_event(offsets: Array, chosen: Array, counts: Array) -> None:
    """Count the chosen tracks of each event."""
    for e in range(len(counts)):
        tracks = chosen[offsets[e] : offsets[e + 1]]
        count = 0
        for j in range(len(tracks)):
            count += tracks[j]
        counts[e] = count


@jit
def tally_events(events: Array, row: Array, terms: Array, sums: Array) -> None:
    """Add ``terms[:, event]`` to the first columns of each event's row."""
    for e in events:
        for column in range(len(terms)):
            sums[row[e], column] += terms[column, e]


@jit
def tally_particles(block: Block, events: Array, pt: Array, sums: Array) -> None:
    """Add 1, w' and w' pT of each particle of interest to the first columns of its bin."""
    for e in events:
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        bins, weights, momenta = block.track_bin[tracks], block.poi_weight[tracks], pt[tracks]
        cells, event_weight = sums[block.row[e]], block.event_weight[e]
        for j in range(len(bins)):
            if bins[j] >= 0:
                cell, weight = np.uint32(bins[j]), event_weight * weights[j]
                cells[cell, 0] += 1
                cells[cell, 1] += weight
                if len(momenta) and math.isfinite(momenta[j]):
                    cells[cell, 2] += weight * momenta[j]


@jit
def copy_where(mask: Array, values: Array, out: Array) -> None:
    """Copy the masked values and zero the others, which may be NaN."""
    for j in range(len(out)):
        value = values[j]
        out[j] = value if mask[j] else 0
