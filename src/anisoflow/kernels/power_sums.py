"""The fast way to an event's series: its logarithm is made of power sums.

The x^a y^b term of ln prod_j (1 + x u_j + y conj(u_j)) is that of ln(1 + x + y) times the sum of
u^a conj(u)^b. So an event costs a few vectorised passes over its tracks, and one exponential. A
track with u = 0 changes nothing, and that is how tracks are left out.

Arrays of series are [..., k, l, event]. They are square, or a single column, which leaves y out.
With u = w and a single column, the terms count weighted tuples.
"""

from __future__ import annotations

import math

import numpy as np

from anisoflow.booking import MAX_ORDER
from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.jit import inner, jit

# a times the x^a y^b term of ln(1 + x + y)
_LOG_SLOPE = np.array(
    [
        [(-1) ** (a + b - 1) * math.comb(a + b - 1, b) if a else 0 for b in range(MAX_ORDER + 1)]
        for a in range(MAX_ORDER + 1)
    ],
    dtype=np.float64,
)


@inner
def _product(a: Array, b: Array, out: Array) -> complex:
    """Set ``out`` to a b, and return its sum. ``a`` sets the length."""
    total = out.dtype.type(0)
    for j in range(len(a)):
        term = a[j] * b[j]
        out[j] = term
        total += term
    return total


@inner
def _scaled(real: Array, z: Array, out: Array) -> complex:
    """The same for real times complex, which is half the work."""
    total = 0j
    for j in range(len(real)):
        term = complex(real[j] * z[j].real, real[j] * z[j].imag)
        out[j] = term
        total += term
    return total


@inner
def _sum_by_side(side: Array, terms: Array) -> tuple[complex, complex]:
    zero = first = second = terms.dtype.type(0)
    for j in range(len(side)):
        term = terms[j]
        first += term if side[j] == 0 else zero
        second += term if side[j] == 1 else zero
    return first, second


@inner
def _total_over_largest(weight: Array, side: Array, own: int) -> float:
    """Return sum |w| / max |w| on one side: the multiplicity that decides the precision."""
    total, largest = 0.0, 0
    bits = weight.view(np.int64)
    for j in range(len(weight)):
        counted = len(side) == 0 or side[j] == own
        size, magnitude = abs(weight[j]), bits[j] & 0x7FFFFFFFFFFFFFFF
        total += size if counted else 0.0
        # Positive doubles are ordered as their bits are, and an integer maximum vectorises.
        largest = max(largest, magnitude if counted else 0)
    return total / np.int64(largest).view(np.float64) if largest else 0.0


@jit
def effective_multiplicity(block: Block, weight: Array, out: Array) -> None:
    """Set ``out[side, event]`` to sum |w| / max |w|."""
    for e in range(out.shape[1]):
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        for own in range(len(out)):
            out[own, e] = _total_over_largest(weight[tracks], block.side[tracks], own)


@jit
def of_weights(block: Block, rows: Array, sums: Array) -> None:
    """Set ``sums[side, a, 0, event]`` to the sum of w^a, for a >= 1. Two ``rows`` are scratch."""
    for e in range(len(block.row)):
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        weight, side = block.reference_weight[tracks], block.side[tracks]
        power, total = weight, weight.sum()
        for a in range(1, sums.shape[1]):
            if a > 1:
                total = _product(weight, power, rows[a % 2])
                power = rows[a % 2]
            if len(sums) == 1:
                sums[0, a, 0, e] = total
            else:
                sums[0, a, 0, e], sums[1, a, 0, e] = _sum_by_side(side, power)


@jit
def of_flow(
    block: Block,
    harmonics: Array,
    rows: Array,
    square: Array,
    azimuth: Array,
    sums: Array,
    squares: Array,
) -> None:
    """Set ``sums[harmonic, side, a, b, event]`` to the sum of u^a conj(u)^b, for a >= b.

    On the way, set ``azimuth[p, event]`` to the sum of w exp(i p phi), for p >= 1, and where there
    are weights ``squares[harmonic, event]`` to that of |u|^2. ``rows`` and ``square`` are scratch.
    """
    _, sides, height, width, _ = sums.shape
    unit = not block.weighted and len(block.flow_weight) == 0
    spare = rows[len(azimuth) :]
    for e in range(len(block.row)):
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        direction, side = block.direction[tracks], block.side[tracks]
        n = len(direction)
        azimuth[1, e] = _scaled(block.reference_weight[tracks], direction, rows[1])
        for p in range(2, len(azimuth)):
            azimuth[p, e] = _product(direction, rows[p - 1], rows[p])
        for h in range(len(harmonics)):
            u, total = rows[harmonics[h], :n], azimuth[harmonics[h], e]
            if len(block.flow_weight):
                total = _scaled(block.flow_weight[h, tracks], u, spare[4])
                u = spare[4, :n]
            diagonal = float(block.multiplicity[e])
            if not unit:
                diagonal = 0.0
                for j in range(n):
                    square[0, j] = u[j].real ** 2 + u[j].imag ** 2
                    diagonal += square[0, j]
            squares[h, e] = diagonal
            modulus = square[0, :n]
            for b in range(1, width):
                if b > 1 and not unit:
                    lower = square[0] if b == 2 else square[1 + (b - 1) % 2]
                    diagonal = _product(modulus, lower, square[1 + b % 2]).real
                sums[h, 0, b, b, e] = diagonal
            power = u
            for excess in range(1, height):
                if excess > 1:
                    total = _product(u, power, spare[excess % 2])
                    power = spare[excess % 2]
                if sides == 2:
                    sums[h, 0, excess, 0, e], sums[h, 1, excess, 0, e] = _sum_by_side(side, power)
                    continue
                # With |u| = 1, the sum depends on a - b alone: it is a Q-vector.
                scaled = power
                for b in range(height - excess):
                    if b and not unit:
                        total = _scaled(modulus, scaled, spare[2 + b % 2])
                        scaled = spare[2 + b % 2]
                    sums[h, 0, b + excess, b, e] = total


@jit
def exponentiate(sums: Array, series: Array) -> None:
    """Turn ``sums[a, b, event]``, for a >= b, into the series, for all events at once."""
    height, width, events = series.shape
    for a in range(1, height):
        for b in range(a + 1, width):
            for e in range(events):
                sums[a, b, e] = sums[b, a, e].conjugate()
    series[0, 0] = 1
    # dG/dx = G d(ln G)/dx, and swapping x with y conjugates G.
    for k in range(1, height):
        for l in range(min(k + 1, width)):
            term = series[k, l]
            term[:] = 0
            for a in range(1, k + 1):
                for b in range(l + 1):
                    factor, log, lower = _LOG_SLOPE[a, b] / k, sums[a, b], series[k - a, l - b]
                    for e in range(events):
                        z = log[e] * lower[e]
                        term[e] += complex(factor * z.real, factor * z.imag)
            if l < k < width:
                mirror = series[l, k]
                for e in range(events):
                    mirror[e] = term[e].conjugate()


@jit
def of_alignment(block: Block, azimuth: Array, sums: Array) -> None:
    """Sum exp i(2 phi_1 - phi_2) and exp i(2 phi_1 - phi_2 - phi_3) over distinct tracks."""
    for e in range(len(block.row)):
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        weight, direction = block.reference_weight[tracks], block.direction[tracks]
        first, second, cubes = 0j, 0j, 0.0
        for j in range(len(weight)):
            term = weight[j] * weight[j] * direction[j]
            first += term
            second += term * direction[j]
            cubes += weight[j] * weight[j] * weight[j]
        one, two = azimuth[1, e].conjugate(), azimuth[2, e]
        sums[0, e] = two * one - first
        sums[1, e] = two * (one * one - second.conjugate()) - 2 * first * one + 2 * cubes
