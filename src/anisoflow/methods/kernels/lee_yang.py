"""The generating function of Lee-Yang zeros on its grid, and each track's term at the zero."""

from __future__ import annotations

import numpy as np

from anisoflow.cells import Cell
from anisoflow.kernels.block import Array, Block, Kernel
from anisoflow.kernels.buffers import Buffers
from anisoflow.kernels.directions import from_angle
from anisoflow.kernels.jit import jit
from anisoflow.methods.kernels.vectors import Vectors, add_terms, by_event
from anisoflow.methods.zeros import ANGLES, DIRECTIONS, FEWEST_TRACKS, OCTAVES, STEPS

_AT_ZERO = 2 * ANGLES + 1


def kernel_for(
    zeros: Array | None,
    block: Block,
    vectors: Vectors,
    buffers: Buffers,
    event_cells: Array,
    track_cells: Array,
    event_cell: Cell,
    track_cell: Cell,
) -> Kernel:
    """Return the function that adds the events; at ``zeros[event bin, harmonic]`` too, if any."""
    usable = (block.multiplicity >= FEWEST_TRACKS) & (vectors.weight != 0)
    weight = vectors.weight * usable
    norm = usable / np.where(usable, vectors.weight, 1)
    projections = ((vectors.vector * norm)[..., None] * DIRECTIONS.conj()).real
    first, step = np.exp(1j * projections), np.exp(1j * projections / STEPS)
    first *= (weight * block.event_weight)[:, None]
    means, starts = by_event(block, vectors.vector * usable, weight), event_cell.starts

    def scan(events: Array) -> None:
        _scan(events, block.row, first, step, event_cells, starts["scan"])
        add_terms(events, block.row, means, event_cells, starts["mean_vector"])

    if zeros is None:
        return scan
    radius = zeros[block.row % len(zeros)] * usable[:, None]
    used = (usable[:, None, None] * radius[..., None] ** np.arange(3)).reshape(len(radius), -1)
    longest = int(np.diff(block.offsets).max())
    scratch = (
        buffers.get("zero angle", float, longest),
        buffers.get("zero factor", complex, ANGLES, longest),
        buffers.get("zero flags", np.bool_, longest),
    )
    at_zero = starts["at_zero"], track_cell.starts["at_zero"]

    def kernel(events: Array) -> None:
        scan(events)
        add_terms(events, block.row, used, event_cells, starts["first_zero"])
        _at_zero(block, events, vectors, radius, *scratch, event_cells, track_cells, *at_zero)

    return kernel


@jit
def _scan(events: Array, row: Array, first: Array, step: Array, cells: Array, start: int) -> None:
    """Add exp(i r Q^theta), from its value at r = 1 and its factor for a step, using both up."""
    for e in events:
        for h in range(len(first)):
            term, factor = first[h, e], step[h, e]
            at = start + 2 * ANGLES * STEPS * OCTAVES * h
            for _ in range(OCTAVES):
                for _ in range(STEPS):
                    sums = cells[row[e], at : at + 2 * ANGLES]
                    for t in range(ANGLES):
                        sums[2 * t] += term[t].real
                        sums[2 * t + 1] += term[t].imag
                        term[t] *= factor[t]
                    at += 2 * ANGLES
                for t in range(ANGLES):
                    factor[t] *= factor[t]


@jit
def _at_zero(
    block: Block,
    events: Array,
    vectors: Vectors,
    radius: Array,
    angle: Array,
    factors: Array,
    flags: Array,
    event_cells: Array,
    track_cells: Array,
    event_start: int,
    track_start: int,
) -> None:
    """Add cos n(phi - theta) exp(i r_0 Q^theta) of each track, with Q^theta lacking that track."""
    for e in events:
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        bins, poi_weight = block.track_bin[tracks], block.poi_weight[tracks]
        n, row, event_weight = len(bins), block.row[e], block.event_weight[e]
        for h in range(len(vectors.phase)):
            if radius[e, h] == 0:
                continue
            phase, amplitude = vectors.phase[h, tracks], vectors.amplitude[h, tracks]
            scale = radius[e, h] / vectors.weight[e]
            reference = event_cells[row, event_start + _AT_ZERO * h :]
            reference[_AT_ZERO - 1] += event_weight * vectors.weight[e]
            for t in range(ANGLES):
                cos, sin, factor = DIRECTIONS[t].real, DIRECTIONS[t].imag, factors[t, :n]
                whole = vectors.vector[h, e].real * cos + vectors.vector[h, e].imag * sin
                for j in range(n):
                    along = phase[j].real * cos + phase[j].imag * sin
                    angle[j] = scale * (whole - amplitude[j] * along)
                from_angle(angle[:n], factor, flags[:n])
                x = y = 0.0
                for j in range(n):
                    along = phase[j].real * cos + phase[j].imag * sin
                    factor[j] = complex(along * factor[j].real, along * factor[j].imag)
                    x += amplitude[j] * factor[j].real
                    y += amplitude[j] * factor[j].imag
                reference[2 * t] += event_weight * x
                reference[2 * t + 1] += event_weight * y
            for j in range(n):
                if bins[j] >= 0:
                    sums = track_cells[row, bins[j], track_start + _AT_ZERO * h :]
                    weight = event_weight * poi_weight[j]
                    for t in range(ANGLES):
                        sums[2 * t] += weight * factors[t, j].real
                        sums[2 * t + 1] += weight * factors[t, j].imag
                    sums[_AT_ZERO - 1] += weight
