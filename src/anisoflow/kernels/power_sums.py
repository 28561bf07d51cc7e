"""The fast way to an event's series: its logarithm is made of power sums.

The x^a y^b term of ln prod_j (1 + x u_j + y conj(u_j)) is that of ln(1 + x + y) times the sum of
u^a conj(u)^b. So an event costs one vectorised pass over its tracks, and one exponential. A
track with u = 0 changes nothing, and that is how tracks are left out.

Arrays of series are [..., k, l, event]. They are square, or a single column, which leaves y out.
With u = w and a single column, the terms count weighted tuples.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from anisoflow.cells.cumulants import MAX_ORDER
from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.jit import inner, jit
from anisoflow.kernels.lanes import (
    LANES,
    conjugate_times,
    dot,
    equal,
    get_complex,
    get_real,
    load,
    prefetch,
    put,
    store,
    total,
)

_AHEAD = 8 * LANES

# a times the x^a y^b term of ln(1 + x + y)
_LOG_SLOPE = np.array(
    [
        [(-1) ** (a + b - 1) * math.comb(a + b - 1, b) if a else 0 for b in range(MAX_ORDER + 1)]
        for a in range(MAX_ORDER + 1)
    ],
    dtype=np.float64,
)


@inner
def reference_weight(block: Block, start: int, stop: int) -> Any:
    """Return lanes of w, which without weights is just the mask."""
    if block.weighted:
        return load(block.reference_weight, start, stop)
    return load(block.reference, start, stop)


@inner
def _total_over_largest(weight: Array, side: Array, own: int) -> float:
    """Return sum |w| / max |w| on one side: the multiplicity that decides the precision."""
    sizes, largest = 0.0, 0
    bits = weight.view(np.int64)
    for j in range(len(weight)):
        counted = len(side) == 0 or side[j] == own
        size, magnitude = abs(weight[j]), bits[j] & 0x7FFFFFFFFFFFFFFF
        sizes += size if counted else 0.0
        # Positive doubles are ordered as their bits are, and an integer maximum vectorises.
        largest = max(largest, magnitude if counted else 0)
    return sizes / np.int64(largest).view(np.float64) if largest else 0.0


@jit
def effective_multiplicity(block: Block, weight: Array, out: Array) -> None:
    """Set ``out[side, event]`` to sum |w| / max |w|."""
    for e in range(out.shape[1]):
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        for own in range(len(out)):
            out[own, e] = _total_over_largest(weight[tracks], block.side[tracks], own)


@inner
def _take_totals(rows: Array, first: int, totals: Array, e: int) -> None:
    for slot in range(len(totals)):
        totals[slot, np.uint64(e)] = total(get_complex(rows, first + 2 * slot))
        put(rows, first + 2 * slot, 0j)


@jit
def count_sides(block: Block, counts: Array) -> None:
    """Set ``counts[side, event]`` to the number of reference tracks."""
    for e in range(counts.shape[1]):
        stop = block.offsets[e + 1]
        first = second = load(block.reference, stop, stop)
        for j in range(block.offsets[e], stop, LANES):
            chosen, side = load(block.reference, j, stop), load(block.side, j, stop)
            first, second = first + chosen * equal(side, 0), second + chosen * equal(side, 1)
        counts[0, e], counts[1, e] = total(first), total(second)


@jit
def of_weights(block: Block, rows: Array, totals: Array) -> None:
    """Set ``totals[side, a, event]`` to the sum of w^a, for a >= 1. ``rows`` are scratch."""
    sides, count, events = totals.shape
    rows[:] = 0
    for e in range(events):
        stop = block.offsets[e + 1]
        for side in range(sides):
            for j in range(block.offsets[e], stop, LANES):
                prefetch(block.reference_weight, j + _AHEAD)
                power = weight = reference_weight(block, j, stop)
                if sides == 2:
                    power = power * equal(load(block.side, j, stop), side)
                for a in range(1, count):
                    put(rows, a, get_real(rows, a) + power)
                    power = power * weight
            for a in range(1, count):
                totals[side, a, np.uint64(e)] = total(get_real(rows, a))
                put(rows, a, 0)


@cache
def flow_slots(
    fourier: int, harmonics: tuple[int, ...], sides: int, size: int, unit: bool
) -> tuple[Array, int]:
    """Say where :func:`of_flow` puts each power sum, as [harmonic, side, a, b], and how many.

    With |u| = 1, a sum depends on a - b alone: it is a Q-vector, and may be among the azimuth's.
    """
    width = size if sides == 1 else 1
    slots, free = np.zeros((len(harmonics), sides, size, width), dtype=np.int64), fourier + 1
    for h, excess, b, side in np.ndindex(len(harmonics), size, width, sides):
        if not 0 < b + excess < size:
            continue
        if unit and b:
            slot = slots[h, side, excess, 0]
        elif unit and sides == 1 and harmonics[h] * excess <= fourier:
            slot = harmonics[h] * excess
        else:
            slot, free = free, free + 1
        slots[h, side, b + excess, b] = slot
    return slots, free


@jit
def of_flow(
    block: Block,
    fourier: int,
    harmonics: Array,
    reused: Array,
    size: int,
    rows: Array,
    totals: Array,
) -> None:
    """Set ``totals[p, event]`` to the sum of w exp(i p phi), and the later slots to the power sums.

    The first ``reused[h]`` multiples of a harmonic are among the p. ``rows`` are scratch: those
    w exp(i p phi) that are needed again, and then the running totals.
    """
    sides, flow_weighted = 2 if len(block.side) else 1, len(block.flow_weight) > 0
    unit = not (block.weighted or flow_weighted)
    first = 2 * (fourier + 1)
    kept = 0
    for h in range(len(harmonics)):
        kept |= 1 << harmonics[h] | 1 << harmonics[h] * reused[h]
    rows[:] = 0
    for e in range(totals.shape[1]):
        stop = block.offsets[e + 1]
        for j in range(block.offsets[e], stop, LANES):
            prefetch(block.direction, j + _AHEAD)
            prefetch(block.reference_weight, j + _AHEAD)
            direction, weight = load(block.direction, j, stop), reference_weight(block, j, stop)
            row, term = first, direction * weight
            put(rows, row, get_real(rows, row) + weight)
            for p in range(1, fourier + 1):
                if p > 1:
                    term = term * direction
                row += 2
                put(rows, row, get_complex(rows, row) + term)
                if kept >> p & 1:
                    put(rows, 2 * p, term)
            for h in range(len(harmonics)):
                n, known = harmonics[h], reused[h]
                u = get_complex(rows, 2 * n)
                if sides == 1 and unit:
                    term = get_complex(rows, 2 * n * known)
                    for _ in range(known + 1, size):
                        term, row = term * u, row + 2
                        put(rows, row, get_complex(rows, row) + term)
                    continue
                if flow_weighted:
                    u = u * load(block.flow_weight[h], j, stop)
                term = u
                if sides == 2:
                    side = load(block.side, j, stop)
                    on_first, on_second = equal(side, 0), equal(side, 1)
                    for a in range(1, size):
                        term, row = term * u if a > 1 else u, row + 4
                        put(rows, row - 2, get_complex(rows, row - 2) + term * on_first)
                        put(rows, row, get_complex(rows, row) + term * on_second)
                    continue
                square = diagonal = dot(u, u)
                for _ in range(1, size):
                    row += 2
                    put(rows, row, get_real(rows, row) + diagonal)
                    diagonal = diagonal * square
                for excess in range(1, size):
                    scaled = term
                    for _ in range(size - excess):
                        row += 2
                        put(rows, row, get_complex(rows, row) + scaled)
                        scaled = scaled * square
                    term = term * u
        _take_totals(rows, first, totals, e)


@jit
def exponentiate(totals: Array, slots: Array, rows: Array, series: Array) -> None:
    """Make the series from the power sums ``totals[slots[a, b]]``, a >= b. Lanes are events."""
    height, width, events = series.shape
    slopes = 2 * height * width
    for e in range(0, events, LANES):
        for a in range(1, height):
            for b in range(width):
                power_sum = load(totals[slots[max(a, b), min(a, b)]], e, events)
                factor = _LOG_SLOPE[a, b]
                slope = power_sum * factor if b <= a else conjugate_times(power_sum, factor)
                put(rows, slopes + 2 * (a * width + b), slope)
        put(rows, 0, 1 + 0j)
        # dG/dx = G d(ln G)/dx, and swapping x with y conjugates G.
        for k in range(1, height):
            for l in range(min(k + 1, width)):
                at = 2 * (k * width + l)
                term = get_complex(rows, 0) * 0.0
                for a in range(1, k + 1):
                    for part in range(2 * a * width, 2 * (a * width + l + 1), 2):
                        term = term + get_complex(rows, slopes + part) * get_complex(
                            rows, at - part
                        )
                put(rows, at, term * (1 / k))
                if l < k < width:
                    put(rows, 2 * (l * width + k), conjugate_times(term, 1 / k))
        for k in range(height):
            for l in range(width):
                store(series[k, l], e, events, get_complex(rows, 2 * (k * width + l)))


@jit
def of_alignment(block: Block, totals: Array, sums: Array) -> None:
    """Sum exp i(2 phi_1 - phi_2) and exp i(2 phi_1 - phi_2 - phi_3) over distinct tracks."""
    for e in range(len(block.row)):
        stop = block.offsets[e + 1]
        first = second = load(block.direction, stop, stop)
        cubes = dot(first, first)
        for j in range(block.offsets[e], stop, LANES):
            weight, direction = reference_weight(block, j, stop), load(block.direction, j, stop)
            term = direction * (weight * weight)
            first, second = first + term, second + term * direction
            cubes = cubes + weight * weight * weight
        one, two = totals[1, e].conjugate(), totals[2, e]
        sums[0, e] = two * one - total(first)
        sums[1, e] = (
            two * (one * one - total(second).conjugate())
            - 2 * total(first) * one
            + 2 * total(cubes)
        )
