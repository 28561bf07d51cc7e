"""Pairs by the difference of their bins in phi, from each event's histogram."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from anisoflow.kernels.jit import Array, inner, jit, jit_in_order
from anisoflow.kernels.particles import Particles


class Histograms(NamedTuple):
    """Each track's bin in phi; its sides as a reference track and as a particle; and scratch."""

    phi_bin: Array
    reference: Array
    poi: Array
    weights: Array
    squares: Array


@inner
def _pseudo_angle(cos: float, sin: float) -> float:
    """Return a number that rises from 0 to 4 with the angle, and needs no arc tangent."""
    length = abs(cos) + abs(sin)
    x = cos / length if length > 0 else 1.0
    return 1 - x if sin >= 0 else 3 + x


@cache
def phi_edges(bins: int) -> tuple[Array, Array]:
    """Return each bin's upper edge in the pseudo-angle, and the bins of a grid finer than those."""
    edges = np.exp(2j * np.pi * np.arange(1, bins) / bins)
    upper = np.array([*map(_pseudo_angle, edges.real, edges.imag), np.inf])
    return upper, upper.searchsorted(np.arange(4 * bins + 1) / bins, side="right")


@jit
def bin_directions(cos: Array, sin: Array, upper: Array, grid: Array, phi_bin: Array) -> None:
    for j in range(len(cos)):
        angle = _pseudo_angle(cos[j], sin[j])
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
def accumulate(
    block: Particles,
    tracks: Histograms,
    event_cells: Array,
    track_cells: Array,
    columns: tuple[int, int],
) -> None:
    """Add to the fields same, unmixed and singles, which start at these columns."""
    histograms, squares = tracks.weights, tracks.squares
    last, bins = len(histograms) - 1, len(squares)
    for e in block.events:
        event_weight, sums = block.event_weight[e], event_cells[block.row[e], columns[0] :]
        histograms[:] = 0
        squares[:] = 0
        for side in range(last + 1):
            for j in range(block.offsets[e], block.offsets[e + 1]):
                weight = block.reference_weight[j] if tracks.reference[side, j] else 0.0
                histograms[side, bins - tracks.phi_bin[j]] += weight
                squares[tracks.phi_bin[j]] += weight * weight
            histograms[side, 0] = histograms[side, bins]
            for b in range(1, bins):
                histograms[side, bins + b] = histograms[side, b]

        for side in range(last + 1):
            partners = histograms[last - side]
            for b in range(bins):
                weight = histograms[side, bins - b]
                if weight != 0:
                    # A lone track's pair with itself must cancel exactly, whatever the rounding.
                    own = weight if squares[b] == weight * weight else squares[b] / weight
                    _add_pairs(sums, partners, side, b, weight, event_weight, 0.0 if last else own)
                elif not last:  # Weights of both signs have cancelled, or the bin is empty.
                    sums[0] -= event_weight * squares[b]
            for j in range(block.offsets[e], block.offsets[e + 1]):
                if block.cell[j] >= 0 and tracks.poi[side, j]:
                    cell, b = track_cells[block.cell[j], columns[1] :], tracks.phi_bin[j]
                    own = 0.0 if last else block.reference_weight[j]
                    _add_pairs(cell, partners, side, b, block.poi_weight[j], event_weight, own)
