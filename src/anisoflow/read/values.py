"""The reader's one array type: flat NumPy data, and offsets where each entry holds a list."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError

Offsets = NDArray[np.int64]


@dataclass(frozen=True)
class Values:
    """A plain number, an array with one value an entry, or lists with offsets that start at 0.

    ``origin`` is the branch that the lengths of the lists came from, for messages.
    """

    data: Any
    offsets: Offsets | None = None
    origin: str = ""

    def between(self, start: int, stop: int) -> Values:
        """The entries from start to stop, without copying the data."""
        if self.offsets is None:
            return Values(self.data[start:stop], None, self.origin)
        offsets = self.offsets[start : stop + 1]
        return Values(self.data[offsets[0] : offsets[-1]], offsets - offsets[0], self.origin)

    def take(self, entries: Offsets) -> Values:
        """Those entries, in that order."""
        if self.offsets is None:
            return Values(self.data[entries], None, self.origin)
        counts = np.diff(self.offsets)[entries]
        data = self.data[positions(self.offsets[entries], counts)]
        return Values(data, offsets_of(counts), self.origin)

    def as_lists(self, name: str) -> tuple[Offsets, Any]:
        """The length of each list, and the data."""
        if self.offsets is None:
            raise InputError(
                f"{name} must hold a list in each event, with a value for each channel"
            )
        return np.diff(self.offsets), self.data

    def spread(self, offsets: Offsets) -> Any:
        """The data, with a per-event value repeated for each of the event's tracks."""
        if self.offsets is None and np.ndim(self.data):
            return np.repeat(self.data, np.diff(offsets))
        return self.data


def offsets_of(counts: NDArray[Any]) -> Offsets:
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def joined(parts: Sequence[Values]) -> Values:
    """The entries of each part, one after another."""
    if len(parts) == 1:
        return parts[0]
    counts = [np.diff(part.offsets) for part in parts if part.offsets is not None]
    offsets = offsets_of(np.concatenate(counts)) if counts else None
    return Values(np.concatenate([part.data for part in parts]), offsets, parts[0].origin)


def masked_offsets(offsets: Offsets, mask: NDArray[np.bool_]) -> Offsets:
    """The offsets of lists once the items outside the mask are dropped."""
    return offsets_of(mask)[offsets]


def positions(starts: Offsets, counts: Offsets) -> Offsets:
    """The ranges [start, start + count), one after another."""
    offsets = offsets_of(counts)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], counts)


def same_lengths(a: Values, b: Values) -> bool:
    if a.offsets is None or b.offsets is None:
        return False
    return a.offsets is b.offsets or np.array_equal(a.offsets, b.offsets)


def require_same_lengths(a: Values, b: Values) -> None:
    if a.offsets is None or b.offsets is None or same_lengths(a, b):
        return
    counts_a, counts_b = np.diff(a.offsets), np.diff(b.offsets)
    event = np.argmax(counts_a != counts_b)
    raise InputError(
        f"the branches {a.origin!r} and {b.origin!r} have unequal lengths ({counts_a[event]} and "
        f"{counts_b[event]} in one event). Use branches of one collection, or pick one element "
        "for the whole event, as in name[0]"
    )
