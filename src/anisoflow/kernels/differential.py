"""The sums of differential flow: each particle of interest, times its event's series without it.

An event's terms are worked out as rows, one for each double or complex number of a bin's cell and
vectorised over the tracks. Then each particle adds its column to its bin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anisoflow.booking import ESTIMATORS
from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.jit import add_at, inner, jit
from anisoflow.kernels.product import leave_each_out, set_factors

_TUPLES, _EVENTS = ESTIMATORS.index("tuples"), ESTIMATORS.index("events")


class Plan(NamedTuple):
    """What to sum, and where."""

    estimator: int
    correlators: Array
    """A row each: the index of harmonic n, n, p, height, width, and the first term's row."""
    highest_fourier: int
    orderings: Array
    """k! l! for each slot in which tuples are counted."""
    cell_size: int
    side_size: int
    first_column: int


class EventSeries(NamedTuple):
    """The whole events' series, as [..., k, l, event], and whether a factor may be divided out."""

    weights: Array
    flow: Array
    weights_divisible: Array
    flow_divisible: Array


class Rows(NamedTuple):
    """Scratch space, a row as long as the longest event."""

    tuples: Array
    terms: Array
    norms: Array
    u: Array
    without: Array
    running: Array
    no_side: Array


@inner
def _divide_each_out(
    u: Array,
    side: Array,
    gap: bool,
    series: Array,
    e: int,
    height: int,
    width: int,
    source: Array,
    rows: Array,
) -> None:
    """Set ``rows[k * width + l - 1, j]`` to source_j times the series without track j.

    That is H[k,l] = G[k,l] - u H[k-1,l] - conj(u) H[k,l-1] (Section III B of the paper). With a
    gap a track has no y term, and from the second side G is seen with x and y swapped.
    """
    for term in range(1, height * width):
        k, l = divmod(term, width)
        whole = series[k, l, e]
        mirrored = series[l, k, e].conjugate() if gap else whole
        row = rows[term - 1]
        above = rows[term - width - 1] if term > width else source
        left = rows[term - 2] if term > 1 else source
        if gap or not l:
            share = 1.0 if k else 0.0
            for j in range(len(u)):
                own = mirrored if side[j] else whole
                row[j] = source[j] * own - u[j] * above[j] * share
        elif k:
            for j in range(len(u)):
                row[j] = source[j] * whole - u[j] * above[j] - u[j].conjugate() * left[j]
        else:
            for j in range(len(u)):
                row[j] = source[j] * whole - u[j].conjugate() * left[j]


@inner
def _leave_out_stably(
    block: Block, e: int, h: int, harmonic: int, height: int, width: int, work: Rows
) -> None:
    tracks = slice(block.offsets[e], block.offsets[e + 1])
    u, side = work.u[: tracks.stop - tracks.start], block.side[tracks]
    set_factors(block, e, h, harmonic, u)
    for own in range(2 if len(side) else 1):
        leave_each_out(u, side, own, height, width, work.running, work.without)


@inner
def _scatter(
    bins: Array, side: Array, plan: Plan, tuples: Array, terms: Array, doubles: Array
) -> None:
    """Add each particle's column of ``tuples``, and then of ``terms``, to its bin's cell."""
    reals, pairs = np.uint64(len(tuples)), np.uint64(len(terms))
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for j in range(len(bins)):
        if bins[j] < 0:
            continue
        at = np.uint64(plan.first_column + bins[j] * plan.cell_size + side[j] * plan.side_size)
        c = np.uint64(0)
        while c + four <= reals:
            four_reals = (
                tuples[c, j], tuples[c + one, j], tuples[c + two, j], tuples[c + three, j]
            )  # fmt: skip
            add_at(doubles, at + c, four_reals)
            c += four
        while c < reals:
            add_at(doubles, at + c, (tuples[c, j],))
            c += one
        at, c = at + reals, np.uint64(0)
        while c + two <= pairs:
            a, b = terms[c, j], terms[c + one, j]
            add_at(doubles, at + two * c, (a.real, a.imag, b.real, b.imag))
            c += two
        if c < pairs:
            add_at(doubles, at + two * c, (terms[c, j].real, terms[c, j].imag))


@jit
def accumulate(
    block: Block, events: Array, plan: Plan, series: EventSeries, work: Rows, sums: Array
) -> None:
    """Add the particles of interest of these events to ``sums[row, double]``."""
    gap, (height, width) = len(block.side) > 0, plan.orderings.shape
    tuples, terms, norms = work.tuples, work.terms, work.norms
    for e in events:
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        direction, weight = block.direction[tracks], block.reference_weight[tracks]
        n, event_weight = len(direction), block.event_weight[e]
        side = block.side[tracks] if gap else work.no_side[:n]
        total_weight = series.weights[1, 0, e]
        if event_weight == 0 or (plan.estimator > _EVENTS and total_weight == 0):
            continue

        own, source = block.poi_weight[tracks], tuples[0]
        for j in range(n):
            source[j] = event_weight * own[j]
            terms[0, j] = complex(source[j] * direction[j].real, source[j] * direction[j].imag)
        for p in range(1, plan.highest_fourier):
            lower, row = terms[p - 1], terms[p]
            for j in range(n):
                row[j] = lower[j] * direction[j]

        if series.weights_divisible[e]:
            _divide_each_out(
                weight, side, gap, series.weights, e, height, width, source, tuples[1:]
            )
        else:
            _leave_out_stably(block, e, 0, 0, height, width, work)
            for slot in range(1, height * width):
                for j in range(n):
                    tuples[slot, j] = source[j] * work.without[slot, j].real
        for slot in range(1, height * width):
            k, l = divmod(slot, width)
            row, norm, orderings = tuples[slot], norms[slot], plan.orderings[k, l]
            for j in range(n if orderings != 1 else 0):
                row[j] *= orderings
            if plan.estimator != _TUPLES:
                per_event = (1 / total_weight) ** (k + l)
                for j in range(n):
                    per_tuple = source[j] / row[j] if row[j] != 0 else 0.0
                    norm[j] = per_tuple if plan.estimator == _EVENTS else per_event
                    row[j] *= norm[j]

        for c in range(len(plan.correlators)):
            h, harmonic, p, rows, columns, first = plan.correlators[c]
            phase, out = terms[p - 1], terms[first:]
            if series.flow_divisible[h, e]:
                # A particle of interest that is also reference has one weight in both roles.
                u, turned, chosen = work.u[:n], terms[harmonic - 1], block.reference[tracks]
                weighted = len(block.flow_weight) > 0
                factors = block.flow_weight[h, tracks] if weighted else weight
                for j in range(n):
                    f = factors[j]
                    f = (f if weighted else 1.0 * chosen[j]) * (1 / event_weight)
                    u[j] = complex(f * turned[j].real, f * turned[j].imag)
                _divide_each_out(u, side, gap, series.flow[h], e, rows, columns, phase, out)
            else:
                _leave_out_stably(block, e, h, harmonic, rows, columns, work)
                for term in range(1, rows * columns):
                    for j in range(n):
                        out[term - 1, j] = phase[j] * work.without[term, j]
            for term in range(1, rows * columns if plan.estimator != _TUPLES else 0):
                k, l = divmod(term, columns)
                scaled, norm = out[term - 1], norms[k * width + l if gap else k + l]
                for j in range(n):
                    scaled[j] *= norm[j]

        _scatter(block.track_bin[tracks], side, plan, tuples, terms, sums[block.row[e]])
