"""Choices that look random, but depend on nothing except the event itself."""

from __future__ import annotations

import numpy as np

from anisoflow.kernels.block import Array
from anisoflow.kernels.jit import inner, jit

# An odd multiplier near 2^64 / golden ratio. Changing anything here regroups the events, so
# that old and new job files would add up to other errors than a single pass gives.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


@inner
def _stir(bits: np.uint64) -> np.uint64:
    bits *= _MULTIPLIER
    return bits ^ (bits >> _HALF)


@jit
def scramble(bits: np.uint64) -> np.uint64:
    """Map 64 bits to 64 others that look unrelated."""
    return _stir(_stir(_stir(bits ^ (bits >> _HALF))))


@jit
def random_fraction(key: np.uint64, draw: int) -> float:
    """Return the number ``draw`` of a sequence, uniform in [0, 1), that ``key`` seeds."""
    return float(scramble(key + np.uint64(draw + 1) * _MULTIPLIER) >> np.uint64(11)) / 2.0**53


@inner
def _hash_angles(direction: Array, chosen: Array) -> np.uint64:
    total = np.uint64(0)
    for j in range(len(direction)):
        # Coarse enough that rounding, which differs between phi and (px, py), does not show.
        level = np.int64(direction[j].real * 1299709.31 + direction[j].imag * 746773.17 + 4e6)
        total += _stir(np.uint64(level * chosen[j]))
    return total


@jit
def hash_events(offsets: Array, direction: Array, reference: Array, poi: Array, key: Array) -> None:
    """Hash the angles of each event's reference tracks, or if it has none, of the others."""
    for e in range(len(key)):
        tracks = slice(offsets[e], offsets[e + 1])
        total = _hash_angles(direction[tracks], reference[tracks])
        key[e] = scramble(total if total else _hash_angles(direction[tracks], poi[tracks]))


@jit
def keep_random_subset(offsets: Array, key: Array, size: int, reference: Array, poi: Array) -> None:
    """Leave ``size`` reference tracks in each event, and no tracks in one that has fewer."""
    for e in range(len(key)):
        tracks = slice(offsets[e], offsets[e + 1])
        candidates = reference[tracks]
        left, wanted = candidates.sum(), size
        if left < size:
            candidates[:] = False
            poi[tracks] = False
        for j in range(len(candidates)):
            if candidates[j]:
                # Negative draws: the flow methods use the positive ones of the same key.
                candidates[j] = random_fraction(key[e], -1 - left) * left < wanted
                wanted -= candidates[j]
                left -= 1


@jit
def subsample_of(key: Array, subsamples: int, subsample: Array) -> None:
    """Spread 64-bit keys evenly over the subsamples."""
    for e in range(len(key)):
        subsample[e] = ((scramble(key[e]) >> _HALF) * np.uint64(subsamples)) >> _HALF
