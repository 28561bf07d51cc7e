"""The three stages of a calibration, of which each needs one pass over the events.

A stage has sums in each bin, makes numbers of them, and applies those. NaN marks a bin without.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from anisoflow.tracks.flat import Array

#: The steps that one pass serves. The mean and the covariance are measured together.
STAGES = {
    "gains": ("equalise",),
    "moments": ("recentre", "twist", "rescale"),
    "flattening": ("flatten",),
}
#: A calibration from N events changes their flow by about 1 / N.
FEWEST_EVENTS = 30
FLATTENING_TERMS = 12
_ORDERS = np.arange(1, FLATTENING_TERMS + 1)


def direction(vector: Array) -> Array:
    """Return Q / |Q|, and 0 for 0."""
    length = np.abs(vector)
    return vector * (1 / np.where(length == 0, 1, length))


def terms(stage: str, vector: Array) -> Iterator[Array]:
    """Give what each event adds to the sums of its bin, after a 1 that counts it."""
    if stage == "moments":
        x, y = vector.real, vector.imag
        yield from (x, y, x * x, y * y, x * y)
        return
    power = unit = direction(vector)
    for _ in _ORDERS:
        yield from (power.real, power.imag)
        power = power * unit


def size(stage: str) -> int:
    return 1 + sum(1 for _ in terms(stage, np.zeros(0, complex)))


def solved(stage: str, sums: Array, steps: Collection[str]) -> Array:
    """Return the numbers to apply, from sums that are [bin, sum] and start with the events."""
    means = sums[:, 1:] / np.where(sums[:, :1] < FEWEST_EVENTS, np.nan, sums[:, :1])
    if stage == "gains":
        return _gains(means)
    return _linear(means, steps) if stage == "moments" else means


def _gains(signals: Array) -> Array:
    """Bring each channel's mean signal to the mean of the live ones. A dead one gets 0."""
    live = signals > 0
    level = np.sum(signals, axis=1, where=live) / np.maximum(live.sum(axis=1), 1)
    gains = np.divide(level[:, None], signals, out=np.zeros_like(signals), where=live)
    return np.where(live.any(axis=1, keepdims=True), gains, np.nan)


def _linear(moments: Array, steps: Collection[str]) -> Array:
    """Return the mean, then the rows of the twist's matrix, then the factors of the rescaling.

    Twist and rescaling together are W = C^(-1/2). The twist is W with its rows scaled to a unit
    diagonal, which leaves x and y uncorrelated; the rescaling then gives each a variance of 1.
    """
    x, y = (moments[:, :2] * ("recentre" in steps)).T
    xx, yy, xy = moments[:, 2] - x * x, moments[:, 3] - y * y, moments[:, 4] - x * y
    determinant = xx * yy - xy * xy
    # Vectors that lie on one line, to rounding, cannot be made round.
    sound = determinant > 1e-12 * (moments[:, 2] + moments[:, 3]) * (xx + yy)
    root = np.sqrt(np.where(sound, determinant, np.nan))
    a, b = -xy / (yy + root), -xy / (xx + root)
    if "twist" not in steps:
        a = b = 0 * root
    scales = (xx + 2 * a * xy + a * a * yy) ** -0.5, (yy + 2 * b * xy + b * b * xx) ** -0.5
    return np.stack([x, y, a, b, *scales], axis=1)


def applied(step: str, vector: Array, numbers: Array) -> Array:
    """Return the vectors after one step. ``numbers`` is [event, number]."""
    if step == "flatten":
        power = unit = direction(vector)
        turn = np.zeros(len(vector))
        for k in _ORDERS:
            cosine, sine = numbers[:, 2 * k - 2], numbers[:, 2 * k - 1]
            turn += 2 / k * (cosine * power.imag - sine * power.real)
            power = power * unit
        return vector * np.exp(1j * turn)
    x, y = vector.real, vector.imag
    mean_x, mean_y, a, b, scale_x, scale_y = numbers.T
    if step == "recentre":
        return (x - mean_x) + 1j * (y - mean_y)
    if step == "twist":
        return (x + a * y) + 1j * (y + b * x)
    return x * scale_x + 1j * (y * scale_y)


def needed(numbers: Array, steps: Collection[str]) -> Array:
    """Return those of a stage's numbers that these steps use."""
    return numbers[:, :2] if list(steps) == ["recentre"] else numbers
