"""Two-particle sums for every pair of the bins that an event occupies."""

from __future__ import annotations

from anisoflow.kernels.jit import Array, jit


@jit
def add_products(terms: Array, event: Array, cell: Array, bins: int, sums: Array) -> None:
    """``terms`` has three for each slot and sum: the two factors, and the pairs within the bin.

    An event's slots are next to each other. The first factor's bin runs fastest in ``sums``.
    """
    start = 0
    while start < len(event):
        stop = start
        while stop < len(event) and event[stop] == event[start]:
            stop += 1
        for b in range(start, stop if cell[start] >= 0 else start):
            first = cell[b] - cell[b] % bins
            for a in range(start, stop):
                at = cell[b] * bins + cell[a] - first
                for k in range(sums.shape[1]):
                    product = terms[a, 3 * k] * terms[b, 3 * k + 1]
                    sums[at, k] += terms[a, 3 * k + 2] if a == b else product
        start = stop
