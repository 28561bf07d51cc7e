"""Cutting a fill into blocks, and sharing them among threads.

Threads add straight into the one set of sums, so a small fill never pays for their size. They do
not collide, because each range of subsamples has a lock.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from anisoflow.accumulate.batch import Batch
from anisoflow.accumulate.binning import Lookup
from anisoflow.cells import EVENT_TALLY
from anisoflow.kernels import binning, directions, hashing, tally
from anisoflow.kernels.block import Array, Block, Kernel
from anisoflow.kernels.buffers import Buffers, borrowed

_BLOCK_TRACKS = 1 << 19
_TRACKS_PER_EVENT = 64


@dataclass
class Filling:
    """One pass of a checked batch into the sums."""

    batch: Batch
    event_bin: Array
    """Each event's flat bin, or -1."""
    track_lookup: Lookup | None
    """None where there is no differential flow."""
    pt: Array
    """The values of the pT axis, if there is one; otherwise empty."""
    subsamples: int
    eta_gap: float | None
    fixed_multiplicity: int | None
    event_cells: Array
    """The sums as [row, double]."""
    track_cells: Array
    """The sums as [row, track bin, double]."""
    lean: bool
    """Whether the kernel reads masks in place of unit weights, and tallies its own particles."""
    kernel_for: Callable[[Block, Buffers], Kernel]

    def run(self, threads: int) -> int:
        """Fill, and return the number of tracks that were skipped for want of an azimuth."""
        offsets = self.batch.columns.offsets
        # An event's own series takes as much room as some tracks do.
        work = offsets + _TRACKS_PER_EVENT * np.arange(len(offsets))
        cuts = np.searchsorted(work, np.arange(0, work[-1], _BLOCK_TRACKS))
        cuts = np.unique(np.append(cuts, len(offsets) - 1)).tolist()
        parts = [slice(*ends) for ends in itertools.pairwise(cuts)]
        threads = min(threads, len(parts))
        locks = [threading.Lock() for _ in range(min(2 * threads - 1, self.subsamples))]
        if threads <= 1:
            return sum(self._fill(events, locks) for events in parts)
        with ThreadPoolExecutor(threads) as pool:
            return sum(pool.map(lambda events: self._fill(events, locks), parts))

    def _fill(self, events: slice, locks: list[threading.Lock]) -> int:
        with borrowed() as buffers:
            block, terms, skipped = self._prepare(events, buffers)
            kernel = self.kernel_for(block, buffers)
            stripe = block.row * len(locks) // len(self.event_cells)
            waiting = [(lock, np.flatnonzero(stripe == i)) for i, lock in enumerate(locks)]
            while waiting:
                free = next((i for i, (lock, _) in enumerate(waiting) if not lock.locked()), 0)
                lock, chosen = waiting.pop(free)
                with lock:
                    tally.tally_events(chosen, block.row, terms, self.event_cells)
                    if self.track_lookup is not None and not self.lean:
                        tally.tally_particles(block, chosen, self.track_cells)
                    kernel(chosen)
        return skipped

    def _prepare(self, events: slice, buffers: Buffers) -> tuple[Block, Array, int]:
        """Return the block, each event's terms of the tally, and the number of skipped tracks."""
        batch = self.batch
        offsets = batch.columns.offsets[events.start : events.stop + 1]
        tracks = slice(offsets[0], offsets[-1])
        offsets, size = offsets - offsets[0], int(offsets[-1] - offsets[0])

        count = partial(tally.count, offsets)
        direction = buffers.get("direction", np.complex128, size)
        has_azimuth = buffers.get("has_azimuth", np.bool_, size)
        convert: Any = (
            directions.from_angle if len(batch.azimuth) == 1 else directions.from_momentum
        )
        zero_test = () if batch.pt is None else (batch.pt[tracks],)
        convert(*(values[tracks] for values in batch.azimuth), direction, has_azimuth, *zero_test)
        masks = [batch.reference, batch.poi] if self.track_lookup else [batch.reference]
        chosen = [has_azimuth if mask is None else mask[tracks] & has_azimuth for mask in masks]
        reference, poi = chosen[0], chosen[-1]
        skipped = np.zeros(len(offsets) - 1, dtype=np.int64)
        if not has_azimuth.all():
            selected = (~has_azimuth & (mask is None or mask[tracks]) for mask in masks)
            skipped = count(reduce(np.logical_or, selected))

        key = np.empty(len(offsets) - 1, dtype=np.uint64)
        hashing.hash_events(offsets, direction, reference, poi, key)
        if self.fixed_multiplicity is not None:
            reference, poi = reference.copy(), poi.copy()
            hashing.keep_random_subset(offsets, key, self.fixed_multiplicity, reference, poi)
        side = self._sides(tracks)
        track_bin = buffers.get("track_bin", np.int32, 0 if self.track_lookup is None else size)
        if self.track_lookup is not None:
            poi = poi & (side >= 0) if len(side) else poi
            track_bin[:] = 0 if poi.all() else poi.view(np.int8) - np.int8(1)
            self.track_lookup.extend(tracks, track_bin)

        weight = None if batch.weight is None else batch.weight[tracks]
        wanted = weight is not None or not self.lean
        reference_weight = buffers.get("reference_weight", np.float64, size * wanted)
        poi_weight = buffers.get("poi_weight", np.float64, len(track_bin) * wanted)
        for mask, masked in ((reference, reference_weight), (poi, poi_weight)):
            if len(masked):
                _copy_where(mask, weight, masked)
        flow_weight = buffers.get("flow_weight", np.float64, len(batch.flow_weights), size)
        for values, row in zip(batch.flow_weights, flow_weight, strict=True):
            _copy_where(reference, None if values is None else values[tracks], row)

        multiplicity, event_weight = count(reference), batch.event_weight[events]
        row = self._rows(events, key)
        pt = buffers.as_doubles("pt", self.pt[tracks])
        block = Block(
            offsets, direction, reference, reference_weight, flow_weight, side, track_bin,
            poi_weight, pt, weight is not None, multiplicity, event_weight, key, row,
        )  # fmt: skip
        populated = multiplicity > 0
        shared = multiplicity if poi is reference else count(reference & poi)
        terms = {
            "events": 1,
            "occupied": populated | (key != 0),
            "skipped": skipped,
            "tracks": multiplicity,
            "tracks_squared": multiplicity**2,
            "populated": populated,
            "shared": shared if self.track_lookup else 0,
            "event_weight": event_weight * populated,
            "event_weight_squared": event_weight**2 * populated,
            "weighted_tracks": event_weight * multiplicity,
            "flow_weighted": len(flow_weight) > 0,
            "own_subevents": batch.subevents is not None,
        }
        table = np.empty((len(EVENT_TALLY), len(key)))
        for row, field in zip(table, EVENT_TALLY, strict=True):
            row[:] = terms[field.name]
        return block, table, int(skipped.sum())

    def _sides(self, tracks: slice) -> Array:
        if self.eta_gap is None:
            return np.empty(0, dtype=np.int8)
        if self.batch.subevents is not None:
            low, high = (mask[tracks].view(np.int8) for mask in self.batch.subevents)
            return low + high + high - np.int8(1)
        assert self.batch.eta is not None
        side = np.empty(tracks.stop - tracks.start, dtype=np.int8)
        binning.sides_of_gap(self.batch.eta[tracks], self.eta_gap / 2, side)
        return side

    def _rows(self, events: slice, key: Array) -> Array:
        subsample = np.empty(len(key), dtype=np.int64)
        given = self.batch.subsample_key
        hashing.subsample_of(key if given is None else given[events], self.subsamples, subsample)
        event_bin = self.event_bin[events]
        event_bins = len(self.event_cells) // self.subsamples
        return np.where(event_bin < 0, -1, event_bin + event_bins * subsample)


def _copy_where(mask: Array, values: Array | None, out: Array) -> None:
    """Copy ``values``, or 1 if there are none, where ``mask`` is set, and 0 elsewhere."""
    if values is None:
        np.copyto(out, mask)
    else:
        tally.copy_where(mask, values, out)
