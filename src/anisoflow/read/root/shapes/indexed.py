"""One row per track, in any order, each with the index of its row in a table of events."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.columns import Branch, Columns
from anisoflow.read.expressions.parse import Expression
from anisoflow.read.root.shapes.event_range import (
    EventRange,
    divide,
    one_per_row,
    spans,
    whole_numbers,
)
from anisoflow.read.values import Offsets, Values, offsets_of

_SCAN = 2**20
_MAX_GROUPS = 2**16

# Rows from start to stop, and which of them are wanted.
WantedRows = tuple[int, int, NDArray[np.bool_] | slice]


def event_ranges(columns: Columns, start: int, stop: int, size: int) -> Iterator[EventRange]:
    """A negative index means no event. Entries are the rows of the event table."""
    text = str(columns.source.event_index)
    if any(branch.per_event for branch in columns.check([Expression(text).tree])):
        raise InputError(f"event_index {text!r} must be a branch of the table of tracks")
    # One pass over the index finds each event's rows; events are grouped to bound the memory.
    width = -(-(stop - start) // _MAX_GROUPS)
    counts, first_row, last_row = _locate(columns, text, start, stop, width)
    for low, high in divide(offsets_of(counts), size):
        events = start + low * width, min(start + high * width, stop)
        rows = int(first_row[low:high].min()), int(last_row[low:high].max())
        pieces: list[WantedRows] = [(0, 0, slice(None))] if rows[0] >= rows[1] else []
        found = [np.zeros(0, dtype=np.int64)]
        for span in spans(columns.leader, *rows, _SCAN):
            index = whole_numbers(columns, text, *span)
            wanted = (index >= events[0]) & (index < events[1])
            if wanted.any():
                pieces.append((*span, slice(None) if wanted.all() else wanted))
                found.append(index[wanted] - events[0])
        index = np.concatenate(found)
        order = np.argsort(index, kind="stable") if (np.diff(index) < 0).any() else slice(None)
        offsets = offsets_of(np.bincount(index, minlength=events[1] - events[0]))
        yield EventRange(*events, offsets, functools.partial(_load, events, pieces, order, offsets))


def _locate(
    columns: Columns, text: str, start: int, stop: int, width: int
) -> tuple[Offsets, Offsets, Offsets]:
    """For each group of events: its tracks, its first row, and the row after its last."""
    table = columns.beside(columns.source.event_trees[0])
    groups = -(-(stop - start) // width)
    counts, last_row = np.zeros(groups, dtype=np.int64), np.zeros(groups, dtype=np.int64)
    first_row = np.full(groups, columns.table.entries)
    previous, ends = -1, np.zeros(2, dtype=np.int64)  # of the ascending passes: how many, and sum
    for low, high in spans(columns.leader, 0, columns.table.entries, _SCAN):
        index = whole_numbers(columns, text, low, high)
        if index.max() >= table.entries:
            raise InputError(
                f"the index {text!r} reaches {index.max()}, but the tree {table.path!r} has "
                f"{table.entries} rows. Check the settings 'event_index' and 'event_trees'"
            )
        bounds = np.concatenate([[0], 1 + np.flatnonzero(np.diff(index)), [len(index)]])
        event = index[bounds[:-1]]
        known = np.append(previous, event[event >= 0])
        peaks = known[:-1][np.diff(known) < 0] + 1
        previous, ends = known[-1], ends + np.array([len(peaks), peaks.sum()])
        wanted = (event >= start) & (event < stop)
        group = (event[wanted] - start) // width
        np.add.at(counts, group, np.diff(bounds)[wanted])
        np.minimum.at(first_row, group, low + bounds[:-1][wanted])
        np.maximum.at(last_row, group, low + bounds[1:][wanted])
    if ends[0] and 0.9 * table.entries <= ends[1] + previous + 1 <= table.entries:
        warn(
            f"The index {text!r} starts again {ends[0]} time(s), and never reaches the end of "
            f"{table.path!r}. If hadd joined several files, the index still counts from the start "
            "of each, and their events are mixed. Read the separate files.",
            DataWarning,
        )
    return counts, first_row, last_row


def _load(
    events: tuple[int, int], pieces: list[WantedRows], order: Any, offsets: Offsets, branch: Branch
) -> Values:
    if branch.per_event:
        return branch.read(*events)
    parts = [one_per_row(branch.read(low, high))[wanted] for low, high, wanted in pieces]
    data = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return Values(data[order], offsets, branch.field.name)
