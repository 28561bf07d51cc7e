"""The generating function of Lee-Yang zeros on its grid, and each track's term at the zero."""

from __future__ import annotations

import numpy as np

from anisoflow.kernels.jit import Array, jit
from anisoflow.kernels.particles import Harmonic, Particles, tracks_of


@jit
def scan(block: Particles, first: Array, step: Array, steps: int, sums: Array) -> None:
    """Add exp(i r Q^theta) to ``sums[row, r, theta]``, with r doubling in so many equal ``steps``.

    ``first[event, theta]`` is its value at r = 1, and ``step`` its factor. Both are used up.
    """
    for e in block.events:
        term, factor, row = first[e], step[e], sums[block.row[e]]
        for r in range(len(row)):
            for t in range(len(term)):
                row[r, t] += term[t]
                term[t] *= factor[t]
            if (r + 1) % steps == 0:
                for t in range(len(term)):
                    factor[t] *= factor[t]


@jit
def phases(
    block: Particles, harmonic: Harmonic, theta: complex, scale: Array, along: Array, angle: Array
) -> None:
    """Set ``along`` to each track's cos n(phi - theta), and ``angle`` to r_0 Q^theta without it."""
    phase, amplitude = harmonic.phase, harmonic.amplitude
    for e in block.events:
        whole, zero = 0.0, scale[e]
        for j in tracks_of(block, e):
            along[j] = phase[j].real * theta.real + phase[j].imag * theta.imag
            whole += amplitude[j] * along[j]
        for j in tracks_of(block, e):
            angle[j] = zero * (whole - amplitude[j] * along[j])


@jit
def add_at_zero(
    block: Particles,
    harmonic: Harmonic,
    along: Array,
    turned: Array,
    event_cells: Array,
    track_cells: Array,
) -> None:
    """Add ``along`` times ``turned``, which has the cosine and the sine of each track's angle."""
    real, imaginary = np.uint64(harmonic.track_column), np.uint64(harmonic.track_column + 1)
    for e in block.events:
        event_weight, x, y = block.event_weight[e], 0.0, 0.0
        for j in tracks_of(block, e):
            x += harmonic.amplitude[j] * along[j] * turned[0, j]
            y += harmonic.amplitude[j] * along[j] * turned[1, j]
        for j in tracks_of(block, e):
            if block.cell[j] >= 0:
                cell, size = np.uint64(block.cell[j]), event_weight * block.poi_weight[j] * along[j]
                track_cells[cell, real] += size * turned[0, j]
                track_cells[cell, imaginary] += size * turned[1, j]
        event_cells[block.row[e], harmonic.event_column] += event_weight * x
        event_cells[block.row[e], harmonic.event_column + 1] += event_weight * y
