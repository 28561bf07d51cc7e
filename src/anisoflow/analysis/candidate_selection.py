"""The candidates of one chunk under an analysis's cuts, joined to the selected tracks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from anisoflow.analysis.config import Analysis
from anisoflow.analysis.cuts import Cuts
from anisoflow.analysis.selection import Selection
from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read import Chunk
from anisoflow.read.second_collection import (
    refuse_the_tracks_columns,
    rows_after_keep,
    rows_in_event,
)
from anisoflow.tracks.candidates import WithCandidates, checked_rows
from anisoflow.tracks.flat import Array, Column, as_floats

_ENOUGH_TO_JUDGE = 20


class CandidateSelection(Selection):
    """The candidates of the events that ``tracks`` has. The track axes are theirs."""

    def __init__(self, chunk: Chunk, tracks: Selection, analysis: Analysis) -> None:
        assert analysis.candidates is not None
        self._of_tracks, self._table = tracks, analysis.candidates
        self.multiplicity = tracks.multiplicity
        cuts, source = Cuts(tracks=self._table.cuts), chunk.columns.source
        super().__init__(chunk, replace(analysis, source=source, cuts=cuts, candidates=None))
        if self._table.weight:
            self.weight = as_floats(self.values(self._table.weight))

    def _passing_events(self, cuts: Sequence[str]) -> Array:
        events = np.zeros(len(self._chunk), bool)
        events[self._of_tracks._events] = True
        return events

    def mask(self, cut: str) -> Array:
        refuse_the_tracks_columns(self._chunk.columns, cut)
        return super().mask(cut)

    def values(self, expression: str) -> Array:
        refuse_the_tracks_columns(self._chunk.columns, expression)
        return super().values(expression)

    def under(self, cuts: Cuts) -> Self:
        twin = super().under(Cuts(poi=cuts.poi))
        twin._of_tracks = self._of_tracks.under(Cuts(reference=cuts.reference))
        return twin

    def joined(self) -> WithCandidates:
        """Return the tracks and the candidates as a fill takes them."""
        daughters = [(text, Column(self._rows(text))) for text in self._table.daughters]
        return WithCandidates(self._of_tracks, self, daughters)

    def _rows(self, text: str) -> Array:
        """Return a daughter as a row of the chunk's tracks, which may not be all those stored."""
        tracks, in_table = self._of_tracks._chunk, self._table.daughters_in == "table"
        if in_table and not tracks.columns.flat:
            raise InputError(
                '[candidates] daughters_in = "table" is for a table with one row for each track, '
                "but the tracks are arrays. Remove it."
            )
        event = np.repeat(np.arange(len(tracks))[self._events], np.diff(self.offsets))
        sizes = np.diff(tracks.stored.offsets)[event]
        try:
            rows = checked_rows(
                text,
                Column(self.values(text)),
                self.usable(self.poi),
                np.full_like(sizes, tracks.columns.table.entries) if in_table else sizes,
                event + tracks.start,
            )
        except InputError as error:
            hint = ' For rows of the whole table, set daughters_in = "table".'
            hint *= tracks.columns.flat and not in_table
            raise InputError(f"{tracks.place}, [candidates] daughters: {error}{hint}") from None
        if in_table:
            given, rows = np.count_nonzero(rows >= 0), rows_in_event(tracks, event, rows)
            if given >= _ENOUGH_TO_JUDGE and np.count_nonzero(rows >= 0) < given / 2:
                warn(
                    f"Most of the daughters {text} are not tracks of their candidate's event, so "
                    "they are not left out of its reference. Check daughters_in and event_index.",
                    DataWarning,
                )
        return rows_after_keep(tracks, event, rows)
