"""From pairs in (delta eta, delta phi) to per-trigger yields, and the template fit.

Every array starts with the jackknife's replicas, and then has the bins of the accumulator.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anisoflow.estimate.cosines import ROUNDING, cosines, fit_cosines
from anisoflow.estimate.sample import ratio
from anisoflow.estimate.series import Array

_NEAR_SIDE = 1.2  # radians
_SIGNIFICANT = 3  # standard deviations


class Pairs(NamedTuple):
    """Pairs as [..., |delta eta|, delta phi], and the triggers as [..., 1, 1]. They all add."""

    same: Array
    #: From different events, scaled to as many as ``same``.
    mixed: Array
    triggers: Array

    @classmethod
    def mixing(cls, same: Array, unmixed: Array, triggers: Array, partners: Array) -> Pairs:
        """Mix every event with every other, from the sums of their maps in (eta, phi).

        ``unmixed`` is what the product of those sums holds of pairs within one event.
        """
        rows, bins = same.shape[-2:]
        first, second = np.fft.rfft(triggers).conj(), np.fft.rfft(partners)
        waves = np.empty_like(first)
        for apart in range(rows):
            low, high = np.s_[..., : rows - apart, :], np.s_[..., apart:, :]
            waves[..., apart, :] = (first[low] * second[high]).sum(axis=-2)
            if apart:
                waves[..., apart, :] += (first[high] * second[low]).sum(axis=-2)
        every = _folded(np.fft.irfft(waves, bins))
        same, mixed = _folded(same), every - _folded(unmixed)
        mixed[np.abs(mixed) <= ROUNDING * _total(np.abs(every))] = 0
        # A bin of one event has nothing to mix with, and must not add its pairs to others'.
        usable = _total(mixed) != 0
        scale = np.where(usable, ratio(_total(same), _total(mixed)), 0)
        return cls(same * usable, mixed * scale, _total(triggers) * usable)

    def uniform(self) -> Pairs:
        """Return the pairs with mixed ones that depend on delta eta alone."""
        flat = self.mixed.mean(axis=-1, keepdims=True)
        return self._replace(mixed=np.broadcast_to(flat, self.mixed.shape))

    def summed(self, dimension: int, chosen: slice = slice(None)) -> Pairs:
        """Add some bins of one dimension, which stays with a length of 1."""
        index = (*[slice(None)] * dimension, chosen)
        return Pairs(*(part[index].sum(axis=dimension, keepdims=True) for part in self))

    def _projected(self, rows: slice) -> tuple[Array, Array]:
        """Return C(delta phi) over these rows, and the mixed pairs per trigger and radian."""
        same, mixed = (part[..., rows, :].sum(axis=-2) for part in (self.same, self.mixed))
        level = ratio(mixed.sum(axis=-1, keepdims=True), 2 * np.pi * self.triggers[..., 0])
        return ratio(same, mixed), level

    def per_trigger(self, rows: slice) -> Array:
        """Return Y(delta phi), the pairs of these rows per trigger and radian."""
        correlation, level = self._projected(rows)
        return correlation * level

    def jet_yield(self, short_range: slice, long_range: slice) -> Array:
        """Return the near-side pairs per trigger that the short range has beyond the long one."""
        short, level = self._projected(short_range)
        excess = level * (short - self._projected(long_range)[0])
        width = 2 * np.pi / excess.shape[-1]
        angle = np.arccos(cosines([1], excess.shape[-1])[0])
        near, between = angle < _NEAR_SIDE, (angle >= _NEAR_SIDE) & (angle <= np.pi - _NEAR_SIDE)
        baseline = excess[..., between].mean(axis=-1, keepdims=True)
        return np.asarray((excess[..., near] - baseline).sum(axis=-1) * width)


def _folded(pairs: Array) -> Array:
    """Average the two signs of delta phi."""
    return (pairs + np.roll(pairs[..., ::-1], 1, axis=-1)) / 2


def _total(pairs: Array) -> Array:
    return np.asarray(pairs.sum(axis=(-2, -1), keepdims=True))


def _variance(replicas: Array) -> Array:
    return np.asarray((len(replicas) - 2) * replicas[1:].var(axis=0))


def significant(replicas: Array) -> Array:
    """Tell where a value is far enough from zero to be divided by."""
    return np.asarray(replicas[0] ** 2 > _SIGNIFICANT**2 * _variance(replicas))


class Template(NamedTuple):
    """The fit Y = F Y_low + G (1 + 2 sum of vnn cos(n delta phi) over n >= 2)."""

    #: [..., n]: G, zero, and then 2 G vnn.
    amplitudes: Array
    #: F Y_low + G, and the whole fit.
    pedestal: Array
    curve: Array
    #: Per degree of freedom, and without replicas.
    chi2: Array

    @classmethod
    def fit(cls, high: Array, low: Array, highest: int) -> Template:
        """Fit the yield ``high`` with harmonics up to ``highest``.

        The cosines take up their own harmonics, so F comes from the rest: the first, and those
        above ``highest``. The chi-squared has the errors of both yields (Deming's regression),
        since noise in the low one would otherwise lower F.
        """
        bins, free = high.shape[-1], [0, *range(2, highest + 1)]
        waves, defined = cosines(free, bins), np.isfinite(high + low)
        masked = [np.where(defined, values, np.nan) for values in (high, low)]
        fits = [fit_cosines(values, free) for values in masked]
        y, x = (np.where(defined, v - fit @ waves, 0) for v, fit in zip(masked, fits, strict=True))
        noise_ratio = ratio(_variance(y).sum(axis=-1), _variance(x).sum(axis=-1))
        excess, product = (noise_ratio[..., None] * x**2 - y**2).sum(axis=-1), (x * y).sum(axis=-1)
        root = np.sqrt(excess**2 + 4 * noise_ratio * product**2)
        scale = ratio(2 * noise_ratio * product, excess + root)[..., None]
        ridge = fits[0] - scale * fits[1]

        # Harmonics have nearly independent errors, which bins of delta phi do not.
        left = (y - scale[0] * x) @ cosines([1, *range(highest + 1, bins // 2 + 1)], bins).T
        chi2 = ratio(left[0] ** 2, _variance(left)).sum(axis=-1) / (left.shape[-1] - 1)
        amplitudes = np.insert(ridge, 1, 0, axis=-1)
        return cls(amplitudes, scale * low + ridge[..., :1], scale * low + ridge @ waves, chi2)
