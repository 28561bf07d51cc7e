"""Finding the tracks that carry too much of an event's weight for its power sums."""

from __future__ import annotations

import numpy as np

from anisoflow.kernels.jit import Array, jit


@jit
def mark_heavy(
    offsets: Array,
    events: Array,
    chosen: Array,
    weight: Array,
    least: float,
    heavy: Array,
    marked: Array,
) -> None:
    """Mark the chosen tracks with over 1 / ``least`` of the weight that is not yet marked.

    Their number in each of the ``events`` is added to ``marked``.
    """
    for e in events:
        start, stop = np.uint64(offsets[e]), np.uint64(offsets[e + 1])
        total, fourth, found = 0.0, 0.0, 0
        for j in range(start, stop):
            size = abs(weight[j])
            size = size if chosen[j] & (not heavy[j]) else 0.0
            total += size
            fourth += (size * size) ** 2
        if fourth * least**4 < total**4:  # No track then can be, and a maximum does not vectorise.
            continue
        for j in range(start, stop):
            new = chosen[j] & (not heavy[j]) & (abs(weight[j]) * least > total)
            heavy[j] |= new
            found += new
        marked[e] += found
