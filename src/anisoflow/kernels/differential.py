"""The sums of differential flow: each particle of interest, times its event's series without it.

The doubles of a bin's cell are worked out for several tracks at once, and then each track adds its
own to its bin.
"""

from __future__ import annotations

from typing import NamedTuple

from anisoflow.booking import ESTIMATORS
from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.jit import inner, jit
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
    put_targets,
    ratio,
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


@jit
def accumulate(
    block: Block, events: Array, plan: Plan, series: EventSeries, work: Scratch, sums: Array
) -> None:
    """Add the particles of interest of these events to ``sums[row, double]``.

    A particle is divided out by H[k,l] = G[k,l] - u H[k-1,l] - conj(u) H[k,l-1] (Section III B of
    the paper). With a gap it has no y term, and from the second side x and y change places in G.
    """
    gap, (height, width) = len(block.side) > 0, plan.orderings.shape
    cell, norms, correlators = work.cell[plan.first_column :], work.norms, plan.correlators
    azimuths = height * width - 2
    for i in range(len(events)):
        e = events[i]
        start, stop = block.offsets[e], block.offsets[e + 1]
        following = events[min(i + 1, len(events) - 1)]
        ahead = block.offsets[following] - start
        prefetch(series.flow[following], 0)
        prefetch(series.tuples[following], 0)
        event_weight, total_weight = block.event_weight[e], series.tuples[e, 1, 0]
        # The paper's estimator leaves out an event with no reference tracks.
        counted = 0.0 if plan.estimator == _PAPER and total_weight == 0 else event_weight
        per_weight, per_count = (
            1 / total_weight if total_weight else 0.0,
            1 / counted if counted else 0.0,
        )
        for c in range(-1, len(correlators)):
            h, n, _, rows, columns, _ = correlators[c] if c >= 0 else plan.weights
            if not (series.flow_divisible[h, e] if c >= 0 else series.weights_divisible[e]):
                _leave_out_stably(block, e, h, n, rows, columns, (c + 1) * plan.most_terms, work)

        doubles, whole_tuples = sums[block.row[e]], series.tuples[e]
        for j in range(start, stop, LANES):
            prefetch(block.direction, j + ahead)
            prefetch(block.track_bin, j + ahead)
            prefetch(block.pt, j + ahead)
            prefetch(block.reference, j + ahead)
            if block.weighted:
                prefetch(block.reference_weight, j + ahead)
                prefetch(block.poi_weight, j + ahead)
            direction = load(block.direction, j, stop)
            # One more than the bin, and so 0 for any other track and past the event's end.
            place = (load(block.track_bin, j, stop) + 1) * load(work.ones, 0, stop - j)
            wanted = 1 - equal(place, 0)
            own = load(block.poi_weight, j, stop) if block.weighted else wanted
            source = own * counted
            second = equal(load(block.side, j, stop), 1) if gap else wanted * 0.0
            first = 1 - second

            put(cell, 0, source)
            weight = reference_weight(block, j, stop)
            for k in range(height):
                for l in range(k == 0, width):
                    slot, whole = k * width + l, whole_tuples[k, l]
                    if not series.weights_divisible[e]:
                        without = load(work.without[slot], j - start, stop - start)
                        tuples = source * dot(without, plan.orderings[k, l])
                    else:
                        tuples = source * whole
                        if gap:
                            tuples = first * tuples + second * source * whole_tuples[l, k]
                        if k:
                            tuples = tuples - weight * k * get_real(cell, slot - width)
                    put(cell, slot, tuples)
            if plan.estimator != _TUPLES:
                per_event = 1.0
                for slot in range(1, height * width):
                    tuples, per_event = get_real(cell, slot), per_event * per_weight
                    if plan.estimator == _PAPER:
                        put(norms, slot, per_event)
                    else:
                        put(norms, slot, ratio(source, tuples))
                    put(cell, slot, tuples * get_real(norms, slot))

            term = direction * source
            for p in range(1, plan.highest_fourier + 1):
                put(cell, azimuths + 2 * p, term)
                term = term * direction

            for c in range(len(correlators)):
                h, n, p = correlators[c, 0], correlators[c, 1], correlators[c, 2]
                rows, columns, origin = correlators[c, 3], correlators[c, 4], correlators[c, 5]
                phase, whole_flow = get_complex(cell, azimuths + 2 * p), series.flow[e, h]
                # A particle of interest that is also reference has one weight in both roles.
                if len(block.flow_weight):
                    factor = load(block.flow_weight[h], j, stop)
                else:
                    factor = load(block.reference, j, stop)
                u = get_complex(cell, azimuths + 2 * n) * (factor * per_count)
                for k in range(rows):
                    term = phase
                    for l in range(k == 0, columns):
                        at, left = k * columns + l, term
                        if not series.flow_divisible[h, e]:
                            stable = work.without[(c + 1) * plan.most_terms + at]
                            term = phase * load(stable, j - start, stop - start)
                        else:
                            term = phase * whole_flow[k, l]
                            if gap:
                                mirrored = phase * whole_flow[l, k].conjugate()
                                term = first * term + second * mirrored
                            elif l:
                                term = term - conjugate_times(u, left)
                            if k:
                                above = origin + 2 * (at - columns)
                                term = term - u * (
                                    get_complex(cell, above) if at > columns else phase
                                )
                        put(cell, origin + 2 * at, term)
                for k in range(rows if plan.estimator != _TUPLES else 0):
                    for l in range(k == 0, columns):
                        at = origin + 2 * (k * columns + l)
                        norm = get_real(norms, k * width + l if gap else k + l)
                        put(cell, at, get_complex(cell, at) * norm)

            # Any other track has only zeros to add, so any bin will do for it.
            targets, origins = work.targets, (place - wanted) * plan.cell_size
            pt = finite_or(load(block.pt, j, stop), 0) if len(block.pt) else wanted * 0.0
            put(work.cell, 0, wanted)
            put(work.cell, 1, own * event_weight)
            put(work.cell, 2, own * event_weight * pt)
            put_targets(targets, origins)
            column = 0
            if gap:
                add_columns(work.cell, 0, 2, doubles, targets, 0)
                add_columns(work.cell, 2, 1, doubles, targets, 2)
                put_targets(targets, origins + second * plan.side_size)
                column = plan.first_column
            while column + 8 <= len(work.cell):
                add_columns(work.cell, column, 8, doubles, targets, column)
                column += 8
            while column + 2 <= len(work.cell):
                add_columns(work.cell, column, 2, doubles, targets, column)
                column += 2
            if column < len(work.cell):
                add_columns(work.cell, column, 1, doubles, targets, column)
