"""The generating function of Lee-Yang zeros on its grid, and each track's term at the zero."""

from __future__ import annotations

from anisoflow.kernels.jit import Array, jit
from anisoflow.kernels.particles import Harmonic, Particles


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
def phases(block: Particles, along: Array, amplitude: Array, scale: Array, angle: Array) -> None:
    """Set ``angle`` to r_0 Q^theta without each track, whose cos n(phi - theta) is ``along``."""
    for e in block.events:
        whole = 0.0
        for j in range(block.offsets[e], block.offsets[e + 1]):
            whole += amplitude[j] * along[j]
        for j in range(block.offsets[e], block.offsets[e + 1]):
            angle[j] = scale[e] * (whole - amplitude[j] * along[j])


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
    for e in block.events:
        event_weight, x, y = block.event_weight[e], 0.0, 0.0
        for j in range(block.offsets[e], block.offsets[e + 1]):
            real, imaginary = along[j] * turned[0, j], along[j] * turned[1, j]
            x += harmonic.amplitude[j] * real
            y += harmonic.amplitude[j] * imaginary
            if block.cell[j] >= 0:
                sums, weight = track_cells[block.cell[j]], event_weight * block.poi_weight[j]
                sums[harmonic.track_column] += weight * real
                sums[harmonic.track_column + 1] += weight * imaginary
        event_cells[block.row[e], harmonic.event_column] += event_weight * x
        event_cells[block.row[e], harmonic.event_column + 1] += event_weight * y
