"""Checks that what is read as an event is one, from what else the file says.

They scan event numbers only, once for a tree, by whichever job reads its first entry.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.columns import Branch, Columns
from anisoflow.read.root import guess
from anisoflow.read.root.recurrence import Recurrence
from anisoflow.read.root.shapes.event_range import numbered_runs, spans
from anisoflow.read.root.trees import LeafReader, TreeReader

_SCAN = 2**20
_EVENT_TABLE = r"(.*[_-])?(event|evt|collision|header)s?_?(tree|table|info|data|header)?"


def audit(columns: Columns, branches: Sequence[Branch]) -> None:
    """Warn of each doubt about the tree, and refuse what is certainly wrong."""
    _check_cycles(columns)
    for table in {branch.field.table for branch in branches} - {columns.table}:
        if not (columns.flat and any(b.per_event and b.field.table is table for b in branches)):
            _check_order(columns.table, table)
    source, keys = columns.source, columns.source.event_number
    if source.gather is not None or source.step or source.split_blocks:
        return
    if not columns.flat and source.layout == "plain":
        keys = guess.event_number(columns.table)
    if not keys:
        return
    recurrence, found, previous = Recurrence(), 0, None
    # An event number that was only guessed may be unusable, and is then no evidence.
    with contextlib.suppress(*(() if columns.flat else (InputError,))):
        for low, high in spans(columns.leader, 0, columns.table.entries, _SCAN):
            numbers, bounds = numbered_runs(columns, keys, low, high)
            if not columns.flat:
                numbers, bounds = np.repeat(numbers, np.diff(bounds)), np.arange(low, high + 1)
            continues = columns.flat and previous is not None and bool(previous == numbers[0])
            recurrence.add(numbers[int(continues) :], bounds[int(continues) :])
            found, previous = found + len(numbers) - continues, numbers[-1]
        if evidence := recurrence.evidence(columns):
            setting = "" if columns.flat else f"event_number = {list(keys)} and ".replace("'", '"')
            warn(
                f"The values of {' and '.join(keys)} recur in the tree {columns.table.path!r}, and "
                f"{evidence}. So the parts of one event seem to be read as separate events, which "
                f"gives wrong flow. Set {setting}gather = true under [input] (--gather) to join "
                "them, or gather = false if they are different events.",
                DataWarning,
            )
    if columns.flat:
        _check_event_tables(columns, found)


def _scan(field: LeafReader) -> Iterator[NDArray[Any]]:
    for low in range(0, field.table.entries, _SCAN):
        yield field.read(low, min(low + _SCAN, field.table.entries)).data


def _check_order(tracks: TreeReader, other: TreeReader) -> None:
    """Trees that are aligned by entry must agree on any event number that both hold."""
    ours, theirs = guess.event_number_field(tracks), guess.event_number_field(other)
    if ours is None or theirs is None:
        return
    differs, sums = False, np.zeros(2, np.uint64)
    for a, b in zip(_scan(ours), _scan(theirs), strict=True):
        differs |= not np.array_equal(a, b)
        with np.errstate(invalid="ignore"):
            pair = np.stack([a.astype(np.int64), b.astype(np.int64)]).view(np.uint64)
        sums += (pair * (pair + np.uint64(0x9E3779B97F4A7C15))).sum(axis=1)
    names = f"{ours.name!r} of {tracks.path!r} and {theirs.name!r} of {other.path!r}"
    if differs and sums[0] == sums[1]:
        raise InputError(
            f"{names} have the same events in another order, but trees are matched entry by entry. "
            "Sort them alike"
        )
    if differs and ours.name.lower() == theirs.name.lower():
        warn(
            f"{names} differ, but trees are matched entry by entry. Check that both have the same "
            "events in the same order.",
            DataWarning,
        )


def _check_event_tables(columns: Columns, found: int) -> None:
    directory = columns.table.path.rpartition("/")[0]
    for tree in columns.file.trees:
        place, _, name = tree.rpartition("/")
        if place != directory or tree == columns.table.path.partition(";")[0]:
            continue
        # A tree that is not used must not stop the analysis.
        with contextlib.suppress(InputError):
            table = columns.file.table(tree)
            is_named = bool(re.fullmatch(_EVENT_TABLE, name.lower()))
            if table.entries != found and _disagrees(columns.table, table, is_named, found):
                remedy = (
                    "If an event's rows are apart, set gather = true under [input] (--gather)"
                    if found > table.entries
                    else "Check that event_number tells neighbouring events apart; events with no "
                    "tracks are seen only through event_trees"
                )
                warn(
                    f"{' and '.join(columns.source.event_number)} makes {found} events of the tree "
                    f"{columns.table.path!r}, but the tree {tree!r} lists {table.entries}. "
                    f"{remedy}. Set gather = false if the events are right as they are.",
                    DataWarning,
                )


def _disagrees(tracks: TreeReader, table: TreeReader, is_named: bool, found: int) -> bool:
    """Whether it is a table of events, whose length is not explained by events with no tracks."""
    number = guess.event_number_field(table)
    if not table.entries or table.entries == tracks.entries or not (is_named or number):
        return False
    distinct = number is not None and all(np.all(x[1:] != x[:-1]) for x in _scan(number))
    if not is_named and (not distinct or guess.collections(table)):
        return False
    if found > table.entries:
        return True
    counts = guess.count_fields(table)
    if any(sum(map(np.count_nonzero, _scan(field))) == found for field in counts):
        return False
    if not distinct or (own := guess.event_number_field(tracks)) is None:
        return True
    # The tracks' own number may tell apart more events than the setting does.
    changes = sum(int(np.count_nonzero(x[1:] != x[:-1])) for x in _scan(own))
    return changes >= found


def _check_cycles(columns: Columns) -> None:
    """An autosave is an earlier state of its tree. Other cycles hold events that are not read."""
    field = columns.leader.field
    for cycle in columns.file.earlier_cycles(columns.table.path):
        with contextlib.suppress(InputError):
            table = columns.file.table(cycle)
            entries = min(table.entries, field.table.entries, 10)
            if (other := table.find(field.name)) and not np.array_equal(
                other.read(0, entries).data, field.read(0, entries).data, equal_nan=True
            ):
                warn(
                    f"Only the last cycle of the tree {field.table.path!r} is read, but {cycle!r} "
                    "begins with other tracks. To choose a cycle, name it in --tree.",
                    DataWarning,
                )
