"""Pairs by the difference of their bins in phi, from each event's histogram."""

from __future__ import annotations

from functools import cache

import numpy as np

from anisoflow.kernels.block import Array, Block, Kernel
from anisoflow.kernels.buffers import Buffers
from anisoflow.kernels.jit import jit, jit_in_order


def kernel_for(
    bins: int,
    sides: int,
    block: Block,
    buffers: Buffers,
    event_cells: Array,
    track_cells: Array,
    event_start: int,
    track_start: int,
) -> Kernel:
    """Return the function that adds to the fields same, unmixed and singles, at these starts."""
    phi_bin = buffers.get("phi bin", np.int32, len(block.direction))
    _bin_directions(block.direction, *_binning(bins), phi_bin)
    scratch = np.empty((sides, 2 * bins)), np.empty(bins)
    return lambda events: _accumulate(
        block, events, phi_bin, *scratch, event_cells, track_cells, event_start, track_start
    )


@jit
def _pseudo_angle(direction: complex) -> float:
    """Return a number that rises from 0 to 4 with the angle, and needs no arc tangent."""
    length = abs(direction.real) + abs(direction.imag)
    x = direction.real / length if length > 0 else 1.0
    return 1 - x if direction.imag >= 0 else 3 + x


@cache
def _binning(bins: int) -> tuple[Array, Array]:
    """Return each bin's upper edge in the pseudo-angle, and the bins of a grid finer than those."""
    edges = np.exp(2j * np.pi * np.arange(1, bins) / bins)
    upper = np.array([*map(_pseudo_angle, edges), np.inf])
    return upper, upper.searchsorted(np.arange(4 * bins + 1) / bins, side="right")


@jit
def _bin_directions(direction: Array, upper: Array, grid: Array, phi_bin: Array) -> None:
    for j in range(len(direction)):
        angle = _pseudo_angle(direction[j])
        below = grid[int(angle * len(upper))]
        phi_bin[j] = below + (angle >= upper[below])


@jit_in_order
def _add_pairs(
    sums: Array, partners: Array, side: int, b: int, weight: float, event_weight: float, own: float
) -> None:
    """Pair a weight in bin b with the partners, of whose weight in that bin ``own`` is its own.

    The partners' histogram is reversed and repeated, so that every bin's row is contiguous.
    """
    bins = len(partners) // 2
    row, same, unmixed = partners[bins - b :], sums[:bins], sums[bins : 2 * bins]
    weight *= event_weight
    first = same[0] + weight * (row[0] - own)
    for d in range(bins):
        same[d] += weight * row[d]
    same[0] = first
    for d in range(bins):
        unmixed[d] += (weight * event_weight) * row[d]
    sums[(2 + side) * bins + b] += weight


@jit
def _accumulate(
    block: Block,
    events: Array,
    phi_bin: Array,
    histograms: Array,
    squares: Array,
    event_cells: Array,
    track_cells: Array,
    event_start: int,
    track_start: int,
) -> None:
    last, bins = len(histograms) - 1, len(squares)
    for e in events:
        event_weight, row = block.event_weight[e], block.row[e]
        histograms[:] = 0
        squares[:] = 0
        for j in range(block.offsets[e], block.offsets[e + 1]):
            side, weight = block.side[j] if last else 0, block.reference_weight[j]
            if side >= 0:
                histograms[side, bins - phi_bin[j]] += weight
                squares[phi_bin[j]] += weight * weight
        for side in range(last + 1):
            histograms[side, 0] = histograms[side, bins]
            for b in range(1, bins):
                histograms[side, bins + b] = histograms[side, b]

        for side in range(last + 1):
            for b in range(bins):
                weight = histograms[side, bins - b]
                if weight != 0:
                    # A lone track's pair with itself must cancel exactly, whatever the rounding.
                    own = weight if squares[b] == weight * weight else squares[b] / weight
                    sums, partners = event_cells[row, event_start:], histograms[last - side]
                    _add_pairs(sums, partners, side, b, weight, event_weight, 0.0 if last else own)
                elif not last:  # Weights of both signs have cancelled, or the bin is empty.
                    event_cells[row, event_start] -= event_weight * squares[b]

        for j in range(block.offsets[e], block.offsets[e + 1]):
            if block.track_bin[j] >= 0:
                side = block.side[j] if last else 0
                sums = track_cells[row, block.track_bin[j], track_start:]
                own, b = 0.0 if last else block.reference_weight[j], phi_bin[j]
                partners = histograms[last - side]
                _add_pairs(sums, partners, side, b, block.poi_weight[j], event_weight, own)
