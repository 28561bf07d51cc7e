"""The sums of the cumulant method for one block of events.

With two sub-events, x marks tracks of side 0 and y those of side 1, so that an event's series is
the outer product of the sides' own.

Every estimator scales an event's series and its count of tuples W by one norm: 1 for "tuples",
1 / W for "events", and 1 / (sum of w)^(k+l) for "paper".
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from anisoflow.booking import ESTIMATORS, Booking, orderings
from anisoflow.kernels import differential, power_sums, product, tally
from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.buffers import Buffers


@cache
def _flat_slots(booking: Booking) -> Array:
    """For each term of each harmonic's series, the flat slot that counts its tuples."""
    size = booking.degree + 1
    slots = np.ravel_multi_index(booking.slot(*np.indices((size, size))), booking.slots(size, size))
    return np.tile(slots.ravel(), len(booking.harmonics))


@cache
def _plan(booking: Booking) -> differential.Plan:
    correlators = [
        (
            booking.harmonics.index(c.n),
            c.n,
            c.p,
            c.height,
            c.width,
            booking.highest_fourier + c.column,
        )
        for c in booking.correlators
    ]
    return differential.Plan(
        ESTIMATORS.index(booking.estimator),
        np.array(correlators),
        booking.highest_fourier,
        orderings(*booking.slots(*booking.differential_shape)),
        booking.track_cell.size,
        booking.side_cell.size,
        booking.track_cell.starts["sides"],
    )


class CumulantKernel:
    """Works out the series of every event of a block; a call adds some of them to the sums."""

    def __init__(
        self,
        booking: Booking,
        block: Block,
        buffers: Buffers,
        event_cells: Array,
        track_cells: Array,
    ) -> None:
        self._booking, self._block, self._buffers = booking, block, buffers
        self._event_cells, self._track_cells = event_cells, track_cells
        self._events, self._size = len(block.row), booking.degree + 1
        # Whole cache lines, and an odd number of them, so that rows do not share cache sets.
        self._longest = (int((block.offsets[1:] - block.offsets[:-1]).max()) // 8 | 1) * 8 + 16
        self._expand_weights()
        self._expand_flow()
        self._terms = self._event_terms()

    def _per_event(self, name: str, dtype: Any, *shape: int) -> Array:
        return self._buffers.get(name, dtype, *shape, self._events)

    def _per_track(self, name: str, dtype: Any, *shape: int) -> Array:
        return self._buffers.get(name, dtype, *shape, self._longest)

    def _divisible(self, effective: Array) -> Array:
        degree = 2 * self._booking.degree // self._booking.sides
        return effective.min(axis=0) >= product.least_effective_multiplicity(degree)

    def _effective_multiplicity(self, weight: Array) -> Array:
        effective = np.empty((self._booking.sides, self._events))
        power_sums.effective_multiplicity(self._block, weight, effective)
        return effective

    def _expand(self, sums: Array, h: int, harmonic: int, divisible: Array, series: Array) -> None:
        """Set ``series`` from each side's power sums, or from the tracks where those fail."""
        if len(sums) == 1:
            power_sums.exponentiate(sums[0], series)
        else:
            sides = self._per_event("sides", complex, *sums.shape[:-1])
            for side_sums, side_series in zip(sums, sides, strict=True):
                power_sums.exponentiate(side_sums, side_series)
            np.multiply(sides[0], sides[1].conj().swapaxes(0, 1), out=series)
        if not divisible.all():
            u, running = self._per_track("u", complex), np.empty(series.shape[:2], complex)
            uneven = np.flatnonzero(~divisible)
            product.multiply_out(self._block, uneven, h, harmonic, u, running, series)

    def _expand_weights(self) -> None:
        block, sides = self._block, self._booking.sides
        slots = self._booking.slots(self._size, self._size)
        sums = self._per_event("weight sums", complex, sides, slots[0], 1)
        if block.weighted:
            power_sums.of_weights(block, self._per_track("powers of w", float, 3), sums)
            effective = self._effective_multiplicity(block.reference_weight)
        else:
            effective = block.multiplicity[None]
            if sides == 2:
                chosen = (block.reference & (block.side == side) for side in (0, 1))
                effective = np.stack([tally.count(block.offsets, mask) for mask in chosen])
            sums[...] = effective[:, None, None]
        self._weights_divisible = self._divisible(effective)
        series = self._per_event("weight series", complex, *slots)
        self._expand(sums, 0, 0, self._weights_divisible, series)
        self._weights = np.ascontiguousarray(series.real)

    def _expand_flow(self) -> None:
        block, booking, size = self._block, self._booking, self._size
        count, fourier = len(booking.harmonics), booking.highest_fourier + 1
        self._azimuth = self._per_event("azimuth", complex, fourier)
        self._squares = self._per_event("squares", float, count)
        width = size if booking.sides == 1 else 1
        sums = self._per_event("flow sums", complex, count, booking.sides, size, width)
        power_sums.of_flow(
            block,
            np.array(booking.harmonics),
            self._per_track("powers", complex, fourier + 5),
            self._per_track("powers of w", float, 3),
            self._azimuth,
            sums,
            self._squares,
        )
        self._flow = self._per_event("flow series", complex, count, size, size)
        self._flow_divisible = np.tile(self._weights_divisible, (count, 1))
        for h, harmonic in enumerate(booking.harmonics):
            if len(block.flow_weight):
                weight = self._buffers.get("w f", float, len(block.direction))
                np.multiply(block.reference_weight, block.flow_weight[h], out=weight)
                self._flow_divisible[h] = self._divisible(self._effective_multiplicity(weight))
            self._expand(sums[h], h, harmonic, self._flow_divisible[h], self._flow[h])

    def _event_terms(self) -> list[tuple[str, Array, Array, Array]]:
        """List each field's terms [i, event], the norms [slot, event], and each term's slot."""
        block, booking, events = self._block, self._booking, self._events
        height, width, _ = self._weights.shape
        tuples = self._weights * orderings(height, width)[..., None]
        total = (
            tally.count(block.offsets, block.reference_weight)
            if block.weighted
            else block.multiplicity
        )
        inverse = _inverse(total)
        if booking.estimator == "events":
            norms = _inverse(tuples)
        elif booking.estimator == "paper":
            norms = (total != 0) * inverse ** np.arange(height)[:, None]
        else:
            norms = np.ones_like(tuples)
        norms = norms.reshape(-1, events) * block.event_weight

        self._azimuth[0] = total
        per_track = block.event_weight * (1 if booking.estimator == "tuples" else inverse)
        per_square = block.event_weight * (block.multiplicity * inverse) ** 2
        terms = [
            ("series", self._flow.reshape(-1, events), norms, _flat_slots(booking)),
            ("tuples", tuples.reshape(-1, events), norms, np.arange(len(norms))),
            ("azimuth", self._azimuth, per_track[None], np.zeros(len(self._azimuth), int)),
            ("square_weight", self._squares, per_square[None], np.zeros(len(self._squares), int)),
        ]
        if booking.shares_plane:
            alignment = self._per_event("alignment", complex, 2)
            power_sums.of_alignment(block, self._azimuth, alignment)
            terms.append(("alignment", alignment, norms, np.array([2, 3])))
        return terms

    def __call__(self, events: Array) -> None:
        booking, block = self._booking, self._block
        for name, terms, norms, slots in self._terms:
            start = booking.event_cell.starts[name]
            parts = terms.view(float).reshape(*terms.shape, -1)
            tally.add_scaled(events, block.row, parts, norms, slots, start, self._event_cells)
        if not booking.correlators:
            return
        plan = _plan(booking)
        counts, fields = plan.orderings.size, booking.side_cell.fields
        height, width = booking.differential_shape
        rows = differential.Rows(
            tuples=self._per_track("tuples", float, counts),
            terms=self._per_track(
                "terms", complex, *np.add(fields["azimuth"].shape, fields["series"].shape)
            ),
            norms=self._per_track("norms", float, counts),
            u=self._per_track("u", complex),
            without=self._per_track("without", complex, height * width),
            running=np.empty((height + width, width), complex),
            no_side=np.zeros(self._longest, np.int8),
        )
        series = differential.EventSeries(
            self._weights, self._flow, self._weights_divisible, self._flow_divisible
        )
        cells = self._track_cells
        doubles = cells.reshape(len(cells), cells.shape[1] * cells.shape[2])
        differential.accumulate(block, events, plan, series, rows, doubles)


def _inverse(values: Array) -> Array:
    """Return 1 / values, and 0 for 0."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values != 0)
