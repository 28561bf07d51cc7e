"""The accumulator of the multi-particle cumulant method."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from math import factorial
from typing import Any

from anisoflow.accumulate import Accumulator, sides
from anisoflow.accumulate.accumulator import Terms
from anisoflow.accumulate.settings import checked_harmonics, checked_mixed, one_of, whole_number
from anisoflow.accumulate.survey import survey_cell, survey_terms
from anisoflow.cells.cumulants import ESTIMATORS, MAX_ORDER, Booking
from anisoflow.engine.factors import Event, flowing, modulus, of_interest, reference
from anisoflow.errors import InputError
from anisoflow.estimate.acceptance import Acceptance
from anisoflow.estimate.advice import Advice
from anisoflow.estimate.cumulants import CumulantResults
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.moments import Moments
from anisoflow.estimate.survey import Survey
from anisoflow.tracks.flat import Array


class Cumulants(Accumulator):
    """Integrated and differential flow from cumulants (Phys. Rev. C 64, 054901).

    It sums, over events, the series of prod_j (1 + x u_j + y conj(u_j)) with u = w f exp(i n phi):
    the paper's generating function, exactly, to the booked order. Fill, add, slice and save it as
    a histogram. Everything non-linear waits until a result is asked for.

    Parameters
    ----------
    *track_axes : hist axes
        The bins of differential flow.
    event_axes : sequence of hist axes
        Bins of events. One named ``multiplicity`` fills itself with the number of reference tracks.
    harmonics : sequence of int
        The harmonics n.
    max_order : int
        The highest order of integrated flow, up to 24.
    max_differential_order : int
        The same for differential flow, up to 16; 0 turns it off. Mixed harmonics get as many
        orders: with 4, v'_2/1 has {3} and {5}.
    mixed : sequence of (p, n)
        Also measure differential v_p with respect to the reference v_n, which is added to
        ``harmonics``. p is a multiple of n.
    estimator : {"tuples", "events", "paper"}
        How events are averaged: by their number of tuples, all alike, or as in the paper.
    eta_gap : float, optional
        Correlate tracks at eta < -gap/2 with tracks at eta > gap/2, at every order.
    poi_in_gap : bool
        Correlate a particle of interest that is on neither side with each side in turn. By default
        it is left out, since it is nearer than the gap to some reference tracks.
    fixed_multiplicity : int, optional
        Use a random subset of this many reference tracks, and leave out events with fewer. The
        choice depends only on the event.
    subsamples : int
        The number of groups of events in the jackknife.

    Examples
    --------
    >>> import anisoflow as af
    >>> flow = af.Cumulants().fill(af.toy(5000, 400, v2=0.1))
    >>> print(f"{flow.vn(2, order=4).value:.2f}")
    0.10
    """

    _method = "cumulants"

    def __init__(
        self,
        *track_axes: Any,
        event_axes: Sequence[Any] = (),
        harmonics: Iterable[int] = (2,),
        max_order: int = 6,
        max_differential_order: int = 4,
        mixed: Iterable[Sequence[int]] = (),
        estimator: str = "tuples",
        eta_gap: float | None = None,
        poi_in_gap: bool = False,
        fixed_multiplicity: int | None = None,
        subsamples: int = 32,
    ) -> None:
        pairs = checked_mixed(mixed)
        self._booking = booking = Booking(
            checked_harmonics([*checked_harmonics(harmonics), *(n for _, n in pairs)]),
            whole_number("max_order", max_order, 2, MAX_ORDER, even=True),
            whole_number("max_differential_order", max_differential_order, 0, 16),
            pairs,
            one_of("estimator", estimator, ESTIMATORS),
            sides=1 if eta_gap is None else 2,
        )
        _refuse_conflicts(booking)
        settings = {
            "harmonics": list(booking.harmonics),
            "max_order": booking.max_order,
            "max_differential_order": booking.max_differential_order,
            "mixed": [list(pair) for pair in pairs],
            "estimator": estimator,
            "eta_gap": eta_gap,
        }
        self._book(
            track_axes,
            event_axes,
            settings,
            booking.event_cell,
            booking.track_cell,
            harmonics=booking.harmonics,
            differential=bool(booking.correlators),
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
            poi_in_gap=poi_in_gap,
        )
        cell = survey_cell(booking.sides, booking.harmonics, booking.highest_fourier)
        self._book_survey(events=cell)
        self._each_particle = estimator == "events"

    def _norm(self, event: Event, count: Any, tracks: int, particle: Any = 1) -> Any:
        """Return what the estimator multiplies a term by, whose ``count`` of tuples is W."""
        if self._booking.estimator == "events":
            return event.weight * particle * count.inverse()
        if self._booking.estimator == "paper":
            total = event.tuples(reference(0))
            return event.weight * total.nonzero() * total.inverse() ** tracks
        return event.weight

    def _series(
        self, event: Event, n: int, shape: tuple[int, int], side: int, p: int | None = None
    ) -> list[Any]:
        """Return the terms x^k y^l, with x for this side and y for the other, if there are sides.

        Each is N_kl / (k! l!), times a particle of interest in harmonic p if that is given. With
        n = 0 they are the counts W of tuples, as the cell has them.
        """
        x, y = sides.SIDES[side], sides.SIDES[1 - side]
        particle = [] if p is None else [of_interest(0, sides.POI_SIDES[side])]
        terms = []
        for k, l in itertools.product(*map(range, shape)):
            count = term = event.tuples(*particle, *[reference(0, x)] * k, *[reference(0, y)] * l)
            if n:
                own = [factor._replace(harmonic=p or 0) for factor in particle]
                term = event.tuples(*own, *[flowing(n, x)] * k, *[flowing(-n, y)] * l)
                term *= 1 / (factorial(k) * factorial(l))
            terms.append(term * self._norm(event, count, k + l, event.tuples(*particle)))
        return terms

    def _event_terms(self, event: Event) -> Terms:
        booking, size = self._booking, self._booking.degree + 1
        per_weight = event.tuples(reference(0)).inverse()
        per_track = event.weight * (1 if booking.estimator == "tuples" else per_weight)
        per_square = event.weight * (event.given("multiplicity") * per_weight) ** 2
        harmonics = range(booking.highest_fourier + 1)
        terms = {
            "series": [self._series(event, n, (size, size), 0) for n in booking.harmonics],
            "tuples": self._series(event, 0, booking.slots(size, size), 0),
            "azimuth": [event.tuples(reference(p)) * per_track for p in harmonics],
            "square_weight": [event.tuples(modulus(n, 2)) * per_square for n in booking.harmonics],
        }
        if booking.shares_plane:
            terms["alignment"] = [
                event.tuples(*map(reference, tuple_))
                * self._norm(event, event.tuples(*[reference(0)] * len(tuple_)), len(tuple_))
                for tuple_ in ((2, -1), (2, -1, -1))
            ]
        return terms

    def _bin_terms(self, event: Event) -> Terms:
        booking, by_side = self._booking, []
        counted = self._norm(event, None, 0) if booking.estimator == "paper" else event.weight
        for side, region in enumerate(sides.POI_SIDES[: booking.sides]):
            harmonics = range(1, booking.highest_fourier + 1)
            terms = {
                "tuples": self._series(
                    event, 0, booking.slots(*booking.differential_shape), side, 0
                ),
                "azimuth": [event.tuples(of_interest(p, region)) * counted for p in harmonics],
                "series": [
                    term
                    for c in booking.correlators
                    for term in self._series(event, c.n, (c.height, c.width), side, c.p)[1:]
                ],
            }
            by_side.append(booking.side_cell.doubles(terms))
        return {"sides": by_side}

    def _survey_terms(self, event: Event, *, binned: bool, flow_weighted: bool) -> Terms:
        if self._booking.sides == 1 and not flow_weighted:
            return {}
        return survey_terms(event, self._survey_cells["events"], self._harmonics, flow_weighted)

    def _choose(self, acceptance: str | Acceptance, errors: str) -> CumulantResults:
        survey = Survey(self._sample(), self._survey(), self._harmonics)
        return CumulantResults(survey, self._booking, self._settings, acceptance, errors)

    def cn(
        self,
        n: int,
        order: int = 2,
        *,
        acceptance: str | Acceptance = "subtract",
        errors: str = "jackknife",
    ) -> Estimate:
        """Return the cumulant c_n{order} in each event bin (Eq. ``defc2k``).

        Parameters
        ----------
        n, order : int
            The harmonic, and the even number of particles that are correlated.
        acceptance : {"subtract", "uniform", "correct"} or Acceptance
            "subtract" removes what an uneven detector adds. "uniform" gives the textbook
            Q-cumulants, for models with a fixed reaction plane. "correct", or a given acceptance,
            also undoes the detector's response: the result is what a perfect one would measure.
        errors : {"jackknife", "analytic"}
            From the subsamples, or from the paper's Appendix D.
        """
        return self._choose(acceptance, errors).cn(n, order)

    def vn(
        self,
        n: int,
        order: int = 2,
        *,
        acceptance: str | Acceptance = "subtract",
        errors: str = "jackknife",
    ) -> Estimate:
        """Return the integrated flow v_n{order}. The parameters are those of :meth:`cn`.

        v{2}^2 = c{2}, v{4}^4 = -c{4}, v{6}^6 = c{6} / 4, and so on from the series of ln I_0
        (Eq. ``c246``). A cumulant of the wrong sign gives NaN, with a reason.
        """
        return self._choose(acceptance, errors).vn(n, order)

    def dn(
        self,
        p: int,
        order: int = 2,
        wrt: int | None = None,
        *,
        acceptance: str | Acceptance = "subtract",
        errors: str = "jackknife",
    ) -> Estimate:
        """Return the differential cumulant d_p/wrt{order} in each bin (Eq. ``defdk``).

        ``wrt`` is the reference harmonic, by default p. With m = p / wrt, the orders are m + 1,
        m + 3, and so on. The other parameters are those of :meth:`cn`.
        """
        return self._choose(acceptance, errors).dn(p, order, wrt)

    def vn_differential(
        self,
        p: int,
        order: int = 2,
        wrt: int | None = None,
        *,
        reference_order: int | None = None,
        acceptance: str | Acceptance = "subtract",
        errors: str = "jackknife",
    ) -> Estimate:
        """Return the differential flow v'_p/wrt{order}. The parameters are those of :meth:`dn`.

        v'{2} = d / v, v'{4} = -d / v^3, v'{3} = d / v^2, v'{5} = -d / (2 v^4), and so on from the
        series of I_m / I_0 (Eqs. ``m=1`` and ``m=2``). For the order 2k + m + 1, v is the reference
        flow of order 2k + 2, unless ``reference_order`` says otherwise.
        """
        return self._choose(acceptance, errors).vn_differential(p, order, wrt, reference_order)

    def advice(self, n: int, *, acceptance: str | Acceptance = "subtract") -> Advice:
        """Return the resolution chi, the expected nonflow and the optimal order for v_n."""
        return self._choose(acceptance, "jackknife").advice(n)

    def acceptance(self) -> Array:
        """Return the measured a_p, the mean of exp(-i p phi) over reference tracks.

        The shape is that of the event axes, and then p from 0 to twice the highest harmonic.
        """
        return Moments(self._sample(), self._booking, False, False).azimuth[0].conj()

    def _results(
        self,
        differential: bool,
        acceptance: str | Acceptance = "subtract",
        errors: str = "jackknife",
    ) -> dict[str, Estimate]:
        results, booking = self._choose(acceptance, errors), self._booking
        if differential:
            estimates = [
                make(correlator.p, order, correlator.n)
                for correlator in booking.correlators
                for order in booking.orders(correlator)
                for make in (results.vn_differential, results.dn)
            ]
        else:
            estimates = [
                make(n, order)
                for n in booking.harmonics
                for order in range(2, booking.max_order + 1, 2)
                for make in (results.vn, results.cn)
            ]
        return {estimate.name: estimate for estimate in estimates}


def _refuse_conflicts(booking: Booking) -> None:
    if booking.max_differential_order == 1:
        raise InputError("max_differential_order is 1. Use 0 to turn it off, or 2 or more.")
    if booking.mixed and not booking.correlators:
        raise InputError("mixed is differential flow, so max_differential_order cannot be 0.")
    if 2 * booking.degree > MAX_ORDER:
        raise InputError(
            f"mixed needs reference tracks to order {2 * booking.degree}, above {MAX_ORDER}. "
            "Lower max_differential_order, or the ratio of its harmonics."
        )
    if booking.sides == 2 and booking.estimator == "paper":
        raise InputError(
            "estimator='paper' does not support eta_gap: the paper has no sub-events. "
            "Use 'tuples' or 'events'."
        )
