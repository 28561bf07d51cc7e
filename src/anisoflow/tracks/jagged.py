"""Between Awkward arrays and flat columns that line up with the tracks or with the events."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from anisoflow.errors import InputError
from anisoflow.tracks.flat import Array, Column


class _Jagged(NamedTuple):
    counts: Array
    missing_events: Array | None
    column: Column


def _as_array(name: str, value: Any) -> ak.Array:
    if isinstance(value, np.ndarray) and not value.dtype.isnative:
        value = value.astype(value.dtype.newbyteorder("="))
    try:
        array = ak.materialize(value) if isinstance(value, ak.Array) else ak.Array(value)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is a {type(value).__name__}, which is not an array of events. "
            "Pass an Awkward or NumPy array."
        ) from error
    if array.fields or array.ndim > 2:
        raise InputError(
            f"{name} has the type {array.type}. Pass one number for each event or for each track."
        )
    return array


def _flat(name: str, layout: Any) -> Column:
    """Convert a one-dimensional layout."""
    if layout.is_numpy:
        column = Column(np.asarray(layout.data))
    elif layout.is_indexed and not layout.is_option and len(layout.content) < len(layout):
        return _flat(name, layout.content).take(np.asarray(layout.index))
    else:
        try:
            values = ak.to_numpy(layout)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} mixes values of several types. Give it one.") from error
        missing = np.ma.getmaskarray(values) if np.ma.is_masked(values) else None
        column = Column(np.ma.getdata(values), missing)
    if column.values.dtype.kind not in "biufUS":
        raise InputError(f"{name} holds {column.values.dtype} values. Pass real numbers.")
    return Column.of(column.values, column.missing)


def _jagged(name: str, array: ak.Array) -> _Jagged:
    layout, missing = array.layout, None
    if layout.is_numpy:
        layout = layout.to_RegularArray()
    if layout.is_list:
        layout = layout.to_ListOffsetArray64(False)
        offsets = np.asarray(layout.offsets)
        counts, content = np.diff(offsets), layout.content[offsets[0] : offsets[-1]]
    else:
        missing = ak.to_numpy(ak.is_none(array))
        counts = ak.to_numpy(ak.fill_none(ak.num(array), 0))
        content = ak.flatten(array).layout
    return _Jagged(counts, missing, _flat(name, content))


class Shape:
    """The lengths of the events, set by a first array, against which every other is checked.

    ``missing_events`` gathers the events that are None in any input.
    """

    def __init__(self, name: str, first: Any) -> None:
        array = _as_array(name, first)
        if len(array) == 0:
            array = ak.Array(np.empty((0, 0)))
        if array.ndim != 2:
            raise InputError(
                f"{name} has the type {array.type}, but fill needs events x tracks. "
                "Group a flat table with ak.unflatten; for a single event pass [tracks]."
            )
        self.counts, missing_events, self.first = _jagged(name, array)
        self.offsets = np.concatenate([[0], np.cumsum(self.counts)], dtype=np.int64)
        self.missing_events = np.zeros(len(self.counts), dtype=bool)
        if missing_events is not None:
            self.missing_events |= missing_events

    def spread(self, per_event: Array) -> Array:
        """Repeat each event's value for its tracks."""
        return np.repeat(per_event, self.counts)

    def per_track(self, name: str, value: Any) -> Column:
        """Return one value for each track. Scalars and per-event values broadcast."""
        column, is_per_track = self._convert(name, value)
        return column if is_per_track else column.take(self.spread(np.arange(len(self.counts))))

    def per_event(self, name: str, value: Any) -> Column:
        """Return one value for each event. One that was broadcast to the tracks is taken back."""
        column, is_per_track = self._convert(name, value)
        if not is_per_track:
            return column
        if not len(column.values):
            return Column(np.zeros(len(self.counts), int), self.counts == 0, column.labels)
        first = column.take(np.minimum(self.offsets[:-1], len(column.values) - 1))
        differs = self.spread(first.values) != column.values
        if (differs & (column.values == column.values)).any():
            raise InputError(f"{name} differs from track to track. Pass one value for each event.")
        unknown = (self.counts == 0) | (False if first.missing is None else first.missing)
        return Column(first.values, unknown, first.labels)

    def lists(self, name: str, value: Any) -> tuple[Array | None, Column]:
        """Return the lengths and the values of any lists; or None, and one value an event."""
        if np.isscalar(value) or (array := _as_array(name, value)).ndim == 1:
            return None, self.per_event(name, value)
        if len(array) != len(self.counts):
            raise InputError(f"{name} has {len(array)} entries, for {len(self.counts)} events.")
        counts, _, column = _jagged(name, array)
        return counts, column

    def _convert(self, name: str, value: Any) -> tuple[Column, bool]:
        events = len(self.counts)
        if np.isscalar(value) or (isinstance(value, np.ndarray) and value.ndim == 0):
            single = _flat(name, ak.Array([np.asarray(value).item()]).layout)
            return single.take(np.zeros(events, dtype=int)), False
        array = _as_array(name, value)
        if len(array) != events:
            raise InputError(
                f"{name} has {len(array)} entries, but there are {events} events. Pass one "
                "value, or one list of tracks, for each event, with the same events selected."
            )
        if array.ndim == 1:
            return _flat(name, array.layout), False
        counts, missing_events, column = _jagged(name, array)
        if missing_events is not None:
            self.missing_events |= missing_events
        unequal = counts != self.counts
        if not unequal.any():
            return column, True
        if (wrong := np.flatnonzero(unequal & ~self.missing_events)).size:
            raise InputError(
                f"{name} has {counts[wrong[0]]} values in event {wrong[0]}, which has "
                f"{self.counts[wrong[0]]} tracks. Select the same tracks in every array."
            )
        if not len(column.values):
            return Column(
                np.zeros(self.offsets[-1], column.values.dtype), None, column.labels
            ), True
        # The lengths differ only in events that are None, whose values are never used.
        shift = self.spread(np.cumsum(counts) - counts - self.offsets[:-1])
        index = np.minimum(np.arange(self.offsets[-1]) + shift, len(column.values) - 1)
        return column.take(index), True


def jagged(flat: Array | Mapping[str, Array], offsets: Array) -> ak.Array:
    """Return events x tracks, without a copy, from one value per track or a dict of those."""
    if isinstance(flat, Mapping):
        columns = [ak.contents.NumpyArray(values) for values in flat.values()]
        content = ak.contents.RecordArray(columns, list(flat), length=int(offsets[-1]))
    else:
        content = ak.contents.NumpyArray(flat)
    return ak.Array(ak.contents.ListOffsetArray(ak.index.Index64(offsets), content))
