"""Two-particle correlations with mixed events (the paper's Section IV B)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from anisoflow.accumulate import sides
from anisoflow.accumulate.settings import checked_harmonics, whole_number
from anisoflow.cells import Field
from anisoflow.engine.factors import POI, REFERENCE, Share
from anisoflow.errors import InputError
from anisoflow.estimate import cosines, flow
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.methods.base import FlowMethod, along, around_near_side
from anisoflow.tracks.flat import Array

if TYPE_CHECKING:
    from anisoflow.engine.block import Block


class PairCorrelations(FlowMethod):
    """C(delta phi), the ratio of pairs from one event to pairs from different events.

    For flow alone, C = 1 + 2 sum v_n^2 cos(n delta phi) in any detector (Eq. ``cdeltaphi``). Each
    event is binned in phi, so the cost is linear in the multiplicity. Every event is mixed with
    every other of its event bin, from the merged sums. There are no flow weights.

    Parameters
    ----------
    *track_axes, event_axes, harmonics, poi_in_gap, fixed_multiplicity, subsamples
        As in :class:`~anisoflow.Cumulants`. Give an event axis to whatever changes the acceptance,
        such as the position of the vertex.
    eta_gap : float, optional
        Pair only tracks at eta < -gap/2 with tracks at eta > gap/2.
    phi_bins : int
        The number of bins in phi and in delta phi: at least four times the highest harmonic.

    Examples
    --------
    >>> import anisoflow as af
    >>> pairs = af.PairCorrelations().fill(af.toy(2000, 300, v2=0.1))
    >>> print(f"{pairs.vn(2).value:.2f}", pairs.correlation().value.shape)
    0.10 (32,)
    """

    _method = "pairs"
    _takes_flow_weight = False
    _subtraction = "divided out with mixed events"

    def __init__(
        self,
        *track_axes: Any,
        event_axes: Sequence[Any] = (),
        harmonics: Iterable[int] = (2,),
        eta_gap: float | None = None,
        phi_bins: int = 32,
        poi_in_gap: bool = False,
        fixed_multiplicity: int | None = None,
        subsamples: int = 32,
    ) -> None:
        booked = checked_harmonics(harmonics)
        self._bins = bins = whole_number("phi_bins", phi_bins, 4, 720)
        if bins < 4 * max(booked):
            raise InputError(
                f"phi_bins is {bins}, too few for harmonic {max(booked)}. "
                f"Use {4 * max(booked)} or more."
            )
        fields = [
            Field("same", (bins,)),
            # What a product of the merged singles holds of pairs within one event.
            Field("unmixed", (bins,)),
            Field("singles", (1 if eta_gap is None else 2, bins)),
        ]
        self._book_sums(
            track_axes,
            event_axes,
            {"harmonics": list(booked), "eta_gap": eta_gap, "phi_bins": bins},
            fields,
            fields,
            harmonics=booked,
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
            poi_in_gap=poi_in_gap,
        )

    def _undoes_response(self, subtracted: bool) -> bool:
        return subtracted

    def _loops(self, block: Block, share: Share) -> None:
        from anisoflow.kernels import pairs

        phi_bin = block.buffers.get("phi bin", np.int32, block.size)
        pairs.bin_directions(block.cos, block.sin, *pairs.phi_edges(self._bins), phi_bin)
        reference, poi = (
            np.array(
                [share.masks[name] for name in names]
                if names[0] in share.masks
                else [share.masks[role]]
            )
            for role, names in ((REFERENCE, sides.SIDES), (POI, sides.POI_SIDES))
        )
        count = self._event_cell.fields["singles"].shape[0]
        tracks = pairs.Histograms(
            phi_bin, reference, poi, np.empty((count, 2 * self._bins)), np.empty(self._bins)
        )
        columns = self._event_cell.starts["same"], self._track_cell.starts["same"]
        particles = block.particles(True)
        pairs.accumulate(particles, tracks, share.cells["events"], share.cells["tracks"], columns)
        if share.candidates:
            particle, daughter = share.candidates.pairs()
            times = (poi[:, particle] & reference[::-1, daughter]).sum(axis=0)
            at = columns[1] + (phi_bin[particle] - phi_bin[daughter]) % self._bins
            share.candidates.take_out_pairs(particles, share.cells["tracks"], at, times)

    def _ratio(self, sample: Sample, differential: bool, acceptance: str) -> Array:
        """Return the replicas of C, by the difference of the two tracks' bins, from 0 up."""
        sums = sample.track if differential else sample.event
        same = sums("same")
        mixed = np.ones(self._bins)
        if acceptance == "subtract":
            partners = np.fft.rfft(sample.event("singles")[..., ::-1, :]).conj()
            partners = sample.over_tracks(partners) if differential else partners
            every = np.fft.irfft((np.fft.rfft(sums("singles")) * partners).sum(axis=-2), self._bins)
            mixed = every - sums("unmixed")
            mixed[np.abs(mixed) <= cosines.ROUNDING * np.abs(every).sum(axis=-1, keepdims=True)] = 0
        shapes = (ratio(pairs, pairs.sum(axis=-1, keepdims=True)) for pairs in (same, mixed))
        return ratio(*shapes)

    def _coefficient(self, correlation: Array, n: int) -> Array:
        """Return V_n of C, which is proportional to 1 + 2 sum V_n cos(n delta phi)."""
        highest = max(*self._harmonics, min(cosines.FITTED_HARMONICS, self._bins // 4))
        fitted = cosines.fit_cosines(correlation, range(highest + 1))
        return ratio(fitted[..., n], 2 * cosines.smearing(n, self._bins) * fitted[..., 0])

    def _named(self, estimate: Estimate, letter: str, n: int, acceptance: str) -> Estimate:
        sample = self._sample()
        plain, latex = self._gap(sample)
        detail = (f", pairs{plain}", rf", \mathrm{{pairs}}{latex}")
        return flow.named(
            estimate, letter, n, 2, detail=detail, notes=self._notes(sample, acceptance)
        )

    def correlation(self, *, differential: bool = False, acceptance: str = "subtract") -> Estimate:
        """Return C on a last axis "delta_phi". Both kinds of pairs are normalised to one.

        A bin holds the pairs whose bins in phi differ by its centre.

        Parameters
        ----------
        differential : bool
            Pair a particle of interest, at psi, with a reference track: delta phi = psi - phi.
        acceptance : {"subtract", "uniform"}
            "subtract" divides by mixed events. "uniform" divides by a constant, for models with a
            fixed reaction plane, whose mixed events flow too.
        """
        for n in self._harmonics:  # C holds them all, so warn of each
            sample, _ = self._checked(n, acceptance)
        replicas, axis = around_near_side(self._ratio(sample, differential, acceptance))
        wider = along(sample, axis, differential=differential)
        estimate = (wider.differential if differential else wider.integrated)(
            replicas, cosines.NO_PAIRS
        )
        plain, latex = self._gap(sample)
        title, label = f"C(delta phi{plain})", rf"$C(\Delta\phi{latex})$"
        return estimate.named("correlation", title, label, self._notes(sample, acceptance))

    def cn(self, n: int, *, acceptance: str = "subtract") -> Estimate:
        """Return the Fourier coefficient of C, v_n^2, divided by sinc^2(n pi / phi_bins)."""
        sample, _ = self._checked(n, acceptance)
        coefficient = self._coefficient(self._ratio(sample, False, acceptance), n)
        return self._named(sample.integrated(coefficient, cosines.NO_FIT), "c", n, acceptance)

    def vn(self, n: int, *, acceptance: str = "subtract") -> Estimate:
        """Return the integrated flow, the root of :meth:`cn`."""
        return self._named(flow.flow_from(self.cn(n, acceptance=acceptance), 2), "v", n, acceptance)

    def dn(self, n: int, *, acceptance: str = "subtract") -> Estimate:
        """Return the Fourier coefficient of the differential C, v'_n v_n."""
        sample, _ = self._checked(n, acceptance)
        coefficient = self._coefficient(self._ratio(sample, True, acceptance), n)
        estimate = sample.differential(
            coefficient, cosines.NO_FIT, sample.track("same").sum(axis=-1)
        )
        return self._named(estimate, "d", n, acceptance)

    def vn_differential(self, n: int, *, acceptance: str = "subtract") -> Estimate:
        """Return the flow of the particles of interest, :meth:`dn` over :meth:`vn`."""
        cumulants = (make(n, acceptance=acceptance) for make in (self.dn, self.cn))
        estimate = flow.differential_flow_from(*cumulants, k=0, m=1, reference_order=2)
        return self._named(estimate, "v", n, acceptance)

    def _estimates(self, differential: bool, acceptance: str) -> Iterator[Estimate]:
        makers = (self.vn_differential, self.dn) if differential else (self.vn, self.cn)
        yield from (make(n, acceptance=acceptance) for n in self._harmonics for make in makers)
        yield self.correlation(differential=differential, acceptance=acceptance)
