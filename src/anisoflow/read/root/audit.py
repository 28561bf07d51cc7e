"""Checks that what is read as an event is one, from what else the file says.

They scan event numbers and sample the rest, once for a tree, in the job that reads entry 0.
"""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.columns import Branch, Columns
from anisoflow.read.expressions.parse import quote
from anisoflow.read.root import guess
from anisoflow.read.root.recurrence import Recurrence
from anisoflow.read.root.shapes.event_range import changes, numbered_runs, spans
from anisoflow.read.root.shapes.gathered import event_places
from anisoflow.read.root.trees import LeafReader, TreeReader
from anisoflow.toml_table import spell

_SCAN = 2**20
_FEWEST_TRACKS = 5
_FIRST_ENTRIES = 30
_EVENT_TABLE = r"(.*[_-])?(event|evt|collision)s?_?(tree|table|info|data|header)?"


def audit(columns: Columns, branches: Sequence[Branch]) -> None:
    """Warn of each doubt about the tree, and refuse what is certainly wrong."""
    if not columns.table.entries:
        return
    _check_cycles(columns)
    _check_y(columns, branches)
    for table in {branch.field.table for branch in branches} - {columns.table}:
        if not (columns.flat and any(b.per_event and b.field.table is table for b in branches)):
            _check_order(columns.table, table)
    source = columns.source
    if source.step or source.split_blocks:
        return
    if not columns.flat:
        _check_clearing(columns.leader)
    if source.gather is False:
        return
    if source.gather:
        _check_event_tables(columns, len(event_places(columns).numbers))
    elif columns.flat and source.event_number:
        _check_event_tables(columns, _check_recurrence(columns, source.event_number))
        _check_changes_within(columns)
    elif not columns.flat and source.layout == "plain":
        # An event number that was only guessed may be unusable, and is then no evidence.
        with contextlib.suppress(InputError):
            if keys := guess.event_number(columns.table):
                _check_recurrence(columns, keys)
        _check_event_tables(columns, columns.table.entries)


def _check_y(columns: Columns, branches: Sequence[Branch]) -> None:
    """Whoever uses y without x, where both are positions, very likely means the rapidity."""
    used, source = {branch.field.name for branch in branches}, columns.source
    is_meant = "y" in (source.rapidity, *source.track_columns.values())
    if used & {"x", "y"} == {"y"} and {"x", "z"} <= columns.table.spellings.keys() and not is_meant:
        warn(
            "'y' is the file's column beside x and z, so a position. For the rapidity, write "
            "'rapidity'. If the position is meant, set track_columns = {ry = \"y\"} under [input].",
            DataWarning,
        )


def _check_clearing(azimuth: Branch) -> None:
    """A list that is not cleared between two calls of Fill() begins with the one before."""
    values = azimuth.read(0, min(azimuth.field.table.entries, _FIRST_ENTRIES))
    assert values.offsets is not None
    lists = np.split(values.data.astype(np.float64), values.offsets[1:-1])
    piled = sum(
        len(before) < len(after)
        and np.array_equal(before, after[: len(before)])
        and len(np.unique(np.diff(before).round(4))) >= _FEWEST_TRACKS  # not a detector's channels
        for before, after in itertools.pairwise(lists)
    )
    if piled >= max(2, len(lists) / 4):
        warn(
            f"Entries of {azimuth.field.name!r} in the tree {azimuth.field.table.path!r} begin "
            "with all the tracks of the entry before, so those count several times, which gives "
            "wrong flow. Write the tree again, with one Fill() for each event and the lists "
            "cleared after it; or cut all but each event's last entry.",
            DataWarning,
        )


def _check_recurrence(columns: Columns, keys: Sequence[str]) -> int:
    """Warn if a number's appearances seem to be one event. Return how many events are read."""
    recurrence, found, previous = Recurrence(), 0, None
    for low, high in spans(columns.leader, 0, columns.table.entries, _SCAN):
        numbers, bounds = numbered_runs(columns, keys, low, high)
        if not columns.flat:
            numbers, bounds = np.repeat(numbers, np.diff(bounds)), np.arange(low, high + 1)
        continues = columns.flat and previous is not None and bool(previous == numbers[0])
        recurrence.add(numbers[int(continues) :], bounds[int(continues) :])
        found, previous = found + len(numbers) - continues, numbers[-1]
    if evidence := recurrence.evidence(columns):
        setting = "" if columns.flat else f"event_number = {spell(keys)} and "
        steps = "" if columns.flat else " If they are time steps, set step in place of gather."
        warn(
            f"The values of {' and '.join(keys)} recur in the tree {columns.table.path!r}, and "
            f"{evidence}. So the parts of one event seem to be read as separate events, which "
            f"gives wrong flow. Set {setting}gather = true under [input] (--gather) to join "
            f"them, or gather = false if they are different events.{steps}",
            DataWarning,
        )
    return found


def _check_changes_within(columns: Columns) -> None:
    """Neighbours with one number are joined. What belongs to an event then changes within one."""
    keys = columns.source.event_number
    rows = 0, min(columns.table.entries, _SCAN)
    for field in guess.event_quantities(columns.table):
        with contextlib.suppress(InputError):
            steps = np.flatnonzero(changes(columns, [quote(field.name)], *rows))
            # A track's own vertex or time changes from one row to the next.
            is_steady = np.percentile(np.diff(steps, append=rows[1]), 25) >= _FEWEST_TRACKS
            if is_steady and not changes(columns, keys, *rows)[steps].all():
                warn(
                    f"{field.name} changes among rows that have one value of {' and '.join(keys)} "
                    f"in the tree {columns.table.path!r}, so several events or time steps seem to "
                    f"be read as one. Set event_number = {spell([*keys, quote(field.name)])} under "
                    "[input] to part them, or gather = false if they are one event.",
                    DataWarning,
                )
                return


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
    source, path = columns.source, columns.table.path.partition(";")[0]
    directory, _, own = path.rpartition("/")
    # Where each directory has its tracks, it has its events too.
    is_alone = sum(tree.rpartition("/")[2] == own for tree in columns.file.trees) == 1
    for tree in columns.file.trees:
        place, _, name = tree.rpartition("/")
        if tree == path or not (is_alone or place == directory):
            continue
        # A tree that is not used must not stop the analysis.
        with contextlib.suppress(InputError):
            table = columns.file.table(tree)
            is_named = bool(re.fullmatch(_EVENT_TABLE, name.lower()))
            # Entries of arrays may well be a selection of the events.
            differs = found != table.entries if source.event_number else found > table.entries
            if not (differs and _disagrees(columns.table, table, is_named, found)):
                continue
            if found < table.entries:
                remedy = (
                    "Check that event_number tells all events apart; those with no tracks are "
                    "seen only through event_trees"
                )
            elif source.gather:
                remedy = "Check event_number"
            else:
                remedy = "If an event's rows are apart, set gather = true under [input] (--gather)"
            silence = "" if source.gather else " Set gather = false if the events are right."
            warn(
                f"{' and '.join(source.event_number) or 'One for each entry'} makes {found} events "
                f"of the tree {columns.table.path!r}, but the tree {tree!r} lists {table.entries}. "
                f"{remedy}.{silence}",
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
    steps = sum(int(np.count_nonzero(x[1:] != x[:-1])) for x in _scan(own))
    return steps >= found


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
