"""The ridge's results: the surface, the long-range yield, and four ways to remove its jets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import hist
import numpy as np

from anisoflow.errors import InputError
from anisoflow.estimate import bins, flow
from anisoflow.estimate.cosines import NO_FIT, NO_PAIRS, fit_cosines, smearing
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.ridge import Pairs, Template, significant
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.estimate.series import Array
from anisoflow.methods.base import along, around_near_side

#: Each way to treat jets, by its part of a result's name, with its part of a title.
_WAYS = {
    "": "2",
    "template": "template",
    "template_improved": "improved template",
    "subtracted": "2, sub",
    "subtracted_jet": "2, jet sub",
}
_NOT_ABOVE = "this is the low class, or has no more tracks than it"
_NO_AWAY_SIDE = "the low class has no significant cos(delta phi), by which the fit knows the jets"
_ALL_JETS = "the low class explains all the pairs within errors, so G is compatible with zero"
_NO_NEIGHBOUR = "the template fit fails in the class next to the low one"
_NO_JET = "the low class has no significant near-side jet yield"

#: Where a result is undefined, by the reason.
Faults = dict[str, Array]


def is_range(ends: Any) -> bool:
    """Tell whether these are two numbers, the lower one first."""
    listed = list(ends) if isinstance(ends, list | tuple | np.ndarray) else []
    return len(listed) == 2 and all(isinstance(x, Real) for x in listed) and listed[0] < listed[1]


class LongRange(NamedTuple):
    """Pairs with at least ``between`` bins of eta, of this ``width``, between their own two."""

    between: int
    width: float

    @property
    def rows(self) -> slice:
        return slice(self.between + 1, None)

    @property
    def short_rows(self) -> slice:
        return slice(self.between // 2 + 1)

    @property
    def gap(self) -> str:
        return f"{self.between * self.width:.4g}"

    @property
    def note(self) -> str:
        return f"Long-range pairs have |d eta| > {self.gap}."


class LowClass(NamedTuple):
    """The bins of the low class, along one dimension of the replicas."""

    dimension: int
    chosen: slice
    #: The bin next to them that has the most tracks.
    neighbour: int
    note: str

    @classmethod
    def of(cls, sample: Sample, low: Any) -> LowClass:
        one_axis = isinstance(low, Mapping) and len(low) == 1
        name, edges = next(iter(low.items())) if one_axis else (None, None)
        if not isinstance(name, str) or not is_range(edges):
            raise InputError(
                "low takes two edges of one event axis, such as {'multiplicity': (0, 20)}, "
                f"not {low!r}."
            )
        position, _, membership = bins.classes(sample.event_axes, name, low[name])
        inside = np.flatnonzero(membership)
        beside = [i for i in (inside[0] - 1, inside[-1] + 1) if 0 <= i < len(membership)]
        if not beside:
            raise InputError(f"The low class is the whole axis {name!r}. Leave a class beside it.")
        tracks, events = (sample.total(field) for field in ("tracks", "events"))
        neighbour = max(
            beside,
            key=lambda i: tracks.take(i, position).sum() / (events.take(i, position).sum() or 1),
        )
        note = f"The low class has {name} from {low[name][0]:g} to {low[name][1]:g}."
        return cls(position + 1, slice(inside[0], inside[-1] + 1), neighbour, note)


@dataclass
class RidgeResults:
    """The results of one kind of trigger: reference tracks, or particles of interest."""

    sample: Sample
    differential: bool
    pairs: Pairs
    long_range: LongRange
    low_class: LowClass | None
    highest: int

    @cached_property
    def yields(self) -> Array:
        return self.pairs.per_trigger(self.long_range.rows)

    @cached_property
    def amplitudes(self) -> Array:
        return fit_cosines(self.yields, range(self.highest + 1))

    @cached_property
    def jet_yield(self) -> Array:
        return self.pairs.jet_yield(self.long_range.short_rows, self.long_range.rows)

    @cached_property
    def low(self) -> RidgeResults:
        assert self.low_class is not None
        pairs = self.pairs.summed(self.low_class.dimension, self.low_class.chosen)
        return RidgeResults(self.sample, False, pairs, self.long_range, None, self.highest)

    @cached_property
    def template(self) -> Template:
        return Template.fit(self.yields, self.low.yields, self.highest)

    @cached_property
    def _low_faults(self) -> Faults:
        assert self.low_class is not None
        tracks, events = (self.sample.total(field) for field in ("tracks", "events"))
        position, chosen = self.low_class.dimension - 1, self.low_class.chosen
        index = (*[slice(None)] * position, chosen)
        of_low = ratio(*(part[index].sum(position, keepdims=True) for part in (tracks, events)))
        below = ratio(tracks, events) <= of_low
        below[index] = True
        return {
            _NOT_ABOVE: self.sample.over_tracks(below, 0) if self.differential else below,
            "the low class has too few pairs": np.isnan(self.low.amplitudes[0, ..., 0]),
        }

    @cached_property
    def _template_faults(self) -> Faults:
        return self._low_faults | {_NO_AWAY_SIDE: ~significant(self.low.amplitudes[..., 1])}

    def _harmonic(self, amplitudes: Array, n: int) -> Array:
        damping = smearing(n, self.yields.shape[-1])
        return ratio(amplitudes[..., n], 2 * damping * amplitudes[..., 0])

    def _vnn(self, n: int) -> Iterator[tuple[str, Array, Faults]]:
        """Yield the replicas of vnn in each way, and where they mean nothing."""
        plain = self._harmonic(self.amplitudes, n)
        yield "", plain, {}
        if self.low_class is None:
            return
        if n > 1:  # The fit puts all of the first harmonic down to jets.
            fitted = self._harmonic(self.template.amplitudes, n)
            share = ratio(self.template.amplitudes[..., 0], self.amplitudes[..., 0])  # 1 - r
            unsure = np.isfinite(share[0]) & ~significant(share)
            yield "template", fitted, self._template_faults | {_ALL_JETS: unsure}
            dimension, neighbour = self.low_class.dimension, [self.low_class.neighbour]
            of_low = fitted.take(neighbour, dimension)
            lost = ~significant(share.take(neighbour, dimension))
            improved = share * fitted + (1 - share) * of_low
            yield "template_improved", improved, self._template_faults | {_NO_NEIGHBOUR: lost}
        dilution = ratio(self.low.amplitudes[..., 0], self.amplitudes[..., 0])
        jets = dilution * self._harmonic(self.low.amplitudes, n)
        yield "subtracted", plain - jets, self._low_faults
        scaled = plain - jets * ratio(self.jet_yield, self.low.jet_yield)
        no_jet = ~significant(self.low.jet_yield)
        yield "subtracted_jet", scaled, self._low_faults | {_NO_JET: no_jet}

    def _estimate(
        self,
        replicas: Array,
        reason: str,
        faults: Faults | None = None,
        axes: Sequence[Any] = (),
        tuples: Array | None = None,
    ) -> Estimate:
        """Make an estimate with further ``axes``. It is NaN where a fault says so."""
        sample, reasons = self.sample, bins.no_reason(replicas.shape[1:])
        for axis in axes:
            sample = along(sample, axis, differential=self.differential)
        for why, where in (faults or {}).items():
            reasons = bins.first_reason(reasons, where.reshape(where.shape + (1,) * len(axes)), why)
        stated: Any = bins.first_reason(reasons, True, reason)
        replicas = np.where(reasons == "", replicas, np.nan)
        if not self.differential:
            return sample.integrated(replicas, stated)
        return sample.differential(replicas, stated, tuples)

    def coefficients(self, n: int) -> dict[str, Estimate]:
        """Return vnn in each way."""
        pairs = self.pairs.same[..., self.long_range.rows, :].sum(axis=(-2, -1))
        return {
            way: self._named(
                self._estimate(replicas, NO_FIT, faults, (), pairs), n, way, squared=True
            )
            for way, replicas, faults in self._vnn(n)
        }

    def _named(self, estimate: Estimate, n: int, way: str, *, squared: bool) -> Estimate:
        name = "_".join(filter(None, ("vnn", way, str(n)))) if squared else f"v{n}_{way or 2}"
        index, words, gap = f"{n},{n}" if squared else n, _WAYS[way], self.long_range.gap
        latex = r"\mathrm{" + words.replace(" ", r"\ ") + "}"
        if not way:
            words, latex = f"2, |d eta| > {gap}", rf"2, |\Delta\eta| > {gap}"
        return estimate.named(name, f"v{index}{{{words}}}", rf"$v_{{{index}}}\{{{latex}\}}$")

    def estimates(
        self, harmonics: Sequence[int], reference: RidgeResults | None
    ) -> Iterator[Estimate]:
        """Yield every result. Differential flow is measured against the ``reference``."""
        for n in harmonics:
            squares = reference.coefficients(n) if reference else {}
            for way, vnn in self.coefficients(n).items():
                if reference:
                    vn = flow.differential_flow_from(vnn, squares[way], k=0, m=1, reference_order=2)
                else:
                    vn = flow.flow_from(vnn, 2)
                yield from (self._named(vn, n, way, squared=False), vnn)
        yield from self._distributions()

    def _distributions(self) -> Iterator[Estimate]:
        correlation, delta_phi = around_near_side(ratio(self.pairs.same, self.pairs.mixed))
        edges = (np.arange(correlation.shape[-2] + 1) - 0.5).clip(0) * self.long_range.width
        delta_eta = hist.axis.Variable(edges, name="delta_eta", label=r"$|\Delta\eta|$", flow=False)
        surface = self._estimate(correlation, NO_PAIRS, axes=[delta_eta, delta_phi])
        yield surface.named(
            "correlation", "C(delta eta, delta phi)", r"$C(\Delta\eta, \Delta\phi)$"
        )

        def curve(values: Array, faults: Faults | None = None) -> Estimate:
            return self._estimate(around_near_side(values)[0], NO_PAIRS, faults, [delta_phi])

        label = rf"$Y(\Delta\phi, |\Delta\eta| > {self.long_range.gap})$"
        yield curve(self.yields).named("yield", "Y(delta phi)", label)
        jets = self._estimate(self.jet_yield, NO_PAIRS)
        yield jets.named("jet_yield", "jet yield", r"$Y_\mathrm{jet}$")
        if self.low_class is None:
            return
        fit, faults = self.template, self._template_faults
        yield curve(fit.curve, faults).named("template", "template fit", "Template fit")
        pedestal = curve(fit.pedestal, faults)
        yield pedestal.named("template_pedestal", "F Y_low + G", r"$F\,Y_\mathrm{low} + G$")
        chi2 = self._estimate(np.broadcast_to(fit.chi2, self.jet_yield.shape), NO_FIT, faults)
        yield chi2.named("template_chi2", "template chi2/ndf", r"$\chi^2/\mathrm{ndf}$")
