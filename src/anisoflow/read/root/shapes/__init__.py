"""The ways in which a tree groups tracks into events. Each yields ranges of whole events."""

from __future__ import annotations

from collections.abc import Iterator

from anisoflow.errors import InputError
from anisoflow.read.columns import Columns
from anisoflow.read.root.shapes import entries, gathered, indexed, rows, steps
from anisoflow.read.root.shapes.event_range import EventRange


def count_entries(columns: Columns) -> int:
    """Check that the settings describe one shape, and count the entries that ranges refer to."""
    source, leader = columns.source, columns.leader.field.name
    if (source.step or source.ensemble or source.split_blocks) and (
        columns.flat or not source.event_number
    ):
        raise InputError(
            "step, ensemble and split_blocks need event_number, and a tree with arrays of tracks"
        )
    if source.gather and (not source.event_number or source.step or source.ensemble):
        raise InputError(
            "gather joins the entries that have one event number, so it needs event_number, and "
            "no step or ensemble. Set event_number under [input], or remove gather"
        )
    if not columns.flat:
        if source.event_index:
            raise InputError(f"event_index is for one row per track, but {leader!r} is an array")
        if source.event_number and not (source.step or source.split_blocks or source.gather):
            raise InputError(
                f"{leader!r} is an array, so each entry is an event. Remove event_number, or set "
                "step, split_blocks or gather if an event spans several entries"
            )
        return columns.table.entries
    if not (source.event_number or source.event_index or source.counts):
        raise InputError(
            f"the tree {columns.table.path!r} has one value of {leader!r} for each entry, so it is "
            "a table of tracks. Say how they form events: set event_number, event_index or counts "
            "under [input], or give --event-number"
        )
    if source.event_index and not source.event_trees:
        raise InputError("event_index needs event_trees, the table whose rows it points to")
    if source.event_number and source.event_trees:
        raise InputError("event_trees cannot be matched by event_number. Use event_index or counts")
    return (columns.beside(source.event_trees[0]) if source.event_trees else columns.table).entries


def event_ranges(columns: Columns, start: int, stop: int, size: int) -> Iterator[EventRange]:
    """The events whose first entry is in [start, stop), about ``size`` tracks at a time."""
    source = columns.source
    if source.gather:
        shape = gathered.event_ranges
    elif not columns.flat:
        shape = steps.event_ranges if source.event_number else entries.event_ranges
    elif source.event_trees:
        shape = indexed.event_ranges if source.event_index else rows.counted_event_ranges
    else:
        shape = rows.event_ranges
    return shape(columns, start, stop, size)
