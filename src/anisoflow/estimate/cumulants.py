"""The results of the cumulant method, for one choice of acceptance and of errors."""

from __future__ import annotations

import zlib
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from anisoflow.cells.cumulants import Booking, Correlator
from anisoflow.errors import AcceptanceWarning, InputError, warn
from anisoflow.estimate import analytic, diagnostics, flow
from anisoflow.estimate.acceptance import described
from anisoflow.estimate.advice import Advice, advise
from anisoflow.estimate.correction import AcceptanceCorrection
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.inversion import NO_SOLUTION
from anisoflow.estimate.moments import Moments
from anisoflow.estimate.sample import ratio
from anisoflow.estimate.series import Array
from anisoflow.estimate.survey import Survey
from anisoflow.estimate.uncertainty import ErrorSource, Uncertainty, modes


class CumulantResults:
    """Makes estimates from one sample, and shares the work among them."""

    def __init__(
        self,
        survey: Survey,
        booking: Booking,
        settings: dict[str, Any],
        acceptance: Any,
        errors: Any,
    ) -> None:
        sample, given = survey.sample, described(acceptance)
        if errors not in ("jackknife", "analytic"):
            raise InputError(f"errors must be 'jackknife' or 'analytic', not {errors!r}.")
        self._sample, self._booking, self._settings = sample, booking, settings
        self._survey = survey
        self._analytic, self._measured = errors == "analytic", given is None
        corrected = given is not None or acceptance == "correct"
        # The correction models the tuples themselves, which frees "paper" of its 1/M biases.
        per_event = booking.estimator == "paper" and not corrected
        self._moments = Moments(sample, booking, acceptance == "uniform", per_event)
        if self._analytic and (booking.sides == 2 or corrected):
            feature = "eta_gap" if booking.sides == 2 else "an acceptance correction"
            raise InputError(
                f"errors='analytic' does not support {feature}: "
                "the paper's formulas are for whole events in a perfect detector. Use 'jackknife'."
            )
        self._correction = AcceptanceCorrection(self._moments, survey, given) if corrected else None
        self._notes: dict[int, list[str]] = {}
        self._cumulants: dict[tuple[int, int], Estimate] = {}
        self._differentials: dict[tuple[Correlator, int, int], Estimate] = {}
        self._advice: dict[int, Advice] = {}

    def _checked(self, n: int) -> list[str]:
        """Give harmonic n's warnings, once, and return its notes."""
        if n in self._notes:
            return self._notes[n]
        notes = self._notes[n] = []
        sample, moments = self._sample, self._moments
        if self._correction is None:
            full = replace(moments, uniform=False).reference(n)
            found = diagnostics.unevenness(sample, n, moments.azimuth, full)
            diagnostics.check_uncorrected(
                self._survey.with_sides(found), n, uniform=moments.uniform
            )
        else:
            b, booked = self._correction.detector.b[..., 0, :], self._booking.harmonics
            notes += diagnostics.check_corrected(sample, n, booked, b, measured=self._measured)
        return notes

    def _correlated_sizes(self, n: int) -> list[str]:
        """Warn of what the correction leaves in the higher orders, and return it as a note."""
        if self._correction is None or self._booking.max_order < 4:
            return []
        if not (others := self._correction.shifted_by(n)):
            return []
        note = (
            f"This detector mixes {', '.join(f'v{q}' for q in others)} into v{n}. If their sizes "
            f"are correlated, the corrected v{n}{{4}} and higher orders may be off by more than 1% "
            f'and their errors. The observable "vn4({n})" is corrected for that too.'
        )
        warn(note, AcceptanceWarning)
        return [note]

    def _named(
        self, estimate: Estimate, letter: str, p: int, order: int, n: int, weighted: bool = True
    ) -> Estimate:
        notes = [*self._checked(n), *diagnostics.flow_weight_notes(self._sample) * weighted]
        notes += self._correlated_sizes(n) if order > 3 else []
        detail = flow.gap_detail(self._sample, self._settings["eta_gap"])
        return flow.named(estimate, letter, p, order, wrt=n, detail=detail, notes=notes)

    def _too_few(self, tracks: int) -> str:
        if self._booking.sides == 2:
            return "too few tracks: no event has enough on both sides"
        return f"too few tracks: no event has the {tracks} that this order needs"

    def cn(self, n: int, order: int) -> Estimate:
        k = self._booking.reference_term(n, order)
        if (n, k) not in self._cumulants:
            estimate = self._sample.integrated(self._moments.cumulant(n, k), self._too_few(order))
            if self._correction is not None:
                corrected = self._sample.integrated(self._correction.cumulant(n, k), NO_SOLUTION)
                estimate = _in_place_of(estimate, corrected)
            if self._analytic:
                scales = (*self._scales(n), self._effective_events)
                responses = analytic.reference_responses(*scales, k, self._booking.degree + 1)
                estimate = self._with_errors(estimate, {self._reference_noise(n): responses})
            self._cumulants[n, k] = self._named(estimate, "c", n, order, n)
        return self._cumulants[n, k]

    def vn(self, n: int, order: int) -> Estimate:
        estimate = self._named(flow.flow_from(self.cn(n, order), order), "v", n, order, n)
        return self._advised(estimate, n)

    def dn(
        self, p: int, order: int, wrt: int | None, reference_order: int | None = None
    ) -> Estimate:
        correlator, k = self._booking.differential_term(p, order, wrt)
        n, sample = correlator.n, self._sample
        key = (correlator, k, reference_order or 2 * k + 2)
        if key in self._differentials:
            return self._differentials[key]
        tuples = self._moments.lowest_tuples(correlator)
        estimate = sample.differential(
            self._moments.differential(correlator, k), self._too_few(order), tuples, k > 0
        )
        if self._correction is not None:
            self._check_poi_follow_plane(self._correction)
            reference = flow.flow_from(self.cn(n, key[2]), key[2])
            replicas = self._correction.differential(correlator, k, key[2] // 2)
            known = replace(estimate, _reason=(estimate + reference)._reason)
            estimate = _in_place_of(known, sample.differential(replicas, NO_SOLUTION))
        if self._analytic:
            estimate = self._with_errors(estimate, self._differential_errors(correlator, k))
        self._differentials[key] = self._named(estimate, "d", p, order, n)
        return self._differentials[key]

    def vn_differential(
        self, p: int, order: int, wrt: int | None, reference_order: int | None = None
    ) -> Estimate:
        correlator, k = self._booking.differential_term(p, order, wrt)
        n = correlator.n
        reference_order = 2 * k + 2 if reference_order is None else reference_order
        reference = replace(self.cn(n, reference_order), notes=())
        estimate = flow.differential_flow_from(
            replace(self.dn(p, order, wrt, reference_order), notes=()),
            reference,
            k=k,
            m=p // n,
            reference_order=reference_order,
        )
        return self._advised(self._named(estimate, "v", p, order, n, weighted=False), n)

    def _check_poi_follow_plane(self, correction: AcceptanceCorrection) -> None:
        unnatural = correction.fixed_multiplicity & (self._sample.total("shared") > 0)
        b = correction.detector.b[0, ..., 0, 1:]
        unnatural &= (np.abs(b) > diagnostics.UNEVEN).any(axis=(-2, -1))
        unnatural &= self._sample.total("populated") > 10
        if self._settings["fixed_multiplicity"] is None and unnatural.any():
            warn(
                "Every event has the same number of detected tracks, and they include the "
                "particles of interest. The differential correction assumes that those are "
                "emitted and then detected or lost, as in a real detector, so it is biased.",
                AcceptanceWarning,
            )

    def advice(self, n: int) -> Advice:
        if n not in self._advice:
            v = flow.flow_from(self.cn(n, 2), 2).value
            tracks, events = map(self._sample.total, ("tracks", "populated"))
            orders = range(2, self._booking.max_order + 1, 2)
            square = self._mean_square_weight(n)
            self._advice[n] = advise(n, v, ratio(tracks, events), events, orders, square)
        return self._advice[n]

    def _advised(self, estimate: Estimate, n: int) -> Estimate:
        advice = self.advice(n)
        notes = (*estimate.notes, advice.warning) if advice.warning else estimate.notes
        return replace(estimate, advice=advice, notes=notes)

    def _mean_square_weight(self, n: int) -> Array:
        square = self._sample.total("square_weight")[..., self._booking.harmonics.index(n)]
        return ratio(square, self._sample.total("weighted_tracks"))

    @cached_property
    def _effective_events(self) -> Array:
        weight, square = map(self._sample.total, ("event_weight", "event_weight_squared"))
        return ratio(weight**2, square)

    def _scales(self, n: int) -> tuple[Array, Array]:
        """Return the v and the M / <w^2> that go into Appendix D. The v is v{2}, or else 0."""
        v = np.sqrt(np.nan_to_num(self._moments.cumulant(n, 1)[0]).clip(0))
        tracks = ratio(self._sample.total("weighted_tracks"), self._sample.total("event_weight"))
        return np.asarray(v), np.asarray(ratio(tracks, self._mean_square_weight(n)))

    @cached_property
    def _identity(self) -> int:
        """Analytic errors of other sums have other sources, and are independent."""
        return zlib.crc32(self._sample.total("series").tobytes())

    def _reference_noise(self, n: int) -> ErrorSource:
        names = tuple(axis.name for axis in self._sample.event_axes)
        return ErrorSource(f"the noise of Q{n} of {self._identity}", names)

    def _differential_errors(self, correlator: Correlator, k: int) -> dict[ErrorSource, Array]:
        sample, n, m = self._sample, correlator.n, correlator.p // correlator.n
        v, multiplicity, events, square, populated = (
            sample.over_tracks(np.asarray(x), leading=0)
            for x in (
                *self._scales(n),
                self._effective_events,
                self._mean_square_weight(n),
                sample.total("populated"),
            )
        )
        flow = np.nan_to_num(ratio(self._moments.differential(correlator, 0)[0], v**m)).clip(-1, 1)
        # The sums do not say in which bins the particles are that are reference tracks too.
        track_bins = tuple(range(len(sample.event_axes), sample.particles.ndim))
        shared = sample.over_tracks(sample.total("shared"), leading=0)
        shared = ratio(shared, sample.particles.sum(axis=track_bins, keepdims=True)).clip(max=1)
        # How far their mean follows the noise of the reference, with a flow weight like their flow.
        follows = (m == 1) * ratio(shared, np.sqrt(square))
        follows = follows * (np.sign(flow) if sample.total("flow_weighted").any() else 1)

        size = self._booking.degree + 1
        by_flow, by_sharing = analytic.differential_responses(v, multiplicity, events, k, m, size)
        errors = {self._reference_noise(n): flow * by_flow + follows * by_sharing}
        covariance = analytic.differential_covariance(v, multiplicity, 1, m, correlator.height)
        own = modes(covariance, k)
        name = f"d{correlator.p}/{n} of {zlib.crc32(sample.particles.tobytes(), self._identity)}"
        by_event = self._reference_noise(n).independent_over
        by_bin = (*by_event, *(axis.name for axis in sample.track_axes))
        particles = sample.particles * ratio(events, populated)
        errors[ErrorSource(name, by_bin)] = own * np.sqrt(ratio(1, particles))
        # That counts all their noise as their own, and the shared part is in the first source.
        twice = follows * np.sqrt(ratio(1, multiplicity * events)) + 0 * flow
        errors[ErrorSource(name, by_event, sign=-1)] = own * twice
        return errors

    def _with_errors(self, estimate: Estimate, responses: dict[ErrorSource, Array]) -> Estimate:
        errors = Uncertainty(responses, self._identity)
        return replace(estimate, _uncertainty=estimate._uncertainty.replaced_by(errors))


def _in_place_of(uncorrected: Estimate, corrected: Estimate) -> Estimate:
    """Keep the uncorrected estimate's reasons and weights, so that a class shows a failed bin."""
    reason = np.where(uncorrected._reason != "", uncorrected._reason, corrected._reason)
    return replace(corrected, _reason=reason, _population=uncorrected._population)
