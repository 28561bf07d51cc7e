"""The acceptance correction of the cumulants: what they are expected to be in a given detector.

All booked harmonics are solved together, at one order at a time, as in the paper's Appendix C.
"""

from __future__ import annotations

from functools import cached_property, partial
from math import factorial

import numpy as np

from anisoflow.cells.cumulants import Correlator
from anisoflow.estimate import jackknife, series
from anisoflow.estimate.acceptance import Acceptance
from anisoflow.estimate.detector import Seen, modulations, powers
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

# The errors of differential flow are linear, as those of uncorrected flow are. For its slope by
# the reference flow, that flow's replicas are moved this far from the central value.
_SHRINK = 1e-3
_ALIGNMENT = ((1,), (2,), (1, 1), (2, -1), (2, -1, -1))


def _expected_powers(seen: Seen, k: int) -> Array:
    """Return what the uncorrected v{2k}^(2k) would be, as [case, harmonic]."""
    return series.cumulant(seen.moments(seen.harmonics, k + 1, k + 1), k) / series.response(k)


def _differential_kernels(seen: Seen, equations: list[Correlator], k: int) -> Array:
    """Return the kernels of d{2k+m+1} for :class:`ParticleFlow`."""
    planes = np.array([seen.phases[seen.harmonics.index(c.n)] ** (c.p // c.n) for c in equations])
    basis = modulations([c.p for c in equations], planes)[1].T / planes.shape[1]
    sizes = 2 * k + 1 + max(c.p // c.n for c in equations)
    kernels = np.zeros((len(seen.weight), len(equations) + 1, sizes, basis.shape[1]), dtype=complex)
    kernels[:, -1] = np.stack([seen.weight**r @ basis for r in range(sizes)], axis=1)
    for i, c in enumerate(equations):
        m = c.p // c.n
        shape = (k + 1, k + m + 1)
        z = powers(seen.vector(c.n), shape[1])
        means = np.stack([(z[:, a] * z[:, b].conj()) @ basis for a, b in np.ndindex(shape)], axis=1)
        means = means.reshape(len(z), *shape, -1) / series.orderings(*shape)[..., None]
        degree = np.indices(shape).sum(axis=0)
        moments = ratio(means[..., 0], kernels[:, -1, degree, 0].real)
        terms = means * series.differential_factors(moments, k, m)[..., None]
        for a, b in np.ndindex(shape):
            kernels[:, i, a + b] += terms[:, a, b]
    return kernels


class Correction:
    """Corrected cumulants, from a given acceptance or else from the measured one."""

    def __init__(self, moments: Moments, given: Acceptance | None) -> None:
        self._moments, self._given = moments, given
        self._sample, self._booking = moments.sample, moments.booking
        self._harmonics = self._booking.harmonics
        #: The reference b_p, as [replica, *event bins, p].
        self.fourier = moments.azimuth
        if given is not None:
            b = given.coefficients(self._booking.highest_fourier).conj()
            self.fourier = np.broadcast_to(b, moments.azimuth.shape)
        events, tracks, squares = map(self._sample.total, ("populated", "tracks", "tracks_squared"))
        #: Whether all events of a bin have one multiplicity, which then cannot follow the plane.
        self.fixed_multiplicity = np.isclose(events * squares, tracks**2, 1e-13, 0) & (events > 0)
        self._counted = np.ravel(~self.fixed_multiplicity & (self._booking.estimator == "tuples"))

    def _by_bin(self, stack: Array) -> Array:
        """Flatten the event axes of a stack of replicas."""
        events = self._sample.used[0]
        return stack.reshape(len(stack), events.size, *stack.shape[1 + events.ndim :])

    @cached_property
    def _signs(self) -> Array:
        """The sign of each v by event bin: -1 for a v_2 that lies out of the plane of v_1."""
        signs = np.ones((2, len(self._counted), len(self._harmonics)))
        if not self._booking.shares_plane:
            return signs[0]
        signs[1, :, 1] = -1
        measured, misfits = self._by_bin(self._moments.alignment())[0], []
        for trial in signs:
            power, b = self._solve(1, trial)
            seen = Seen(self._harmonics, 3, b[0], trial * np.sqrt(power[0].clip(0)), self._counted)
            expected = alignment_cumulant(*(seen.correlator(*part) for part in _ALIGNMENT))
            misfits.append(np.nan_to_num(np.abs(expected - measured), nan=np.inf))
        return np.where((misfits[1] < misfits[0])[:, None], signs[1], signs[0])

    def _solve(self, k: int, signs: Array) -> Solution:
        cumulants = [self._by_bin(self._moments.cumulant(n, k)) for n in self._harmonics]
        b = self._by_bin(self.fourier)
        # A cumulant is a small difference of moments that the acceptance has made large.
        largest = np.abs(b[0][:, self._harmonics]).max(axis=1, keepdims=True) ** (2 * k)
        measurement = Measurement(
            harmonics=self._harmonics,
            order=2 * k,
            expected=partial(_expected_powers, k=k),
            value=np.stack(cumulants, axis=-1) / series.response(k),
            rounding=1e-14 * factorial(2 * k) / abs(series.response(k)) * largest,
            b=b,
            b_is_measured=self._given is None,
            counted=self._counted,
            signs=signs,
        )
        return reference_flow(measurement)

    def cumulant(self, n: int, k: int) -> Array:
        """Return the replicas of the c_n{2k} that a perfect detector would have measured."""
        power = self._solve(k, self._signs).power[..., self._harmonics.index(n)]
        return series.response(k) * power.reshape(self.fourier.shape[:-1])

    def differential(self, correlator: Correlator, k: int, reference_k: int) -> Array:
        """Return the same for d{2k+m+1}, given the reference flow of order 2 ``reference_k``."""
        # v_2 has one plane, however it is measured; a higher harmonic's part along n's is new.
        shared = correlator.p == correlator.n or (correlator.p, correlator.n) == (2, 1)
        own = (c for c in self._booking.correlators if c.p == c.n)
        equations = [correlator, *(c for c in own if not (shared and c.p == correlator.p))]
        h = self._harmonics.index(correlator.n)
        v, b = self._nearby_reference(reference_k, h)
        solved = v[0][:, [self._harmonics.index(c.n) for c in equations]] != 0
        measured = np.stack([self._moments.differential(c, k) for c in equations], axis=-1)
        shape, flat = measured.shape[:-1], (*v.shape[:2], -1)
        if not measured.size:
            return np.zeros(shape)
        measured = np.where(solved[:, None], measured.reshape(*flat, len(equations)), 0)
        kernels = self._kernels(equations, k, v, b)

        poi = self._poi_fourier().reshape(len(solved), -1, b.shape[-1])
        flow = ParticleFlow([c.p for c in equations], kernels[0], poi, measured[0], solved)
        shift = np.einsum("sebf,ebf->seb", measured - measured[0], flow.by_measured)
        moved = (kernels - kernels[0]).reshape(flat).transpose(1, 2, 0) / _SHRINK
        by_kernels = flow.by_kernels.reshape(*flow.value.shape, moved.shape[1])
        shift += (by_kernels @ moved).real.transpose(2, 0, 1)
        if self._given is None:
            shift += self._poi_shift(flow.by_b.reshape(*shape[1:], b.shape[-1])).reshape(flat)

        m = correlator.p // correlator.n
        scale = series.differential_response(k, m) * v[..., h, None] ** (2 * k + m)
        corrected = (flow.value + shift) * scale[0] + flow.value * (scale - scale[0]) / _SHRINK
        return corrected.reshape(shape)

    def _nearby_reference(self, k: int, wanted: int) -> tuple[Array, Array]:
        """Return v and b, with the replicas moved close to the central value."""
        solution = self._solve(k, self._signs)
        power, b = (stack[0] + _SHRINK * (stack - stack[0]) for stack in solution)
        # A harmonic whose reference flow is lost in the noise cannot be separated: it is solved
        # for if it is the one wanted, and otherwise taken as zero.
        noise = jackknife.error(solution.power, self._by_bin(self._sample.used)[..., None])
        noise[:, wanted] = 0
        flowing = power[0] > 2 * np.nan_to_num(noise)
        return self._signs * np.where(flowing, power, 0).clip(0) ** (0.5 / k), b

    def _kernels(self, equations: list[Correlator], k: int, v: Array, b: Array) -> Array:
        order = 2 * k + 1 + max(c.p // c.n for c in equations)
        counted = np.tile(self._counted, len(v))
        cases = b.reshape(len(counted), -1), v.reshape(len(counted), -1), counted
        runs = batches(len(counted), self._harmonics, order)
        seen = (Seen(self._harmonics, order, *(part[run] for part in cases)) for run in runs)
        kernels = np.concatenate([_differential_kernels(each, equations, k) for each in seen])
        return kernels.reshape(*v.shape[:2], *kernels.shape[1:])

    def _poi_fourier(self) -> Array:
        """Return b'_p as [*event bins, p] if it is given, or else [*all bins, p]."""
        if self._given is not None:
            b = (self._given.poi or self._given).coefficients(self._booking.highest_fourier)
            return np.broadcast_to(b.conj(), self.fourier.shape[1:])
        weight = self._moments.particle_tuples[0][0, 0, 0, ..., None]
        sums = self._moments.particle_sums(0, "azimuth").sum(axis=0)
        return ratio(np.concatenate([weight, sums], axis=-1), weight)

    def _poi_shift(self, slope: Array) -> Array:
        """Return the change in each replica of the real part of the sum of slope times b'_p."""
        sums = np.einsum("...p,...p", self._moments.particle_sums(0, "azimuth"), slope[..., 1:])
        stack = ratio(jackknife.replicas(sums.real), self._moments.particle_tuples[0][0, 0])
        return stack - stack[0]
