"""The acceptance correction: the flow that would give the measured cumulants in this detector.

All booked harmonics are solved together, at one order at a time, as in the paper's Appendix C.
"""

from __future__ import annotations

from functools import cached_property
from math import factorial
from typing import Any, NamedTuple

import numpy as np

from anisoflow.cells.cumulants import Correlator
from anisoflow.estimate import jackknife, series
from anisoflow.estimate.acceptance import Acceptance
from anisoflow.estimate.detector import Seen, fourier_at, modulations, plane_phases, powers
from anisoflow.estimate.moments import Moments
from anisoflow.estimate.sample import ratio
from anisoflow.estimate.series import Array

_TRIAL_FLOW = 0.1
_WEAKEST_RESPONSE = 1e-7
_USUAL_STEPS, _MOST_STEPS = 20, 150
_CASES_AT_ONCE = 256
# Differential replicas are moved this far from the central value and scaled back, so that their
# errors are linear, as those of uncorrected flow are.
_SHRINK = 1e-3


class Solution(NamedTuple):
    """The reference flow at one order, as [replica, flat event bin, ...]."""

    power: Array
    """v^(2k) by harmonic. It continues linearly to negative values; NaN if there is no solution."""
    b: Array
    """The acceptance's coefficients."""


def _solve_linear(matrix: Array, target: Array) -> Array:
    """Solve many small systems, with NaN for the singular ones."""
    usable: Any = np.isfinite(matrix).all(axis=(-2, -1)) & np.isfinite(target).all(axis=-1)
    identity = np.eye(matrix.shape[-1])
    usable &= np.linalg.slogdet(np.where(usable[..., None, None], matrix, identity)).sign != 0
    solved = np.linalg.solve(np.where(usable[..., None, None], matrix, identity), target[..., None])
    return np.where(usable[..., None], solved[..., 0], np.nan)


class Correction:
    """Corrected cumulants, from a given acceptance or else from the measured one."""

    def __init__(self, moments: Moments, given: Acceptance | None) -> None:
        self._moments, self._given = moments, given
        self._sample, self._booking = moments.sample, moments.booking
        self._harmonics = self._booking.harmonics
        self._solutions: dict[int, Solution] = {}
        self._differential: dict[tuple[tuple[Correlator, ...], int, int], Array] = {}

    def _by_bin(self, stack: Array) -> Array:
        """Flatten the event axes of a stack of replicas."""
        events = self._sample.used[0]
        return stack.reshape(len(stack), events.size, *stack.shape[1 + events.ndim :])

    @cached_property
    def fourier(self) -> Array:
        """The reference b_p, as [replica, *event bins, p]."""
        measured = self._moments.azimuth
        if self._given is None:
            return measured
        return np.broadcast_to(
            self._given.coefficients(measured.shape[-1] - 1).conj(), measured.shape
        )

    @cached_property
    def fixed_multiplicity(self) -> Array:
        """Whether all events of a bin have one multiplicity, which then cannot follow the plane."""
        events, tracks, squares = map(self._sample.total, ("populated", "tracks", "tracks_squared"))
        return np.isclose(events * squares, tracks**2, rtol=1e-13, atol=0) & (events > 0)

    @cached_property
    def _counted(self) -> Array:
        return np.ravel(~self.fixed_multiplicity & (self._booking.estimator == "tuples"))

    @cached_property
    def _signs(self) -> Array:
        """The sign of each v by event bin: -1 for a v_2 that lies out of the plane of v_1."""
        signs = np.ones((2, len(self._counted), len(self._harmonics)))
        if not self._booking.shares_plane:
            return signs[0]
        signs[1, :, 1] = -1
        measured, misfits = self._by_bin(self._moments.alignment())[0], []
        for trial in signs:
            power, b = self._solve(1, trial, replicas=1)
            v = trial * np.sqrt(power[0].clip(0))
            seen = Seen(self._harmonics, plane_phases(self._harmonics, 3), b[0], v, self._counted)
            misfits.append(np.nan_to_num(np.abs(seen.alignment() - measured), nan=np.inf))
        return np.where((misfits[1] < misfits[0])[:, None], signs[1], signs[0])

    def _solution(self, k: int) -> Solution:
        if k not in self._solutions:
            self._solutions[k] = self._solve(k, self._signs, len(self.fourier))
        return self._solutions[k]

    def _response(self, k: int, phases: Array) -> Array:
        """Return d(uncorrected v_n^(2k)) / d(v_q^(2k)) as [event bin, n, q]; NaN if unstable."""
        b, count = self._by_bin(self.fourier)[0], len(self._harmonics)
        trials = (np.tile(_TRIAL_FLOW * alone, (len(b), 1)) for alone in np.eye(count))
        columns = [
            Seen(self._harmonics, phases, b, v, self._counted).flow_powers(k) for v in trials
        ]
        response = np.nan_to_num(np.stack(columns, axis=-1) / _TRIAL_FLOW ** (2 * k))
        weakest = np.linalg.svd(response, compute_uv=False)[:, -1]
        return np.where((weakest > _WEAKEST_RESPONSE)[:, None, None], response, np.nan)

    def _solve(self, k: int, signs: Array, replicas: int) -> Solution:
        phases = plane_phases(self._harmonics, 2 * k)
        cumulants = [self._by_bin(self._moments.cumulant(n, k)) for n in self._harmonics]
        measured = np.stack(cumulants, axis=-1) / series.response(k)
        response = self._response(k, phases)
        start = _solve_linear(response, measured)
        # Converge to well within the spread of the replicas.
        spread = np.nan_to_num(np.abs(start - start[0])).max(axis=0)
        tolerance = 1e-5 * spread + 1e-10 * np.abs(start[0]).max(axis=-1, keepdims=True)
        # If that stalls, settle for the rounding of moments that the acceptance has made large.
        offset = np.abs(self._by_bin(self.fourier)[0][:, self._harmonics]).max(
            axis=1, keepdims=True
        )
        rounding = 1e-14 * factorial(2 * k) / abs(series.response(k)) * offset ** (2 * k)
        rounding = rounding / np.abs(np.diagonal(response, axis1=1, axis2=2))

        power, b = start[:replicas].copy(), self._by_bin(self.fourier)[:replicas].copy()
        azimuth = b.copy()
        damping, last = np.ones_like(power), np.zeros_like(power)
        unsolved: Any = np.isfinite(power).all(axis=-1)
        for steps in range(_MOST_STEPS):
            if steps == _USUAL_STEPS:
                tolerance += rounding
            cases = np.argwhere(unsolved)
            for first in range(0, len(cases), _CASES_AT_ONCE):
                replica, e = cases[first : first + _CASES_AT_ONCE].T
                at = (replica, e)
                v = signs[e] * power[at].clip(0) ** (0.5 / k)
                seen = Seen(self._harmonics, phases, b[at], v, self._counted[e])
                negative = np.einsum("cnq,cq->cn", response[e], power[at].clip(max=0))
                step = _solve_linear(response[e], measured[at] - seen.flow_powers(k) - negative)
                shift = azimuth[at] - seen.azimuth() if self._given is None else 0 * b[at]
                damping[at] = np.minimum(damping[at] * np.where(step * last[at] < 0, 0.5, 1.2), 1)
                power[at] = np.where(power[at] > 1, np.nan, power[at] + damping[at] * step)
                b[at] += shift
                last[at] = step
                unsolved[at] = (np.abs(step) > tolerance[e]).any(axis=1) | (
                    np.abs(shift) > 1e-7
                ).any(axis=1)
        power[unsolved | np.isnan(power).any(axis=-1)] = np.nan
        return Solution(power, b)

    def cumulant(self, n: int, k: int) -> Array:
        """Return the replicas of the c_n{2k} that a perfect detector would have measured."""
        power = self._solution(k).power[..., self._harmonics.index(n)]
        return series.response(k) * power.reshape(self.fourier.shape[:-1])

    def differential(self, correlator: Correlator, k: int, reference_k: int) -> Array:
        """Return the same for d{2k+m+1}, given the reference flow of order 2 ``reference_k``."""
        own = [c for c in self._booking.correlators if c.p == c.n]
        # v_2 has one plane, however it is measured; a higher harmonic's part along n's is new.
        shared = correlator.p == correlator.n or (correlator.p, correlator.n) == (2, 1)
        equations = tuple(
            sorted({correlator, *(c for c in own if not (shared and c.p == correlator.p))})
        )
        key = (equations, k, reference_k)
        if key not in self._differential:
            self._differential[key] = self._solve_differential(*key)
        return self._differential[key][equations.index(correlator)]

    def _solve_differential(
        self, equations: tuple[Correlator, ...], k: int, reference_k: int
    ) -> Array:
        measured = np.stack([self._moments.differential(c, k) for c in equations])
        shape, replicas = measured.shape, len(self.fourier)
        measured = measured.reshape(len(equations), replicas, len(self._counted), -1)
        corrected = np.full_like(measured, np.nan)
        solution = self._solution(reference_k)
        sigma = jackknife.error(solution.power, self._by_bin(self._sample.used)[..., None])
        phases = plane_phases(self._harmonics, 2 * k + 1 + max(c.p // c.n for c in equations))
        for e, event_bin in enumerate(np.ndindex(self._sample.used.shape[1:])):
            power, b, d, poi = (
                stack[:1] + _SHRINK * (stack - stack[:1])
                for stack in (
                    solution.power[:, e],
                    solution.b[:, e],
                    np.moveaxis(measured[:, :, e], 0, -1),
                    self._poi_fourier(event_bin),
                )
            )
            # A harmonic whose reference flow is lost in the noise cannot be separated: it is
            # solved for if it is the one wanted, and otherwise taken as zero.
            clear = power[0] > 2 * np.nan_to_num(sigma[e])
            wanted = [self._harmonics.index(c.n) for c in equations]
            for group in {tuple(clear | (np.arange(len(clear)) == h)) for h in wanted}:
                flowing = np.array(group) & (power[0] > 0)
                solved = [i for i, h in enumerate(wanted) if flowing[h]]
                answers = [i for i in solved if clear[wanted[i]] == (group == tuple(clear))]
                if not answers:
                    continue
                v = self._signs[e] * np.where(flowing, power, 0).clip(0) ** (0.5 / reference_k)
                seen = Seen(self._harmonics, phases, b, v, np.repeat(self._counted[e], replicas))
                perfect = _perfect_differential(
                    seen, [equations[i] for i in solved], k, d[..., solved], poi
                )
                for i in answers:
                    stack = perfect[..., solved.index(i)]
                    corrected[i, :, e] = stack[0] + (stack - stack[0]) / _SHRINK
        return corrected.reshape(shape)

    def _poi_fourier(self, event_bin: tuple[int, ...]) -> Array:
        """Return b'_p as [replica, flat track bin, p]."""
        highest = self._booking.highest_fourier
        if self._given is not None:
            return (self._given.poi or self._given).coefficients(highest).conj()[None, None]
        here: Any = (slice(None), *event_bin)
        weight = self._moments.particle_sums(0, "tuples")[here][..., 0, :1]
        sums = np.concatenate([weight, self._moments.particle_sums(0, "azimuth")[here]], axis=-1)
        stack = jackknife.replicas(sums.reshape(len(sums), -1, highest + 1))
        return ratio(stack, stack[..., :1].real)


def _perfect_differential(
    seen: Seen, equations: list[Correlator], k: int, measured: Array, poi: Array
) -> Array:
    """Solve Eqs. ``inter1`` to ``eqdif1`` for v', and return a perfect detector's d.

    Both ``measured`` and the result are [replica, track bin, equation]. Tuples of r reference
    tracks add a ratio to d, whose numerator and denominator are each linear in (1, v').
    """
    count, points = len(equations), seen.phases.shape[1]
    index = [seen.harmonics.index(c.n) for c in equations]
    multiple = np.array([c.p // c.n for c in equations])
    orders, basis = modulations([c.p for c in equations], seen.phases[index] ** multiple[:, None])
    sizes = 2 * k + multiple.max() + 1

    def linear_form(kernel: Array, p: int) -> Array:
        """Average kernel[replica, r, point] exp(i p psi), as [replica, track bin, r, (1, v')]."""
        terms = (fourier_at(poi, p + orders)[:, :, None] * (kernel @ basis.T)[:, None]).real
        paired = terms[..., 1 : count + 1] + terms[..., count + 1 :]
        return np.concatenate([terms[..., :1], paired], axis=-1) / points

    forms = []
    for c, m in zip(equations, multiple, strict=True):
        shape = (k + 1, k + m + 1)
        factors = series.differential_factors(seen.moments(c.n, *shape), k, m)
        factors = factors / series.orderings(*shape)
        z = powers(seen.weighted_mean(c.n), shape[1])
        kernel = np.zeros((len(z), sizes, points), dtype=complex)
        for a, b in np.ndindex(shape):
            kernel[:, a + b] += factors[:, a, b, None] * z[:, a] * z[:, b].conj()
        forms.append(linear_form(kernel, c.p))
    numerators = np.stack(forms, axis=2)
    denominators = linear_form(powers(seen.track_weight, sizes), 0)

    unknown = np.zeros((*measured.shape[:2], count + 1))
    unknown[..., 0] = 1
    # Newton's method. The equations are linear unless planes are weighted by their tuples.
    for _ in range(4 if seen.counted.any() else 1):
        scale = ratio(np.ones(()), np.einsum("...ru,...u->...r", denominators, unknown))
        terms = np.einsum("...eru,...u->...er", numerators, unknown) * scale[..., None, :]
        slopes = (
            np.einsum("...eru,...r->...eu", numerators, scale)
            - (terms * scale[..., None, :]) @ denominators
        )
        unknown[..., 1:] += _solve_linear(slopes[..., 1:], measured - terms.sum(axis=-1))
    responses = np.array([series.differential_response(k, m) for m in multiple])
    return unknown[..., 1:] * (responses * seen.v[:, index] ** (2 * k + multiple))[:, None]
