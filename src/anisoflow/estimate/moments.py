"""From the sums of the cumulant method to moments and cumulants, replica by replica."""

from __future__ import annotations

from dataclasses import dataclass, field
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
    _differentials: dict[tuple[Correlator, int], Array] = field(default_factory=dict, init=False)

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
    def particle_tuples(self) -> list[Array]:
        """The replicas of each side's tuples, with the slot first."""
        tuples = (self.particle_sums(side, "tuples") for side in range(self.booking.sides))
        return [np.moveaxis(jackknife.replicas(t), (-2, -1), (0, 1)).copy() for t in tuples]

    def _particle_term(self, side: int, correlator: Correlator, k: int, l: int) -> Array:
        """Return the x^k y^l term of g', not yet divided by its tuples."""
        if not (k or l):
            return jackknife.replicas(self.particle_sums(side, "azimuth")[..., correlator.p - 1])
        column = correlator.column + k * correlator.width + l - 1
        return jackknife.replicas(self.particle_sums(side, "series")[..., column])

    def of_side(self, side: int, correlator: Correlator, k: int) -> Array:
        """Return d{2k+m+1} of the particles on one side."""
        m, moments = correlator.p // correlator.n, self.reference(correlator.n)
        # Seen from the second side, x and y change places.
        seen = np.swapaxes(moments, -2, -1).conj() if side else moments
        factors = self.sample.over_tracks(series.differential_factors(seen, k, m))
        cumulant = np.zeros(self.particle_tuples[side].shape[2:])
        for a, b in np.ndindex(k + 1, k + m + 1):
            if b == a + m or not self.uniform:
                term = self._particle_term(side, correlator, a, b)
                term *= factors[..., a, b]
                slot = (0, 0) if self.per_event else self.booking.slot(a, b)
                cumulant += ratio(term.real, self.particle_tuples[side][slot])
        return cumulant

    def differential(self, correlator: Correlator, k: int) -> Array:
        """Return d{2k+m+1}. Two sub-events are averaged, with their tuples as weights."""
        if (correlator, k) not in self._differentials:
            slot = self.booking.slot(k, k + correlator.p // correlator.n)
            tuples = [counts[slot] for counts in self.particle_tuples]
            total = sum(
                np.where(count == 0, 0, count * self.of_side(side, correlator, k))
                for side, count in enumerate(tuples)
            )
            self._differentials[correlator, k] = ratio(total, sum(tuples))
        return self._differentials[correlator, k]

    def lowest_tuples(self, correlator: Correlator) -> Array:
        """Return what the lowest order is divided by."""
        slot = (0, 0) if self.per_event else self.booking.slot(0, correlator.p // correlator.n)
        return np.sum([counts[slot] for counts in self.particle_tuples], axis=0)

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
