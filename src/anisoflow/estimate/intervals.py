"""Intervals of quantities that do not fluctuate as Gaussians, from those that do."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from anisoflow.estimate.series import Array

if TYPE_CHECKING:
    from anisoflow.estimate.estimate import Estimate

Ends = tuple[Array, Array]

#: A divisor that is known to this fraction leaves the two sides alike to about as much.
_STEADY = 0.1
_ANGLES = np.linspace(0, np.pi, 49)


def symmetric(estimate: Estimate, sigmas: float) -> Ends:
    reach = sigmas * estimate.error
    return estimate.value - reach, estimate.value + reach


def of_root(power: Estimate, root: int, sigmas: float) -> Ends:
    reach = np.where(power.value + sigmas * power.error > 0, sigmas * power.error, np.nan)
    low, high = np.maximum(power.value - reach, 0), np.maximum(power.value, 0) + reach
    return low ** (1 / root), high ** (1 / root)


def of_mean_root(mean: Estimate, ceiling: Estimate, sigmas: float) -> Ends:
    """The ``ceiling`` is the root of the mean, above which the mean of the roots cannot truly lie.

    A mean of noisy roots is defined only if all came out positive, and is then too high.
    """
    (low, high), (least, most) = symmetric(mean, sigmas), ceiling.interval(sigmas)
    is_one_bin = np.isclose(ceiling.value, mean.value, rtol=1e-9, atol=0)
    low = np.where((least == 0) | (least < low) | is_one_bin, least, low)
    return low, np.where(is_one_bin, most, np.where(least == 0, np.fmax(most, high), high))


def of_quotient(quotient: Estimate, base: Estimate, exponent: float, sigmas: float) -> Ends:
    """Return the extremes of x / base^exponent on the ellipse of x and base, as Fieller does.

    An end is infinite where the base may be zero.
    """
    ends, value = symmetric(quotient, sigmas), quotient.value
    with np.errstate(all="ignore"):
        unsteady = sigmas * base.error / base.value > _STEADY
        if not np.any(unsteady):
            return ends
        base = base._on(quotient.axes)
        noise = sigmas * base.error / base.value
        # How far the quotient moves with the base, and how far by itself.
        shared = sigmas * quotient._uncertainty.shared(base._uncertainty) / base.error
        own = np.sqrt(np.maximum((sigmas * quotient.error) ** 2 - shared**2, 0))
        low, high = value, value
        for angle in _ANGLES:
            u = np.maximum(np.cos(angle), -1 / noise)
            x = value + (shared + exponent * value * noise) * u
            divisor = np.where(u * noise > 1e-9 - 1, 1 + u * noise, 0) ** exponent
            reach = own * np.sqrt(1 - u**2)
            low, high = (
                np.minimum(low, (x - reach) / divisor),
                np.maximum(high, (x + reach) / divisor),
            )
    return np.where(noise > _STEADY, low, ends[0])[()], np.where(noise > _STEADY, high, ends[1])[()]
