"""The event plane without a gap: each particle has its own, that of the event less itself."""

from __future__ import annotations

import math

import numpy as np

from anisoflow.kernels.jit import Array, inlined, jit
from anisoflow.kernels.particles import Harmonic, Particles, tracks_of


@inlined
def _correlate(cell: Array, at: int, u: complex, w: float, others: complex, total: float) -> None:
    """Add the two products of ``planes.product``: with the plane, and with the vector."""
    x, y = others.real, others.imag
    scale = 1 / math.sqrt(x * x + y * y) if x * x + y * y > 0 else 0.0
    dot = u.real * x + u.imag * y
    plane = dot * scale, u.real, u.imag, x * scale * w, y * scale * w, w
    vector = dot, u.real * total, u.imag * total, x * w, y * w, w * total
    for i in range(6):
        cell[np.uint64(at + i)] += plane[i]
        cell[np.uint64(at + 6 + i)] += vector[i]


@jit
def correlate_with_others(
    block: Particles,
    harmonic: Harmonic,
    own: Array,
    vectors: Array,
    event_cells: Array,
    track_cells: Array,
) -> None:
    """``vectors[event]`` is Qx, Qy and the sum of w, and ``own`` each track's share of that Q."""
    for e in block.events:
        whole, event_weight = complex(vectors[e, 0], vectors[e, 1]), block.event_weight[e]
        for j in tracks_of(block, e):
            w, phase = block.reference_weight[j], harmonic.phase[j]
            others, total = whole - own[j], vectors[e, 2] - w
            if w != 0:
                u, cell = event_weight * harmonic.amplitude[j] * phase, event_cells[block.row[e]]
                _correlate(cell, harmonic.event_column, u, event_weight * w, others, total)
            if block.cell[j] >= 0:
                w, cell = event_weight * block.poi_weight[j], track_cells[np.uint64(block.cell[j])]
                _correlate(cell, harmonic.track_column, w * phase, w, others, total)
