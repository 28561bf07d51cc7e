"""From the sums of the cumulant method to moments and cumulants, replica by replica."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anisoflow.cells.cumulants import Booking, Correlator
from anisoflow.estimate import jackknife, series
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.estimate.series import Array


@dataclass
class Moments:
    """The series g and g' of one estimator. Every result is a stack of jackknife replicas.

    ``uniform`` keeps only the moments that a perfect detector has. ``per_event`` is the "paper"
    estimator: it divides by the number of events, where the others divide by that of tuples.
    """

    sample: Sample
    booking: Booking
    uniform: bool
    per_event: bool

    @cached_property
    def _reference(self) -> Array:
        """g, as [replica, *event bins, harmonic, k, l]."""
        size = self.booking.degree + 1
        tuples = self.sample.event("tuples")
        counts = tuples[(..., *self.booking.slot(*np.indices((size, size))))]
        if self.per_event:
            counts = np.where(counts == 0, 0, tuples[..., :1, :1])
        moments = ratio(self.sample.event("series"), counts[..., None, :, :])
        return np.where(np.eye(size, dtype=bool), moments, 0) if self.uniform else moments

    def reference(self, n: int) -> Array:
        """Return g for harmonic n, as [replica, *event bins, k, l]."""
        return self._reference[..., self.booking.harmonics.index(n), :, :]

    def cumulant(self, n: int, k: int) -> Array:
        """Return c_n{2k}."""
        exponent: Array | float = 0.0
        if self.per_event:
            exponent = ratio(
                self.sample.event("event_weight"), self.sample.event("weighted_tracks")
            )
        return series.cumulant(self.reference(n), k, exponent)

    @cached_property
    def azimuth(self) -> Array:
        """The mean of exp(i p phi) over reference tracks, as [replica, *event bins, p]."""
        sums = self.sample.event("azimuth")
        return ratio(sums, sums[..., :1].real)

    def particle_sums(self, side: int, name: str) -> Array:
        """View one field of one side's differential sums, by subsample."""
        sides = self.sample.track_cell.view(self.sample.track_cells, "sides")
        return self.booking.side_cell.view(sides[..., side, :], name)

    @cached_property
    def _particle_tuples(self) -> list[Array]:
        """The replicas of each side's tuples, with the slot first."""
        tuples = (self.particle_sums(side, "tuples") for side in range(self.booking.sides))
        return [np.moveaxis(jackknife.replicas(t), (-2, -1), (0, 1)) for t in tuples]

    def _particle_moment(self, side: int, correlator: Correlator, k: int, l: int) -> Array:
        """Return the x^k y^l term of g'."""
        if k or l:
            column = correlator.column + k * correlator.width + l - 1
            sums = self.particle_sums(side, "series")[..., column]
        else:
            sums = self.particle_sums(side, "azimuth")[..., correlator.p - 1]
        slot = (0, 0) if self.per_event else self.booking.slot(k, l)
        return ratio(jackknife.replicas(sums), self._particle_tuples[side][slot])

    def differential(self, correlator: Correlator, k: int) -> Array:
        """Return d{2k+m+1}. Two sub-events are averaged, with their tuples as weights."""
        m, moments = correlator.p // correlator.n, self.reference(correlator.n)
        terms = [(a, b) for a, b in np.ndindex(k + 1, k + m + 1) if b == a + m or not self.uniform]
        total = weight = np.zeros(())
        for side in range(self.booking.sides):
            # Seen from the second side, x and y change places.
            seen = np.swapaxes(moments, -2, -1).conj() if side else moments
            factors = self.sample.over_tracks(series.differential_factors(seen, k, m))
            cumulant = sum(
                (factors[..., a, b] * self._particle_moment(side, correlator, a, b)).real
                for a, b in terms
            )
            tuples = self._particle_tuples[side][self.booking.slot(k, k + m)]
            total, weight = total + np.where(tuples == 0, 0, tuples * cumulant), weight + tuples
        return ratio(total, weight)

    def alignment(self) -> Array:
        """Return the measured :func:`alignment_cumulant`, as [replica, *event bins]."""
        tuples = self.sample.event("tuples")[..., 2:4, 0]
        pair, triplet = np.moveaxis(ratio(self.sample.event("alignment"), tuples), -1, 0)
        first, second = self.reference(1), self.reference(2)
        return alignment_cumulant(
            first[..., 1, 0], second[..., 1, 0], 2 * first[..., 2, 0], pair, triplet
        )


def alignment_cumulant(one: Array, two: Array, ones: Array, pair: Array, triplet: Array) -> Array:
    """Return the cumulant of exp i(2 phi_1 - phi_2 - phi_3), which flow makes v_2 v_1^2.

    The arguments are the means of exp(i ...) of phi, 2 phi, phi_1 + phi_2, 2 phi_1 - phi_2, and
    2 phi_1 - phi_2 - phi_3.
    """
    return triplet - 2 * pair * one.conj() - two * (ones - 2 * one**2).conj()
