"""Whether an event number that recurs in a tree is the same event again.

It recurs alike where files were concatenated and where a table is ordered by sector, charge or
side. Only the other branches, or the flow itself, tell those apart.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError
from anisoflow.read.columns import Branch, Calculator, Columns
from anisoflow.read.expressions.syntax import Name
from anisoflow.read.values import Offsets, Values, joined

_WATCHED = 2048  # numbers
_COMPARED = 200  # of those that recur
_MAX_BRANCHES = 30
_MAX_SPAN = 2**16
_MAX_ROWS = 2**20
_PARTS = r"sector|side|arm$|charge|detector|layer|species|pid$|sub_?(det|ev)"


class Recurrence:
    """Follows the first numbers of a tree, and notes where each is first seen again."""

    def __init__(self) -> None:
        self._seen: dict[Any, list[tuple[int, int, int]]] = {}  # position among the runs, entries
        self._runs = 0

    def add(self, numbers: NDArray[Any], bounds: Offsets) -> None:
        """Take the next runs of entries: their numbers, and the bounds between them."""
        values, head = numbers.tolist(), 0
        while head < len(values) and len(self._seen) < _WATCHED:
            self._seen.setdefault(values[head], [])
            head += 1
        waiting = [number for number, runs in self._seen.items() if len(runs) < 2]
        for run in np.flatnonzero(np.isin(numbers, np.array(waiting, numbers.dtype))).tolist():
            if len(runs := self._seen[values[run]]) < 2:
                runs.append((self._runs + run, int(bounds[run]), int(bounds[run + 1])))
        self._runs += len(numbers)

    def evidence(self, columns: Columns) -> str:
        """Why the runs of one number seem to be parts of one event, or "" if they do not."""
        pairs = np.array([runs for runs in self._seen.values() if len(runs) == 2])
        if not len(pairs):
            return ""
        # In files that were joined, a number waits for about all the others before it recurs.
        if np.median(pairs[:, 1, 0] - pairs[:, 0, 0]) < len(pairs) / 10:
            return "they do so within a few events"
        first, second = (_Sample(columns, pairs[:_COMPARED, side, 1:]) for side in (0, 1))
        if np.array_equal(first.load(columns.leader).data, second.load(columns.leader).data):
            return ""  # the same file twice
        for name, before, after in _comparable(columns, first, second):
            is_known = name in columns.source.available or re.search(_PARTS, name.lower())
            if is_known and _are_apart(name, before.data, after.data):
                return f"each time with other values of {name}"
            if _are_same_event(before, after):
                return f"each time with the same value of {name}"
        few = np.cumsum(pairs[:, :, 2] - pairs[:, :, 1], axis=0).max(axis=1) < _MAX_ROWS
        parts = (_Sample(columns, pairs[few, side, 1:]).calculator for side in (0, 1))
        if few.any() and _share_a_plane(*(part.compute(Name("phi")) for part in parts)):
            return "each time with the same event plane"
        return ""


class _Sample:
    """Some runs of entries, each as one list of values."""

    def __init__(self, columns: Columns, runs: Offsets) -> None:
        self._runs = [(low, min(high, low + _MAX_SPAN)) for low, high in runs.tolist()]
        self.calculator = Calculator(columns, self.load)

    def load(self, branch: Branch) -> Values:
        parts = {run: branch.read(*run).data.copy() for run in sorted(self._runs)}
        return joined([Values(parts[run], np.array([0, len(parts[run])])) for run in self._runs])


def _comparable(
    columns: Columns, first: _Sample, second: _Sample
) -> Iterator[tuple[str, Values, Values]]:
    standard = [name for name in ("phi", "eta", "charge", "pt", "pdg") if name in columns.formulas]
    fields = [field for field in columns.table.fields if field.shape == ()]
    fields.sort(key=lambda field: not re.search(_PARTS, field.name.lower()))
    names = [*map(Name, standard), *(Name(f.name, quoted=True) for f in fields[:_MAX_BRANCHES])]
    for name in names:
        with contextlib.suppress(InputError):
            before, after = first.calculator.compute(name), second.calculator.compute(name)
            if before.offsets is not None:
                yield name.name, before, after


def _are_apart(name: str, before: NDArray[Any], after: NDArray[Any]) -> bool:
    """Whether nine in ten pairs of values are in one order, beyond chance: Mann and Whitney's U."""
    before, after = (x[np.isfinite(x)].astype(np.float64) for x in (before, after))
    if not (pairs := len(before) * len(after)):
        return False
    spread = np.sqrt((len(before) + len(after) + 1) / (12 * pairs))
    for shape in (np.positive, np.cos, np.sin) if name == "phi" else (np.positive, np.abs):
        known, new = np.sort(shape(before)), shape(after)
        below = np.searchsorted(known, new, "left") + np.searchsorted(known, new, "right")
        if abs(below.sum() / (2 * pairs) - 0.5) > max(0.4, 5 * spread):
            return True
    return False


def _are_same_event(before: Values, after: Values) -> bool:
    """Whether a measured number, such as the vertex, is one for each event, and comes again."""
    assert before.offsets is not None
    assert after.offsets is not None
    if before.data.dtype.kind != "f" or not (len(before.data) and len(after.data)):
        return False
    firsts = before.data[np.minimum(before.offsets[:-1], len(before.data) - 1)]
    is_measured = len(np.unique(firsts[firsts != np.round(firsts, 2)])) > max(4, len(firsts) / 2)
    return is_measured and all(
        np.mean(side.data == np.repeat(firsts, np.diff(offsets))) > 0.9
        for side, offsets in ((before, before.offsets), (after, after.offsets))
    )


def _share_a_plane(before: Values, after: Values) -> bool:
    """Whether the two parts' flow vectors vary together, by five sigma of any other pairing."""
    for harmonic in (1, 2, 3):
        a, b = (_flow_vectors(phi, harmonic) for phi in (before, after))
        variance = np.sum((a.T @ a) * (b.T @ b)) / max(len(a) - 1, 1)
        if np.sum(a * b) > 5 * np.sqrt(variance) > 0:
            return True
    return False


def _flow_vectors(phi: Values, harmonic: int) -> NDArray[np.float64]:
    """Q / sqrt(M) of each list, less what a fixed plane or the acceptance gives them all."""
    assert phi.offsets is not None
    counts, known = np.diff(phi.offsets), np.isfinite(phi.data)
    lists = np.repeat(np.arange(len(counts)), counts)[known]
    terms = [part(harmonic * phi.data[known]) for part in (np.cos, np.sin)]
    sums = [np.bincount(lists, x - x.sum() / max(len(x), 1), len(counts)) for x in terms]
    return np.asarray(np.transpose(sums / np.sqrt(np.maximum(counts, 1))))
