"""One chunk of events under an analysis's cuts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from anisoflow.analysis import cutflow
from anisoflow.analysis.binning import MULTIPLICITY, Binning
from anisoflow.analysis.config import Analysis
from anisoflow.kernels import tally
from anisoflow.read import Chunk
from anisoflow.read.chunk import jagged
from anisoflow.read.values import offsets_of
from anisoflow.weights.lookup import edge_slack

Mask = NDArray[np.bool_]

# These do not come in steps, so next to none lie on an edge, and they need no copy.
_CONTINUOUS = ("pt", "eta", "rapidity", "phi")


def both(a: Mask | None, b: Mask | None) -> Mask | None:
    """Combine two masks, of which None selects everything."""
    return b if a is None else a if b is None else a & b


class Selection:
    """The events that pass the event cuts, with all their tracks.

    Track cuts are masks, so that no column is copied for them. ``events_left`` and ``tracks_left``
    say how many there were after each cut, by the labels of the cut flow.
    """

    def __init__(self, chunk: Chunk, analysis: Analysis) -> None:
        self._chunk, self._analysis = chunk, analysis
        self._columns: dict[str, NDArray[Any]] = {}
        self.events_left = {cutflow.READ: len(chunk)}
        self.tracks_left = {cutflow.READ: int(chunk.offsets[-1])}
        self._select_events(analysis.cuts.events)
        self.tracks_left[cutflow.IN_SELECTED_EVENTS] = int(self.offsets[-1])

        tracks = None
        for cut in analysis.cuts.tracks:
            tracks = both(tracks, self.mask(cut))
            self.tracks_left[cut] = self._count(tracks)
        self._has_azimuth = self._find_azimuths()
        self.tracks_left[cutflow.WITH_AZIMUTH] = self._count(self.usable(tracks))
        self.reference = self._narrowed(tracks, "reference", analysis.cuts.reference)
        self.poi = self._narrowed(tracks, "poi", analysis.cuts.poi)

    def _select_events(self, cuts: Sequence[str]) -> None:
        events = np.ones(len(self._chunk), dtype=bool)
        for cut in cuts:
            events &= self._chunk.event_mask(cut)
            self.events_left[cut] = int(np.count_nonzero(events))
        self._events: Mask | slice = slice(None)
        self._tracks: Mask | slice = slice(None)
        self.offsets = self._chunk.offsets
        if not events.all():
            self._events, self._tracks = events, np.repeat(events, self._chunk.counts)
            self.offsets = offsets_of(self._chunk.counts[events])

    def _find_azimuths(self) -> Mask:
        found: Mask = np.isfinite(self.per_track("phi"))
        if "px" in self._analysis.direction_columns:
            found &= np.isfinite(self.per_track("px")) & np.isfinite(self.per_track("py"))
        elif "pt" in self._analysis.direction_columns:
            found &= self.per_track("pt") != 0
        return found

    def _narrowed(self, mask: Mask | None, role: str, cuts: Sequence[str]) -> Mask | None:
        for cut in cuts:
            mask = both(mask, self.mask(cut))
            self.tracks_left[cutflow.of_role(role, cut)] = self._count(self.usable(mask))
        return mask

    def _count(self, mask: Mask | None) -> int:
        return int(self.offsets[-1] if mask is None else np.count_nonzero(mask))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def usable(self, mask: Mask | None) -> Mask:
        """The tracks of a mask that have an azimuth. ``fill`` skips and counts the others."""
        return self._has_azimuth if mask is None else mask & self._has_azimuth

    def keep_weighted(self, keep: Mask | None) -> None:
        """Leave out the tracks that the weights have no value for."""
        if keep is not None:
            self.reference, self.poi = both(self.reference, keep), both(self.poi, keep)
            vars(self).pop("multiplicity", None)
        for role, mask in (("reference", self.reference), ("poi", self.poi)):
            label = cutflow.of_role(role, cutflow.WITH_WEIGHT)
            self.tracks_left[label] = self._count(self.usable(mask))

    @cached_property
    def multiplicity(self) -> NDArray[np.int64]:
        """The number of reference tracks in each event."""
        return tally.count(np.array(self.offsets), self.usable(self.reference))

    def mask(self, cut: str) -> Mask:
        return self._chunk.track_mask(cut)[self._tracks]

    def per_track(self, expression: str) -> NDArray[Any]:
        if expression not in self._columns:
            self._columns[expression] = self._chunk.per_track(expression)[self._tracks]
        return self._columns[expression]

    def per_event(self, expression: str) -> NDArray[Any]:
        if self._analysis.is_counted(expression):
            return self.multiplicity
        return self._chunk.per_event(expression)[self._events]

    def jagged(self, flat: NDArray[Any] | Mapping[str, NDArray[Any]] | None) -> ak.Array | None:
        """Events x tracks, with no copy."""
        return None if flat is None else jagged(flat, self.offsets)

    def evaluate(self, expression: str) -> NDArray[Any]:
        """An axis by its name, or else any expression: what a weight may depend on."""
        for axis in self._analysis.axes:
            if axis.name == expression:
                values = self.axis_values(axis, slack=False)
                if values.ndim == 2:
                    return np.asarray(ak.to_numpy(ak.flatten(values)))
                return np.repeat(ak.to_numpy(values), np.diff(self.offsets))
        if self._analysis.is_counted(expression):
            return np.repeat(self.multiplicity, np.diff(self.offsets))
        return self.per_track(expression)

    def axis_values(self, axis: Binning, *, slack: bool = True) -> Any:
        """What an axis is filled with. The slack keeps a value on an edge in the bin above."""
        per_event = axis in self._analysis.event_axes
        if axis.select:
            return self._named_categories(axis, per_event)
        assert axis.value is not None
        if axis.value == MULTIPLICITY or per_event:
            values = self.per_event(axis.value)
        else:
            values = self.per_track(axis.value)
        if axis.categories and values.dtype.kind == "f":
            # A quark's charge or a NaN is in no category, and must not be rounded into one.
            whole = (values == np.rint(values)) & (np.abs(values) < 2**31)
            values = np.where(whole, values, np.float64(max(axis.categories) + 1)).astype(np.int64)
        elif slack and axis.regular and axis.name not in _CONTINUOUS:
            values = np.add(values, edge_slack(*axis.regular), dtype=np.float64)
        return values if axis.value == MULTIPLICITY or per_event else self.jagged(values)

    def _named_categories(self, axis: Binning, per_event: bool) -> ak.Array:
        names, cuts = zip(*axis.select, strict=True)
        passes = [
            self._chunk.event_mask(cut)[self._events] if per_event else self.mask(cut)
            for cut in cuts
        ]
        index = np.select(passes, range(len(names)), default=len(names))
        labels = ak.Array([*names, "".join(names) + " (none)"]).layout
        values = ak.contents.IndexedArray(ak.index.Index64(index), labels)
        if per_event:
            return ak.Array(values)
        return ak.Array(ak.contents.ListOffsetArray(ak.index.Index64(self.offsets), values))
