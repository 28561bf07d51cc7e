"""Cumulants of the flow vector: the authors' earlier method (the paper's Section IV A)."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from math import comb
from typing import Any

import numpy as np

from anisoflow.accumulate.accumulator import Terms
from anisoflow.accumulate.settings import checked_harmonics, whole_number
from anisoflow.cells import Field
from anisoflow.cells.cumulants import order_index
from anisoflow.engine.factors import (
    REFERENCE,
    WEIGHT,
    Event,
    flow_weight,
    flowing,
    modulus,
    of_interest,
    reference,
)
from anisoflow.estimate import flow, jackknife, series
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.methods.base import FlowMethod, multiplicity_notes
from anisoflow.tracks.flat import Array

_MAX_ORDER = 12
_TOO_FEW = "too few tracks: no event has a flow vector"


class FlowVectorCumulants(FlowMethod):
    """Flow from the cumulants of ``Q = sum u / sqrt(sum |u|^2)``, with u = w f exp(i n phi).

    The generating function is <exp(x Q + y conj(Q))> (Eq. ``oldG0``). Its tuples include a particle
    with itself, so from order 4 up v_2n interferes with v_n: a large v_2 spoils v_1. It is here for
    comparison with old analyses. Prefer :class:`~anisoflow.Cumulants`, which has no such terms.

    Parameters
    ----------
    *track_axes, event_axes, harmonics, fixed_multiplicity, subsamples
        As in :class:`~anisoflow.Cumulants`.
    max_order, max_differential_order : int
        The highest orders, even and up to 12. A differential order of 0 turns that off.

    Examples
    --------
    >>> import anisoflow as af
    >>> old = af.FlowVectorCumulants().fill(af.toy(5000, 400, v2=0.1))
    >>> print(f"{old.vn(2, order=4).value:.2f}")
    0.10
    """

    _method = "flow_vector"

    def __init__(
        self,
        *track_axes: Any,
        event_axes: Sequence[Any] = (),
        harmonics: Iterable[int] = (2,),
        max_order: int = 6,
        max_differential_order: int = 4,
        fixed_multiplicity: int | None = None,
        subsamples: int = 32,
    ) -> None:
        booked = checked_harmonics(harmonics)
        max_order = whole_number("max_order", max_order, 2, _MAX_ORDER, even=True)
        differential_order = whole_number(
            "max_differential_order", max_differential_order, 0, _MAX_ORDER, even=True
        )
        self._height = height = differential_order // 2
        self._degree = degree = max(max_order // 2, height)
        settings = {
            "harmonics": list(booked),
            "max_order": max_order,
            "max_differential_order": differential_order,
        }
        moments = Field("moments", (len(booked), height, height + 1), complex=True)
        self._book_sums(
            track_axes,
            event_axes,
            settings,
            [
                Field("moments", (len(booked), degree + 1, degree + 1), complex=True),
                Field("self", (len(booked), degree)),  # sum |u|^2k / (sum |u|^2)^k
                Field("gain", (len(booked),)),  # (sum w)^2 / sum |u|^2: M for unit weights
            ],
            [Field("weight", (len(booked),)), moments] if height else [],
            harmonics=booked,
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
        )

    def _event_terms(self, event: Event) -> Terms:
        terms: Terms = {"moments": [], "self": [], "gain": []}
        powers = range(self._degree + 1)
        for n in self._harmonics:
            norm = event.tuples(modulus(n, 2)).root().inverse()
            q, weight = (event.tuples(flowing(n)) * norm).settled(), event.weight * norm.nonzero()
            terms["moments"] += [q**k * q.conjugate() ** l * weight for k in powers for l in powers]
            terms["self"] += [
                event.tuples(modulus(n, 2 * k)) * norm ** (2 * k) * weight for k in powers[1:]
            ]
            terms["gain"] += [(event.tuples(reference(0)) * norm) ** 2 * weight]
        return super()._event_terms(event) | terms

    def _bin_terms(self, event: Event) -> Terms:
        """Return w' exp(i n psi) Q^k conj(Q)^l, where Q lacks the particle, by the binomials."""
        terms: Terms = {"weight": [], "moments": []}
        for n in self._harmonics:
            norm = event.tuples(modulus(n, 2)).root().inverse()
            q, weight = event.tuples(flowing(n)), event.weight * norm.nonzero()
            terms["weight"].append(event.tuples(of_interest(0)) * weight)
            for k, l in itertools.product(range(self._height), range(self._height + 1)):
                moment = 0
                for a, b in itertools.product(range(k + 1), range(l + 1)):
                    u = [WEIGHT, flow_weight(n)] * (a + b)
                    own = of_interest(n * (1 + a - b), *[REFERENCE] * bool(u), times=u)
                    others = q ** (k - a) * q.conjugate() ** (l - b)
                    moment += (
                        event.tuples(own) * others * ((-1) ** (a + b) * comb(k, a) * comb(l, b))
                    )
                terms["moments"].append(moment * (norm ** (k + l) * weight))
        return terms

    def _reference(self, sample: Sample, h: int, acceptance: str) -> tuple[Array, Array, Array]:
        """Return the series of the generating function, the self-correlations, and the gain."""
        moments = sample.event("moments")[..., h, :, :]
        weight, size = moments[..., 0, 0].real, self._degree + 1
        moments = ratio(moments, weight[..., None, None]) / series.orderings(size, size)
        return (
            moments * np.eye(size) if acceptance == "uniform" else moments,
            ratio(sample.event("self")[..., h, :], weight[..., None]),
            ratio(sample.event("gain")[..., h], weight),
        )

    def _named(
        self, estimate: Estimate, letter: str, n: int, order: int, acceptance: str
    ) -> Estimate:
        sample = self._sample()
        notes = [*self._notes(sample, acceptance), *multiplicity_notes(sample)]
        if order > 2:
            notes.append(f"This method is biased unless v{2 * n} is much less than M v{n}^2.")
        return flow.named(estimate, letter, n, order, detail=(", Q", ", Q"), notes=notes)

    def cn(self, n: int, order: int = 2, *, acceptance: str = "subtract") -> Estimate:
        """Return the cumulant of Q of order 2k, over <M>^k, so that it compares with c_n{2k}.

        What uncorrelated particles give is taken off: 1 at order 2, and -1/M at order 4.
        ``acceptance`` is "subtract" or "uniform", as in :meth:`anisoflow.Cumulants.cn`.
        """
        sample, h = self._checked(n, acceptance)
        k = order_index(order, range(2, 2 * self._degree + 1, 2), "max_order") + 1
        moments, itself, gain = self._reference(sample, h, acceptance)
        cumulant = series.cumulant(moments, k) - series.response(k) * itself[..., k - 1]
        estimate = sample.integrated(ratio(cumulant, gain**k), _TOO_FEW)
        return self._named(estimate, "c", n, order, acceptance)

    def vn(self, n: int, order: int = 2, *, acceptance: str = "subtract") -> Estimate:
        """Return the integrated flow, from :meth:`cn` as in :meth:`anisoflow.Cumulants.vn`."""
        estimate = flow.flow_from(self.cn(n, order, acceptance=acceptance), order)
        return self._named(estimate, "v", n, order, acceptance)

    def dn(self, n: int, order: int = 2, *, acceptance: str = "subtract") -> Estimate:
        """Return the cumulant of a particle of interest with the Q of the other tracks."""
        self._require_differential()
        sample, h = self._checked(n, acceptance)
        k = order_index(order, range(2, 2 * self._height + 1, 2), "max_differential_order")
        reference, _, gain = map(sample.over_tracks, self._reference(sample, h, acceptance))
        cells = sample.track_cell.view(sample.track_cells, "moments")[..., h, : k + 1, : k + 2]
        weight = sample.track("weight")[..., h, None, None]
        moments = ratio(jackknife.replicas(cells), weight) / series.orderings(k + 1, k + 2)
        if acceptance == "uniform":
            moments *= np.eye(k + 1, k + 2, 1)
        cumulant = (series.differential_factors(reference, k, 1) * moments).sum(axis=(-2, -1)).real
        estimate = sample.differential(ratio(cumulant, gain ** (k + 0.5)), _TOO_FEW)
        return self._named(estimate, "d", n, order, acceptance)

    def vn_differential(self, n: int, order: int = 2, *, acceptance: str = "subtract") -> Estimate:
        """Return the flow of the particles of interest, from :meth:`dn` and :meth:`cn`."""
        cumulants = [make(n, order, acceptance=acceptance) for make in (self.dn, self.cn)]
        estimate = flow.differential_flow_from(
            *cumulants, k=order // 2 - 1, m=1, reference_order=order
        )
        return self._named(estimate, "v", n, order, acceptance)

    def _estimates(self, differential: bool, acceptance: str) -> Iterator[Estimate]:
        highest = self._settings["max_differential_order" if differential else "max_order"]
        for n in self._harmonics:
            for order in range(2, highest + 1, 2):
                for make in (self.vn_differential, self.dn) if differential else (self.vn, self.cn):
                    yield make(n, order, acceptance=acceptance)
