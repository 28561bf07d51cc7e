"""The tracks that power sums cannot take.

Inclusion and exclusion cancels where a few tracks carry most of a region's weight, as in any small
event. Those tracks are left out of the flow vectors and then multiplied in one by one, which only
adds terms. A tuple that cannot exist then has a sum of exactly zero.
"""

from __future__ import annotations

from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from anisoflow.engine.tuples import Vector
from anisoflow.kernels.bins import SPARE_SLOTS
from anisoflow.kernels.formulas import Operands
from anisoflow.kernels.heavy import mark_heavy
from anisoflow.tracks.flat import Array, as_floats

if TYPE_CHECKING:
    from anisoflow.engine.correlate import Correlation


def _amplitude(work: Correlation, vector: Vector, tracks: slice | Array) -> Array:
    """Return the product of a vector's values on these tracks."""
    columns = [as_floats(work.values[name][tracks], single=False) for name in vector.values]
    with np.errstate(all="ignore"):
        return as_floats(reduce(np.multiply, columns or [np.ones(work.block.size)[tracks]]))


def find(work: Correlation) -> Array:
    """Return the heavy tracks, in order."""
    block, least = work.block, work.plan.least_multiplicities
    if work.candidates:  # Enough light tracks must remain without any candidate's daughters.
        every = (v._replace(harmonic=0) for (v,) in work.plan.factors.columns if v.whole_event)
        spare = work.candidates.daughters.shape[1]
        least = {kind: least.get(kind, 1) + spare for kind in every}
    plain = Vector(True, work.atoms.regions[0], (), 0)
    if least.keys() <= {plain}:  # Then the multiplicities tell, with no pass over the tracks.
        small = (block.multiplicity > 0) & (block.multiplicity < least.get(plain, 0))
        return np.flatnonzero(block.spread(small) & block.reference if small.any() else [])
    kinds = [
        (kind.whole_event, work.atoms.mask(kind.atoms), _amplitude(work, kind, slice(None)), needed)
        for kind, needed in least.items()
    ]
    heavy, events = np.zeros(block.size, bool), np.arange(len(block))
    # Setting a track aside leaves less weight, against which another may be heavy.
    while len(events):
        marked = np.zeros(len(block), np.int64)
        for whole_event, chosen, weight, needed in kinds:
            if whole_event:
                mark_heavy(block.offsets, events, chosen, weight, float(needed), heavy, marked)
                continue
            slot = work.slots.of_track
            size = np.where(chosen & ~heavy & (block.bin >= 0), np.abs(weight), 0)
            new = np.flatnonzero(size * needed > np.bincount(slot, size)[slot])
            heavy[new] = True
            marked += np.diff(np.searchsorted(new, block.offsets))
        events = np.flatnonzero(marked)
    return np.flatnonzero(heavy)


def factors_of(work: Correlation, tracks: Array) -> Array:
    """Return each track's factors as they are in its own bin, and as they are in any other."""
    block, plan = work.block, work.plan
    factors = np.zeros((2, len(tracks), plan.factors.width))
    direction = block.cos[tracks] + 1j * block.sin[tracks]
    members = {
        atoms: work.atoms.mask(atoms)[tracks]
        for atoms in {p[0].atoms for p in plan.factors.columns}
    }
    for (vector,), column in plan.factors.columns.items():
        amplitude = _amplitude(work, vector, tracks)
        term = np.where(members[vector.atoms] & np.isfinite(amplitude), amplitude, 0)
        if vector.harmonic:
            term = term * direction**vector.harmonic
            factors[: 1 + vector.whole_event, :, column + 1] = term.imag
        factors[: 1 + vector.whole_event, :, column] = term.real
    return factors


def multiply_in(work: Correlation, tracks: Array, chosen: Array, parts: Array) -> None:
    """Let the heavy tracks join the events' parts, and the ``parts`` of the ``chosen`` slots."""
    block, plan, slots = work.block, work.plan, work.slots
    factors = factors_of(work, tracks).reshape(2 * len(tracks), -1)
    tables = (work.event_parts, factors, parts)

    first = np.searchsorted(tracks, block.offsets).astype(np.int32)
    counts, events, lanes = np.diff(first), work.event_lanes, work.slot_lanes[: len(chosen)]
    own_slot = slots.of_track[tracks] - SPARE_SLOTS if len(lanes) else lanes
    for turn in range(counts.max()):
        if len(lanes := lanes[counts[slots.event[chosen[lanes]]] > turn]):
            event = slots.event[chosen[lanes]]
            track = first[event] + turn
            record = np.where(own_slot[track] == chosen[lanes], track, track + len(tracks))
            operands = Operands(tables, (event, record, lanes))
            work.evaluate(plan.multiplying(True), operands, parts, lanes)
        events = events[counts[events] > turn]
        operands = Operands(tables, (events, first[events] + turn, events))
        work.evaluate(plan.multiplying(False), operands, work.event_parts, events)
