"""From the sums of the event-plane method to observed flow and resolutions, replica by replica."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from anisoflow.estimate import jackknife
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.estimate.series import Array
from anisoflow.methods.resolution import chi_squared, resolution

PRODUCT = 6


def product(a: Any, a_weight: Any, b: Any, b_weight: Any) -> list[Any]:
    """Return the six doubles that correlate two vectors: a.b, their means, and the weight."""
    mean_a, mean_b = a * b_weight, b * a_weight
    return [
        (a * b.conjugate()).real,
        mean_a.real,
        mean_a.imag,
        mean_b.real,
        mean_b.imag,
        a_weight * b_weight,
    ]


@dataclass
class Planes:
    """One harmonic, by its position in the sums, with the event plane or the scalar product."""

    sample: Sample
    harmonic: int
    scalar_product: bool
    subtract: bool
    notes: list[str] = field(default_factory=list, kw_only=True)

    def _correlation(self, sums: Array) -> Array:
        means = ratio(sums[..., :-1], sums[..., -1:])
        return means[..., 0] - self.subtract * (means[..., 1:3] * means[..., 3:5]).sum(axis=-1)

    @cached_property
    def _between(self) -> Array:
        return self.sample.event("between")[..., self.harmonic, int(self.scalar_product), :]

    @cached_property
    def _product(self) -> Array:
        """The correlation of the two sub-events."""
        return self._correlation(self._between)

    @cached_property
    def _observed(self) -> Array:
        """The correlation of each side's reference tracks with their plane, as [..., side]."""
        sums = self.sample.event("observed")[..., self.harmonic, :, int(self.scalar_product), :]
        return self._correlation(sums)

    @cached_property
    def _imbalance(self) -> Array:
        """R_b / R_a, taking the flow to be the same on both sides. It is 1 for random halves."""
        imbalance = ratio(self._observed[..., 0], self._observed[..., -1])
        # Noise can give two weak correlations opposite signs, which says nothing of the sides.
        return np.where(imbalance > 0, imbalance, 1)

    @cached_property
    def anisotropy(self) -> Array:
        """The length of the mean direction of the planes, where it stands out from the noise."""
        means = ratio(self._between[..., 1:5], self._between[..., 5:])[0]
        length = np.sqrt((means.reshape(*means.shape[:-1], 2, 2) ** 2).sum(axis=-1)).max(axis=-1)
        return np.where(length**2 * self.sample.total("populated") > 25, length, 0)

    def chi_squared(self) -> tuple[Array, Array]:
        """Return chi^2 of each sub-event, from R_a R_b = <cos n(Psi_a - Psi_b)>."""
        product = self._product
        return chi_squared(product / self._imbalance), chi_squared(product * self._imbalance)

    def resolution_squared(self) -> Array:
        """Return the square of what the observed flow is divided by. Noise can make it negative."""
        product = self._product
        if self.scalar_product or self._observed.shape[-1] == 2:
            return product
        whole = 2 * chi_squared(product)
        return np.sign(whole) * resolution(np.sqrt(np.abs(whole))) ** 2

    def _levelled(self, observed: Array, weights: Array, imbalance: Array) -> Array:
        """Average the sides, as if both planes had the geometric mean of their resolutions."""
        if observed.shape[-1] == 1:
            return observed[..., 0]
        factors = np.stack([imbalance**-0.5, imbalance**0.5], axis=-1)
        terms = np.where(weights == 0, 0, weights * observed * factors)
        return ratio(terms.sum(axis=-1), weights.sum(axis=-1))

    def observed_flow(self) -> Array:
        """Return the flow of the reference tracks, not yet divided by the resolution."""
        return self._levelled(self._observed, np.ones(self._observed.shape), self._imbalance)

    def observed_differential_flow(self) -> tuple[Array, Array]:
        """Return the same for the particles of interest, and its denominator."""
        cells = self.sample.track_cell.view(self.sample.track_cells, "observed")
        sums = jackknife.replicas(cells[..., self.harmonic, :, int(self.scalar_product), :])
        imbalance = self.sample.over_tracks(self._imbalance)
        weights = sums[..., -1]
        return self._levelled(self._correlation(sums), weights, imbalance), weights.sum(axis=-1)
