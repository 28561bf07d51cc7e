"""The sums of the cumulant method: each event's series, with and without each track.

With two sub-events, x marks tracks of side 0 and y those of side 1, so that the series is the
outer product of the sides' own. A particle of interest is an x factor of its own side.

Every estimator scales an event's numerators and its count of tuples by one norm: 1 for "tuples",
1 / W for "events", and 1 / (sum of w)^(k+l) for "paper". Tuples are counted per slot: (k, l) with
sub-events, and otherwise (k + l, 0).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from anisoflow.booking import ESTIMATORS, MAX_ORDER
from anisoflow.kernels import product
from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.jit import jit

_EVENTS, _PAPER = ESTIMATORS.index("events"), ESTIMATORS.index("paper")
_FACTORIAL = np.array([math.factorial(k) for k in range(MAX_ORDER + 1)], dtype=np.float64)


class Plan(NamedTuple):
    """What to sum."""

    estimator: int
    harmonics: Array
    correlators: Array
    """Differential flow, a row each: reference harmonic n, p, height, width, first column."""
    alignment: bool
    """Whether to correlate harmonics 1 and 2, which tells in-plane v_2 from out-of-plane."""


class EventSums(NamedTuple):
    """Views of the reference sums. The first index is the row."""

    series: Array
    tuples: Array
    azimuth: Array
    square_weight: Array
    alignment: Array


class TrackSums(NamedTuple):
    """The differential sums as [row, double], and where the parts of a bin's cell begin."""

    doubles: Array
    cell_size: int
    side_size: int
    tuples: int
    azimuth: int
    series: int


class Expansion(NamedTuple):
    """Scratch space for one kind of series: real for the weights, complex for the flow."""

    u: Array
    series: Array
    without: Array
    side_series: Array
    side_without: Array
    slope: Array
    rows: Array


class Scratch(NamedTuple):
    """Scratch space for the rest of an event."""

    powers: Array
    azimuth: Array
    norm: Array
    poi_norm: Array
    phase: Array
    poi: Array
    target: Array


@jit
def _expand_side(u: Array, unit: bool, series: Array, slope: Array, rows: Array) -> bool:
    """Expand one product. Return whether its weights allowed the fast way."""
    total = count = 0.0
    for j in range(len(u)):
        total += abs(u[j].real) + abs(u[j].imag)
        count += u[j] != 0
    degree = series.shape[0] + series.shape[1] - 2
    bound = total / product.least_effective_multiplicity(degree)
    heavy = 0
    for j in range(len(u)):
        heavy += abs(u[j].real) + abs(u[j].imag) > bound
    if heavy or not count:
        product.by_multiplying(u, series)
        return False
    product.from_power_sums(u, int(count) if unit else -1, series, slope, rows)
    return True


@jit
def _expand(work: Expansion, n: int, unit: bool) -> int:
    """Set ``work.series`` from ``work.u``. Return one bit per side: whether it may be divided."""
    if len(work.u) == 1:
        return int(_expand_side(work.u[0, :n], unit, work.series, work.slope, work.rows))
    divisible = 0
    for side in range(2):
        series = work.side_series[side]
        divisible += _expand_side(work.u[side, :n], unit, series, work.slope, work.rows) << side
    for k in range(work.series.shape[0]):
        for l in range(work.series.shape[1]):
            work.series[k, l] = work.side_series[0, k, 0] * work.side_series[1, l, 0].conjugate()
    return divisible


@jit
def _remove_each(
    work: Expansion, n: int, side: Array, divisible: int, height: int, width: int
) -> None:
    """Set ``work.without[k, l, j]``: the series that track j sees, which leaves it out."""
    sides = len(work.u)
    for s in range(sides):
        series = work.series if sides == 1 else work.side_series[s]
        without = work.without if sides == 1 else work.side_without[s]
        columns = width if sides == 1 else 1
        if divisible >> s & 1:
            product.divide_each_out(work.u[s, :n], series, height, columns, without)
        else:
            product.leave_each_out(work.u[s, :n], work.slope, height, columns, without)
    for k in range(height if sides == 2 else 0):
        own_0, own_1 = work.side_without[0, k, 0], work.side_without[1, k, 0]
        for l in range(width):
            row = work.without[k, l]
            far_0 = work.side_series[1, l, 0].conjugate()
            far_1 = work.side_series[0, l, 0].conjugate()
            for j in range(n):
                on_0, on_1 = own_0[j] * far_0, own_1[j] * far_1
                row[j] = on_1 if side[j] else on_0


@jit
def _norm(estimator: int, tuples: float, paper_norm: float) -> float:
    if estimator == _EVENTS:
        return 1 / tuples if tuples != 0 else 0.0
    return paper_norm if estimator == _PAPER else 1.0


@jit
def _paper_norm(total_weight: float, tracks: int) -> float:
    return (1 / total_weight) ** tracks if total_weight != 0 else 0.0


@jit
def _harmonic_powers(direction: Array, weight: Array, powers: Array, azimuth: Array) -> None:
    """Set ``powers[p, j]`` to exp(i p phi_j), and ``azimuth[p]`` to its weighted sum."""
    n = len(direction)
    powers[0, :n] = 1
    azimuth[0] = weight.sum()
    for p in range(1, len(powers)):
        lower, row, total = powers[p - 1], powers[p], 0j
        for j in range(n):
            term = lower[j] * direction[j]
            row[j] = term
            total += complex(weight[j] * term.real, weight[j] * term.imag)
        azimuth[p] = total


@jit
def _alignment(powers: Array, weight: Array, azimuth: Array) -> tuple[complex, complex]:
    """Sum exp i(2 phi_1 - phi_2) and exp i(2 phi_1 - phi_2 - phi_3) over distinct tracks."""
    first, second, cubes = 0j, 0j, 0.0
    for j in range(len(weight)):
        first += weight[j] ** 2 * powers[1, j]
        second += weight[j] ** 2 * powers[2, j]
        cubes += weight[j] ** 3
    one, two = azimuth[1].conjugate(), azimuth[2]
    return two * one - first, two * (one * one - second.conjugate()) - 2 * first * one + 2 * cubes


@jit
def _weigh(source: Array, weight: Array, u: Array) -> None:
    for j in range(len(weight)):
        u[j] = complex(weight[j] * source[j].real, weight[j] * source[j].imag)


@jit
def _scatter(doubles: Array, column: int, poi: Array, target: Array, terms: Array) -> None:
    shifted = doubles[column:]
    for i in range(len(poi)):
        shifted[target[i]] += terms[poi[i]]


@jit
def _scatter_complex(doubles: Array, column: int, poi: Array, target: Array, terms: Array) -> None:
    real, imaginary = doubles[column:], doubles[column + 1 :]
    for i in range(len(poi)):
        term, at = terms[poi[i]], target[i]
        real[at] += term.real
        imaginary[at] += term.imag


@jit
def _add_particle_counts(
    block: Block, e: int, estimator: int, weights: Expansion, work: Scratch, sums: TrackSums
) -> int:
    """List the particles of interest, and add their tuples and azimuths. Return their number."""
    tracks = slice(block.offsets[e], block.offsets[e + 1])
    bins, side, weight = block.track_bin[tracks], block.side[tracks], block.poi_weight[tracks]
    n, count = len(bins), 0
    for j in range(n):
        work.poi[count] = j
        work.target[count] = bins[j] * sums.cell_size + (
            side[j] * sums.side_size if len(side) else 0
        )
        count += bins[j] >= 0
    poi, target, doubles = work.poi[:count], work.target[:count], sums.doubles[block.row[e]]

    height, width = work.poi_norm.shape[:2]
    event_weight, terms = block.event_weight[e], weights.rows[0]
    for k in range(height):
        for l in range(width):
            norm, without = work.poi_norm[k, l], weights.without[k, l]
            orderings = _FACTORIAL[k] * _FACTORIAL[l]
            paper_norm = _paper_norm(work.azimuth[0].real, k + l)
            for j in range(n):
                tuples = orderings * without[j]
                norm[j] = event_weight * weight[j] * _norm(estimator, tuples, paper_norm)
                terms[j] = norm[j] * tuples
            _scatter(doubles, sums.tuples + k * width + l, poi, target, terms)
    for p in range(1, len(work.powers)):
        _weigh(work.powers[p], work.poi_norm[0, 0, :n], work.phase)
        _scatter_complex(doubles, sums.azimuth + 2 * (p - 1), poi, target, work.phase)
    return count


@jit
def _add_particle_series(
    correlator: Array, n: int, count: int, flow: Expansion, work: Scratch, doubles: Array, at: int
) -> None:
    """Add exp(i p psi) times the series without that particle, but for its constant term."""
    phase, terms = work.powers[correlator[1]], work.phase
    poi, target = work.poi[:count], work.target[:count]
    height, width = correlator[2], correlator[3]
    for k in range(height):
        for l in range(k == 0, width):
            norm = work.poi_norm[k + l, 0] if len(flow.u) == 1 else work.poi_norm[k, l]
            without = flow.without[k, l]
            for j in range(n):
                term = phase[j] * without[j]
                terms[j] = complex(norm[j] * term.real, norm[j] * term.imag)
            column = at + 2 * (correlator[4] + k * width + l - 1)
            _scatter_complex(doubles, column, poi, target, terms)


@jit
def accumulate(
    block: Block,
    events: Array,
    plan: Plan,
    weights: Expansion,
    flow: Expansion,
    work: Scratch,
    event_sums: EventSums,
    track_sums: TrackSums,
) -> None:
    """Add the ``events`` of ``block`` to the sums."""
    sides, differential = len(flow.u), len(plan.correlators) > 0
    for e in events:
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        weight, side, row = block.reference_weight[tracks], block.side[tracks], block.row[e]
        n, event_weight = len(weight), block.event_weight[e]

        _harmonic_powers(block.direction[tracks], weight, work.powers, work.azimuth)
        total_weight = work.azimuth[0].real
        norm = event_weight * _norm(plan.estimator, total_weight, _paper_norm(total_weight, 1))
        for p in range(len(work.azimuth)):
            event_sums.azimuth[row, p] += norm * work.azimuth[p]

        for s in range(sides):
            own = weights.u[s]
            for j in range(n):
                own[j] = weight[j] if sides == 1 or side[j] == s else 0.0
        divisible = _expand(weights, n, not block.weighted)
        for k in range(work.norm.shape[0]):
            for l in range(work.norm.shape[1]):
                tuples = _FACTORIAL[k] * _FACTORIAL[l] * weights.series[k, l]
                paper_norm = _paper_norm(total_weight, k + l) if plan.estimator == _PAPER else 0.0
                work.norm[k, l] = event_weight * _norm(plan.estimator, tuples, paper_norm)
                event_sums.tuples[row, k, l] += work.norm[k, l] * tuples
        if plan.alignment:
            pairs, triplets = _alignment(work.powers, weight, work.azimuth)
            event_sums.alignment[row, 0] += work.norm[2, 0] * pairs
            event_sums.alignment[row, 1] += work.norm[3, 0] * triplets

        count = 0
        if differential:
            _remove_each(weights, n, side, divisible, *work.poi_norm.shape[:2])
            count = _add_particle_counts(block, e, plan.estimator, weights, work, track_sums)

        for h in range(len(plan.harmonics)):
            square_weight = 0.0
            for s in range(sides):
                own = weights.u[s, :n]
                if len(block.flow_weight):
                    own, plain, factor = weights.rows[0, :n], own, block.flow_weight[h, tracks]
                    for j in range(n):
                        own[j] = plain[j] * factor[j]
                _weigh(work.powers[plan.harmonics[h]], own, flow.u[s])
                for j in range(n):
                    square_weight += own[j] * own[j]
            if total_weight != 0:
                square_weight *= block.multiplicity[e] ** 2 / total_weight**2
                event_sums.square_weight[row, h] += event_weight * square_weight
            divisible = _expand(flow, n, not (block.weighted or len(block.flow_weight) > 0))
            for k in range(flow.series.shape[0]):
                for l in range(flow.series.shape[1]):
                    norm = work.norm[k + l, 0] if sides == 1 else work.norm[k, l]
                    event_sums.series[row, h, k, l] += norm * flow.series[k, l]

            for correlator in plan.correlators:
                if count and correlator[0] == plan.harmonics[h]:
                    _remove_each(flow, n, side, divisible, correlator[2], correlator[3])
                    doubles = track_sums.doubles[row]
                    _add_particle_series(
                        correlator, n, count, flow, work, doubles, track_sums.series
                    )
