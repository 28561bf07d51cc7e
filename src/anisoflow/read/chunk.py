"""Some whole events of a file, on which expressions are evaluated."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError
from anisoflow.read.columns import Branch, Calculator, Columns
from anisoflow.read.expressions.functions import truth
from anisoflow.read.expressions.parse import Expression, parsed
from anisoflow.read.expressions.syntax import Name
from anisoflow.read.root.files import naming
from anisoflow.read.root.shapes.event_range import EventRange
from anisoflow.read.values import (
    Offsets,
    Values,
    masked_offsets,
    require_same_lengths,
    same_lengths,
)
from anisoflow.tracks.jagged import jagged


class Chunk:
    """The events that start in the entries [start, stop) of a tree. ``len`` counts them.

    ``place`` is the file, for messages. A column is computed when first asked for, and once. The
    arrays are shared: do not write to them.
    """

    def __init__(
        self, place: str, columns: Columns, events: EventRange, branches: Sequence[Branch]
    ) -> None:
        self.start, self.stop = events.start, events.stop
        self.place, self.columns = place, columns
        self.source, self._branches = columns.source, branches
        self.calculator = Calculator(columns, events.load)
        self._lengths = Values(None, events.offsets, columns.leader.field.name)
        self.offsets: Offsets = events.offsets
        #: The events as they are stored, and which of their rows ``keep`` has left, if it is set.
        self.stored = events
        self.kept: NDArray[np.bool_] | None = None
        # Reading now lets a chunk outlive its open file.
        with naming(place):
            for branch in branches:
                self.calculator.get(branch)
        if columns.source.keep:
            self._drop_all_but(self.track_mask(columns.source.keep))

    def _drop_all_but(self, mask: NDArray[np.bool_]) -> None:
        everything, lengths = self.calculator, self._lengths
        self.kept = mask
        offsets = self.offsets = masked_offsets(self.offsets, mask)

        def load(branch: Branch) -> Values:
            values = everything.get(branch)
            if not same_lengths(values, lengths):
                return values
            return Values(values.data[mask], offsets, values.origin)

        self.calculator = Calculator(self.columns, load)
        self._lengths = Values(None, offsets, lengths.origin)

    def branch_values(self) -> dict[Branch, Values]:
        """The values of each branch that was read."""
        return {branch: self.calculator.get(branch) for branch in self._branches}

    def with_events(self, events: EventRange) -> Chunk:
        """A chunk of other events, which have the same branches."""
        return Chunk(self.place, self.columns, events, self._branches)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @functools.cached_property
    def counts(self) -> Offsets:
        """The number of tracks in each event."""
        return np.diff(self.offsets)

    def evaluate(self, expression: str | Expression) -> ak.Array | NDArray[Any]:
        """A jagged array for an expression of tracks; otherwise one NumPy value per event."""
        with self._computing(expression) as values:
            per_track = values.offsets is not None
        if per_track:
            return jagged(self.per_track(expression), self.offsets)
        return self.per_event(expression)

    def per_track(self, expression: str | Expression, *, cut: bool = False) -> NDArray[Any]:
        """One value for each track of the chunk. Event values and constants are repeated."""
        self._audit(expression, cut)
        with self._computing(expression) as values:
            require_same_lengths(self._lengths, values)
            data = values.spread(self.offsets)
            return data if np.ndim(data) else np.full(self.offsets[-1], data)

    def per_event(self, expression: str | Expression, *, cut: bool = False) -> NDArray[Any]:
        """One value for each event."""
        self._audit(expression, cut)
        with self._computing(expression) as values:
            if values.offsets is None:
                return values.data if np.ndim(values.data) else np.full(len(self), values.data)
            # A table of tracks repeats the event's quantities in each row.
            repeats = self.columns.flat or self.columns.source.gather
            if repeats and same_lengths(values, self._lengths):
                filled = self.counts > 0
                first = values.data[self.offsets[:-1][filled]]
                repeated = np.repeat(first, self.counts[filled])
                if np.array_equal(repeated, values.data, equal_nan=True):
                    return first if filled.all() else _scatter(first, filled)
            raise InputError(
                f"one value for each event is needed, but {values.origin!r} has several. Reduce "
                "them, as in sum(pt > 0.2), pick one, as in name[0], or use it in the track cut"
            )

    def lists(self, expression: str) -> tuple[Offsets, NDArray[Any]]:
        """The lengths and the values of lists that need not be as long as the tracks'."""
        self._audit(expression, False)
        with self._computing(expression) as values:
            return values.as_lists("it")

    def track_mask(self, expression: str | Expression) -> NDArray[np.bool_]:
        """Which tracks pass a cut."""
        return truth(self.per_track(expression, cut=True))

    def event_mask(self, expression: str | Expression) -> NDArray[np.bool_]:
        """Which events pass a cut."""
        return truth(self.per_event(expression, cut=True))

    def _audit(self, expression: str | Expression, cut: bool) -> None:
        # Any mistake in this expression, or in the cuts beside it, is named when that is computed.
        with suppress(InputError, RecursionError):
            self.columns.check([parsed(expression).tree])
            self.calculator.audit(expression, cut=cut)

    @contextmanager
    def _computing(self, expression: str | Expression) -> Iterator[Values]:
        expression = parsed(expression)
        with naming(f"{self.place}, in {expression.text!r}"):
            try:
                self.columns.check([expression.tree])
                values = self.calculator.compute(expression.tree)
            except RecursionError:
                raise InputError("its columns are nested too deeply. Simplify them") from None
            yield values


def _scatter(values: NDArray[Any], filled: NDArray[np.bool_]) -> NDArray[Any]:
    result = np.full(len(filled), np.nan)
    result[filled] = values
    return result


def needed_branches(columns: Columns, expressions: list[Expression]) -> list[Branch]:
    """The branches to read for each chunk. Those that group the tracks are only checked."""
    source = columns.source
    grouping = (source.event_index, source.counts, source.step, source.ensemble, source.keep)
    columns.check(Expression(text).tree for text in (*source.event_number, *grouping) if text)
    return columns.check([*map(Name, source.direction), *(each.tree for each in expressions)])
