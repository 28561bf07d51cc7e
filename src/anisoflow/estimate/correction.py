"""The acceptance correction of the cumulants: what they are expected to be in a given detector.

All booked harmonics are solved together, at one order at a time, as in the paper's Appendix C.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from math import factorial

import numpy as np

from anisoflow.cells.cumulants import Correlator
from anisoflow.estimate import jackknife, series
from anisoflow.estimate.acceptance import Acceptance
from anisoflow.estimate.detector import Detector, Sides, modulations
from anisoflow.estimate.inversion import (
    Measurement,
    ParticleFlow,
    Solution,
    batches,
    reference_flow,
)
from anisoflow.estimate.moments import Moments, alignment_cumulant
from anisoflow.estimate.sample import ratio
from anisoflow.estimate.series import Array
from anisoflow.estimate.survey import Survey, follows_the_plane

# The errors of differential flow are linear, as those of uncorrected flow are. For its slope by
# the reference flow, that flow's replicas are moved this far from the central value.
_SHRINK = 1e-3
_BEARABLE = 0.01  # as a share of v
_ALIGNMENT = ((1,), (2,), (1, 1), (2, -1), (2, -1, -1))


def _expected_powers(sides: Sides, k: int) -> Array:
    """Return what the uncorrected v{2k}^(2k) would be, as [case, harmonic]."""
    return series.cumulant(sides.moments(k + 1), k) / series.response(k)


def _differential_kernels(sides: Sides, side: int, equations: list[Correlator], k: int) -> Array:
    """Return the kernels of d{2k+m+1} for :class:`ParticleFlow`, for the particles of one side."""
    phases, harmonics = sides.seen[0].phases, sides.harmonics
    planes = np.array([phases[harmonics.index(c.n)] ** (c.p // c.n) for c in equations])
    basis = modulations([c.p for c in equations], planes)[1].T / planes.shape[1]
    widest = (k + 1, k + 1 + max(c.p // c.n for c in equations))
    # Tuples with equally many tracks from each side share a denominator.
    own, other = np.indices(widest)
    slot = own + other if len(sides.seen) == 1 else own * widest[1] + other

    def means(n: int, terms: list[tuple[int, ...]]) -> Array:
        x, y = sides.powers(side, n, widest[1])
        return np.stack([(x[:, a] * y[:, b].conj()) @ basis for a, b in terms], axis=1)

    tuples = means(0, list({slot[term]: term for term in np.ndindex(widest)}.values()))
    kernels = np.zeros((len(tuples), len(equations) + 1, *tuples.shape[1:]), dtype=complex)
    kernels[:, -1] = tuples
    for i, c in enumerate(equations):
        m = c.p // c.n
        shape = (k + 1, k + m + 1)
        terms = means(c.n, list(np.ndindex(shape))).reshape(len(tuples), *shape, -1)
        terms /= series.orderings(*shape)[..., None]
        moments = ratio(terms[..., 0], tuples[:, slot[:, : shape[1]], 0].real)
        terms *= series.differential_factors(moments, k, m)[..., None]
        for a, b in np.ndindex(shape):
            kernels[:, i, slot[a, b]] += terms[:, a, b]
    return kernels


class AcceptanceCorrection:
    """Corrected cumulants, from a given acceptance or else from the measured one."""

    def __init__(self, moments: Moments, survey: Survey, given: Acceptance | None) -> None:
        self._moments, self._given = moments, given
        self._sample, self._booking = moments.sample, moments.booking
        self._harmonics = self._booking.harmonics
        self._solutions: dict[int, Solution] = {}
        self._b_is_shifted = given is None and not survey.is_needed
        #: The reference tracks' acceptance, by replica and event bin.
        self.detector = survey.detector(moments.azimuth, given)
        self._scale = self._by_bin(survey.scale[None])[0]
        #: Whether all events of a bin have one multiplicity, which then cannot follow the plane.
        self.fixed_multiplicity = ~follows_the_plane(self._sample)
        self._counted = np.ravel(~self.fixed_multiplicity & (self._booking.estimator == "tuples"))

    def _by_bin(self, stack: Array) -> Array:
        """Flatten the event axes of a stack of replicas."""
        events = self._sample.used[0]
        return stack.reshape(len(stack), events.size, *stack.shape[1 + events.ndim :])

    @cached_property
    def _signs(self) -> Array:
        """The sign of each v by event bin: -1 for a v_2 that lies out of the plane of v_1."""
        signs = np.ones((2, len(self._counted), len(self._harmonics)))
        # The sign is read from unweighted tracks, which say nothing of a flow weight's.
        if not self._booking.shares_plane or self.detector.b.shape[-2] > 1:
            return signs[0]
        signs[1, :, 1] = -1
        measured, misfits = self._by_bin(self._moments.alignment())[0], []
        for trial in signs:
            power, detector = self._solve(1, trial)
            v = trial * np.sqrt(power[0].clip(0))
            (seen,) = Sides(self._harmonics, 3, detector.at(0), v, self._counted).seen
            expected = alignment_cumulant(*(seen.correlator(*part) for part in _ALIGNMENT))
            misfits.append(np.nan_to_num(np.abs(expected - measured), nan=np.inf))
        return np.where((misfits[1] < misfits[0])[:, None], signs[1], signs[0])

    def _solve(self, k: int, signs: Array) -> Solution:
        cumulants = [self._by_bin(self._moments.cumulant(n, k)) for n in self._harmonics]
        detector = Detector(*map(self._by_bin, self.detector))
        # A cumulant is a small difference of moments that the acceptance has made large.
        largest = np.abs(detector.means[0]).max(axis=(1, 2))[:, None] ** (2 * k)
        measurement = Measurement(
            harmonics=self._harmonics,
            order=2 * k,
            expected=partial(_expected_powers, k=k),
            value=np.stack(cumulants, axis=-1) / series.response(k) / self._scale ** (2 * k),
            rounding=1e-14 * factorial(2 * k) / abs(series.response(k)) * largest,
            detector=detector,
            b_is_shifted=self._b_is_shifted,
            counted=self._counted,
            signs=signs,
        )
        return reference_flow(measurement)

    def _solution(self, k: int) -> Solution:
        if k not in self._solutions:
            self._solutions[k] = self._solve(k, self._signs)
        return self._solutions[k]

    def shifted_by(self, n: int) -> list[int]:
        """Return the harmonics whose correlation in size with v_n may matter in c_n{4}.

        That is taken as zero. A share s of v_q^2 in c_n{2} brings 4 s SC(n, q) into c_n{4}, and SC
        is at most the product of the spreads of v_n^2 and v_q^2.
        """
        h, used = self._harmonics.index(n), self._by_bin(self._sample.used)[..., None]
        two, four = self._solution(1).power, self._solution(2).power
        variance = two**2 - four
        spread = np.where(variance[0] > 2 * jackknife.error(variance, used), variance[0], 0) ** 0.5
        response = Detector(*map(self._by_bin, self.detector)).at(0).response(self._harmonics)
        both = (response[:, 0, h] * response[:, -1, h].conj()).real
        share = np.add(*np.split(both, 2, axis=-1))
        reach = 4 * np.abs(ratio(share, share[:, h, None])) * spread * spread[:, h, None]
        bearable = np.maximum(jackknife.error(four, used), 4 * _BEARABLE * np.abs(four[0]))
        matters = (reach > bearable[:, h, None]).any(axis=0)
        return [q for q, found in zip(self._harmonics, matters, strict=True) if found and q != n]

    def cumulant(self, n: int, k: int) -> Array:
        """Return the replicas of the c_n{2k} that a perfect detector would have measured."""
        power = self._solution(k).power * self._scale ** (2 * k)
        shape = self.detector.b.shape[:-3]
        return series.response(k) * power[..., self._harmonics.index(n)].reshape(shape)

    def differential(self, correlator: Correlator, k: int, reference_k: int) -> Array:
        """Return the same for d{2k+m+1}, given the reference flow of order 2 ``reference_k``."""
        slot = self._booking.slot(k, k + correlator.p // correlator.n)
        tuples = [counts[slot] for counts in self._moments.particle_tuples]
        if not tuples[0].size:
            return np.zeros(tuples[0].shape)
        found = [self._one_side(side, correlator, k, reference_k) for side in range(len(tuples))]
        return found[0] if len(found) == 1 else mean_of_sides(found, tuples)

    def _one_side(self, side: int, correlator: Correlator, k: int, reference_k: int) -> Array:
        # v_2 has one plane, however it is measured; a higher harmonic's part along n's is new.
        shared = correlator.p == correlator.n or (correlator.p, correlator.n) == (2, 1)
        own = (c for c in self._booking.correlators if c.p == c.n)
        equations = [correlator, *(c for c in own if not (shared and c.p == correlator.p))]
        references = [self._harmonics.index(c.n) for c in equations]
        degrees = np.array([2 * k + c.p // c.n for c in equations])
        h, units = references[0], self._scale[:, references] ** degrees
        v, detector = self._nearby_reference(reference_k, h)
        solved = v[0][:, references] != 0
        measured = np.stack([self._moments.of_side(side, c, k) for c in equations], axis=-1)
        shape, flat = measured.shape[:-1], (*v.shape[:2], -1)
        measured = measured.reshape(*flat, len(equations)) / units[:, None]
        measured = np.where(solved[:, None], measured, 0)
        kernels = self._kernels(side, equations, k, v, detector)

        highest = detector.b.shape[-1]
        poi = self._poi_fourier(side).reshape(len(solved), -1, highest)
        flow = ParticleFlow([c.p for c in equations], kernels[0], poi, measured[0], solved)
        shift = np.einsum("sebf,ebf->seb", measured - measured[0], flow.by_measured)
        moved = (kernels - kernels[0]).reshape(flat).transpose(1, 2, 0) / _SHRINK
        by_kernels = flow.by_kernels.reshape(*flow.value.shape, moved.shape[1])
        shift += (by_kernels @ moved).real.transpose(2, 0, 1)
        if self._given is None:
            shift += self._poi_shift(side, flow.by_b.reshape(*shape[1:], highest)).reshape(flat)

        response = series.differential_response(k, correlator.p // correlator.n)
        scale = response * v[..., h, None] ** degrees[0] * units[:, :1]
        corrected = (flow.value + shift) * scale[0] + flow.value * (scale - scale[0]) / _SHRINK
        return corrected.reshape(shape)

    def _nearby_reference(self, k: int, wanted: int) -> tuple[Array, Detector]:
        """Return v and the detector, with the replicas moved close to the central value."""
        solution = self._solution(k)
        stacks = (solution.power, *solution.detector)
        power, *detector = (stack[0] + _SHRINK * (stack - stack[0]) for stack in stacks)
        # A harmonic whose reference flow is lost in the noise cannot be separated: it is solved
        # for if it is the one wanted, and otherwise taken as zero.
        noise = jackknife.error(solution.power, self._by_bin(self._sample.used)[..., None])
        noise[:, wanted] = 0
        flowing = power[0] > 2 * np.nan_to_num(noise)
        return self._signs * np.where(flowing, power, 0).clip(0) ** (0.5 / k), Detector(*detector)

    def _kernels(
        self, side: int, equations: list[Correlator], k: int, v: Array, detector: Detector
    ) -> Array:
        order = 2 * k + 1 + max(c.p // c.n for c in equations)
        counted = np.tile(self._counted, len(v))
        detector, flat = detector.reshaped(len(counted)), v.reshape(len(counted), -1)
        runs = batches(len(counted), self._harmonics, order)
        seen = (Sides(self._harmonics, order, detector.at(i), flat[i], counted[i]) for i in runs)
        kernels = np.concatenate([_differential_kernels(each, side, equations, k) for each in seen])
        return kernels.reshape(*v.shape[:2], *kernels.shape[1:])

    def _poi_fourier(self, side: int) -> Array:
        """Return b'_p as [*event bins, p] if it is given, or else [*all bins, p]."""
        if self._given is not None:
            b = (self._given.poi or self._given).coefficients(self._booking.highest_fourier)
            return np.broadcast_to(b.conj(), (*self._sample.used.shape[1:], len(b)))
        weight = self._moments.particle_tuples[side][0, 0, 0, ..., None]
        sums = self._moments.particle_sums(side, "azimuth").sum(axis=0)
        return ratio(np.concatenate([weight, sums], axis=-1), weight)

    def _poi_shift(self, side: int, slope: Array) -> Array:
        """Return the change in each replica of the real part of the sum of slope times b'_p."""
        sums = np.einsum("...p,...p", self._moments.particle_sums(side, "azimuth"), slope[..., 1:])
        stack = ratio(jackknife.replicas(sums.real), self._moments.particle_tuples[side][0, 0])
        return stack - stack[0]


def mean_of_sides(values: Sequence[Array], weights: Sequence[Array]) -> Array:
    """Average replicas over the sides. One with too few particles to be solved is left out."""
    solved = [np.isfinite(x).all(axis=0) for x in values]
    usable = [
        np.where(np.any(solved, axis=0), mine, np.isfinite(x[0]))
        for x, mine in zip(values, solved, strict=True)
    ]
    weight = np.where(np.expand_dims(usable, 1), weights, 0)
    return ratio(np.where(weight == 0, 0, weight * values).sum(axis=0), weight.sum(axis=0))
