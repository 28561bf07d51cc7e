"""One row per track, an event's rows being together: grouped by event number or by counts."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.columns import Branch, Columns
from anisoflow.read.expressions.parse import Expression
from anisoflow.read.root.shapes.event_range import (
    EventRange,
    changes,
    divide,
    one_per_row,
    runs,
    spans,
    whole_numbers,
)
from anisoflow.read.values import Offsets, Values, offsets_of, positions

_SCAN = 2**20
_ROWS_TO_JUDGE_BY = 200


def event_ranges(columns: Columns, start: int, stop: int, size: int) -> Iterator[EventRange]:
    """The table alone: a new event number starts an event, or each row has its event's count."""

    def new_numbers(low: int, high: int) -> Offsets:
        starts = np.flatnonzero(changes(columns, columns.source.event_number, low, high))
        if high - low >= _ROWS_TO_JUDGE_BY and len(starts) > 0.9 * (high - low):
            warn(
                f"{' or '.join(columns.source.event_number)} changes at nearly every row, and each "
                "change starts an event. Set gather = true under [input] (--gather) to join an "
                "event's rows, or set event_number to another branch.",
                DataWarning,
            )
        return low + starts

    starts_in = new_numbers if columns.source.event_number else _Counter(columns, start).starts_in
    for low, high, bounds in runs(columns, starts_in, start, stop, size):
        yield _block(low, high, bounds)


def counted_event_ranges(
    columns: Columns, start: int, stop: int, size: int
) -> Iterator[EventRange]:
    """An event table says how many of the next rows each event has."""
    text = str(columns.source.counts)
    branches = columns.check([Expression(text).tree])
    if not branches or not all(branch.per_event for branch in branches):
        raise InputError(f"with event_trees, the count {text!r} must be a branch of those trees")
    events = branches[0].field.table.entries

    def counts(low: int, high: int) -> Offsets:
        values = whole_numbers(columns, text, low, high)
        if (values < 0).any():
            raise InputError(f"the count {text!r} is negative. Check the setting 'counts'")
        return values

    def tracks(low: int, high: int) -> int:
        return sum(int(counts(*span).sum()) for span in spans(branches[0], low, high, _SCAN))

    row = tracks(0, start)
    if (total := row + tracks(start, events)) != columns.table.entries:
        raise InputError(
            f"the counts {text!r} add up to {total}, but the tree {columns.table.path!r} has "
            f"{columns.table.entries} rows. Check the setting 'counts'"
        )
    for first, last in spans(branches[0], start, stop, _SCAN):
        bounds = row + offsets_of(counts(first, last))
        for low, high in divide(bounds, size):
            yield _block(first + low, first + high, bounds[low : high + 1])
        row = int(bounds[-1])


def _block(start: int, stop: int, bounds: Offsets) -> EventRange:
    offsets = bounds - bounds[0]
    rows = int(bounds[0]), int(bounds[-1])
    return EventRange(start, stop, offsets, functools.partial(_load, (start, stop), rows, offsets))


def _load(
    events: tuple[int, int], rows: tuple[int, int], offsets: Offsets, branch: Branch
) -> Values:
    if branch.per_event:
        return branch.read(*events)
    return Values(one_per_row(branch.read(*rows)), offsets, branch.field.name)


class _Counter:
    """Finds events where each row holds its event's count. It must be asked in order."""

    def __init__(self, columns: Columns, start: int) -> None:
        self.columns = columns
        self.text = str(columns.source.counts)
        self.count, self.since = 0, 0  # the current run of equal counts, and its first row
        # Neighbouring events may have equal counts, so only the rows before can place a boundary.
        for span in spans(columns.leader, 0, start, _SCAN):
            self.starts_in(*span)

    def starts_in(self, low: int, high: int) -> Offsets:
        values = whole_numbers(self.columns, self.text, low, high)
        new = np.flatnonzero(np.diff(values, prepend=self.count))
        firsts, counts = np.append(self.since, low + new), np.append(self.count, values[new])
        if low == 0:
            firsts, counts = firsts[1:], counts[1:]
        lengths = np.diff(firsts, append=high)
        closed = slice(None if high == self.columns.table.entries else -1)
        if (values < 1).any() or (lengths % counts)[closed].any():
            raise InputError(
                f"between rows {low} and {high}, {self.text!r} is not the number of rows of each "
                "event. Check the setting 'counts', or group by event_number"
            )
        self.count, self.since = int(counts[-1]), int(firsts[-1])
        passed = -(-np.maximum(low - firsts, 0) // counts)
        events = -(-lengths // counts) - passed
        return np.repeat(firsts, events) + positions(passed, events) * np.repeat(counts, events)
