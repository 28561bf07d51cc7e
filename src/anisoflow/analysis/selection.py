"""One chunk of events under an analysis's cuts."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from math import tau
from typing import Any, Self

import numpy as np

from anisoflow.analysis import cutflow
from anisoflow.analysis.binning import MULTIPLICITY, Binning
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.cuts import Cuts
from anisoflow.analysis.shape_selection import ShapeSelection
from anisoflow.engine.axes import wrapped
from anisoflow.read import Chunk
from anisoflow.read.values import offsets_of
from anisoflow.tracks.flat import Array, Azimuth, Column, Tracks, as_floats, both
from anisoflow.weights import azimuth
from anisoflow.weights.table import Applied


class Selection(Tracks):
    """The events that pass the event cuts, with all their tracks.

    Track cuts are masks, so that no column is copied for them. ``events_left`` and ``tracks_left``
    say how many there were after each cut, by the labels of the cut flow. A variation is given the
    ``nominal`` selection, whose subsamples it inherits once that has been filled.
    """

    def __init__(self, chunk: Chunk, analysis: Analysis, nominal: Selection | None = None) -> None:
        self._chunk, self._analysis = chunk, analysis
        self._columns: dict[str, Array] = {}
        self._masks: dict[str, Array] = {}
        self._axes = {axis.name: axis for axis in analysis.axes_of_tracks}
        self.events_left = {cutflow.READ: len(chunk)}
        self.tracks_left = {cutflow.READ: int(chunk.offsets[-1])}
        self._select_events(self._passing_events(analysis.cuts.events))
        if analysis.variations or any(method.cuts.expressions for method in analysis.methods):
            self.key_used = np.zeros(len(self), np.uint64)
        self.tracks_left[cutflow.IN_SELECTED_EVENTS] = int(self.offsets[-1])

        if nominal is not None:
            self._inherit(nominal)

        tracks = None
        for cut in analysis.cuts.tracks:
            tracks = both(tracks, self.mask(cut))
            self.tracks_left[cut] = self._count(tracks)
        names = analysis.source.direction
        first, *second = (as_floats(self.values(name)) for name in names)
        self.azimuth = Azimuth(first, second[0] if second else None, "px" in names)
        self.tracks_left[cutflow.WITH_AZIMUTH] = self._count(self.usable(tracks))
        self._passing_tracks = tracks
        self.reference = self._narrowed(tracks, "reference", analysis.cuts.reference)
        self.poi = self._narrowed(tracks, "poi", analysis.cuts.poi)

    def _passing_events(self, cuts: Sequence[str]) -> Array:
        events = np.ones(len(self._chunk), dtype=bool)
        for cut in cuts:
            events &= self._chunk.event_mask(cut)
            self.events_left[cut] = int(np.count_nonzero(events))
        return events

    def _select_events(self, events: Array) -> None:
        self._events: Array | slice = slice(None)
        self._tracks: Array | slice = slice(None)
        self.offsets = self._chunk.offsets
        if not events.all():
            self._events, self._tracks = events, np.repeat(events, self._chunk.counts)
            self.offsets = offsets_of(self._chunk.counts[events])

    def _inherit(self, nominal: Selection) -> None:
        keys = np.zeros(len(self._chunk), np.uint64)
        assert nominal.key_used is not None
        keys[nominal._events] = nominal.key_used
        self.inherited_key = keys[self._events]
        if set(self._analysis.cuts.events) == set(nominal._analysis.cuts.events):
            self._columns, self._masks = nominal._columns, nominal._masks
            self._has_azimuth = nominal._has_azimuth

    def _narrowed(self, mask: Array | None, role: str, cuts: Sequence[str]) -> Array | None:
        for cut in cuts:
            mask = both(mask, self.mask(cut))
            self.tracks_left[cutflow.of_role(role, cut)] = self._count(self.usable(mask))
        return mask

    def under(self, cuts: Cuts) -> Self:
        """Return the same events under a method's own cuts, once they have been filled without.

        Each event keeps its subsample, and its multiplicity for the event axes.
        """
        twin = copy.copy(self)
        twin.multiplicity, twin.derived = self.multiplicity, self.derived
        twin.inherited_key, twin.key_used = self.key_used, None
        for cut in cuts.reference:
            twin.reference = both(twin.reference, self.mask(cut))
        for cut in cuts.poi:
            twin.poi = both(twin.poi, self.mask(cut))
        return twin

    def _count(self, mask: Array | None) -> int:
        return int(self.offsets[-1] if mask is None else np.count_nonzero(mask))

    def weigh(self, monitors: Mapping[str, Any], alike: Selection | None = None) -> None:
        """Apply the analysis's weights, and leave out the tracks that they have no value for.

        Those that ``alike`` has weighed, in the same events, are not looked up or counted again.
        """
        analysis = self._analysis
        if analysis.weights.expressions:
            selected = self.usable(self.reference) | self.usable(self.poi)
            for region in analysis.shape_regions:
                selected |= self.in_region(region)
            if alike is None:
                applied = analysis.weights.apply(self.evaluate, selected, monitors)
                self._weighed: tuple[Array, Applied] = selected, applied
            else:
                done, applied = alike._weighed
                if (more := selected & ~done).any():
                    applied = applied.joined(analysis.weights.apply(self.evaluate, more, monitors))
            weight, flow_weight, keep = applied
            self.weight = None if weight is None else as_floats(weight)
            self.flow_weight = {n: as_floats(f) for n, f in (flow_weight or {}).items()}
            if keep is not None:
                self.reference, self.poi = both(self.reference, keep), both(self.poi, keep)
                vars(self).pop("multiplicity", None)
            for role, mask in (("reference", self.reference), ("poi", self.poi)):
                label = cutflow.of_role(role, cutflow.WITH_WEIGHT)
                self.tracks_left[label] = self._count(self.usable(mask))
        self.event_weight, self.subsample_key = (
            self.event_values(expression).astype(float) if expression else None
            for expression in (analysis.event_weight, analysis.subsample_key)
        )

    def in_region(self, cut: str) -> Array:
        """Return the tracks of a region, whether or not they are reference or of interest."""
        return self.usable(both(self._passing_tracks, self.mask(cut)))

    @cached_property
    def shapes(self) -> dict[str, ShapeSelection]:
        axes, planes = self._analysis.shape_axes, self._analysis.planes
        return {axis.name: ShapeSelection(axis, self, planes) for axis in axes}

    def mask(self, cut: str) -> Array:
        if cut not in self._masks:
            self._masks[cut] = self._chunk.track_mask(cut)[self._tracks]
        return self._masks[cut]

    def passing(self, cut: str, purpose: str = "") -> Array:
        return self.mask(cut)

    def numbers(self, name: str, purpose: str = "") -> Array:
        return as_floats(self.values(name))

    def values(self, expression: str) -> Array:
        if expression not in self._columns:
            self._columns[expression] = self._chunk.per_track(expression)[self._tracks]
        return self._columns[expression]

    def event_values(self, expression: str) -> Array:
        if self._analysis.is_counted(expression):
            return self.multiplicity
        return self._chunk.per_event(expression)[self._events]

    def per_track(self, name: str, purpose: str = "") -> Column:
        """An axis by its name, or else any expression."""
        axis = self._axes.get(name)
        if axis is None and not self._analysis.is_counted(name):
            return Column(self.values(name))
        column = Column(self.multiplicity) if axis is None else self.binned(axis)
        if axis is None or axis in self._analysis.event_axes or axis.value == MULTIPLICITY:
            return column._replace(values=np.repeat(column.values, np.diff(self.offsets)))
        return column

    def per_event(self, name: str, purpose: str = "") -> Column:
        """An event axis by its name, or else any expression."""
        if self._axes.get(name) in self._analysis.event_axes:
            return self.binned(self._axes[name])
        return Column(self.event_values(name))

    def per_channel(self, expression: str, purpose: str = "") -> tuple[Array, Array]:
        counts, values = self._chunk.lists(expression)
        if isinstance(self._events, slice):
            return counts, values
        return counts[self._events], values[np.repeat(self._events, counts)]

    def evaluate(self, name: str) -> Array:
        """What a weight may depend on, for each track."""
        values, _, labels = self.per_track(name)
        return values if labels is None else np.array(labels)[values]

    def binned(self, axis: Binning, *, per_event: bool = False) -> Column:
        """What an axis is filled with."""
        if axis.shape:
            return Column(self.shapes[axis.name].values)
        per_event |= axis in self._analysis.event_axes
        if axis.select:
            names, cuts = zip(*axis.select, strict=True)
            passes = [
                self._chunk.event_mask(cut)[self._events] if per_event else self.mask(cut)
                for cut in cuts
            ]
            index = np.select(passes, range(len(names)), default=len(names))
            return Column(index, None, [*names, "".join(names) + " (none)"])
        assert axis.value is not None
        counted = axis.value == MULTIPLICITY
        values = self.event_values(axis.value) if per_event or counted else self.values(axis.value)
        if axis.categories and values.dtype.kind == "f":
            # A quark's charge or a NaN is in no category, and must not be rounded into one.
            whole = (values == np.rint(values)) & (np.abs(values) < 2**31)
            values = np.where(whole, values, np.float64(max(axis.categories) + 1)).astype(np.int64)
        elif axis.name != "phi" and not axis.categories:  # The engine sees to one of that name.
            values = self._in_range(values, axis, per_event or counted)
        return Column(values)

    def _in_range(self, values: Array, axis: Binning, per_event: bool) -> Array:
        """Bring an angle, under any name, into the range and the unit of its axis."""
        low, high = axis.axis().edges[[0, -1]]
        if not per_event:
            phi = self.azimuth.of(slice(azimuth.SAMPLE)).angles()
            if turn := tau if axis.value == "phi" else azimuth.turn_of(values, phi):
                values, turn = azimuth.in_unit_of_axis(values, turn, low, high)
                return wrapped(values, low, high, turn)
        if (turn := self._chunk.columns.turn_of(str(axis.value))) is None:
            azimuth.check_degrees(values, axis.name, low, high)
            return values
        if turn == tau:
            values, turn = azimuth.in_unit_of_axis(values, turn, low, high)
        return wrapped(values, low, high, turn, reach=2.5 * turn)  # -999 is no angle.
