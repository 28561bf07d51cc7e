"""The moments of the normalised flow vector, alone and with each particle of interest."""

from __future__ import annotations

import numpy as np

from anisoflow.kernels.block import Array, Block, Kernel
from anisoflow.kernels.jit import jit
from anisoflow.methods.kernels.vectors import Vectors, add_terms, by_event, power_sums


def kernel_for(
    degree: int,
    height: int,
    block: Block,
    vectors: Vectors,
    event_cells: Array,
    track_cells: Array,
    event_start: int,
    track_start: int,
) -> Kernel:
    """Return the function that adds to the event and track cells, from these starts on."""
    present = vectors.square > 0
    norm = present / np.sqrt(np.where(present, vectors.square, 1))
    exponents = np.arange(degree + 1)[:, None]
    powers = present[:, None] * (vectors.vector * norm)[:, None] ** exponents
    itself = np.empty((len(norm), degree, len(block.row)))
    for h, amplitude in enumerate(vectors.amplitude):
        power = amplitude.copy()
        for k in range(degree):
            itself[h, k] = power_sums(block, power)[1] * norm[h] ** (2 * k + 2)
            power *= amplitude
    moments = powers[:, :, None] * powers[:, None].conj()
    terms = by_event(block, moments, itself, (vectors.weight * norm) ** 2)

    def kernel(events: Array) -> None:
        add_terms(events, block.row, terms, event_cells, event_start)
        if height:
            _add_particles(block, events, vectors, norm, height, track_cells, track_start)

    return kernel


@jit
def _add_particles(
    block: Block,
    events: Array,
    vectors: Vectors,
    norm: Array,
    height: int,
    cells: Array,
    start: int,
) -> None:
    """Add w' and w' exp(i n psi) Q^k conj(Q)^l, where Q lacks the particle itself."""
    harmonics, size = len(norm), 2 * height * (height + 1)
    for e in events:
        for h in range(harmonics):
            scale, vector = norm[h, e], vectors.vector[h, e]
            for j in range(block.offsets[e], block.offsets[e + 1] if scale else 0):
                if block.track_bin[j] < 0:
                    continue
                cell = cells[block.row[e], block.track_bin[j], start:]
                weight, phase = block.event_weight[e] * block.poi_weight[j], vectors.phase[h, j]
                cell[h] += weight
                others = (vector - vectors.amplitude[h, j] * phase) * scale
                first, at = weight * phase, np.uint64(harmonics + size * h)
                for _ in range(height):
                    term = first
                    for _ in range(height + 1):
                        cell[at] += term.real
                        cell[at + np.uint64(1)] += term.imag
                        term *= others.conjugate()
                        at += np.uint64(2)
                    first *= others
