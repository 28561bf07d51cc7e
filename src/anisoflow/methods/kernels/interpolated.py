"""The paper's generating function at fixed points (Eq. ``newG0``)."""

from __future__ import annotations

from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.jit import jit, jit_in_order
from anisoflow.methods.kernels.vectors import Vectors

_SMALLEST_DIVISOR = 1e-3


@jit_in_order
def _multiply(
    phase: Array, amplitude: Array, norm: float, left_out: int, points: Array, excess: Array
) -> None:
    """Set ``excess`` to G - 1 at its points, from every track but one."""
    x, y = points[0], points[1]
    for i in range(len(excess)):
        excess[i] = 0
    for j in range(len(phase)):
        if amplitude[j] != 0 and j != left_out:
            cos, sin = norm * amplitude[j] * phase[j].real, norm * amplitude[j] * phase[j].imag
            for i in range(len(excess)):
                term = x[i] * cos + y[i] * sin
                excess[i] += term + term * excess[i]


@jit
def accumulate(
    block: Block,
    events: Array,
    vectors: Vectors,
    points: Array,
    inner: int,
    plan: Array,
    scratch: Array,
    event_cells: Array,
    track_cells: Array,
    event_start: int,
    track_start: int,
) -> None:
    """Add the weight and G - 1 of each event, and w' and w' exp(i p psi) G of each particle.

    ``points`` is 2 z as [x or y, point]. Differential flow uses the first ``inner`` of them, for
    each (reference harmonic's position, m) of ``plan``.
    """
    excess, without, x, y = scratch[0], scratch[1, :inner], points[0], points[1]
    for e in events:
        if vectors.weight[e] == 0:
            continue
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        bins, poi_weight = block.track_bin[tracks], block.poi_weight[tracks]
        row, event_weight, norm = block.row[e], block.event_weight[e], 1 / vectors.weight[e]
        event_cells[row, event_start] += event_weight
        for h in range(len(vectors.phase)):
            phase, amplitude = vectors.phase[h, tracks], vectors.amplitude[h, tracks]
            _multiply(phase, amplitude, norm, -1, points, excess)
            sums = event_cells[row, event_start + 1 + len(excess) * h :]
            for i in range(len(excess)):
                sums[i] += event_weight * excess[i]

            for j in range(len(bins)):
                if bins[j] < 0:
                    continue
                cos, sin = norm * amplitude[j] * phase[j].real, norm * amplitude[j] * phase[j].imag
                vanishing = 0
                for i in range(inner):
                    factor = 1 + x[i] * cos + y[i] * sin
                    without[i] = (1 + excess[i]) / factor
                    vanishing += abs(factor) < _SMALLEST_DIVISOR
                if vanishing:
                    _multiply(phase, amplitude, norm, j, points, without)
                    for i in range(inner):
                        without[i] += 1
                cell, weight = track_cells[row, bins[j], track_start:], event_weight * poi_weight[j]
                if h == 0:
                    cell[0] += weight
                for c in range(len(plan)):
                    if plan[c, 0] == h:
                        term = complex(weight, 0)
                        for _ in range(plan[c, 1]):
                            term *= phase[j]
                        real, imaginary = cell[1 + 2 * inner * c :], cell[1 + inner * (2 * c + 1) :]
                        for i in range(inner):
                            real[i] += term.real * without[i]
                        for i in range(inner):
                            imaginary[i] += term.imag * without[i]
