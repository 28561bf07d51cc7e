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

from anisoflow.cells.cumulants import ESTIMATORS, Booking, orderings
from anisoflow.kernels import differential, power_sums, product, tally
from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.buffers import Buffers
from anisoflow.kernels.lanes import LANES


@cache
def _flat_slots(booking: Booking) -> Array:
    """For each term of each harmonic's series, the flat slot that counts its tuples."""
    size = booking.degree + 1
    slots = np.ravel_multi_index(booking.slot(*np.indices((size, size))), booking.slots(size, size))
    return np.tile(slots.ravel(), len(booking.harmonics))


@cache
def _plan(booking: Booking) -> differential.Plan:
    # The constant term is not stored, so a series would begin one complex number earlier.
    origin = booking.side_cell.starts["series"] - 2
    correlators = [
        (booking.harmonics.index(c.n), c.n, c.p, c.height, c.width, origin + 2 * c.column)
        for c in booking.correlators
    ]
    height, width = booking.differential_shape
    return differential.Plan(
        ESTIMATORS.index(booking.estimator),
        np.array(correlators),
        np.array([0, 0, 0, *booking.slots(height, width), 0]),
        height * width,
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
        self._longest = int((block.offsets[1:] - block.offsets[:-1]).max())
        if block.weighted:
            self._expand_weights()
        else:
            self._count_tuples()
        self._expand_flow()
        self._terms = self._event_terms()
        if booking.correlators:
            self._series = self._event_series()

    def _per_event(self, name: str, dtype: Any, *shape: int) -> Array:
        return self._buffers.get(name, dtype, *shape, self._events)

    def _per_track(self, name: str, dtype: Any, *shape: int) -> Array:
        return self._buffers.get(name, dtype, *shape, self._longest)

    def _lanes(self, name: str, rows: int) -> Array:
        return self._buffers.get(name, float, rows, LANES)

    def _divisible(self, effective: Array) -> Array:
        degree = 2 * self._booking.degree // self._booking.sides
        return effective.min(axis=0) >= product.least_effective_multiplicity(degree)

    def _effective_multiplicity(self, weight: Array) -> Array:
        effective = np.empty((self._booking.sides, self._events))
        power_sums.effective_multiplicity(self._block, weight, effective)
        return effective

    def _expand(
        self, totals: Array, slots: Array, h: int, harmonic: int, divisible: Array, series: Array
    ) -> None:
        """Set ``series`` from each side's power sums, or from the tracks where those fail."""
        rows = self._lanes("lanes", 4 * self._size**2)
        if len(slots) == 1:
            power_sums.exponentiate(totals, slots[0], rows, series)
        else:
            sides = self._per_event("sides", complex, *slots.shape)
            for side_slots, side_series in zip(slots, sides, strict=True):
                power_sums.exponentiate(totals, side_slots, rows, side_series)
            np.multiply(sides[0], sides[1].conj().swapaxes(0, 1), out=series)
        if not divisible.all():
            u, running = self._per_track("u", complex), np.empty(series.shape[:2], complex)
            uneven = np.flatnonzero(~divisible)
            product.multiply_out(self._block, uneven, h, harmonic, u, running, series)

    def _count_tuples(self) -> None:
        """Without weights, a side with M tracks has M (M - 1) ... (M - k + 1) tuples of k."""
        block, booking = self._block, self._booking
        counts = block.multiplicity[None]
        if booking.sides == 2:
            counts = np.empty((2, self._events))
            power_sums.count_sides(block, counts)
        self._weights_divisible = self._divisible(counts)
        tuples = np.ones((booking.slots(self._size, self._size)[0], *counts.shape))
        for k in range(1, len(tuples)):
            np.multiply(tuples[k - 1], counts - (k - 1.0), out=tuples[k])
        self._tuples = tuples if booking.sides == 1 else tuples[:, None, 0] * tuples[:, 1]

    def _expand_weights(self) -> None:
        block, sides = self._block, self._booking.sides
        shape = self._booking.slots(self._size, self._size)
        totals = self._per_event("weight totals", complex, sides, shape[0])
        power_sums.of_weights(block, self._lanes("lanes", shape[0]), totals)
        effective = self._effective_multiplicity(block.reference_weight)
        self._weights_divisible = self._divisible(effective)
        slots = np.arange(sides * shape[0]).reshape(sides, -1, 1)
        series = self._per_event("weight series", complex, *shape)
        self._expand(totals.reshape(-1, self._events), slots, 0, 0, self._weights_divisible, series)
        self._tuples = series.real * orderings(*shape)[..., None]

    def _expand_flow(self) -> None:
        block, booking, size = self._block, self._booking, self._size
        count, fourier = len(booking.harmonics), booking.highest_fourier
        unit = not (block.weighted or len(block.flow_weight))
        slots, used = power_sums.flow_slots(fourier, booking.harmonics, booking.sides, size, unit)
        self._totals = totals = self._per_event("flow totals", complex, used)
        rows = self._lanes("lanes", 2 * (fourier + 1 + used))
        harmonics = np.array(booking.harmonics)
        power_sums.of_flow(block, fourier, harmonics, fourier // harmonics, size, rows, totals)
        self._flow = self._per_event("flow series", complex, count, size, size)
        self._flow_divisible = np.tile(self._weights_divisible, (count, 1))
        self._squares = np.empty((count, self._events))
        for h, harmonic in enumerate(booking.harmonics):
            weight = block.reference_weight
            if len(block.flow_weight):
                weight = block.flow_weight[h] * weight if block.weighted else block.flow_weight[h]
                self._flow_divisible[h] = self._divisible(self._effective_multiplicity(weight))
            if unit or booking.sides == 1:
                self._squares[h] = totals[0 if unit else slots[h, 0, 1, 1]].real
            else:
                self._squares[h] = tally.count(block.offsets, weight**2)
            self._expand(totals, slots[h], h, harmonic, self._flow_divisible[h], self._flow[h])

    def _event_terms(self) -> list[tuple[str, Array, Array, Array]]:
        """List each field's terms [i, event], the norms [slot, event], and each term's slot."""
        block, booking, events = self._block, self._booking, self._events
        tuples = self._tuples
        azimuth = self._totals[: booking.highest_fourier + 1]
        total = azimuth[0].real
        inverse = _inverse(total)
        if booking.estimator == "events":
            norms = _inverse(tuples)
        elif booking.estimator == "paper":
            norms = (total != 0) * inverse ** np.arange(len(tuples))[:, None]
        else:
            norms = np.ones(events)
        norms = norms.reshape(-1, events) * block.event_weight

        per_track = block.event_weight * (1 if booking.estimator == "tuples" else inverse)
        per_square = block.event_weight * (block.multiplicity * inverse) ** 2
        terms = [
            ("series", self._flow.reshape(-1, events), norms, _flat_slots(booking)),
            ("tuples", tuples.reshape(-1, events), norms, np.arange(tuples[..., 0].size)),
            ("azimuth", azimuth, per_track[None], np.zeros(len(azimuth), int)),
            ("square_weight", self._squares, per_square[None], np.zeros(len(self._squares), int)),
        ]
        if booking.shares_plane:
            alignment = self._per_event("alignment", complex, 2)
            power_sums.of_alignment(block, self._totals, alignment)
            terms.append(("alignment", alignment, norms, np.array([2, 3])))
        # Where one norm serves every slot, each slot is that one.
        return [(name, sums, norm, slots % len(norm)) for name, sums, norm, slots in terms]

    def _event_series(self) -> differential.EventSeries:
        """Return the low terms that differential flow needs, with each event's side by side."""
        height, width = self._booking.differential_shape
        tuples, flow = self._tuples[: height + width - 1, :width], self._flow[:, :width, :width]
        tuples, flow = (np.moveaxis(terms, -1, 0).copy() for terms in (tuples, flow))
        return differential.EventSeries(tuples, flow, self._weights_divisible, self._flow_divisible)

    def __call__(self, events: Array) -> None:
        booking, block = self._booking, self._block
        for name, terms, norms, slots in self._terms:
            start = booking.event_cell.starts[name]
            parts = terms.view(float).reshape(*terms.shape, -1)
            tally.add_scaled(events, block.row, parts, norms, slots, start, self._event_cells)
        # A growing axis may have no bin yet, and then there is no particle of interest either.
        if not (booking.correlators and self._track_cells.size):
            return
        plan = _plan(booking)
        height, width = booking.differential_shape
        rows = differential.Scratch(
            cell=self._lanes("cell", plan.first_column + plan.side_size),
            norms=self._lanes("norms", plan.orderings.size),
            targets=np.empty(LANES, np.uint32),
            ones=np.ones(LANES),
            u=self._per_track("u", complex),
            without=self._per_track(
                "without", complex, (len(plan.correlators) + 1) * height * width
            ),
            running=np.empty((height + width, width), complex),
        )
        cells = self._track_cells
        doubles = cells.reshape(len(cells), cells.shape[1] * cells.shape[2])
        # In order of row, so that one subsample's sums stay in the cache while it is filled.
        events = events[np.argsort(block.row[events], kind="stable")]
        differential.accumulate(block, events, plan, self._series, rows, doubles)


def _inverse(values: Array) -> Array:
    """Return 1 / values, and 0 for 0."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values != 0)
