"""Bin look-up, by the rules of boost-histogram. Each call adds one axis to a flat index."""

from __future__ import annotations

from typing import Any

import numpy as np

from anisoflow.kernels.block import Array
from anisoflow.kernels.jit import inner, jit, jit_in_order
from anisoflow.kernels.lanes import LANES, equal, load, not_below, store


@inner
def _extended(flat: int, index: Any, size: int, under: bool, over: bool, stride: int) -> int:
    """Add ``index``, which runs from -1 to ``size``; -1 stands for no bin, and stays."""
    kept = (flat >= 0) & ((index >= 0) | under) & ((index < size) | over)
    return flat + (index + under) * stride if kept else -1


@jit_in_order
def add_regular(
    values: Array, low: float, high: float, size: int, under: bool, over: bool, stride: int,
    flat: Array,
) -> None:  # fmt: skip
    """Look up equal bins. NaN overflows; without an overflow bin the upper edge is included."""
    for j in range(len(values)):
        z = (np.float64(values[j]) - low) / (high - low)
        inside = z * size if z >= 0 else -1.0
        beyond = size - 1.0 if (z == 1) & (not over) else float(size)
        index = np.int32(inside if z < 1 else beyond)
        flat[j] = _extended(flat[j], index, size, under, over, stride)


@jit
def add_variable(
    values: Array, edges: Array, under: bool, over: bool, stride: int, flat: Array
) -> None:
    """Look up unequal bins. Counting the edges below a value vectorises, and a search does not."""
    stop = len(values)
    for j in range(0, stop, LANES):
        x, before = load(values, j, stop), load(flat, j, stop)
        passed, kept = not_below(x, edges[0]), not_below(before, 0)
        if not under:
            kept = kept * passed
        for i in range(1, len(edges)):
            passed = passed + not_below(x, edges[i])
        if not over:
            passed = passed - equal(x, edges[-1])
            kept = kept * (1 - equal(passed, len(edges)))
        store(flat, j, stop, kept * (before + (passed - (1 - under)) * stride + 1) - 1)


@jit
def add_indices(
    indices: Array, size: int, under: bool, over: bool, stride: int, flat: Array
) -> None:
    """Add bins that were looked up elsewhere."""
    for j in range(len(indices)):
        flat[j] = _extended(flat[j], indices[j], size, under, over, stride)


@jit
def sides_of_gap(eta: Array, edge: float, side: Array) -> None:
    """Set ``side`` to 0 below ``-edge``, 1 above ``edge``, and otherwise -1."""
    for j in range(len(eta)):
        side[j] = (eta[j] < -edge) + 2 * (eta[j] > edge) - 1
