"""The sums of differential flow: each particle of interest, times its event's series without it.

The doubles of a bin's cell are worked out for several tracks at once, and then each track adds its
own to its bin.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from anisoflow.cells.cumulants import ESTIMATORS
from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.jit import inlined, inner, jit
from anisoflow.kernels.lanes import (
    LANES,
    add_columns,
    conjugate_times,
    dot,
    equal,
    finite_or,
    get_complex,
    get_real,
    load,
    prefetch,
    put,
    ratio,
    store,
)
from anisoflow.kernels.power_sums import reference_weight
from anisoflow.kernels.product import leave_each_out, set_factors

_TUPLES, _PAPER = ESTIMATORS.index("tuples"), ESTIMATORS.index("paper")


class Plan(NamedTuple):
    """What to sum, and where."""

    estimator: int
    correlators: Array
    """A row each: the index of harmonic n, n, p, height, width, and the series' origin."""
    weights: Array
    """Such a row for the series of the weights."""
    most_terms: int
    highest_fourier: int
    orderings: Array
    """k! l! for each slot in which tuples are counted."""
    cell_size: int
    side_size: int
    first_column: int


class EventSeries(NamedTuple):
    """The whole events' series, as [event, ..., k, l], and whether a factor may be divided out."""

    tuples: Array
    flow: Array
    weights_divisible: Array
    flow_divisible: Array


class Scratch(NamedTuple):
    """Lanes for the cell's doubles and for the norms; and what the stable way needs."""

    cell: Array
    norms: Array
    targets: Array
    ones: Array
    u: Array
    without: Array
    running: Array


@inner
def _leave_out_stably(
    block: Block, e: int, h: int, harmonic: int, height: int, width: int, row: int, work: Scratch
) -> None:
    """Set the rows of ``work.without``, from ``row`` on, to the terms after the constant one."""
    tracks = slice(block.offsets[e], block.offsets[e + 1])
    u, side = work.u[: tracks.stop - tracks.start], block.side[tracks]
    set_factors(block, e, h, harmonic, u)
    for own in range(2 if len(side) else 1):
        leave_each_out(u, side, own, height, width, work.running, work.without[row:])


@inlined
def _put_tuples(
    block: Block,
    e: int,
    j: int,
    source: Any,
    second: Any,
    plan: Plan,
    series: EventSeries,
    work: Scratch,
) -> None:
    """Put ``source`` times each count of tuples W in the cell, normalised; and keep the norms."""
    start, stop = block.offsets[e], block.offsets[e + 1]
    cell, whole, (height, width) = (
        work.cell[plan.first_column :],
        series.tuples[e],
        plan.orderings.shape,
    )
    weight = reference_weight(block, j, stop)
    put(cell, 0, source)
    for k in range(height):
        for l in range(k == 0, width):
            slot = k * width + l
            if series.weights_divisible[e]:
                tuples = source * whole[k, l]
                if len(block.side):
                    tuples = (1 - second) * tuples + second * source * whole[l, k]
                if k:
                    tuples = tuples - weight * k * get_real(cell, slot - width)
            else:
                without = load(work.without[slot], j - start, stop - start)
                tuples = source * dot(without, plan.orderings[k, l])
            put(cell, slot, tuples)
    per_event = 1.0
    for slot in range(1, height * width if plan.estimator != _TUPLES else 0):
        tuples = get_real(cell, slot)
        if plan.estimator == _PAPER:
            per_event = per_event / whole[1, 0] if whole[1, 0] else 0.0
            put(work.norms, slot, per_event)
        else:
            put(work.norms, slot, ratio(source, tuples))
        put(cell, slot, tuples * get_real(work.norms, slot))


@inlined
def _put_series(
    block: Block,
    e: int,
    j: int,
    c: int,
    phase: Any,
    u: Any,
    second: Any,
    plan: Plan,
    series: EventSeries,
    work: Scratch,
) -> None:
    """Put ``phase`` times correlator c's series, without the particle itself, in the cell.

    That is H[k,l] = G[k,l] - u H[k-1,l] - conj(u) H[k,l-1] (Section III B of the paper). With a
    gap a particle has no y term, and from the second side x and y change places in G.
    """
    start, stop, gap = block.offsets[e], block.offsets[e + 1], len(block.side) > 0
    h, height = plan.correlators[c, 0], plan.correlators[c, 3]
    width, origin = plan.correlators[c, 4], plan.correlators[c, 5]
    cell, whole = work.cell[plan.first_column :], series.flow[e, h]
    for k in range(height):
        term = phase
        for l in range(k == 0, width):
            at, left = k * width + l, term
            if series.flow_divisible[h, e]:
                term = phase * whole[k, l]
                if gap:
                    term = (1 - second) * term + second * (phase * whole[l, k].conjugate())
                elif l:
                    term = term - conjugate_times(u, left)
                if k:
                    above = get_complex(cell, origin + 2 * (at - width)) if at > width else phase
                    term = term - u * above
            else:
                without = work.without[(c + 1) * plan.most_terms + at]
                term = phase * load(without, j - start, stop - start)
            put(cell, origin + 2 * at, term)
    for k in range(height if plan.estimator != _TUPLES else 0):
        for l in range(k == 0, width):
            at = origin + 2 * (k * width + l)
            norm = get_real(work.norms, k * plan.orderings.shape[1] + l if gap else k + l)
            put(cell, at, get_complex(cell, at) * norm)


@inlined
def _add_cells(
    origins: Any, second: Any, gap: bool, plan: Plan, work: Scratch, doubles: Array
) -> None:
    """Add each lane's cell to the one that begins at its origin."""
    cell, targets, column = work.cell, work.targets, 0
    store(targets, 0, LANES, origins)
    if gap:
        add_columns(cell, 0, 2, doubles, targets, 0)
        add_columns(cell, 2, 1, doubles, targets, 2)
        store(targets, 0, LANES, origins + second * plan.side_size)
        column = plan.first_column
    while column + 8 <= len(cell):
        add_columns(cell, column, 8, doubles, targets, column)
        column += 8
    while column + 2 <= len(cell):
        add_columns(cell, column, 2, doubles, targets, column)
        column += 2
    if column < len(cell):
        add_columns(cell, column, 1, doubles, targets, column)


@jit
def accumulate(
    block: Block, events: Array, plan: Plan, series: EventSeries, work: Scratch, sums: Array
) -> None:
    """Add the particles of interest of these events to ``sums[row, double]``."""
    gap, azimuths = len(block.side) > 0, plan.first_column + plan.orderings.size - 2
    for i in range(len(events)):
        e, following = events[i], events[min(i + 1, len(events) - 1)]
        start, stop, event_weight = block.offsets[e], block.offsets[e + 1], block.event_weight[e]
        # The paper's estimator leaves out an event with no reference tracks.
        counted = 0.0 if plan.estimator == _PAPER and not series.tuples[e, 1, 0] else event_weight
        per_count = 1 / counted if counted else 0.0
        for c in range(-1, len(plan.correlators)):
            h, n, _, height, width, _ = plan.correlators[c] if c >= 0 else plan.weights
            if not (series.flow_divisible[h, e] if c >= 0 else series.weights_divisible[e]):
                _leave_out_stably(block, e, h, n, height, width, (c + 1) * plan.most_terms, work)

        prefetch(series.flow[following], 0)
        prefetch(series.tuples[following], 0)
        for j in range(start, stop, LANES):
            ahead = j - start + block.offsets[following]
            prefetch(block.direction, ahead)
            prefetch(block.track_bin, ahead)
            prefetch(block.pt, ahead)
            prefetch(block.reference, ahead)
            if block.weighted:
                prefetch(block.reference_weight, ahead)
                prefetch(block.poi_weight, ahead)

            # One more than the bin, and so 0 for any other track and past the event's end.
            place = (load(block.track_bin, j, stop) + 1) * load(work.ones, 0, stop - j)
            wanted, zero = 1 - equal(place, 0), place * 0.0
            weight = load(block.poi_weight, j, stop) if block.weighted else wanted
            pt = finite_or(load(block.pt, j, stop), 0) if len(block.pt) else zero
            second = equal(load(block.side, j, stop), 1) if gap else zero
            put(work.cell, 0, wanted)
            put(work.cell, 1, weight * event_weight)
            put(work.cell, 2, weight * event_weight * pt)

            source, direction = weight * counted, load(block.direction, j, stop)
            _put_tuples(block, e, j, source, second, plan, series, work)
            term = direction * source
            for p in range(1, plan.highest_fourier + 1):
                put(work.cell, azimuths + 2 * p, term)
                term = term * direction

            for c in range(len(plan.correlators)):
                h, n, p = plan.correlators[c, 0], plan.correlators[c, 1], plan.correlators[c, 2]
                # A particle of interest that is also reference has one weight in both roles.
                if len(block.flow_weight):
                    factor = load(block.flow_weight[h], j, stop)
                else:
                    factor = load(block.reference, j, stop)
                u = get_complex(work.cell, azimuths + 2 * n) * (factor * per_count)
                phase = get_complex(work.cell, azimuths + 2 * p)
                _put_series(block, e, j, c, phase, u, second, plan, series, work)

            # Any other track has only zeros to add, so the first bin will do for it.
            origins = (place - wanted) * plan.cell_size
            _add_cells(origins, second, gap, plan, work, sums[block.row[e]])
