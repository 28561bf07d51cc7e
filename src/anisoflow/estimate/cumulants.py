"""The results of the cumulant method, for one choice of acceptance and of errors."""

from __future__ import annotations

import zlib
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from anisoflow.cells.cumulants import Booking, Correlator
from anisoflow.errors import AcceptanceWarning, InputError, suggestion, warn
from anisoflow.estimate import analytic, diagnostics, flow
from anisoflow.estimate.acceptance import Acceptance
from anisoflow.estimate.advice import Advice, advise
from anisoflow.estimate.correction import Correction
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.moments import Moments
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.estimate.series import Array
from anisoflow.estimate.uncertainty import ErrorSource, Uncertainty

_ACCEPTANCES = ("subtract", "uniform", "correct")
_NO_SOLUTION = "the acceptance correction has no stable solution"


class CumulantResults:
    """Makes estimates from one sample, and shares the work among them."""

    def __init__(
        self,
        sample: Sample,
        booking: Booking,
        settings: dict[str, Any],
        acceptance: Any,
        errors: Any,
    ) -> None:
        given = acceptance if isinstance(acceptance, Acceptance) else None
        if given is None and not (isinstance(acceptance, str) and acceptance in _ACCEPTANCES):
            raise InputError(
                f"acceptance must be 'subtract', 'uniform', 'correct' or an Acceptance, not "
                f"{acceptance!r}.{suggestion(str(acceptance), _ACCEPTANCES)}"
            )
        if errors not in ("jackknife", "analytic"):
            raise InputError(f"errors must be 'jackknife' or 'analytic', not {errors!r}.")
        self._sample, self._booking, self._settings = sample, booking, settings
        self._analytic, self._measured = errors == "analytic", given is None
        corrected = given is not None or acceptance == "correct"
        # The correction models the tuples themselves, which frees "paper" of its 1/M biases.
        per_event = booking.estimator == "paper" and not corrected
        self._moments = Moments(sample, booking, acceptance == "uniform", per_event)
        self._correction = Correction(self._moments, given) if corrected else None
        self._refuse_unsupported()
        self._notes: dict[int, list[str]] = {}
        self._cumulants: dict[tuple[int, int], Estimate] = {}
        self._differentials: dict[tuple[Correlator, int, int], Estimate] = {}
        self._advice: dict[int, Advice] = {}

    def _refuse_unsupported(self) -> None:
        gap, corrected = self._booking.sides == 2, self._correction is not None
        if corrected and gap:
            raise InputError(
                "The acceptance correction does not support eta_gap. Use acceptance='subtract', "
                "with phi weights where the detector has no hole."
            )
        if corrected and self._flow_weighted:
            raise InputError(
                "The acceptance correction does not support flow_weight, since it needs the "
                "unweighted flow too. Fill without it, or use acceptance='subtract'."
            )
        if self._analytic and (gap or corrected):
            feature = "eta_gap" if gap else "an acceptance correction"
            raise InputError(
                f"errors='analytic' does not support {feature}: "
                "the paper's formulas are for whole events in a perfect detector. Use 'jackknife'."
            )

    @cached_property
    def _flow_weighted(self) -> bool:
        return bool(self._sample.total("flow_weighted").any())

    def _checked(self, n: int) -> list[str]:
        """Give harmonic n's warnings, once, and return its notes."""
        if n in self._notes:
            return self._notes[n]
        notes = self._notes[n] = []
        sample, moments = self._sample, self._moments
        if self._correction is None:
            full = replace(moments, uniform=False).reference(n)
            diagnostics.check_uncorrected(sample, n, moments.azimuth, full, uniform=moments.uniform)
            return notes
        notes += diagnostics.check_mixing(
            sample, n, self._booking.harmonics, self._correction.fourier, measured=self._measured
        )
        if "multiplicity" in (axis.name for axis in sample.event_axes):
            warn(
                "The acceptance correction assumes that events are classed by another detector. "
                "Bins of this one's multiplicity favour some reaction planes, and bias it.",
                AcceptanceWarning,
            )
        return notes

    def _named(
        self, estimate: Estimate, letter: str, p: int, order: int, n: int, weighted: bool = True
    ) -> Estimate:
        notes, gap = list(self._checked(n)), self._settings["eta_gap"]
        if weighted and self._flow_weighted:
            notes.append("Flow weights were used: the reference flow is <f cos n(phi - Psi)>.")
        detail = None
        if gap is not None and self._sample.total("own_subevents").any():
            detail = ("2 sub-events", r"2\,\mathrm{sub}")
        elif gap is not None:
            detail = (f"|d eta| > {gap:g}", rf"|\Delta\eta| > {gap:g}")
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
                corrected = self._sample.integrated(self._correction.cumulant(n, k), _NO_SOLUTION)
                estimate = _in_place_of(estimate, corrected)
            if self._analytic:
                covariance = analytic.cumulant_covariance(
                    *self._scales(n), self._effective_events, self._booking.degree
                )
                estimate = self._with_covariance(estimate, f"c{n}", covariance, k - 1)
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
        # The terms of a higher order have tuples of several sizes, whose effects largely cancel.
        tuples = None if k else self._moments.lowest_tuples(correlator)
        estimate = sample.differential(
            self._moments.differential(correlator, k), self._too_few(order), tuples
        )
        if self._correction is not None:
            self._check_poi_follow_plane(self._correction)
            reference = flow.flow_from(self.cn(n, key[2]), key[2])
            replicas = self._correction.differential(correlator, k, key[2] // 2)
            known = replace(estimate, _reason=(estimate + reference)._reason)
            estimate = _in_place_of(known, sample.differential(replicas, _NO_SOLUTION))
        if self._analytic:
            v, multiplicity = (sample.over_tracks(x, leading=0) for x in self._scales(n))
            dilution = ratio(self._effective_events, sample.total("populated"))
            particles = sample.particles * sample.over_tracks(dilution, leading=0)
            covariance = analytic.differential_covariance(
                v, multiplicity, particles, p // n, correlator.height
            )
            estimate = self._with_covariance(estimate, f"d{p}/{n}", covariance, k)
        self._differentials[key] = self._named(estimate, "d", p, order, n)
        return self._differentials[key]

    def vn_differential(
        self, p: int, order: int, wrt: int | None, reference_order: int | None = None
    ) -> Estimate:
        correlator, k = self._booking.differential_term(p, order, wrt)
        n = correlator.n
        reference_order = 2 * k + 2 if reference_order is None else reference_order
        reference = replace(self.cn(n, reference_order), notes=())
        if self._analytic:
            # As in Appendix D 3, the reference flow's own error is neglected.
            reference = replace(reference, _uncertainty=Uncertainty({}))
        estimate = flow.differential_flow_from(
            replace(self.dn(p, order, wrt, reference_order), notes=()),
            reference,
            k=k,
            m=p // n,
            reference_order=reference_order,
        )
        return self._advised(self._named(estimate, "v", p, order, n, weighted=False), n)

    def _check_poi_follow_plane(self, correction: Correction) -> None:
        unnatural = correction.fixed_multiplicity & (self._sample.total("shared") > 0)
        unnatural &= (np.abs(correction.fourier[0, ..., 1:]) > diagnostics.UNEVEN).any(axis=-1)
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

    def _with_covariance(
        self, estimate: Estimate, name: str, covariance: Array, index: int
    ) -> Estimate:
        """Use analytic errors. Results from other sums have another source, and are independent."""
        identity = zlib.crc32(self._sample.total("series").tobytes())
        if len(estimate.axes) > len(self._sample.event_axes):
            identity = zlib.crc32(self._sample.particles.tobytes(), identity)
        source = ErrorSource(f"{name} of {identity}", tuple(axis.name for axis in estimate.axes))
        errors = Uncertainty.from_covariance(source, covariance, index)
        errors.events = zlib.crc32(self._sample.total("series").tobytes())
        return replace(estimate, _uncertainty=estimate._uncertainty.replaced_by(errors))


def _in_place_of(uncorrected: Estimate, corrected: Estimate) -> Estimate:
    """Keep the uncorrected estimate's reasons and weights, so that a class shows a failed bin."""
    reason = np.where(uncorrected._reason != "", uncorrected._reason, corrected._reason)
    return replace(corrected, _reason=reason, _population=uncorrected._population)
