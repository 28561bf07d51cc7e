"""Filling every accumulator of an analysis from one reading of the input."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from anisoflow import store
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.monitor import Monitors
from anisoflow.analysis.selection import Selection
from anisoflow.errors import InputError
from anisoflow.read import Chunk
from anisoflow.weights.table import Applied


class Filler:
    """Takes chunks of a resolved analysis, which must have been read with ``expressions``."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._accumulators = analysis.accumulators()
        self._monitors = Monitors(analysis)
        fields = [*analysis.direction_columns]
        for method in analysis.methods:
            accumulator = self._accumulators[method.label]
            fields += [] if method.subevents else sorted(accumulator._columns())
            # The results give the count for all the input, where fill could give only a chunk's.
            accumulator._warned_of_skipped = True
        self._fields = list(dict.fromkeys(fields))
        self.expressions = tuple(
            dict.fromkeys([*self._fields, *self._monitors.columns, *analysis.expressions])
        )

    def fill(self, chunk: Chunk) -> None:
        """Add the events of one chunk."""
        analysis = self._analysis
        selection = Selection(chunk, analysis)
        weights = self._weigh(selection)
        flow_weight = {n: selection.jagged(f) for n, f in (weights.flow_weight or {}).items()}
        event_weight, subsample_key = (
            selection.per_event(expression) if expression else None
            for expression in (analysis.event_weight, analysis.subsample_key)
        )
        tracks = selection.jagged({name: selection.per_track(name) for name in self._fields})
        values = {axis.name: selection.axis_values(axis) for axis in analysis.axes}
        for method in analysis.methods if len(selection) else ():
            accumulator = self._accumulators[method.label]
            sides = tuple(selection.jagged(selection.mask(cut)) for cut in method.subevents)
            with _naming(chunk, method.section):
                accumulator.fill(
                    tracks,
                    reference=selection.jagged(selection.reference),
                    poi=selection.jagged(selection.poi),
                    weight=selection.jagged(weights.weight),
                    flow_weight=_booked(flow_weight, accumulator._harmonics),
                    event_weight=event_weight,
                    subevents=sides or None,
                    subsample_key=subsample_key,
                    **{name: values[name] for name in accumulator.axes.name},
                )
        self._monitors.fill(selection, event_weight)

    def _weigh(self, selection: Selection) -> Applied:
        weights = self._analysis.weights
        if not weights.expressions:
            return Applied()
        selected = selection.usable(selection.reference) | selection.usable(selection.poi)
        applied = weights.apply(selection.evaluate, selected, self._monitors.histograms)
        selection.keep_weighted(applied.keep)
        return applied

    def job(self) -> store.Job:
        """The sums so far, not copied, with an empty ledger."""
        sums = {
            f"{label}/{name}": sums
            for label, accumulator in self._accumulators.items()
            for name, sums in accumulator._sums.items()
        }
        sums |= {f"monitor/{name}": sums for name, sums in self._monitors.histograms.items()}
        return store.Job(self._analysis.settings(), sums)


def _booked(flow_weight: dict[int, Any] | None, harmonics: tuple[int, ...]) -> Any:
    """The flow weights of the harmonics that a method measures."""
    return {n: weight for n, weight in (flow_weight or {}).items() if n in harmonics} or None


@contextmanager
def _naming(chunk: Chunk, section: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{chunk.place}, filling [{section}] with the selected events from entry "
            f"{chunk.start} on: {error}"
        ) from None
