"""The ridge: pairs in (delta eta, delta phi), and flow with the jets' long-range part removed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from anisoflow.accumulate.settings import checked_harmonics, non_negative, whole_number
from anisoflow.cells import Field
from anisoflow.engine.factors import Request, Share
from anisoflow.errors import InputError, suggestion
from anisoflow.estimate.cosines import FITTED_HARMONICS
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.ridge import Pairs
from anisoflow.estimate.sample import Sample
from anisoflow.methods.base import FlowMethod
from anisoflow.methods.ridge_results import LongRange, LowClass, RidgeResults, is_range
from anisoflow.tracks.flat import Array, Tracks

if TYPE_CHECKING:
    from anisoflow.engine.block import Block


class Ridge(FlowMethod):
    """Pairs in (delta eta, delta phi) over mixed events, with the template fit and subtraction.

    Use it for small systems, where the away side of jets spoils v{2} at any gap in eta. Its
    :meth:`results` remove that with a class of low multiplicity. The triggers are the particles of
    interest, and the associated tracks are the reference. Each event is binned, so the cost is
    linear in the multiplicity. Every event is mixed with every other of its event bin, from the
    merged sums. There are no flow weights.

    Parameters
    ----------
    *track_axes, event_axes, harmonics, fixed_multiplicity, subsamples
        As in :class:`~anisoflow.Cumulants`. Give an event axis to the multiplicity, and to whatever
        changes the acceptance. A bin takes ``24 eta_bins phi_bins subsamples`` bytes.
    eta : (low, high)
        The range of eta. Tracks outside it are in no pair.
    eta_bins, phi_bins : int
        The bins of a track. ``phi_bins`` is at least 16, and four times the highest harmonic.

    Examples
    --------
    Jets hold a fifth of the tracks here, so the true v2 is 0.16:

    >>> import anisoflow as af, hist
    >>> from anisoflow.simulate import ToyModel
    >>> events = ToyModel((10, 90), v2=0.2, flat=True, pdg=11, jets={}).sample(20_000)
    >>> classes = hist.axis.Variable([10, 30, 91], name="activity")
    >>> ridge = af.Ridge(eta=(-1, 1), event_axes=[classes])
    >>> found = ridge.fill(events.tracks, activity=events.activity).results(
    ...     low={"activity": (10, 30)}
    ... )
    >>> print(f"{found['v2_2'].value[1]:.2f} {found['v2_template'].value[1]:.2f}")
    0.18 0.16
    """

    _method = "ridge"
    _takes_flow_weight = False
    _subtraction = "divided out with mixed events"
    #: The keywords of :meth:`results`, for a result file.
    _chosen: Mapping[str, Any] = {}

    def __init__(
        self,
        *track_axes: Any,
        eta: Sequence[float],
        event_axes: Sequence[Any] = (),
        harmonics: Iterable[int] = (2,),
        eta_bins: int = 20,
        phi_bins: int = 32,
        fixed_multiplicity: int | None = None,
        subsamples: int = 32,
    ) -> None:
        booked = checked_harmonics(harmonics)
        if not is_range(eta) or not math.isfinite(eta[1] - eta[0]):
            raise InputError(f"eta must be a rising range, such as [-2.4, 2.4], not {eta!r}.")
        self._highest = max(*booked, FITTED_HARMONICS)
        self._low_eta, self._high_eta = map(float, eta)
        self._shape = rows, bins = (
            whole_number("eta_bins", eta_bins, 4, 200),
            whole_number("phi_bins", phi_bins, 4 * self._highest, 360),
        )
        self._eta_width = (self._high_eta - self._low_eta) / rows
        settings = {"eta": [self._low_eta, self._high_eta], "eta_bins": rows, "phi_bins": bins}
        fields = [Field(name, self._shape) for name in ("same", "unmixed", "singles")]
        self._book_sums(
            track_axes,
            event_axes,
            {"harmonics": list(booked), **settings},
            fields,
            fields,
            harmonics=booked,
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
        )

    def _columns(self) -> set[str]:
        return {"eta"}

    def _undoes_response(self, subtracted: bool) -> bool:
        return subtracted

    def _request(self, tracks: Tracks, subevents: Sequence[Array] | None) -> Request:
        request = super()._request(tracks, subevents)
        eta = tracks.per_track("eta", "delta eta").numbers("eta")
        request.loops = partial(self._add_pairs, eta)
        return request

    def _add_pairs(self, eta: Array, block: Block, share: Share) -> None:
        from anisoflow.kernels import pairs, ridge

        (rows, bins), eta = self._shape, eta[block.tracks].astype(float)
        inside = (eta >= self._low_eta) & (eta < self._high_eta)
        place = np.minimum((eta - self._low_eta) / self._eta_width, rows - 1)
        phi_bin = block.buffers.get("phi bin", np.int32, block.size)
        pairs.bin_directions(block.cos, block.sin, *pairs.phi_edges(bins), phi_bin)
        scratch = (np.empty((rows, size)) for size in (2 * bins, bins, bins))
        grid = ridge.Grid(np.where(inside, place, -1).astype(np.int32), phi_bin, *scratch)
        particles = block.particles(True)
        columns = self._event_cell.starts["same"], self._track_cell.starts["same"]
        ridge.add_reference_pairs(particles, grid, share.cells["events"], columns[0])
        alike = block.poi is block.reference and not self.track_axes
        add = ridge.add_reference_pairs if alike else ridge.add_trigger_pairs
        add(particles, grid, share.cells["tracks"], columns[1])
        if share.candidates:
            particle, daughter = share.candidates.pairs()
            at = columns[1] + abs(grid.eta_bin[particle] - grid.eta_bin[daughter]) * bins
            at += (phi_bin[daughter] - phi_bin[particle]) % bins
            times = inside[particle] & inside[daughter]
            share.candidates.take_out_pairs(particles, share.cells["tracks"], at, times)

    def results(
        self,
        *,
        low: Mapping[str, Sequence[float]] | None = None,
        min_delta_eta: float | None = None,
        sum_over: str | Sequence[str] = (),
        differential: bool = False,
        acceptance: str = "subtract",
    ) -> dict[str, Estimate]:
        """Return every result by its name: ``correlation``, ``yield``, ``v2_template`` and so on.

        The long-range yield is ``Y = N (1 + 2 sum V_n cos(n delta phi)) / (2 pi)``. The template
        fit is ``Y = F Y_low + G (1 + 2 sum vnn cos(n delta phi))``, and the subtraction gives
        ``V_n - (N_low / N) V_n,low``. The manual's page on the ridge lists all the results.

        Parameters
        ----------
        low : dict, optional
            The class of low multiplicity, as two edges of one event axis, such as
            ``{"multiplicity": (0, 20)}``. Without it nothing is subtracted.
        min_delta_eta : float, optional
            Every long-range pair is farther apart than this: by default, half the range of eta.
        sum_over : str or list of str
            Event axes, such as the vertex, whose bins are added after mixing within each.
        differential : bool
            Take the particles of interest as triggers, in the bins of the track axes. Otherwise
            both tracks of a pair are reference tracks.
        acceptance : {"subtract", "uniform"}
            "uniform" keeps only the dependence of mixed events on delta eta. It is for models with
            a fixed reaction plane, whose mixed events flow too.
        """
        for n in self._harmonics:
            fine, _ = self._checked(n, acceptance)
        names = [axis.name for axis in self.event_axes]
        summed = [sum_over] if isinstance(sum_over, str) else list(sum_over)
        for name in summed:
            if name not in names:
                raise InputError(
                    f"sum_over takes event axes, and {name!r} is not among {names}."
                    + suggestion(str(name), names)
                )
        index = dict.fromkeys(summed, slice(0, len, sum))
        sample = (self[index] if index else self)._sample()
        dimensions = tuple({1 + names.index(name) for name in summed})
        long_range = self._long_range(min_delta_eta)
        low_class = None if low is None else LowClass.of(sample, low)

        def made(of_interest: bool) -> RidgeResults:
            pairs = self._pairs(fine, of_interest)
            pairs = pairs.uniform() if acceptance == "uniform" else pairs
            pairs = Pairs(*(part.sum(axis=dimensions) for part in pairs))
            return RidgeResults(sample, of_interest, pairs, long_range, low_class, self._highest)

        notes = [*self._notes(sample, acceptance), long_range.note]
        notes += [low_class.note] if low_class else []
        found = made(differential).estimates(self._harmonics, made(False) if differential else None)
        return {e.name: e.named(e.name, e.title, e.label, notes) for e in found}

    def _long_range(self, min_delta_eta: float | None) -> LongRange:
        rows = self._shape[0]
        given = rows * self._eta_width / 2 if min_delta_eta is None else min_delta_eta
        bins = non_negative("min_delta_eta", given) / self._eta_width
        if bins > rows - 2 + 1e-9:
            raise InputError(
                f"min_delta_eta is {given:g}, but the farthest bins of eta are only "
                f"{(rows - 2) * self._eta_width:g} apart. Lower it, or fill a wider range of eta."
            )
        return LongRange(math.ceil(bins - 1e-9), self._eta_width)

    def _pairs(self, sample: Sample, differential: bool) -> Pairs:
        sums, partners = sample.track if differential else sample.event, sample.event("singles")
        partners = sample.over_tracks(partners) if differential else partners
        return Pairs.mixing(sums("same"), sums("unmixed"), sums("singles"), partners)

    def _choosing(self, **chosen: Any) -> Self:
        """Return an accumulator with the same sums, whose result file has these choices."""
        twin = self._holding(self._sums, self._provenance)
        twin._chosen = chosen
        return twin

    def _estimates(self, differential: bool, acceptance: str) -> Iterable[Estimate]:
        found = self.results(differential=differential, acceptance=acceptance, **self._chosen)
        if differential and len(self.track_axes) > 1:  # It would be most of the file.
            del found["correlation"]
        return found.values()
