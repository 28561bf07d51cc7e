"""Lee-Yang zeros (Bhalerao, Borghini and Ollitrault, nucl-th/0310016): infinite order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import hist
import numpy as np

from anisoflow.accumulate.accumulator import Terms
from anisoflow.accumulate.settings import checked_harmonics
from anisoflow.cells import Field
from anisoflow.engine.factors import Event, Formula, Request, Share, flowing, of_interest, reference
from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.estimate import jackknife
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.methods import zeros
from anisoflow.methods.base import along
from anisoflow.methods.calibration import by_event_bin, read_table
from anisoflow.methods.second_pass import TwoPassMethod
from anisoflow.tracks.flat import Array, Tracks, as_floats

if TYPE_CHECKING:
    from anisoflow.engine.block import Block

_TOO_FEW = f"too few tracks: no event has the {zeros.FEWEST_TRACKS} that this method needs"
_NO_ZERO = "no significant zero: the flow is too small for this multiplicity and these events"
_TOO_LARGE = "the zero lies below the range of r: scale the flow weights down to about 1"
_NO_FIRST_ZERO = "the first pass found no significant zero in this event bin"
_MIXED_ZEROS = (
    "event bins with different zeros were added: use Estimate.combine, or wider bins in both passes"
)


class LeeYangZeros(TwoPassMethod):
    """Flow from the first zero of G(r) = <exp(i r Q^theta)>, which no few-body nonflow can move.

    Q^theta is the mean of f cos n(phi - theta) over an event's reference tracks. Flow makes G
    proportional to J_0(r v), so v = 2.405 / r_0. It needs chi = v sqrt(M) of about 0.7 or more.
    Events count by their sum of weights, and those with fewer than 10 reference tracks not at all.

    Parameters
    ----------
    *track_axes, event_axes, harmonics, fixed_multiplicity, subsamples
        As in :class:`~anisoflow.Cumulants`.
    first_pass : LeeYangZeros, or dict of hist, optional
        An earlier fill of the same events: the accumulator, or its results from
        :func:`~anisoflow.load_results`. Differential flow is measured at its zeros.

    Examples
    --------
    >>> import anisoflow as af
    >>> tracks = af.toy(3000, 400, v2=0.1)
    >>> first = af.LeeYangZeros().fill(tracks)
    >>> second = af.LeeYangZeros(first_pass=first).fill(tracks, poi=tracks.charge > 0)
    >>> print(f"{first.vn(2).value:.2f} {second.vn_differential(2).value:.2f}")
    0.10 0.10
    """

    _method = "lee_yang"
    _without_first_pass = "have no zero, and give no differential flow"
    _subtraction = "subtracted: the mean flow vector was taken out of the generating function"
    _uneven = 0.07

    def __init__(
        self,
        *track_axes: Any,
        event_axes: Sequence[Any] = (),
        harmonics: Iterable[int] = (2,),
        first_pass: Any = None,
        fixed_multiplicity: int | None = None,
        subsamples: int = 32,
    ) -> None:
        booked = checked_harmonics(harmonics)
        table = read_table(first_pass, LeeYangZeros, [f"v{n}_inf" for n in booked])
        scan = [
            Field("scan", (len(booked), len(zeros.RADII), zeros.ANGLES), complex=True),
            Field("mean_vector", (len(booked),), complex=True),
            Field("scan_weight"),
        ]
        # At the zero: the real and imaginary parts at each theta, and then the weight.
        at_zero = Field("at_zero", (len(booked), 2 * zeros.ANGLES + 1))
        used = Field("first_zero", (len(booked), 3))  # 1, r_0 and r_0^2, summed over events
        self._book_sums(
            track_axes,
            event_axes,
            {"harmonics": list(booked), "first_pass": table},
            scan if table is None else [*scan, at_zero, used],
            [] if table is None else [at_zero],
            harmonics=booked,
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
        )
        if self.event_axes:
            self._first_zeros()

    def _first_zeros(self) -> Array | None:
        """Return r_0 as [event bin, harmonic], with 0 where the first pass found none."""
        if (table := self._settings["first_pass"]) is None:
            return None
        return np.nan_to_num(ratio(np.array(zeros.J01), by_event_bin(table, self.event_axes)))

    def _request(self, tracks: Tracks, subevents: Sequence[Array] | None) -> Request:
        if self._settings["first_pass"] is not None:
            self._first_zeros()  # One that does not fit is refused before any sum changes.
        return super()._request(tracks, subevents)

    def _inputs(self, block: Block) -> dict[str, Array]:
        inputs = {"enough": block.multiplicity >= zeros.FEWEST_TRACKS}
        if (radii := self._first_zeros()) is not None:
            own = radii[block.counted(True).row % len(radii)]
            inputs |= {
                f"zero {n}": radius for n, radius in zip(self._harmonics, own.T, strict=True)
            }
        return inputs

    def _usable(self, event: Event) -> Any:
        return event.given("enough") * event.tuples(reference(0)).nonzero()

    def _weights_at_zero(self, event: Event, weight: Any) -> list[list[Any]]:
        counted = weight * (self._usable(event) * event.weight)
        found = (event.given(f"zero {n}").nonzero() for n in self._harmonics)
        return [[0] * 2 * zeros.ANGLES + [counted * zero] for zero in found]

    def _event_terms(self, event: Event) -> Terms:
        counted, weight = self._usable(event) * event.weight, event.tuples(reference(0))
        terms = {
            "mean_vector": [event.tuples(flowing(n)) * counted for n in self._harmonics],
            "scan_weight": weight * counted,
        }
        if self._differential:
            radii = (event.given(f"zero {n}") for n in self._harmonics)
            terms["first_zero"] = [[self._usable(event) * r**k for k in range(3)] for r in radii]
            terms["at_zero"] = self._weights_at_zero(event, weight)
        return super()._event_terms(event) | terms

    def _bin_terms(self, event: Event) -> Terms:
        return {"at_zero": self._weights_at_zero(event, event.tuples(of_interest(0)))}

    def _formulas(self) -> dict[str, Formula]:
        def vectors(event: Event) -> list[Any]:
            weight = event.tuples(reference(0)) * event.given("enough")
            means = (event.tuples(flowing(n)) * weight.inverse() for n in self._harmonics)
            return [weight, weight.inverse(), *(x for q in means for x in (q.real, q.imag))]

        return {"vectors": vectors, "tracks' vectors": vectors}

    def _loops(self, block: Block, share: Share) -> None:
        from anisoflow.kernels import directions, lee_yang

        vectors, inputs = share.evaluate("vectors"), self._inputs(block)
        weight, norm = vectors[:, 0], vectors[:, 1]
        particles = block.particles(self._differential, weight != 0)
        if candidates := share.candidates:
            others = share.evaluate("tracks' vectors")
            particles.poi_weight[candidates.track] *= others[:, 0] != 0
        for h, n in enumerate(self._harmonics):
            projections = (vectors.view(complex)[:, 1 + h, None] * zeros.DIRECTIONS.conj()).real
            first = np.exp(1j * projections) * (weight * block.event_weight)[:, None]
            sums = self._event_cell.view(share.cells["events"], "scan")[:, h]
            lee_yang.scan(
                particles, first, np.exp(1j * projections / zeros.STEPS), zeros.STEPS, sums
            )
            if not self._differential:
                continue
            # At the zero, each track is left out of its own Q^theta, so the tracks are needed.
            scale = inputs[f"zero {n}"] * norm
            found = particles._replace(events=particles.events[scale[particles.events] != 0])
            harmonic, angle = block.harmonic(n, 0, 0), np.zeros(block.size)
            along = block.buffers.get("along", float, block.size)
            turned = block.buffers.get("turned", float, 2, block.size)
            for t, theta in enumerate(zeros.DIRECTIONS):
                lee_yang.phases(found, harmonic, theta, scale, along, angle)
                if candidates:
                    mean = (others.view(complex)[:, 1 + h] * theta.conjugate()).real
                    angle[candidates.track] = inputs[f"zero {n}"][candidates.event] * mean
                directions.from_angle(as_floats(angle), as_floats(angle), *turned)
                at = (2 * zeros.ANGLES + 1) * h + 2 * t
                here = harmonic._replace(
                    event_column=self._event_cell.starts["at_zero"] + at,
                    track_column=self._track_cell.starts["at_zero"] + at,
                )
                lee_yang.add_at_zero(
                    found, here, along, turned, share.cells["events"], share.cells["tracks"]
                )

    def _mean_projections(self, sample: Sample, h: int, acceptance: str) -> Array:
        """Return the replicas of the mean of Q^theta that is to be taken out, as [..., theta]."""
        mean = ratio(sample.event("mean_vector")[..., h], sample.event("scan_weight"))
        return (acceptance == "subtract") * (mean[..., None] * zeros.DIRECTIONS.conj()).real

    def _generating(self, sample: Sample, h: int, acceptance: str) -> Array:
        """Return the replicas of the real part of G, averaged over theta, as [..., r]."""
        scan = jackknife.replicas(sample.event_cell.view(sample.event_cells, "scan")[..., h, :, :])
        shift = zeros.RADII[:, None] * self._mean_projections(sample, h, acceptance)[..., None, :]
        mean = (scan.real * np.cos(shift) + scan.imag * np.sin(shift)).mean(axis=-1)
        return ratio(mean, sample.event("scan_weight")[..., None])

    def generating_function(self, n: int, *, acceptance: str = "subtract") -> Estimate:
        """Return G, averaged over theta, on a last axis "r" with one bin round each radius."""
        sample, h = self._checked(n, acceptance)
        axis = hist.axis.Variable(zeros.EDGES, name="r", label="$r$", flow=False)
        generating = self._generating(sample, h, acceptance)
        estimate = along(sample, axis, differential=False).integrated(generating, _TOO_FEW)
        notes = self._notes(sample, acceptance)
        return estimate.named(f"generating_{n}", f"G{n}(r)", f"$G_{{{n}}}(r)$", notes)

    def _named(self, estimate: Estimate, sample: Sample, n: int, acceptance: str) -> Estimate:
        notes = [
            *self._notes(sample, acceptance),
            f"v{2 * n} lowers this by the fraction v{2 * n} / (2 M v{n}^2).",
        ]
        if not self._differential and self.track_axes:
            notes.append("The track axes are empty: differential flow needs first_pass.")
        label = rf"$v_{{{n}}}\{{\mathrm{{LYZ}}\}}$"
        return estimate.named(f"v{n}_inf", f"v{n}{{LYZ}}", label, notes)

    def vn(self, n: int, *, acceptance: str = "subtract") -> Estimate:
        """Return the integrated flow, 2.405 / r_0.

        It is NaN, with a reason, unless G falls four standard deviations below zero before it
        turns positive again. ``acceptance`` is "subtract", or "uniform" for a fixed reaction plane.
        """
        sample, h = self._checked(n, acceptance)
        generating = self._generating(sample, h, acceptance)
        events = ratio(sample.total("event_weight") ** 2, sample.total("event_weight_squared"))
        radii = zeros.first_zero(generating, sample.used, events)
        defined = np.isfinite(generating[0, ..., 0])
        linear, curved = (np.where(defined, zeros.J01 / radius, np.nan) for radius in radii)
        estimate = sample.integrated(linear, _NO_ZERO, curved)
        # The bins without a zero have the least flow, so a class must not go on without them.
        scanned = sample.integrated(generating[..., 0], _TOO_FEW)
        estimate = replace(estimate, _population=scanned._population)
        reasons = [(sample.total("events") > 0) & ~defined, generating[0, ..., 0] < 0.5]
        reason = np.select(reasons, [_TOO_FEW, _TOO_LARGE], estimate._reason)
        estimate = replace(estimate.undefined_where(reasons[1], _TOO_LARGE), _reason=reason)
        return self._named(estimate, sample, n, acceptance)

    def vn_differential(self, n: int, *, acceptance: str = "subtract") -> Estimate:
        """Return the flow of the particles of interest, at the zeros of the first pass.

        v' / v is the ratio of <cos n(psi - theta) exp(i r_0 Q^theta)> to the same for the reference
        tracks. Each particle is left out of its own Q^theta.
        """
        if not self._differential:
            raise InputError(
                "Differential flow from Lee-Yang zeros needs a second pass. Fill again, into "
                "LeeYangZeros(..., first_pass=this one)."
            )
        integrated = self.vn(n, acceptance=acceptance)
        sample, h = self._sample(), self._position(n)
        events, total, square = np.moveaxis(sample.total("first_zero")[..., h, :], -1, 0)
        radius = ratio(total, events)
        shift = radius[..., None] * self._mean_projections(sample, h, acceptance)

        def mean(sums: Array, shift: Array) -> Array:
            real, imaginary = sums[..., 0:-1:2], sums[..., 1:-1:2]
            rotated = imaginary * np.cos(shift) - real * np.sin(shift)
            return ratio(rotated.sum(axis=-1), sums[..., -1])

        reference = mean(sample.event("at_zero")[..., h, :], shift)
        particles = mean(sample.track("at_zero")[..., h, :], sample.over_tracks(shift))
        relative = ratio(particles, sample.over_tracks(reference))
        mixed = square * events > total**2 * (1 + 1e-9)
        gate = integrated.undefined_where(radius == 0, _NO_FIRST_ZERO)
        gate = gate.undefined_where(mixed, _MIXED_ZEROS)
        first = ratio(np.array(zeros.J01), radius)
        if (np.abs(first - gate.value) > np.maximum(5 * gate.error, 0.05 * gate.value)).any():
            warn(
                f"LeeYangZeros: first_pass has its zeros of harmonic {n} elsewhere than these "
                "events do, so nonflow is not removed from the differential flow. Give both passes "
                "the same events, cuts, weights and event bins.",
                DataWarning,
            )
        # The reference first, so that its reasons come before those of the ratio.
        estimate = gate * sample.differential(relative, _TOO_FEW)
        return self._named(estimate, sample, n, acceptance)

    def _estimates(self, differential: bool, acceptance: str) -> Iterator[Estimate]:
        makers = (self.vn_differential,) if differential else (self.vn, self.generating_function)
        return (make(n, acceptance=acceptance) for n in self._harmonics for make in makers)
