"""The paper's generating function at fixed points (Eq. ``newG0``): a product over the tracks."""

from __future__ import annotations

from typing import NamedTuple

from anisoflow.kernels.jit import Array, jit, jit_in_order
from anisoflow.kernels.particles import Harmonic, Particles

_SMALLEST_DIVISOR = 1e-3


class Points(NamedTuple):
    """2 z at each point, with scratch for all of them and for those of differential flow."""

    x: Array
    y: Array
    excess: Array
    without: Array


@jit_in_order
def _multiply(phase: Array, amplitude: Array, left_out: int, points: Points, excess: Array) -> None:
    """Set ``excess`` to G - 1 at its points, from every track but one."""
    for i in range(len(excess)):
        excess[i] = 0
    for j in range(len(phase)):
        if amplitude[j] != 0 and j != left_out:
            cos, sin = amplitude[j] * phase[j].real, amplitude[j] * phase[j].imag
            for i in range(len(excess)):
                term = points.x[i] * cos + points.y[i] * sin
                excess[i] += term + term * excess[i]


@jit
def accumulate(
    block: Particles,
    harmonic: Harmonic,
    points: Points,
    multiples: Array,
    event_cells: Array,
    track_cells: Array,
) -> None:
    """Add G - 1 of each event, and w' exp(i m n psi) G of each particle, without that particle.

    The amplitudes are already divided by the sum of w. ``multiples`` has each m, with the column
    of its sums.
    """
    excess, without = points.excess, points.without
    for e in block.events:
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        phase, amplitude = harmonic.phase[tracks], harmonic.amplitude[tracks]
        cells, poi_weight = block.cell[tracks], block.poi_weight[tracks]
        _multiply(phase, amplitude, -1, points, excess)
        sums = event_cells[block.row[e], harmonic.event_column :]
        for i in range(len(excess)):
            sums[i] += block.event_weight[e] * excess[i]

        for j in range(len(cells)):
            if cells[j] < 0:
                continue
            cos, sin, vanishing = amplitude[j] * phase[j].real, amplitude[j] * phase[j].imag, 0
            for i in range(len(without)):
                factor = 1 + points.x[i] * cos + points.y[i] * sin
                without[i] = (1 + excess[i]) / factor
                vanishing += abs(factor) < _SMALLEST_DIVISOR
            if vanishing:
                _multiply(phase, amplitude, j, points, without)
                for i in range(len(without)):
                    without[i] += 1
            for m, column in multiples:
                term = complex(block.event_weight[e] * poi_weight[j], 0)
                for _ in range(m):
                    term *= phase[j]
                real = track_cells[cells[j], harmonic.track_column + column :]
                imaginary = real[len(without) :]
                for i in range(len(without)):
                    real[i] += term.real * without[i]
                for i in range(len(without)):
                    imaginary[i] += term.imag * without[i]
