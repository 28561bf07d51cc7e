"""A range of whole events, and where to cut a tree so that no basket is decompressed twice."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError
from anisoflow.read.columns import Branch, Columns
from anisoflow.read.expressions.parse import Expression
from anisoflow.read.values import Offsets, Values


@dataclass(frozen=True)
class EventRange:
    """The events that start in entries [start, stop). ``load`` reads a branch for them."""

    start: int
    stop: int
    offsets: Offsets
    load: Callable[[Branch], Values]


def spans(branch: Branch, start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """Ranges of whole baskets that tile [start, stop), with about ``size`` values in each."""
    field = branch.field
    edges = field.edges[(field.edges > start) & (field.edges < stop)]
    if not branch.shape:
        step = size
    else:
        # An RNTuple does not say what a field weighs; its clusters are read one at a time.
        weight = getattr(field.branch, "uncompressed_bytes", None)
        step = 1 if weight is None else max(1, size * 4 * field.table.entries // max(weight, 1))
    while start < stop:
        following = np.searchsorted(edges, start + step)
        end = int(edges[following]) if following < len(edges) else stop
        if branch.shape:
            yield start, end
        else:
            pieces = max(1, (end - start) // size)
            yield from itertools.pairwise(
                start + (end - start) * piece // pieces for piece in range(pieces + 1)
            )
        start = end


def divide(offsets: Offsets, size: int) -> Iterator[tuple[int, int]]:
    """Ranges of events with between one and two times ``size`` tracks, as far as can be."""
    pieces = int(offsets[-1] - offsets[0]) // size
    targets = np.linspace(offsets[0], offsets[-1], pieces + 1)[1:-1]
    cuts = np.unique([0, *np.searchsorted(offsets, targets), len(offsets) - 1])
    return itertools.pairwise(cuts.tolist())


def identifiers(columns: Columns, text: str, start: int, stop: int) -> NDArray[Any]:
    """An event's number or index for each entry, if its type can tell neighbouring events apart."""
    values: NDArray[Any] = columns.over(text, start, stop).data
    if values.dtype.kind != "f":
        return values
    if not np.isfinite(values).all():
        raise InputError(
            f"{text!r}, which groups the tracks, is NaN or infinite. Use another branch"
        )
    limits = [(values, "double", 53)]
    for branch in columns.check([Expression(text).tree]):
        stored = branch.read(start, stop).data
        if stored.dtype == np.float32 or branch.field.is_single_precision:
            limits.append((stored, "single", 24))
    for numbers, precision, bits in limits:
        if np.abs(numbers).max(initial=0) >= 2**bits:
            raise InputError(
                f"the event number {text!r} is a {precision}-precision float above 2^{bits}, where "
                "neighbouring events get the same number. Group by integer branches, as in "
                'event_number = ["run", "event"]'
            )
    return values


def changes(columns: Columns, keys: Sequence[str], start: int, stop: int) -> NDArray[np.bool_]:
    """For each entry of the range, whether any key differs from the entry before."""
    before = max(start - 1, 0)
    return _changed([identifiers(columns, key, before, stop) for key in keys])[start - before :]


def numbered_runs(
    columns: Columns, keys: Sequence[str], start: int, stop: int
) -> tuple[NDArray[Any], Offsets]:
    """The runs of equal keys in a range: one value that stands for the keys, and their bounds."""
    parts = [identifiers(columns, key, start, stop) for key in keys]
    firsts = np.flatnonzero(_changed(parts))
    return as_one_number([x[firsts] for x in parts]), np.append(start + firsts, stop)


def as_one_number(keys: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """One value that stands for the keys. A whole number is the same in a branch of any type."""
    exact = [
        np.where(x == np.rint(x), x.astype(np.int64), x.astype(np.float64).view(np.int64))
        if x.dtype.kind == "f"
        else x
        for x in keys
    ]
    table = np.stack(exact, axis=1, dtype=np.int64 if len(keys) == 1 else ">i8", casting="unsafe")
    return (table if len(keys) == 1 else table.view(f"S{8 * len(keys)}"))[:, 0]


def _changed(keys: list[NDArray[Any]]) -> NDArray[np.bool_]:
    changed = np.zeros(len(keys[0]), dtype=bool)
    changed[:1] = True
    for values in keys:
        changed[1:] |= values[1:] != values[:-1]
    return changed


def runs(
    columns: Columns, starts_in: Callable[[int, int], Offsets], start: int, stop: int, size: int
) -> Iterator[tuple[int, int, Offsets]]:
    """Tile [start, stop) with (low, high, bounds of the runs of entries that start in between).

    ``starts_in(low, high)`` gives the entries at which a run starts. The last run is followed to
    its end, beyond ``stop`` if need be.
    """
    total = columns.table.entries
    low, pending = start, np.zeros(0, dtype=np.int64)
    for first, last in spans(columns.leader, start, stop, size):
        pending = np.concatenate([pending, starts_in(first, last)])
        if last < stop and len(pending) > 1:
            yield low, int(pending[-1]), pending
            low, pending = int(pending[-1]), pending[-1:]
    end, reach = stop, 1024
    while len(pending) and end < total:
        found = starts_in(end, min(end + reach, total))
        if len(found):
            end = int(found[0])
            break
        end, reach = min(end + reach, total), min(2 * reach, 2**20)
    yield low, stop, np.append(pending, end)


def whole_numbers(columns: Columns, text: str, start: int, stop: int) -> Offsets:
    data = identifiers(columns, text, start, stop)
    if data.dtype.kind == "f" and not np.array_equal(data, np.floor(data)):
        raise InputError(f"{text!r} must hold whole numbers. Use another branch")
    return data.astype(np.int64, copy=False)


def one_per_row(values: Values) -> NDArray[Any]:
    if values.offsets is not None:
        raise InputError(
            f"the branch {values.origin!r} is an array in a table with one row per track. Pick a "
            f"component, as in {values.origin}[0]"
        )
    return values.data
