"""The event-plane and scalar-product methods: the paper's "subevent method" (Section IV B)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import hist
import numpy as np

from anisoflow.accumulate import sides
from anisoflow.accumulate.accumulator import Terms
from anisoflow.accumulate.settings import checked_harmonics, whole_number
from anisoflow.accumulate.survey import survey_cell, survey_terms, surveyed_regions
from anisoflow.cells import Cell, Field
from anisoflow.engine.factors import (
    WEIGHT,
    Event,
    Formula,
    Request,
    Share,
    flow_weight,
    flowing,
    of_interest,
    reference,
)
from anisoflow.errors import AcceptanceWarning, InputError, warn
from anisoflow.estimate import flow, jackknife
from anisoflow.estimate.acceptance import Acceptance, corrects, described
from anisoflow.estimate.detector import mixing_orders
from anisoflow.estimate.diagnostics import UNEVEN, check_corrected
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.estimate.survey import Survey
from anisoflow.methods.base import along, multiplicity_notes
from anisoflow.methods.calibration import by_event_bin, read_table
from anisoflow.methods.detector_planes import DetectorPlanes
from anisoflow.methods.plane_correction import CorrectedPlanes
from anisoflow.methods.planes import PRODUCT, Planes, product
from anisoflow.methods.resolution import angle_density
from anisoflow.methods.second_pass import TwoPassMethod
from anisoflow.tracks.flat import Array, Tracks

if TYPE_CHECKING:
    from anisoflow.engine.block import Block

_TOO_FEW = "too few tracks: no event has reference tracks in both sub-events"
_UNCORRELATED = "the sub-events are not positively correlated, so there is no resolution"
_STUCK = 0.5
_OFFSETS = [(side, part) for side in "ab" for part in "xy"]


class Subevent(NamedTuple):
    """Its flow vector and sum of weights; the vector after recentring, and that one's direction."""

    raw: Any
    weight: Any
    vector: Any
    plane: Any


class EventPlane(TwoPassMethod):
    """Flow from the correlation of each particle with the flow vector of other particles.

    With Q = sum w f exp(i n phi) and its angle n Psi, the event-plane method gives
    <cos n(phi - Psi)> / R, where the resolution R comes from the correlation of two sub-events. The
    scalar product uses Q in place of its direction. One fill gives both. Like every two-particle
    method, they include nonflow unless an eta gap removes it.

    Parameters
    ----------
    *track_axes, event_axes, harmonics, poi_in_gap, fixed_multiplicity, subsamples
        As in :class:`~anisoflow.Cumulants`.
    eta_gap : float, optional
        The sub-events are eta < -gap/2 and eta > gap/2, and a particle is correlated with the
        other side. By default they are random halves, and a particle is correlated with the whole
        event less itself.
    first_pass : EventPlane, or dict of hist, optional
        Recentre the flow vectors, in each event bin, with the means from an earlier fill: the
        accumulator, or its results from :func:`~anisoflow.load_results`.
    angle_bins : int
        The number of bins in :meth:`subevent_angle`.
    planes : dict, optional
        Other detectors to take the plane from: for each name, the keys of ``[planes.<name>]``, or
        :attr:`PlaneCalibration.planes`. Their columns are keywords of :meth:`fill`. One plane is
        used, or two like halves are added, apart from those that ``resolution`` names. The
        results are those of :class:`~anisoflow.methods.detector_planes.DetectorPlanes`.
    resolution : two names, or 1, optional
        Two more planes or ``regions`` that give a plane's resolution; or 1 for a true plane.
    regions : dict of str, optional
        A cut on the tracks for each region that ``resolution`` names.

    Examples
    --------
    >>> import anisoflow as af
    >>> plane = af.EventPlane().fill(af.toy(3000, 300, v2=0.1))
    >>> print(f"{plane.vn(2).value:.2f} {plane.resolution(2).value:.1f}")
    0.10 0.9
    """

    _method = "event_plane"
    _is_correctable = True
    _without_first_pass = "were not recentred"
    _subtraction = "subtracted: each correlation has the product of its two means taken off"

    def __init__(
        self,
        *track_axes: Any,
        event_axes: Sequence[Any] = (),
        harmonics: Iterable[int] = (2,),
        eta_gap: float | None = None,
        first_pass: Any = None,
        angle_bins: int = 18,
        poi_in_gap: bool = False,
        fixed_multiplicity: int | None = None,
        subsamples: int = 32,
        planes: Any = None,
        resolution: Any = None,
        regions: Mapping[str, str] | None = None,
    ) -> None:
        if resolution is not None or regions:
            raise InputError("resolution and regions belong with planes. Name those too.")
        booked = checked_harmonics(harmonics)
        offsets = [f"q{n}{part}_{side}" for n in booked for side, part in _OFFSETS]
        angle_bins = whole_number("angle_bins", angle_bins, 1, 1000)
        settings = {
            "harmonics": list(booked),
            "eta_gap": eta_gap,
            "first_pass": read_table(first_pass, EventPlane, offsets),
            "angle_bins": angle_bins,
        }
        # Event plane and scalar product, by side of the particle.
        products = (len(booked), 1 if eta_gap is None else 2, 2, PRODUCT)
        self._book_sums(
            track_axes,
            event_axes,
            settings,
            [
                Field("observed", products),
                Field("between", (len(booked), 2, PRODUCT)),
                Field("offset", (len(booked), 2, 3)),  # by side: Qx, Qy and the weight
                Field("angle", (len(booked), angle_bins)),
            ],
            [Field("observed", products)],
            harmonics=booked,
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
            poi_in_gap=poi_in_gap,
        )
        count, highest = products[1], 2 * max(booked)
        squares = Field("squares", (count, 1 + len(booked)))  # (w f)^2, first without f
        self._book_survey(
            events=survey_cell(count, booked, highest, squares),
            tracks=Cell(Field("azimuth", (count, len(mixing_orders(booked))), complex=True)),
        )
        if self.event_axes:
            self._offsets()

    def __new__(cls, *track_axes: Any, **settings: Any) -> Any:
        if settings.get("planes") is None:
            return super().__new__(cls)
        return DetectorPlanes(*track_axes, **settings)

    vars(__new__)["__wrapped__"] = __init__  # which gives the class its signature

    def _offsets(self) -> Array:
        """Return what recentring takes from each track, as [event bin, harmonic, side]."""
        table = self._settings["first_pass"]
        if table is None:
            return np.zeros((1, len(self._harmonics), 2), dtype=complex)
        return (
            by_event_bin(table, self.event_axes).view(complex).reshape(-1, len(self._harmonics), 2)
        )

    def _request(self, tracks: Tracks, subevents: Sequence[Array] | None) -> Request:
        self._offsets()  # A first pass that does not fit is refused before any sum changes.
        request = super()._request(tracks, subevents)
        if not request.regions:
            a, b = sides.SIDES
            request.regions = lambda block: {a: ~block.random_half, b: block.random_half}
        return request

    def _inputs(self, block: Block) -> dict[str, Array]:
        offsets = self._offsets()
        own = offsets[block.counted(True).row % len(offsets)]
        return {
            f"offset {n} {side}": own[:, h, s]
            for h, n in enumerate(self._harmonics)
            for s, side in enumerate(sides.SIDES)
        }

    def _subevents(self, event: Event, n: int) -> tuple[Any, list[Subevent]]:
        """Return the event's weight, or 0 if a side is empty, and the two sub-events."""
        both = []
        for side in sides.SIDES:
            raw, weight = event.tuples(flowing(n, side)), event.tuples(reference(0, side))
            vector = (raw - weight * event.given(f"offset {n} {side}", real=False)).settled()
            plane = vector * (vector * vector.conjugate()).root().inverse()
            both.append(Subevent(raw, weight, vector, plane))
        return both[0].weight.nonzero() * both[1].weight.nonzero() * event.weight, both

    def _event_terms(self, event: Event) -> Terms:
        terms: Terms = {"offset": [], "between": []}
        for n in self._harmonics:
            weight, (a, b) = self._subevents(event, n)
            terms["offset"] += [
                x * weight for s in (a, b) for x in (s.raw.real, s.raw.imag, s.weight)
            ]
            # An event counts by its tracks, as it does in the flow that this resolution corrects.
            count = (a.weight + b.weight) * weight
            terms["between"] += product(a.plane * count, count, b.plane, 1)
            terms["between"] += product(a.vector * weight, a.weight * weight, b.vector, b.weight)
        return super()._event_terms(event) | terms | self._observed(event, binned=False)

    def _bin_terms(self, event: Event) -> Terms:
        return self._observed(event, binned=True)

    def _observed(self, event: Event, *, binned: bool) -> Terms:
        """Correlate each side's tracks with the other's plane. Without a gap, the loops do it."""
        if self._settings["eta_gap"] is None:
            return {}
        terms = []
        for n in self._harmonics:
            weight, both = self._subevents(event, n)
            for region, own, other in zip(sides.POI_SIDES, both, both[::-1], strict=True):
                u, w = own.raw, own.weight
                if binned:
                    u, w = (event.tuples(of_interest(p, region)) for p in (n, 0))
                terms += product(u * weight, w * weight, other.plane, 1)
                terms += product(u * weight, w * weight, other.vector, other.weight)
        return {"observed": terms}

    def _survey_terms(self, event: Event, *, binned: bool, flow_weighted: bool) -> Terms:
        cell = self._survey_cells["events"]
        count = cell.fields["azimuth"].shape[0]
        if binned:
            regions, orders = sides.POI_SIDES[:count], mixing_orders(self._harmonics)
            sums = [event.tuples(of_interest(p, region)) for region in regions for p in orders]
            return {"azimuth": [x * event.weight for x in sums]}
        kinds = [[], *([flow_weight(n)] for n in self._harmonics)]
        squares = [
            event.tuples(reference(0, *side, times=[WEIGHT, *kind, *kind])) * event.weight
            for side in surveyed_regions(count)
            for kind in kinds
        ]
        return survey_terms(event, cell, self._harmonics, flow_weighted) | {"squares": squares}

    def _formulas(self) -> dict[str, Formula]:
        def planes(n: int, event: Event) -> list[Any]:
            weight, (a, b) = self._subevents(event, n)
            whole, turn = a.vector + b.vector, a.plane * b.plane.conjugate()
            return [whole.real, whole.imag, a.weight + b.weight, weight, turn.real, turn.imag]

        kinds = ("planes", "tracks' planes")
        return {f"{kind} {n}": partial(planes, n) for n in self._harmonics for kind in kinds}

    def _loops(self, block: Block, share: Share) -> None:
        from anisoflow.kernels.event_plane import correlate_with_others

        bins, row, particles = self._settings["angle_bins"], block.counted(True).row, None
        for h, n in enumerate(self._harmonics):
            planes = share.evaluate(f"planes {n}")
            total, weight, x, y = planes.T[2:]
            counted = (weight != 0) & (row >= 0)
            angle = np.minimum((np.abs(np.arctan2(y, x)) * (bins / np.pi)).astype(int), bins - 1)
            columns = self._event_cell.starts["angle"] + bins * h + angle[counted]
            np.add.at(share.cells["events"], (row[counted], columns), (total * weight)[counted])
            if self._settings["eta_gap"] is not None:
                continue
            particles = particles or block.particles(True, counted)
            starts = (
                cell.starts["observed"] + 2 * PRODUCT * h
                for cell in (self._event_cell, self._track_cell)
            )
            harmonic = block.harmonic(n, *starts)
            own = harmonic.phase * harmonic.amplitude
            if self._settings["first_pass"] is not None:
                a, b = (block.spread(self._inputs(block)[f"offset {n} {s}"]) for s in sides.SIDES)
                own -= np.where(block.random_half, b, a) * particles.reference_weight
            events, tracks = share.cells["events"], share.cells["tracks"]
            if share.candidates:
                others = share.evaluate(f"tracks' planes {n}")
                alone = share.candidates.alone(particles, harmonic, others[:, 2] != 0)
                no_share = np.zeros(len(others), complex)
                correlate_with_others(*alone, no_share, others, events, tracks)
            rest = particles.unbinned() if share.candidates else particles
            correlate_with_others(rest, harmonic, own, planes, events, tracks)

    def _planes(self, n: int, scalar_product: bool, acceptance: Any) -> Planes:
        sample, h = self._checked(n, acceptance)
        if corrects(acceptance):
            survey = Survey(sample, self._survey(), self._harmonics)
            corrected = CorrectedPlanes(
                sample, h, scalar_product, True, survey, described(acceptance)
            )
            b, measured = corrected.detector.b[..., 0, :], corrected.given is None
            corrected.notes = check_corrected(sample, n, self._harmonics, b, measured=measured)
            if not scalar_product and (corrected.anisotropy > _STUCK).any():
                corrected.notes.append(
                    "The planes mostly point one way, so where the flow fluctuates this is near "
                    "its root mean square. Recentre them with first_pass."
                )
            return corrected
        planes = Planes(sample, h, scalar_product, acceptance == "subtract")
        if acceptance == "subtract" and not scalar_product and (planes.anisotropy > UNEVEN).any():
            warn(
                f"EventPlane: the planes of harmonic {n} favour one direction (their mean is "
                f"{planes.anisotropy.max():.2f}). Recentre them: fill again with first_pass.",
                AcceptanceWarning,
            )
        return planes

    def _check_detector(self, sample: Sample, n: int, subtracted: bool) -> None:
        super()._check_detector(sample, n, subtracted or self._settings["first_pass"] is not None)

    def _notes(self, sample: Sample, acceptance: Any) -> list[str]:
        whole = self._settings["first_pass"] and not self._uncalibrated(flow=False)
        recentred = ["The flow vectors were recentred."] if whole else []
        return [*super()._notes(sample, acceptance), *recentred]

    def _named(self, estimate: Estimate, planes: Planes, n: int, acceptance: Any) -> Estimate:
        tag, sample = "SP" if planes.scalar_product else "EP", planes.sample
        plain, latex = self._gap(sample)
        spread = [] if planes.scalar_product else multiplicity_notes(sample)
        return estimate.named(
            f"v{n}_{tag.lower()}",
            f"v{n}{{{tag}{plain}}}",
            rf"$v_{{{n}}}\{{\mathrm{{{tag}}}{latex}\}}$",
            [*self._notes(sample, acceptance), *spread, *planes.notes],
        )

    def vn(
        self, n: int, *, scalar_product: bool = False, acceptance: str | Acceptance = "subtract"
    ) -> Estimate:
        """Return the integrated flow of the reference tracks, v_n{EP} or v_n{SP}.

        With an eta gap it is the geometric mean of the two sides' flow.

        Parameters
        ----------
        n : int
            The harmonic.
        scalar_product : bool
            Weight each event by the length of its flow vector. With fluctuating flow this gives
            sqrt(<v^2>); the event plane gives a value between that and <v>.
        acceptance : {"subtract", "uniform", "correct"} or Acceptance
            "subtract" takes the product of the means off each correlation. "uniform" is the
            textbook formula, and is right for models with a fixed reaction plane. "correct" gives
            what a perfect detector would, with as many tracks.
        """
        planes = self._planes(n, scalar_product, acceptance)
        observed = planes.sample.integrated(planes.observed_flow(), _TOO_FEW)
        return self._named(observed / _resolution(planes), planes, n, acceptance)

    def vn_differential(
        self, n: int, *, scalar_product: bool = False, acceptance: str | Acceptance = "subtract"
    ) -> Estimate:
        """Return the flow of the particles of interest. The parameters are those of :meth:`vn`."""
        planes = self._planes(n, scalar_product, acceptance)
        replicas, weights = planes.observed_differential_flow()
        observed = planes.sample.differential(replicas, _TOO_FEW, weights)
        return self._named(observed / _resolution(planes), planes, n, acceptance)

    def resolution(self, n: int, *, acceptance: str | Acceptance = "subtract") -> Estimate:
        """Return R = <cos n(Psi - Psi_R)>, by which the observed flow is divided.

        With an eta gap it is that of a sub-event, sqrt(<cos n(Psi_a - Psi_b)>). With random halves
        it is that of the whole event, whose chi is sqrt(2) times a half's.
        """
        planes = self._planes(n, False, acceptance)
        notes = self._notes(planes.sample, acceptance)
        return _resolution(planes).named(f"resolution_{n}", f"R{n}", f"$R_{{{n}}}$", notes)

    def chi(self, n: int, *, acceptance: str | Acceptance = "subtract") -> Estimate:
        """Return the paper's chi = v sqrt(M) of both sub-events together."""
        planes = self._planes(n, False, acceptance)
        square = planes.sample.integrated(np.add(*planes.chi_squared()), _TOO_FEW)
        notes = self._notes(planes.sample, acceptance)
        chi = flow.root(square, 2, _UNCORRELATED)
        return chi.named(f"chi_{n}", f"chi{n}", rf"$\chi_{{{n}}}$", notes)

    def subevent_angle(
        self, n: int, *, flow_only: bool = False, acceptance: str | Acceptance = "subtract"
    ) -> Estimate:
        """Return the density of ``|n (Psi_a - Psi_b)|``, on a last axis "angle" from 0 to pi.

        With ``flow_only`` it is the curve that constant flow alone would give, at the measured
        chi. Nonflow and flow fluctuations change the shape, so the two then differ. No
        acceptance changes the measured density.
        """
        planes = self._planes(n, False, acceptance)
        axis = hist.axis.Regular(
            self._settings["angle_bins"], 0, np.pi, name="angle", flow=False,
            label=r"$|n(\Psi_a - \Psi_b)|$",
        )  # fmt: skip
        if flow_only:
            chi_a, chi_b = (np.sqrt(square.clip(0)) for square in planes.chi_squared())
            density = angle_density(chi_a, chi_b, axis.edges)
        else:
            counts = planes.sample.event("angle")[..., planes.harmonic, :]
            density = ratio(counts, counts.sum(axis=-1, keepdims=True) * axis.widths)
        suffix, words = ("_flow", ", flow only") if flow_only else ("", "")
        estimate = along(planes.sample, axis, differential=False).integrated(density, _TOO_FEW)
        title = f"density of the angle between sub-events, n = {n}{words}"
        return estimate.named(f"angle_{n}{suffix}", title, title)

    def _mean_vectors(self, n: int) -> Iterator[Estimate]:
        """Give each side's mean of f exp(i n phi) before recentring, for a second pass."""
        sample = self._sample()
        sums = self._event_cell.view(sample.event_cells, "offset")[..., self._position(n), :, :]
        stack = jackknife.replicas(sums)
        means = ratio(stack[..., :2], stack[..., 2:])
        for side, part in _OFFSETS:
            estimate = sample.integrated(means[..., "ab".index(side), "xy".index(part)], _TOO_FEW)
            label = rf"$\langle q_{{{n},{part}}}^{side} \rangle$"
            yield estimate.named(f"q{n}{part}_{side}", f"<q{n}{part}> of sub-event {side}", label)

    def _estimates(self, differential: bool, acceptance: Any) -> Iterator[Estimate]:
        for n in self._harmonics:
            for scalar_product in (False, True):
                make = self.vn_differential if differential else self.vn
                yield make(n, scalar_product=scalar_product, acceptance=acceptance)
            if not differential:
                yield self.resolution(n, acceptance=acceptance)
                yield self.chi(n, acceptance=acceptance)
                for flow_only in (False, True):
                    yield self.subevent_angle(n, flow_only=flow_only, acceptance=acceptance)
                yield from self._mean_vectors(n)


EventPlane.register(DetectorPlanes)


def _resolution(planes: Planes) -> Estimate:
    square = planes.sample.integrated(planes.resolution_squared(), _TOO_FEW)
    return flow.root(square, 2, _UNCORRELATED)
