"""The flow vectors of a block, from which every method starts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from anisoflow.kernels.block import Array, Block
from anisoflow.kernels.buffers import Buffers
from anisoflow.kernels.jit import jit


class Vectors(NamedTuple):
    """Arrays by booked harmonic, and then by track or by event."""

    phase: Array
    """exp(i n phi) of each track."""
    amplitude: Array
    """w f of each reference track, and zero for any other."""
    vector: Array
    """Q, the sum of amplitude times phase, of each event."""
    square: Array
    """The sum of the amplitude's square of each event."""
    azimuth: Array
    """The sum of w exp(i p phi) of each event, by p from 0 to twice the highest harmonic."""
    weight: Array
    """The sum of w of each event. This has no harmonic."""


@jit
def _vector_sums(offsets: Array, weight: Array, phase: Array, sums: Array) -> None:
    for e in range(len(sums)):
        w, u = weight[offsets[e] : offsets[e + 1]], phase[offsets[e] : offsets[e + 1]]
        x = y = 0.0
        for j in range(len(w)):
            x += w[j] * u[j].real
            y += w[j] * u[j].imag
        sums[e] = complex(x, y)


@jit
def _power_sums(offsets: Array, values: Array, sums: Array) -> None:
    """Set ``sums[0]`` to each event's sum of values, and ``sums[1]`` to that of their squares."""
    for e in range(sums.shape[1]):
        w = values[offsets[e] : offsets[e + 1]]
        total = square = 0.0
        for j in range(len(w)):
            total += w[j]
            square += w[j] * w[j]
        sums[0, e], sums[1, e] = total, square


def power_sums(block: Block, values: Array) -> Array:
    """Return each event's sum of the values, and of their squares."""
    sums = np.empty((2, len(block.row)))
    _power_sums(block.offsets, values, sums)
    return sums


def flow_vectors(block: Block, harmonics: Sequence[int], buffers: Buffers) -> Vectors:
    """Compute the flow vectors, with each power of exp(i phi) made from the one before."""
    tracks, events, weight = len(block.direction), len(block.row), block.reference_weight
    phase = buffers.get("method phase", complex, len(harmonics), tracks)
    spare = buffers.get("method power", complex, tracks)
    azimuth = np.empty((2 * max(harmonics) + 1, events), dtype=complex)
    total, square = power_sums(block, weight)
    azimuth[0], power = total, block.direction
    for p in range(1, len(azimuth)):
        kept = phase[harmonics.index(p)] if p in harmonics else spare
        if p > 1:
            power = np.multiply(power, block.direction, out=kept)
        elif p in harmonics:
            kept[:] = power
        _vector_sums(block.offsets, weight, power, azimuth[p])

    amplitude = buffers.get("method amplitude", float, len(harmonics), tracks)
    vector, squares = azimuth[list(harmonics)], np.tile(square, (len(harmonics), 1))
    amplitude[:] = weight
    for h, flow_weight in enumerate(block.flow_weight):
        amplitude[h] *= flow_weight
        _vector_sums(block.offsets, amplitude[h], phase[h], vector[h])
        squares[h] = power_sums(block, amplitude[h])[1]
    return Vectors(phase, amplitude, vector, squares, azimuth, total)


def by_event(block: Block, *sums: Array) -> Array:
    """Lay sums [..., event] end to end as the doubles [event, double], times the event weight."""
    columns = [np.ascontiguousarray(s.reshape(-1, len(block.row)).T).view(float) for s in sums]
    return np.concatenate(columns, axis=1) * block.event_weight[:, None]


def survey_terms(block: Block, vectors: Vectors) -> Array:
    """Return each event's terms of the fields by which a method judges the detector."""
    pairs = np.abs(vectors.vector) ** 2 - vectors.square
    pair_weight = vectors.weight**2 - power_sums(block, block.reference_weight)[1]
    return by_event(block, vectors.azimuth, vectors.vector, vectors.square, pairs, pair_weight)


@jit
def add_terms(events: Array, row: Array, terms: Array, cells: Array, start: int) -> None:
    """Add ``terms[event]`` to each event's row, from the column ``start`` on."""
    for e in events:
        sums, own = cells[row[e], start:], terms[e]
        for column in range(len(own)):
            sums[column] += own[column]
