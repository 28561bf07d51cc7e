"""The sums of the event-plane method, where the planes are those of two sub-events of tracks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from anisoflow.accumulate import sides
from anisoflow.accumulate.accumulator import Terms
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
from anisoflow.estimate.detector import mixing_orders
from anisoflow.methods.calibration import by_event_bin
from anisoflow.methods.planes import PRODUCT, product
from anisoflow.methods.second_pass import TwoPassMethod
from anisoflow.tracks.flat import Array, Tracks

if TYPE_CHECKING:
    from anisoflow.engine.block import Block


class Subevent(NamedTuple):
    """Its flow vector and sum of weights; the vector after recentring, and that one's direction."""

    raw: Any
    weight: Any
    vector: Any
    plane: Any


class SubeventSums(TwoPassMethod):
    """The sub-events are the sides of a gap, or else random halves."""

    def _book_subevents(
        self,
        track_axes: Sequence[Any],
        event_axes: Sequence[Any],
        settings: dict[str, Any],
        fixed_multiplicity: int | None,
        subsamples: int,
        poi_in_gap: bool,
    ) -> None:
        booked, eta_gap, angle_bins = (
            tuple(settings["harmonics"]),
            settings["eta_gap"],
            settings["angle_bins"],
        )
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
