"""The event-plane and scalar-product methods: the paper's "subevent method" (Section IV B)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import hist
import numpy as np

from anisoflow.accumulate.settings import checked_harmonics, whole_number
from anisoflow.errors import AcceptanceWarning, InputError, warn
from anisoflow.estimate import flow, jackknife
from anisoflow.estimate.acceptance import Acceptance, corrects, described
from anisoflow.estimate.diagnostics import UNEVEN, check_corrected
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.estimate.survey import Survey
from anisoflow.methods.base import along, multiplicity_notes
from anisoflow.methods.calibration import read_table
from anisoflow.methods.detector_planes import DetectorPlanes
from anisoflow.methods.plane_correction import CorrectedPlanes
from anisoflow.methods.planes import Planes
from anisoflow.methods.resolution import angle_density
from anisoflow.methods.subevent_sums import SubeventSums

_TOO_FEW = "too few tracks: no event has reference tracks in both sub-events"
_UNCORRELATED = "the sub-events are not positively correlated, so there is no resolution"
_STUCK = 0.5
_OFFSETS = [(side, part) for side in "ab" for part in "xy"]


class EventPlane(SubeventSums):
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
        self._book_subevents(
            track_axes, event_axes, settings, fixed_multiplicity, subsamples, poi_in_gap
        )

    def __new__(cls, *track_axes: Any, **settings: Any) -> Any:
        if settings.get("planes") is None:
            return super().__new__(cls)
        return DetectorPlanes(*track_axes, **settings)

    vars(__new__)["__wrapped__"] = __init__  # which gives the class its signature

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
                note = (
                    "EventPlane: the planes mostly point one way, so the correction of v{EP} holds "
                    "only for flow that does not fluctuate. Recentre them with first_pass."
                )
                warn(note, AcceptanceWarning)
                corrected.notes.append(note)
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
        return self._named(
            flow.over_resolution(observed, _resolution(planes)), planes, n, acceptance
        )

    def vn_differential(
        self, n: int, *, scalar_product: bool = False, acceptance: str | Acceptance = "subtract"
    ) -> Estimate:
        """Return the flow of the particles of interest. The parameters are those of :meth:`vn`."""
        planes = self._planes(n, scalar_product, acceptance)
        replicas, weights = planes.observed_differential_flow()
        observed = planes.sample.differential(replicas, _TOO_FEW, weights)
        return self._named(
            flow.over_resolution(observed, _resolution(planes)), planes, n, acceptance
        )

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
