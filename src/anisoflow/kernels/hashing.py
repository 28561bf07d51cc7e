"""Choices that look random, but depend on nothing except the event itself."""

from __future__ import annotations

from typing import Any

import numpy as np

from anisoflow.kernels.jit import Array, inner, jit

# An odd multiplier near 2^64 / golden ratio. Changing anything here regroups the events, so
# that old and new job files would add up to other errors than a single pass gives.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


@inner
def scramble(bits: Any) -> Any:
    """Map 64 bits to 64 others that look unrelated. Only 0 gives 0."""
    bits = bits ^ (bits >> _HALF)
    for _ in range(3):
        bits = bits * _MULTIPLIER
        bits = bits ^ (bits >> _HALF)
    return bits


@jit
def sort_events(
    key: Array, event_bin: Array, bins: int, subsamples: int, subsample: Array, row: Array
) -> None:
    """Spread 64-bit keys evenly over the subsamples. A ``row`` is that and the bin, or -1."""
    for e in range(len(key)):
        subsample[e] = ((scramble(key[e]) >> _HALF) * np.uint64(subsamples)) >> _HALF
        row[e] = event_bin[e] + bins * subsample[e] if event_bin[e] >= 0 else -1


@jit
def hash_angles(offsets: Array, cos: Array, sin: Array, chosen: Array, totals: Array) -> None:
    """Set the rows of ``totals`` to a hash of each event's chosen angles, and to their number."""
    for e in range(len(offsets) - 1):
        total = count = np.uint64(0)
        for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
            # Coarse enough that rounding, which differs between phi and (px, py), does not show.
            level = np.int32(cos[j] * 1299709.31 + sin[j] * 746773.17 + 4e6)
            if chosen[j]:
                bits = np.uint64(np.uint32(level)) * _MULTIPLIER
                total += bits ^ (bits >> _HALF)
                count += np.uint64(1)
        totals[0, e], totals[1, e] = scramble(total), count


@jit
def draw(offsets: Array, key: Array, wanted: Array, backwards: bool, chosen: Array) -> None:
    """Narrow ``chosen`` down to a random subset of ``wanted[event]`` tracks.

    The numbers come from the sequence that the event's key seeds. Reading it ``backwards`` gives a
    choice that is independent of the other.
    """
    for e in range(len(key)):
        candidates = chosen[offsets[e] : offsets[e + 1]]
        available = 0
        for j in range(len(candidates)):
            available += candidates[j]
        left, missing = available, wanted[e]
        for j in range(len(candidates)):
            if candidates[j]:
                number = -left if backwards else available - left + 1
                bits = scramble(key[e] + np.uint64(number) * _MULTIPLIER)
                candidates[j] = float(bits >> np.uint64(11)) / 2.0**53 * left < missing
                missing -= candidates[j]
                left -= 1
