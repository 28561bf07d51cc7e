"""Each candidate's own reference: its event without its daughters.

A candidate is a slot of its own, with its own copy of the event's sums over tuples. A track joins
those sums by adding terms (see ``heavy``), and leaves them by the inverse step,

    N_without(S) = N(S) - sum over the factors f of S of track(f) N_without(S less f).

That cancels if the track matters much to the sums. So it is only taken for light tracks, of which
enough remain. A heavy daughter is not taken out, but never multiplied in.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from anisoflow.engine import heavy
from anisoflow.kernels.bins import SPARE_SLOTS
from anisoflow.kernels.formulas import Operands
from anisoflow.kernels.particles import Harmonic, Particles
from anisoflow.tracks.flat import Array

if TYPE_CHECKING:
    from anisoflow.engine.correlate import Correlation
    from anisoflow.engine.plan import Evaluation

_MOST_COPIED_TRACKS = 1 << 18
_ROUNDING = 1e-11  # of the pairs taken out: if less is left, there were no others


class BlockCandidates(NamedTuple):
    """A block's candidates that have a bin, one for each slot."""

    track: Array
    event: Array
    daughters: Array
    """Tracks of the block as [candidate, daughter], and -1 for none."""

    @classmethod
    def of(cls, work: Correlation) -> BlockCandidates | None:
        """Return None if there are no daughters to leave out."""
        block, slots = work.block, work.slots
        if block.source.daughters is None or not len(slots.event):
            return None
        track = np.flatnonzero(slots.of_track >= SPARE_SLOTS)
        rows = block.source.daughters[block.tracks][track]
        daughters = np.where(rows < 0, -1, rows + block.offsets[slots.event, None])
        return cls(track, slots.event, daughters)

    def pairs(self) -> tuple[Array, Array]:
        """Return the tracks of each pair of a candidate and one of its daughters."""
        which, column = np.nonzero(self.daughters >= 0)
        return self.track[which], self.daughters[which, column]

    def take_out_pairs(self, block: Particles, cells: Array, column: Array, times: Array) -> None:
        """Remove those pairs, each of which was added so many ``times`` to a column of its cell."""
        particle, daughter = self.pairs()
        weight = block.poi_weight[particle] * block.reference_weight[daughter] * times
        weight *= block.event_weight[np.searchsorted(block.offsets, particle, side="right") - 1]
        cell = block.cell[particle].astype(int)
        added = (cell >= 0) & (weight != 0)
        places, place = np.unique((cell * cells.shape[1] + column)[added], return_inverse=True)
        at, taken = np.divmod(places, cells.shape[1]), np.bincount(place, weight[added])
        left = cells[at] - taken
        cells[at] = np.where(np.abs(left) <= _ROUNDING * np.abs(taken), 0, left)

    def alone(
        self, particles: Particles, harmonic: Harmonic, wanted: Array
    ) -> tuple[Particles, Harmonic]:
        """Return each candidate as an event of one track, for the loops over tracks."""
        offsets = np.arange(len(self.track) + 1)
        return _copied(particles, harmonic, self.track, offsets, self.event, wanted)

    def among_others(
        self, particles: Particles, harmonic: Harmonic, norm: Array
    ) -> Iterator[tuple[Particles, Harmonic]]:
        """Give each candidate as an event, with the reference tracks that are not its daughters.

        Their amplitudes are multiplied by the candidate's ``norm``. This copies every event for
        each of its candidates, so it is for the loops that nothing cheaper serves.
        """
        reference = np.flatnonzero(particles.reference_weight)
        first = np.searchsorted(reference, particles.offsets)
        sizes, reference = np.diff(first)[self.event] + 1, np.append(reference, -1)
        cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _MOST_COPIED_TRACKS)) + 1
        for some in np.split(np.arange(len(sizes)), cuts):
            offsets, event = np.append(0, np.cumsum(sizes[some])), self.event[some]
            shift = np.repeat(first[event] - offsets[:-1], sizes[some])
            tracks, owner = reference[np.arange(offsets[-1]) + shift], np.repeat(some, sizes[some])
            tracks[offsets[1:] - 1] = self.track[some]
            events, copy = _copied(particles, harmonic, tracks, offsets, event, norm[some] != 0)
            kept = (self.daughters[owner] != tracks[:, None]).all(axis=1)
            yield events, copy._replace(amplitude=copy.amplitude * norm[owner] * kept)


def _copied(
    block: Particles, harmonic: Harmonic, tracks: Array, offsets: Array, event: Array, wanted: Array
) -> tuple[Particles, Harmonic]:
    """Return new events of these tracks. Their row is 0, for sums by event that are thrown away."""
    particles = Particles(
        np.flatnonzero(wanted & np.isin(event, block.events)),
        offsets,
        np.zeros(len(event), block.row.dtype),
        block.event_weight[event],
        block.cell[tracks],
        block.poi_weight[tracks],
        block.reference_weight[tracks],
    )
    phase, amplitude = harmonic.phase[tracks], harmonic.amplitude[tracks]
    return particles, harmonic._replace(phase=phase, amplitude=amplitude)


def parts_without(work: Correlation, candidates: BlockCandidates, set_aside: Array) -> Array:
    """Return each candidate's parts, from its event's parts of all but the heavy tracks."""
    plan, lanes = work.plan, work.slot_lanes
    parts = work.event_parts[candidates.event]
    for daughter in candidates.daughters.T:
        factors = heavy.factors_of(work, daughter.clip(0))[0]
        factors[(daughter < 0) | np.isin(daughter, set_aside)] = 0
        operands, parts = Operands((parts, factors, parts), (lanes,) * 3), np.zeros_like(parts)
        work.evaluate(plan.removing(), operands, parts, lanes)

    tables = (parts, heavy.factors_of(work, set_aside)[0], parts)
    first = np.searchsorted(set_aside, work.block.offsets).astype(np.int32)
    counts = np.diff(first)[candidates.event]
    for turn in range(counts.max()):
        lanes = lanes[counts[lanes] > turn]
        track = first[candidates.event[lanes]] + turn
        other = (candidates.daughters[lanes] != set_aside[track, None]).all(axis=1)
        operands = Operands(tables, (lanes[other], track[other], lanes[other]))
        work.evaluate(plan.multiplying(False), operands, parts, lanes[other])
    return parts


def add_by_bin(
    work: Correlation, evaluation: Evaluation, tables: tuple[Array, Array, Array], sums: Array
) -> None:
    """Evaluate a formula once for each occupied bin, from the parts of all its candidates."""
    own_parts, given, vectors = tables
    slots, expanding = work.slots, work.plan.expanding(True)
    keys = slots.event.astype(np.int64) * len(sums) + slots.cell.clip(0)
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    parts = np.zeros((len(first), expanding.width))
    operands = Operands((own_parts, own_parts, vectors), (work.slot_lanes,) * 3)
    work.evaluate(expanding, operands, parts, place.astype(np.int32))
    event, lanes = slots.event[first], work.slot_lanes[: len(first)]
    operands = Operands((work.event_parts, given, parts), (event, event, lanes))
    work.evaluate(evaluation, operands, sums, slots.cell[first])
