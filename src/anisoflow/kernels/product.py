"""The series of prod_j (1 + x u_j + y conj(u_j)) for one event: the paper's G_n(z).

``series[k, l]`` is the coefficient of x^k y^l. It is square, or a single column, which leaves
y out. With real ``u`` and a single column these are the elementary symmetric polynomials, which
count weighted tuples. A track with u = 0 changes nothing, and that is how tracks are left out.

There are two ways to each result. Power sums and division are fast, but lose all precision when
a few tracks carry most of the weight. Multiplying the factors out is slow and stable.
"""

from __future__ import annotations

import math

import numpy as np

from anisoflow.booking import MAX_ORDER
from anisoflow.kernels.block import Array
from anisoflow.kernels.jit import jit

# a times the x^a y^b coefficient of ln(1 + x + y)
_LOG_SLOPE = np.array(
    [
        [(-1) ** (a + b - 1) * math.comb(a + b - 1, b) if a else 0 for b in range(MAX_ORDER + 1)]
        for a in range(MAX_ORDER + 1)
    ],
    dtype=np.float64,
)


@jit
def least_effective_multiplicity(degree: int) -> float:
    """Return the least M = sum |u| / max |u| at which the fast way keeps twelve digits.

    It cancels by a factor of about exp(degree^2 / M).
    """
    return max(degree + 1.0, degree * degree / 8)


@jit
def _raise_and_sum(power: Array, u: Array) -> complex:
    total = u.dtype.type(0)
    for j in range(len(u)):
        term = power[j] * u[j]
        power[j] = term
        total += term
    return total


@jit
def _scale_and_sum(source: Array, u: Array, scaled: Array) -> complex:
    total = u.dtype.type(0)
    for j in range(len(u)):
        term = source[j] * (u[j].real ** 2 + u[j].imag ** 2)
        scaled[j] = term
        total += term
    return total


@jit
def _power_sums(u: Array, unit_count: int, sums: Array, rows: Array) -> None:
    """Set ``sums[a, b]`` to the sum of u^a conj(u)^b."""
    height, width = sums.shape
    power = rows[0, : len(u)]
    power[:] = 1
    for excess in range(height):
        total = _raise_and_sum(power, u) if excess else u.dtype.type(unit_count)
        source = power
        for b in range(min(width, height - excess)):
            if b and unit_count < 0:
                scaled = rows[1 + b % 2, : len(u)]
                total = _scale_and_sum(source, u, scaled)
                source = scaled
            sums[b + excess, b] = total
            if width > 1:
                sums[b, b + excess] = total.conjugate()


@jit
def from_power_sums(u: Array, unit_count: int, series: Array, slope: Array, rows: Array) -> None:
    """Exponentiate the logarithm of the product, whose coefficients are power sums.

    ``unit_count`` is the number of tracks if each has |u| = 1, and otherwise -1. ``slope``,
    shaped as ``series``, and three ``rows`` as long as ``u`` are scratch space.
    """
    height, width = series.shape
    _power_sums(u, unit_count, slope, rows)
    for a in range(1, height):
        for b in range(width):
            slope[a, b] *= _LOG_SLOPE[a, b]
    # dG/dx = G d(ln G)/dx, and swapping x with y conjugates G.
    series[0, 0] = 1
    for k in range(1, height):
        for l in range(min(k + 1, width)):
            total = u.dtype.type(0)
            for a in range(1, k + 1):
                for b in range(l + 1):
                    total += slope[a, b] * series[np.uint64(k - a), np.uint64(l - b)]
            series[k, l] = total * (1 / k)
            if width > 1:
                series[l, k] = series[k, l].conjugate()


@jit
def _multiply_in(series: Array, u: complex) -> None:
    for k in range(series.shape[0] - 1, -1, -1):
        for l in range(series.shape[1] - 1, -1, -1):
            if k:
                series[k, l] += u * series[k - 1, l]
            if l:
                series[k, l] += u.conjugate() * series[k, l - 1]


@jit
def _set_to_one(series: Array) -> None:
    for k in range(series.shape[0]):
        for l in range(series.shape[1]):
            series[k, l] = k + l == 0


@jit
def by_multiplying(u: Array, series: Array) -> None:
    """Multiply the factors out, one track after another."""
    _set_to_one(series)
    for j in range(len(u)):
        if u[j] != 0:
            _multiply_in(series, u[j])


@jit
def divide_each_out(u: Array, series: Array, height: int, width: int, without: Array) -> None:
    """Set ``without[k, l, j]`` to the series without track j (Section III B of the paper)."""
    n = len(u)
    for k in range(height):
        for l in range(width):
            row, whole = without[k, l], series[k, l]
            above, left = without[k - 1, l], without[k, l - 1]
            if k and l:
                for j in range(n):
                    row[j] = whole - u[j] * above[j] - u[j].conjugate() * left[j]
            elif k:
                for j in range(n):
                    row[j] = whole - u[j] * above[j]
            elif l:
                for j in range(n):
                    row[j] = whole - u[j].conjugate() * left[j]
            else:
                row[:n] = whole


@jit
def leave_each_out(u: Array, partial: Array, height: int, width: int, without: Array) -> None:
    """Do the same stably: multiply the tracks before j by those after. ``partial`` is scratch."""
    running = partial[:height, :width]
    _set_to_one(running)
    for j in range(len(u) - 1, -1, -1):
        for k in range(height):
            for l in range(width):
                without[k, l, j] = running[k, l]
        _multiply_in(running, u[j])
    _set_to_one(running)
    for j in range(len(u)):
        for k in range(height - 1, -1, -1):
            for l in range(width - 1, -1, -1):
                total = u.dtype.type(0)
                for a in range(k + 1):
                    for b in range(l + 1):
                        total += running[a, b] * without[k - a, l - b, j]
                without[k, l, j] = total
        _multiply_in(running, u[j])
