"""Filling every accumulator of an analysis from one reading of the input."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from anisoflow import store
from anisoflow.accumulate import filling
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.monitor import Monitors
from anisoflow.analysis.selection import Selection
from anisoflow.errors import InputError
from anisoflow.read import Chunk


class Filler:
    """Takes chunks of a resolved analysis, which must have been read with ``expressions``."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._accumulators = analysis.accumulators()
        self._monitors = Monitors(analysis)
        fields = [*analysis.source.direction]
        for method in analysis.methods:
            fields += (
                [] if method.subevents else sorted(self._accumulators[method.label]._columns())
            )
        self.expressions = tuple(
            dict.fromkeys([*fields, *self._monitors.columns, *analysis.expressions])
        )

    def fill(self, chunk: Chunk) -> None:
        """Add the events of one chunk."""
        selection = Selection(chunk, self._analysis)
        selection.weigh(self._monitors.histograms)
        readings = []
        for method in self._analysis.methods if len(selection) else ():
            sides = [selection.mask(cut) for cut in method.subevents]
            with _naming(chunk, method.section):
                accumulator = self._accumulators[method.label]
                readings.append(filling.Reading.of(accumulator, selection, sides or None))
        with _naming(chunk, "flow"):
            filling.add(readings, selection)
        self._monitors.fill(selection)

    def job(self) -> store.Job:
        """The sums so far, not copied, with an empty ledger."""
        sums = {
            f"{label}/{name}": sums
            for label, accumulator in self._accumulators.items()
            for name, sums in accumulator._sums.items()
        }
        sums |= {f"monitor/{name}": sums for name, sums in self._monitors.histograms.items()}
        return store.Job(self._analysis.settings(), sums)


@contextmanager
def _naming(chunk: Chunk, section: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{chunk.place}, filling [{section}] with the selected events from entry "
            f"{chunk.start} on: {error}"
        ) from None
