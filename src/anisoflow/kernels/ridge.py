"""Pairs by the differences of their bins in eta and phi, from each event's map of tracks."""

from __future__ import annotations

from typing import NamedTuple

from anisoflow.kernels.jit import Array, inner, jit_in_order
from anisoflow.kernels.particles import Particles


class Grid(NamedTuple):
    """Each track's bins, with -1 for an eta out of range; and scratch for one event."""

    eta_bin: Array
    phi_bin: Array
    weights: Array
    """[eta, phi]: the reference tracks. Each row is there twice, so a slice can start anywhere."""
    squares: Array
    """[eta, phi]: the squares of their weights."""
    pairs: Array
    """[delta eta, delta phi]."""


@inner
def _map_event(block: Particles, grid: Grid, e: int) -> None:
    weights, squares, bins = grid.weights, grid.squares, grid.squares.shape[1]
    for eta in range(len(weights)):
        for phi in range(bins):
            weights[eta, phi] = weights[eta, bins + phi] = squares[eta, phi] = 0.0
    for j in range(block.offsets[e], block.offsets[e + 1]):
        if grid.eta_bin[j] >= 0:
            eta, phi, weight = grid.eta_bin[j], grid.phi_bin[j], block.reference_weight[j]
            weights[eta, phi] += weight
            weights[eta, bins + phi] += weight
            squares[eta, phi] += weight * weight


@inner
def _add_row(sums: Array, weight: float, partners: Array) -> None:
    for d in range(len(sums)):
        sums[d] += weight * partners[d]


@jit_in_order
def add_reference_pairs(block: Particles, grid: Grid, cells: Array, column: int) -> None:
    """Add pairs of reference tracks to the fields same, unmixed and singles, from this column on.

    A pair across eta bins is taken in one order and counted twice, so the sums are right once
    delta phi has been folded.
    """
    weights, squares, pairs = grid.weights, grid.squares, grid.pairs
    rows, bins = squares.shape
    size = rows * bins
    for e in block.events:
        event_weight, sums = block.event_weight[e], cells[block.row[e], column:]
        _map_event(block, grid, e)
        pairs[:] = 0
        own = distinct = 0.0
        for eta in range(rows):
            for phi in range(bins):
                weight, square = weights[eta, phi], squares[eta, phi]
                if square == 0:
                    continue
                own += square
                # A lone track's pair with itself must cancel exactly, whatever the rounding.
                distinct += 0.0 if square == weight * weight else weight * weight - square
                sums[2 * size + eta * bins + phi] += event_weight * weight
                _add_row(pairs[0], weight, weights[eta, phi:])
                for apart in range(1, eta + 1):
                    _add_row(pairs[apart], 2 * weight, weights[eta - apart, phi:])
        pairs[0, 0] = distinct
        for apart in range(rows):
            start = apart * bins
            _add_row(sums[start : start + bins], event_weight, pairs[apart])
            _add_row(sums[size + start : size + start + bins], event_weight**2, pairs[apart])
        sums[size] += event_weight**2 * own


@jit_in_order
def add_trigger_pairs(block: Particles, grid: Grid, cells: Array, column: int) -> None:
    """The same for pairs of a particle of interest and a reference track."""
    weights = grid.weights
    rows, bins = grid.squares.shape
    size = rows * bins
    for e in block.events:
        event_weight = block.event_weight[e]
        _map_event(block, grid, e)
        for j in range(block.offsets[e], block.offsets[e + 1]):
            if block.cell[j] < 0 or grid.eta_bin[j] < 0:
                continue
            sums, eta, phi = cells[block.cell[j], column:], grid.eta_bin[j], grid.phi_bin[j]
            weight = event_weight * block.poi_weight[j]
            first = sums[0] + weight * (weights[eta, phi] - block.reference_weight[j])
            for other in range(rows):
                start, partners = abs(eta - other) * bins, weights[other, phi:]
                _add_row(sums[start : start + bins], weight, partners)
                _add_row(sums[size + start : size + start + bins], weight * event_weight, partners)
            sums[0] = first
            sums[2 * size + eta * bins + phi] += weight
