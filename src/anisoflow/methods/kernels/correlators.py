"""Sums over tuples of distinct tracks, for every part of the booked correlators.

They follow from the power sums, sum w^p exp(i h phi), by inclusion and exclusion. That cancels
badly where a few tracks carry most of the weight: such events multiply their tracks in one by one.
"""

from __future__ import annotations

from collections import Counter
from functools import cache
from math import factorial
from typing import NamedTuple

import numpy as np

from anisoflow.kernels.block import Array, Block, Kernel
from anisoflow.kernels.buffers import Buffers
from anisoflow.kernels.jit import inner, jit
from anisoflow.methods.partitions import Harmonics, splits


class Plan(NamedTuple):
    """The two recursions as tables of integers, in which a part is known by its position."""

    powers: Array
    """The power sums that are needed, as (h >= 0, p), by rising h."""
    from_powers: Array
    """(part, power sum, sign of h, rest, factor), shortest part first."""
    by_track: Array
    """(part, harmonic, the part without it, how often it occurs), longest part first."""
    count_of: Array
    """For each part, the part of as many zeros, which counts its tuples."""


@cache
def _plan(parts: tuple[Harmonics, ...]) -> Plan:
    index = {part: i for i, part in enumerate(parts)}
    powers = sorted({(abs(sum(part)), len(part)) for part in parts[1:]})
    position = {power: i for i, power in enumerate(powers)}
    from_powers = [
        (
            index[part],
            position[abs(sum(head)), len(head)],
            -1 if sum(head) < 0 else 1,
            index[rest],
            times * (-1) ** (len(head) - 1) * factorial(len(head) - 1),
        )
        for part in parts[1:]
        for head, rest, times in splits(part)
    ]
    by_track = [
        (index[part], n, index[part[: part.index(n)] + part[part.index(n) + 1 :]], times)
        for part in parts[:0:-1]
        for n, times in Counter(part).items()
    ]
    count_of = [index[(0,) * len(part)] for part in parts]
    tables = (powers, from_powers, by_track, count_of)
    return Plan(*(np.array(table, dtype=np.int64) for table in tables))


def kernel_for(
    parts: tuple[Harmonics, ...], per_event: bool, block: Block, buffers: Buffers, sums: Array
) -> Kernel:
    """Return the function that adds events of ``block`` to ``sums[row, part]``."""
    plan, longest = _plan(parts), int(np.diff(block.offsets).max())
    highest = int(np.abs(plan.by_track[:, 1]).max())
    scratch = (
        buffers.get("correlator rows", float, len(parts[-1]) + 2, longest),
        np.empty(max(len(plan.powers), highest + 1), dtype=complex),
        np.empty(len(parts), dtype=complex),
    )
    return lambda events: _accumulate(block, events, plan, per_event, highest, *scratch, sums)


@inner
def _from_power_sums(
    direction: Array, weight: Array, plan: Plan, rows: Array, powers: Array, tuples: Array
) -> None:
    n = len(weight)
    x, y = rows[0, :n], rows[1, :n]
    for j in range(n):
        x[j], y[j], rows[2, j] = 1.0, 0.0, weight[j]
    for p in range(3, len(rows)):
        higher, lower = rows[p, :n], rows[p - 1, :n]
        for j in range(n):
            higher[j] = lower[j] * weight[j]
    harmonic = 0
    for i in range(len(plan.powers)):
        while harmonic < plan.powers[i, 0]:
            harmonic += 1
            for j in range(n):
                turned = complex(x[j], y[j]) * direction[j]
                x[j], y[j] = turned.real, turned.imag
        w, real, imaginary = rows[plan.powers[i, 1] + 1, :n], 0.0, 0.0
        for j in range(n):
            real += w[j] * x[j]
            imaginary += w[j] * y[j]
        powers[i] = complex(real, imaginary)
    for step in plan.from_powers:
        power = powers[step[1]]
        term = complex(step[4] * power.real, step[4] * step[2] * power.imag)
        tuples[step[0]] += term * tuples[step[3]]


@inner
def _track_by_track(
    direction: Array, weight: Array, plan: Plan, highest: int, powers: Array, tuples: Array
) -> None:
    for j in range(len(weight)):
        if weight[j] != 0:
            powers[0] = weight[j]
            for n in range(highest):
                powers[n + 1] = powers[n] * direction[j]
            for step in plan.by_track:
                u = powers[step[1]] if step[1] >= 0 else powers[-step[1]].conjugate()
                tuples[step[0]] += step[3] * u * tuples[step[2]]


@jit
def _accumulate(
    block: Block,
    events: Array,
    plan: Plan,
    per_event: bool,
    highest: int,
    rows: Array,
    powers: Array,
    tuples: Array,
    sums: Array,
) -> None:
    for e in events:
        tracks = slice(block.offsets[e], block.offsets[e + 1])
        direction, weight = block.direction[tracks], block.reference_weight[tracks]
        total, largest = 0.0, 0.0
        for j in range(len(weight)):
            total += abs(weight[j])
            largest = max(largest, abs(weight[j]))
        for i in range(len(tuples)):
            tuples[i] = i == 0
        if total > (len(rows) - 2) * largest:
            _from_power_sums(direction, weight, plan, rows, powers, tuples)
        else:
            _track_by_track(direction, weight, plan, highest, powers, tuples)
        for i in range(len(tuples)):
            count = tuples[plan.count_of[i]].real
            norm = 1.0 if not per_event else 1 / count if count != 0 else 0.0
            sums[block.row[e], i] += block.event_weight[e] * norm * tuples[i]
