"""A method that takes numbers from a first pass, and says which events found none there."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, Self

import hist
import numpy as np

from anisoflow.accumulate import indexing
from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.estimate.sample import Sample
from anisoflow.labels import bins_in_words
from anisoflow.methods.base import FlowMethod
from anisoflow.methods.calibration import by_event_bin
from anisoflow.store.sums import Sums, SumsShape, cells_view
from anisoflow.tracks.flat import Array


class TwoPassMethod(FlowMethod):
    """The gaps are found from the sums, so they show in a merged job of any age.

    Once the first pass's bins are summed away, only a note in the provenance remembers them.
    """

    #: Completes "The events of these bins ...".
    _without_first_pass: ClassVar[str]

    def _gaps(self) -> Iterator[tuple[str, Array]]:
        """Give each warning with its event bins. Raise if the axes are not the first pass's."""
        if (table := self._settings["first_pass"]) is None:
            return
        axes, names = self.event_axes, [axis["name"] for axis in table["axes"]]
        numbers = by_event_bin(table, axes)
        filled = cells_view(self._sums["events"])[self._event_cell.starts["populated"]].any(axis=-1)
        known = np.all([own.any(axis=1) for own in np.hsplit(numbers, len(self._harmonics))], 0)
        lacking = filled & ~known.reshape(filled.shape, order="F")
        if lacking.any():
            message = (
                f"{self._opening} has nothing for {bins_in_words(axes, lacking, names)}, so those "
                f"events {self._without_first_pass}. The first pass needs enough events there."
            )
            yield message, lacking
        for axis, index in zip(axes, np.indices(filled.shape), strict=True):
            inside = np.isin(index - axis.traits.underflow, range(axis.size))
            if axis.name in names and (beyond := filled & ~lacking & ~inside).any():
                message = (
                    f"{self._opening} does not cover the events beyond the axis {axis.name!r}, "
                    "which took the numbers of its nearest bin. That matters if you sum over the "
                    "axis. Widen it in both passes, or cut those events."
                )
                yield message, beyond

    @property
    def _opening(self) -> str:
        return f"{type(self).__name__}: first_pass"

    def _uncalibrated(self, *, flow: bool = True) -> list[str]:
        inner = tuple(
            slice(None) if flow else slice(int(a.traits.underflow), a.traits.underflow + a.size)
            for a in self.event_axes
        )
        kept = [note for note in self._provenance.notes if note.startswith(self._opening)]
        try:
            return [message for message, bins in self._gaps() if bins[inner].any()]
        except InputError:
            return kept

    def _remembering(self, part: Self, reduce: Callable[[Sums], Sums]) -> Self:
        """Give a slice or projection the warnings that it can no longer find by itself."""
        try:
            gaps = list(self._gaps())
        except InputError:
            return part
        notes = []
        for message, bins in gaps:
            marked = SumsShape((*self.event_axes, _KEPT), None).empty()
            marked.view(flow=True)[..., 0] = bins
            notes += [message] if reduce(marked).values().any() else []
        try:
            list(part._gaps())
        except InputError:
            part._provenance = replace(part._provenance, notes=(*part._provenance.notes, *notes))
        return part

    def project(self, *axes: str | int) -> Self:
        """Keep only these axes, and sum over the others, their flow bins included."""
        part = super().project(*axes)
        kept = [axis.name for axis in part.event_axes]
        return self._remembering(part, lambda marked: marked.project(*kept, _KEPT.name))

    def __getitem__(self, index: Any) -> Self:
        named = indexing.by_name(index, self.axes.name)
        return self._remembering(
            super().__getitem__(index), lambda marked: indexing.indexed(marked, named)
        )

    def _checked(self, n: Any, acceptance: Any) -> tuple[Sample, int]:
        for message in self._uncalibrated(flow=False):
            warn(message, DataWarning)
        return super()._checked(n, acceptance)

    def _notes(self, sample: Sample, acceptance: str) -> list[str]:
        return [*super()._notes(sample, acceptance), *self._uncalibrated(flow=False)]


# Indexing that leaves no axis would give a number in place of a histogram.
_KEPT = hist.axis.Integer(0, 1, name="_kept", flow=False)
