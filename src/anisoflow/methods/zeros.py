"""The search for Lee-Yang zeros. Its grid is part of the job file format."""

from __future__ import annotations

import numpy as np

from anisoflow.estimate import jackknife
from anisoflow.estimate.series import Array

J01 = 2.404825557695773  # the first zero of J_0

#: n theta takes this many values in [0, pi). With G(-r) = conj G(r) that covers the circle.
ANGLES = 5
DIRECTIONS = np.exp(1j * np.pi * np.arange(ANGLES) / ANGLES)

#: Each doubling of r is cut into equal steps, so that exp(i r Q) follows by multiplication.
OCTAVES, STEPS = 12, 12
RADII = np.outer(2.0 ** np.arange(OCTAVES), 1 + np.arange(STEPS) / STEPS).ravel()
EDGES = np.convolve([1 - 1 / STEPS, *RADII, 2**OCTAVES], [0.5, 0.5], "valid")

#: M uncorrelated tracks have a zero too, at v = 1/M, behind which G reaches only 0.4^M.
FEWEST_TRACKS = 10

_SIGMAS = 4  # at three, one sample without flow in thirty would show a zero
_LEAST_NOISE = 0.25  # of G, times sqrt(events): few subsamples can understate it
_BISECTIONS = 50


def first_zero(generating: Array, used: Array, events: Array) -> tuple[Array, Array]:
    """Return the replicas of the first zero of G[replica, ..., r]; NaN where it is not significant.

    A replica's zero is one Newton step from that of all events, so it cannot jump to another.
    The same follow with a second step, which their errors do not need and their bias does.
    """
    from scipy.interpolate import CubicSpline

    value = np.nan_to_num(generating[0])
    negative = value < 0
    begun = np.logical_or.accumulate(negative, axis=-1)
    first_dip = begun & ~np.logical_or.accumulate(begun & ~negative, axis=-1)
    floor = _LEAST_NOISE / np.sqrt(np.where(events > 0, events, np.nan))
    noise = np.maximum(jackknife.error(generating, used[..., None]), floor[..., None])
    significant = (first_dip & (value < -_SIGMAS * noise)).any(axis=-1)

    interval = (negative.argmax(axis=-1) - 1).clip(0)
    pieces = np.moveaxis(CubicSpline(RADII, np.nan_to_num(generating), axis=-1).c, 1, -1)
    a, b, c, d = np.take_along_axis(pieces, interval[None, None, ..., None], axis=-1)[..., 0]
    low, high = np.zeros(interval.shape), np.diff(RADII)[interval]
    for _ in range(_BISECTIONS):
        x = (low + high) / 2
        above = ((a[0] * x + b[0]) * x + c[0]) * x + d[0] > 0
        low, high = np.where(above, x, low), np.where(above, high, x)
    slope = np.where(significant, (3 * a[0] * x + 2 * b[0]) * x + c[0], np.nan)

    def stepped(x: Array) -> Array:
        return np.asarray(x - (((a * x + b) * x + c) * x + d) / slope)

    return RADII[interval] + stepped(x), RADII[interval] + stepped(stepped(x))
