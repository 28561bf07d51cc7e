"""All the entries with one event number are an event, wherever in the tree they are.

The events are in the order in which they first appear. An event belongs to the range that would
hold its first entry if the tree were in that order, so that equal ranges have equal work.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anisoflow.read.columns import Branch, Columns
from anisoflow.read.root.shapes.event_range import (
    EventRange,
    divide,
    numbered_runs,
    one_per_row,
    spans,
)
from anisoflow.read.values import Offsets, Values, joined, offsets_of

_SPAN = 2**17


class EventPlaces(NamedTuple):
    """Where a tree's events are. Its size goes with the events, and not with the tracks."""

    numbers: NDArray[Any]  # sorted
    events: Offsets  # the event that has each of those numbers
    bounds: Offsets  # of the events' entries, were they in order
    spans: list[tuple[int, ...]]  # entries, and the lowest and highest number's place
    runs: int  # of entries with one number


# A worker is given many ranges of one tree in turn, and perhaps of its candidates' tree.
_latest: dict[object, EventPlaces] = {}


def event_places(columns: Columns) -> EventPlaces:
    key = columns.file.uuid, columns.table.path, columns.table.entries, columns.source
    if (known := _latest.get(key)) is None:
        for earlier in list(_latest)[:-1]:
            _latest.pop(earlier, None)
        known = _latest[key] = _find_events(columns)
    return known


def event_ranges(columns: Columns, start: int, stop: int, size: int) -> Iterator[EventRange]:
    known = event_places(columns)
    first, last = np.searchsorted(known.bounds[:-1], [start, stop]).tolist()
    bounds = known.bounds[first : last + 1]
    if not columns.flat:
        low, high = next(spans(columns.leader, 0, columns.table.entries, _SPAN))
        size = max(1, size * (high - low) // max(1, len(columns.leader.read(low, high).data)))
    for low, high in list(divide(bounds, size)) or [(0, 0)]:
        end = stop if first + high == last else int(bounds[high])
        position = np.where(known.events < first + high, known.events - first - low, -1)
        yield _range(columns, known, position, bounds[low : high + 1] - bounds[low], start, end)
        start = end


def events_numbered(columns: Columns, numbers: NDArray[Any], start: int, stop: int) -> EventRange:
    """The events with these distinct numbers, in their order. One that the tree lacks is empty."""
    known = event_places(columns)
    _, here, asked = np.intersect1d(known.numbers, numbers, assume_unique=True, return_indices=True)
    position, counts = np.full(len(known.numbers), -1), np.zeros(len(numbers), np.int64)
    position[here], counts[asked] = asked, np.diff(known.bounds)[known.events[here]]
    return _range(columns, known, position, offsets_of(counts), start, stop)


def _range(
    columns: Columns, known: EventPlaces, position: Offsets, bounds: Offsets, start: int, stop: int
) -> EventRange:
    """``position`` says where each number's event is in the range, and is negative for no place."""
    load = functools.partial(_load, columns, *_locate(columns, known, position), bounds)
    return EventRange(start, stop, bounds if columns.flat else _offsets(load(columns.leader)), load)


def _find_events(columns: Columns) -> EventPlaces:
    parts, limits, held, runs, last = [], [], 0, 0, None
    for low, high in spans(columns.leader, 0, columns.table.entries, _SPAN):
        numbers, bounds = numbered_runs(columns, columns.source.event_number, low, high)
        runs, last = runs + len(numbers) - (numbers[0] == last), numbers[-1]
        parts.append(_distinct([(numbers, bounds[:-1], np.diff(bounds))]))
        limits.append((low, high, parts[-1][0][[0, -1]]))
        if (held := held + len(parts[-1][0])) > 2 * len(parts[0][0]):
            parts = [_distinct(parts)]
            held = len(parts[0][0])
    numbers, first_entries, counts = _distinct(parts or [(np.zeros(0, np.int64),) * 3])
    order = np.argsort(first_entries)
    places = [(low, high, *np.searchsorted(numbers, ends).tolist()) for low, high, ends in limits]
    return EventPlaces(numbers, np.argsort(order), offsets_of(counts[order]), places, runs)


def _distinct(parts: list[Any]) -> tuple[NDArray[Any], Offsets, Offsets]:
    """From (numbers, first entries, counts) in the order of the tree, each number once."""
    numbers, entries, counts = map(np.concatenate, zip(*parts, strict=True))
    numbers, first, inverse = np.unique(numbers, return_index=True, return_inverse=True)
    return numbers, entries[first], np.bincount(inverse, counts).astype(np.int64)


def _locate(
    columns: Columns, known: EventPlaces, position: Offsets
) -> tuple[list[tuple[int, int, Offsets]], Offsets]:
    """The entries of some events in each span, and the order that sorts those by event."""
    is_wanted = position >= 0
    before = offsets_of(is_wanted)
    pieces, found = [(0, 0, np.zeros(0, np.int64))], [np.zeros(0, np.int64)]
    for low, high, lowest, highest in known.spans:
        if before[highest + 1] > before[lowest]:
            numbers, bounds = numbered_runs(columns, columns.source.event_number, low, high)
            places = np.repeat(np.searchsorted(known.numbers, numbers), np.diff(bounds))
            entries = np.flatnonzero(is_wanted[places])
            if len(entries):
                pieces.append((low, high, entries))
                found.append(position[places[entries]])
    return pieces[1:] or pieces, np.argsort(np.concatenate(found), kind="stable")


def _load(
    columns: Columns,
    pieces: list[tuple[int, int, Offsets]],
    order: Offsets,
    bounds: Offsets,
    branch: Branch,
) -> Values:
    def gather(what: Branch) -> Values:
        return joined([what.read(low, high).take(kept) for low, high, kept in pieces]).take(order)

    values = gather(branch)
    if columns.flat:
        return Values(one_per_row(values), bounds, branch.field.name)
    # The entries of an event may differ in a single value, such as their sector.
    offsets = _offsets(gather(columns.leader) if values.offsets is None else values)
    return Values(values.spread(offsets), offsets[bounds], branch.field.name)


def _offsets(values: Values) -> Offsets:
    assert values.offsets is not None
    return values.offsets
