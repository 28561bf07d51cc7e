"""The delete-one jackknife over subsamples of events.

A stack of *replicas* has the value from all events first, and then one value for each subsample,
from all events but that subsample's.
"""

from __future__ import annotations

import numpy as np

from anisoflow.estimate.series import Array


def replicas(sums: Array) -> Array:
    """Return the replicas of sums whose first dimension is the subsample."""
    sums = np.ascontiguousarray(sums)
    stack = np.zeros((len(sums) + 1, *sums.shape[1:]), dtype=sums.dtype)
    # Adding the others, not subtracting the one: at high order a single event can outweigh
    # the rest by more than a double's precision.
    for group in range(1, len(sums)):
        stack[group + 1] = stack[group] + sums[group - 1]
    for group in reversed(range(len(sums))):
        stack[group + 1] += stack[0]
        stack[0] += sums[group]
    return stack


def deviations(stack: Array, used: Array) -> Array:
    """Return one term per subsample, whose squares add up to the variance.

    That is sqrt((g - 1) / g) (replica - mean of the replicas), over the g subsamples that are
    ``used``. A term is NaN if its replica is, or if there is no other subsample.
    """
    shifts = np.where(used, stack[1:] - stack[0], 0)
    groups, finite = used.sum(axis=0), np.isfinite(shifts)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.where(finite, shifts, 0).sum(axis=0) / (finite & used).sum(axis=0)
        scale = np.where(groups > 1, np.sqrt(1 - 1 / groups), np.nan)
        return np.where(used, np.where(finite, shifts - mean, np.nan) * scale, 0)


def bias(stack: Array, sizes: Array) -> Array:
    """Return the part of the value that falls as one over the number of events.

    It is the sum of (1 - n / N) (replica - value), over subsamples that hold n of the N events.
    """
    shifts = stack[1:] - stack[0]
    kept = 1 - sizes / np.maximum(sizes.sum(axis=0), 1)
    return np.asarray((kept * np.where(np.isfinite(shifts), shifts, 0)).sum(axis=0))


def error(stack: Array, used: Array) -> Array:
    """Return the standard error; for a complex quantity, of both parts in quadrature."""
    return np.sqrt((np.abs(deviations(stack, used)) ** 2).sum(axis=0))
