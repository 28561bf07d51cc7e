"""A plain histogram of the chosen tracks, without copying them out first."""

from __future__ import annotations

import numpy as np

from anisoflow.kernels.block import Array
from anisoflow.kernels.jit import jit_in_order

#: The length of the scratch array: small enough to stay in the first-level cache.
BLOCK = 2048


@jit_in_order
def count_regular(
    values: Array,
    chosen: Array,
    low: float,
    high: float,
    periodic: bool,
    scratch: Array,
    counts: Array,
) -> None:
    """Add to ``counts``, which has an underflow and an overflow bin. NaN overflows.

    Finding the bins is a loop of its own, because it vectorises and the counting does not.
    """
    bins = len(counts) - 2.0
    scale = bins / (high - low)
    turns = 1 / bins if periodic else 0.0
    for start in range(0, len(values), BLOCK):
        part, wanted = values[start : start + BLOCK], chosen[start : start + BLOCK]
        for j in range(len(part)):
            position = np.floor((part[j] - low) * scale)
            position = position if position < 1e9 else 1e9
            position = position if position > -1e9 else -1e9
            position -= bins * np.floor((position + 0.5) * turns)
            scratch[j] = np.int32(min(max(position, -1.0), bins) + 1)
        for j in range(len(part)):
            counts[scratch[j]] += wanted[j]
