"""One entry per event, with arrays of tracks, which may be padded beyond a count."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from anisoflow.errors import InputError
from anisoflow.read.columns import Branch, Columns
from anisoflow.read.root.shapes.event_range import EventRange, divide, spans, whole_numbers
from anisoflow.read.values import Offsets, Values, offsets_of, positions


def event_ranges(columns: Columns, start: int, stop: int, size: int) -> Iterator[EventRange]:
    text = columns.source.counts
    for first, last in spans(columns.leader, start, stop, size):
        stored = columns.leader.read(first, last).offsets
        assert stored is not None
        counts = whole_numbers(columns, text, first, last) if text else None
        for low, high in divide(stored, size):
            used = None if counts is None else counts[low:high]
            offsets = stored[low : high + 1] - stored[low] if used is None else offsets_of(used)
            load = functools.partial(_load, first + low, first + high, used, text)
            yield EventRange(first + low, first + high, offsets, load)


def _load(
    start: int, stop: int, counts: Offsets | None, text: str | None, branch: Branch
) -> Values:
    values = branch.read(start, stop)
    if counts is None or values.offsets is None:
        return values
    room = np.diff(values.offsets)
    wrong = (counts < 0) | (counts > room)
    if wrong.any():
        entry = int(np.argmax(wrong))
        raise InputError(
            f"in entry {start + entry} the count {text!r} is {counts[entry]}, but the branch "
            f"{values.origin!r} has {room[entry]} values. Check the setting 'counts'"
        )
    data = values.data[positions(values.offsets[:-1], counts)]
    return Values(data, offsets_of(counts), values.origin)
