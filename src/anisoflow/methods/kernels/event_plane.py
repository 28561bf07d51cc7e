"""The sums of the event-plane and scalar-product methods."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.buffers import Buffers
from anisoflow.kernels.hashing import random_fraction
from anisoflow.kernels.jit import add_at, inner, jit
from anisoflow.methods.kernels.vectors import Vectors
from anisoflow.methods.planes import PRODUCT


class Starts(NamedTuple):
    """Where each field begins: the last in a track cell, the others in an event cell."""

    observed: int
    between: int
    offset: int
    angle: int
    particles: int


def random_halves(block: Block, buffers: Buffers) -> Array:
    """Return the half, 0 or 1, of each reference track. The choice depends only on the event."""
    side = buffers.get("random half", np.int8, len(block.direction))
    _halve(block.offsets, block.reference, block.multiplicity, block.event_key, side)
    return side


@jit
def _halve(offsets: Array, reference: Array, multiplicity: Array, key: Array, side: Array) -> None:
    for e in range(len(key)):
        left, wanted = float(multiplicity[e]), float(multiplicity[e] // 2)
        draw = 0
        for j in range(offsets[e], offsets[e + 1]):
            chosen = reference[j] & (random_fraction(key[e], draw) * left < wanted)
            side[j] = chosen
            wanted -= chosen
            left -= reference[j]
            draw += reference[j]


@inner
def _correlate(
    cell: Array, at: int, a: complex, a_weight: float, b: complex, b_weight: float
) -> None:
    """Add the product of two vectors, and each with the other's weight, for their means."""
    product, weight = a.real * b.real + a.imag * b.imag, a_weight * b_weight
    ax, ay, bx, by = a.real * b_weight, a.imag * b_weight, b.real * a_weight, b.imag * a_weight
    add_at(cell, at, (product, ax, ay, bx, by, weight))


@inner
def _scaled(vector: complex, factor: float) -> complex:
    return complex(vector.real * factor, vector.imag * factor)


@inner
def _unit(vector: complex) -> complex:
    square = vector.real**2 + vector.imag**2
    return _scaled(vector, 1 / math.sqrt(square) if square > 0 else 0.0)


@jit
def accumulate(
    block: Block,
    events: Array,
    vectors: Vectors,
    side: Array,
    gap: bool,
    offsets: Array,
    angle_bins: int,
    starts: Starts,
    event_cells: Array,
    track_cells: Array,
) -> None:
    """Add the events. ``offsets[event bin, harmonic, side]`` recentres each unit of weight."""
    sides = 2 if gap else 1
    for e in events:
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        weight, half = block.reference_weight[tracks], side[tracks]
        bins, poi_weight = block.track_bin[tracks], block.poi_weight[tracks]
        cell, particles = event_cells[block.row[e]], track_cells[block.row[e]]
        event_weight = block.event_weight[e]
        for h in range(len(vectors.phase)):
            phase, amplitude = vectors.phase[h, tracks], vectors.amplitude[h, tracks]
            xa = ya = wa = xb = yb = wb = 0.0
            for j in range(len(weight)):
                in_a, in_b = 1.0 * (half[j] == 0), 1.0 * (half[j] == 1)
                x, y = amplitude[j] * phase[j].real, amplitude[j] * phase[j].imag
                xa, ya, wa = xa + in_a * x, ya + in_a * y, wa + in_a * weight[j]
                xb, yb, wb = xb + in_b * x, yb + in_b * y, wb + in_b * weight[j]
            if wa == 0 or wb == 0:
                continue
            for i, term in enumerate((xa, ya, wa, xb, yb, wb)):
                cell[starts.offset + 6 * h + i] += event_weight * term
            offset = offsets[block.row[e] % len(offsets), h]
            a, b = complex(xa, ya) - wa * offset[0], complex(xb, yb) - wb * offset[1]

            # An event counts by its tracks, as it does in the flow that this resolution corrects.
            count, at = event_weight * (wa + wb), starts.between + 2 * PRODUCT * h
            plane_a, plane_b = _unit(a), _unit(b)
            _correlate(cell, at, _scaled(plane_a, count), count, plane_b, 1.0)
            _correlate(cell, at + PRODUCT, _scaled(a, event_weight), event_weight * wa, b, wb)
            turn = plane_a * plane_b.conjugate()
            angle = int(abs(math.atan2(turn.imag, turn.real)) * (angle_bins / math.pi))
            cell[starts.angle + angle_bins * h + max(0, min(angle, angle_bins - 1))] += count

            for j in range(len(weight)):
                own = half[j]
                if own < 0 or (weight[j] == 0 and bins[j] < 0):
                    continue
                u = _scaled(phase[j], amplitude[j])
                if gap:
                    others, plane, total = (b, plane_b, wb) if own == 0 else (a, plane_a, wa)
                else:
                    others = a + b - (u - _scaled(offset[own], weight[j]))
                    plane, total = _unit(others), wa + wb - weight[j]
                at = 2 * PRODUCT * (sides * h + (own if gap else 0))
                u, w = _scaled(u, event_weight), event_weight * weight[j]
                _correlate(cell, starts.observed + at, u, w, plane, 1.0)
                _correlate(cell, starts.observed + at + PRODUCT, u, w, others, total)
                if bins[j] >= 0:
                    w = event_weight * poi_weight[j]
                    u, sums = _scaled(phase[j], w), particles[bins[j]]
                    _correlate(sums, starts.particles + at, u, w, plane, 1.0)
                    _correlate(sums, starts.particles + at + PRODUCT, u, w, others, total)
