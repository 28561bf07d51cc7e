"""Some whole events, with all that is worked out once for every method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from anisoflow.engine.axes import FlatBins
from anisoflow.engine.buffers import Buffers
from anisoflow.engine.lazy import lazy
from anisoflow.kernels import directions, hashing
from anisoflow.kernels.particles import Harmonic, Particles
from anisoflow.tracks.flat import Array, Tracks


@dataclass
class Sorting:
    """Where events and particles go in the sums. Methods that are filled together share it."""

    #: Each event's flat bin, or -1.
    event_bin: Array
    event_bins: int
    #: None where there is no differential flow.
    track_bins: FlatBins | None
    subsamples: int
    fixed_multiplicity: int | None


class Events(NamedTuple):
    """A block's events, as a method with or without particles of interest counts them."""

    row: Array
    """The flat index of each event's bin and subsample, or -1."""
    subsample: Array
    occupied: Array
    skipped: Array


class Block:
    """Nothing is removed from the arrays: masks say what counts."""

    def __init__(self, tracks: Tracks, events: slice, sorting: Sorting, buffers: Buffers) -> None:
        self.source, self.sorting, self.buffers = tracks, sorting, buffers
        offsets = tracks.offsets[events.start : events.stop + 1]
        self.events, self.tracks = events, slice(offsets[0], offsets[-1])
        self.offsets, self.size = offsets - offsets[0], int(offsets[-1] - offsets[0])
        self._lacking = self._find_directions()
        self.reference = self._usable(tracks.reference)
        apart = sorting.track_bins is not None and tracks.poi is not tracks.reference
        self.poi = self._usable(tracks.poi) if apart else self.reference

        self._reference_key, self.multiplicity = self._hashed(self.reference)
        self.key = self._reference_key
        if apart and not self.key.all():
            self.key = np.where(self.key, self.key, self._hashed(self.poi)[0])
        if (size := sorting.fixed_multiplicity) is not None:
            enough = self.multiplicity >= size
            self.poi, self.multiplicity = self.poi & self.spread(enough), size * enough
            self.reference = self._random_subset(self.multiplicity, backwards=True)
        self._counted: dict[bool, Events] = {}

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def _find_directions(self) -> Array | None:
        """Set ``cos`` and ``sin``. Return the tracks that have none, if any."""
        azimuth = self.source.azimuth.of(self.tracks)
        self.cos, self.sin = (self.buffers.get(name, float, self.size) for name in ("cos", "sin"))
        first, second = azimuth.first, azimuth.first if azimuth.second is None else azimuth.second
        convert = directions.from_momentum if azimuth.cartesian else directions.from_angle
        if not convert(first, second, self.cos, self.sin):
            return None
        exists = azimuth.exists()
        lacking = ~exists
        self.cos[lacking] = self.sin[lacking] = 0
        if azimuth.cartesian:
            size = np.maximum(np.abs(first), np.abs(second), dtype=float)
            far = np.flatnonzero(exists & ((size > 1e140) | (size < 1e-140)))
            angle = np.arctan2(second[far], first[far])
        else:
            far = np.flatnonzero(exists & (np.abs(first) >= directions.LARGEST_ANGLE))
            angle = first[far].astype(float)
        self.cos[far], self.sin[far] = np.cos(angle), np.sin(angle)
        return lacking if lacking.any() else None

    def _usable(self, mask: Array | None) -> Array:
        usable = np.ones(self.size, bool) if self._lacking is None else ~self._lacking
        if mask is not None:
            usable &= mask[self.tracks]
        return usable

    def _hashed(self, chosen: Array) -> tuple[Array, Array]:
        totals = np.empty((2, len(self)), np.uint64)
        hashing.hash_angles(self.offsets, self.cos, self.sin, chosen, totals)
        return totals[0], totals[1].view(np.int64)

    def spread(self, per_event: Array) -> Array:
        """Repeat each event's value for its tracks."""
        return np.repeat(per_event, np.diff(self.offsets))

    def _random_subset(self, sizes: Array, *, backwards: bool) -> Array:
        """Return so many of each event's reference tracks. The choice depends only on the event."""
        chosen = self.reference.copy()
        hashing.draw(self.offsets, self.key, sizes, backwards, chosen)
        return chosen

    @lazy
    def random_half(self) -> Array:
        """Half of each event's reference tracks."""
        return self._random_subset(self.multiplicity // 2, backwards=False)

    def counted(self, differential: bool) -> Events:
        """Return the events' rows and tallies. Without differential flow, no poi has a say."""
        differential = differential and self.poi is not self.reference
        if differential not in self._counted:
            key = self.key if differential else self._reference_key
            given, sorting = self.source.subsample_key, self.sorting
            bits = key if given is None else (given[self.events] + 0.0).view(np.uint64)
            if (inherited := self.source.inherited_key) is not None:
                bits = np.where(inherited[self.events], inherited[self.events], bits)
            if (used := self.source.key_used) is not None:
                used[self.events] |= bits  # The methods' keys are equal, or 0.
            subsample, row = np.empty((2, len(self)), np.int32)
            event_bin, bins = sorting.event_bin[self.events], sorting.event_bins
            hashing.sort_events(bits, event_bin, bins, sorting.subsamples, subsample, row)
            skipped = np.zeros(len(self), np.int64)
            if self._lacking is not None:
                masks = [self.source.reference, self.source.poi][: 1 + differential]
                lacking = np.flatnonzero(self._lacking)
                chosen = [mask[self.tracks][lacking] for mask in masks if mask is not None]
                if len(chosen) == len(masks):
                    lacking = lacking[np.any(chosen, axis=0)]
                skipped = np.diff(np.searchsorted(lacking, self.offsets))
            occupied = (self.multiplicity > 0) | (key != 0)
            self._counted[differential] = Events(row, subsample, occupied, skipped)
        return self._counted[differential]

    @lazy
    def event_weight(self) -> Array:
        given = self.source.event_weight
        return np.ones(len(self)) if given is None else np.array(given[self.events], dtype=float)

    @lazy
    def bin(self) -> Array:
        """The flat bin of each particle of interest, and -1 for any other track."""
        flat = self.buffers.get("bin", np.int32, self.size)
        if self.sorting.track_bins is None:
            flat[:] = -1
            return flat
        np.subtract(self.poi.view(np.int8), np.int8(1), out=flat)
        self.sorting.track_bins.extend(self.tracks, flat)
        return flat

    def _weights(self, mask: Array, *columns: Array | None) -> Array:
        weights = mask.astype(float)
        for values in columns:
            if values is not None:
                np.multiply(weights, values[self.tracks], out=weights, where=mask)
        return weights

    def particles(self, differential: bool, wanted: Array | bool = True) -> Particles:
        """Return the ``wanted`` events as the loops over tracks take them."""
        row, cell = self.counted(differential).row, np.full(self.size, -1, np.int32)
        if differential and self.sorting.track_bins is not None:
            cell = np.where(
                self.bin < 0, cell, self.spread(row * self.sorting.track_bins.size) + self.bin
            )
        weights = (self._weights(mask, self.source.weight) for mask in (self.poi, self.reference))
        events = np.flatnonzero(wanted & (row >= 0))
        return Particles(events, self.offsets, row, self.event_weight, cell, *weights)

    def harmonic(self, n: int, event_column: int, track_column: int) -> Harmonic:
        """Return what those loops need for one harmonic."""
        phase = self.buffers.get("phase", complex, self.size)
        directions.to_harmonic(self.cos, self.sin, n, phase)
        amplitude = self._weights(
            self.reference, self.source.weight, self.source.flow_weight.get(n)
        )
        return Harmonic(phase, amplitude, event_column, track_column)
