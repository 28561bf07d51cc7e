"""Filling every accumulator of an analysis, and of its variations, from one reading."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from anisoflow import store
from anisoflow.accumulate import filling
from anisoflow.analysis import cutflow, variations
from anisoflow.analysis.candidate_selection import CandidateSelection
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.cuts import Cuts
from anisoflow.analysis.monitor import Monitors
from anisoflow.analysis.selection import Selection
from anisoflow.errors import InputError
from anisoflow.read import Chunk
from anisoflow.read.second_collection import SecondCollection
from anisoflow.store.settings import VARIATIONS
from anisoflow.store.sums import Sums
from anisoflow.store.variations import sums_name

_WEIGHT_COUNTS = "monitor/weight_counts"


class Filler:
    """Takes chunks of a resolved analysis, which must have been read with ``expressions``."""

    def __init__(self, analysis: Analysis) -> None:
        self._settings = analysis.settings()
        self._nominal = _Part(analysis, self._settings["accumulators"], Monitors(analysis))
        self._variations = {}
        for variation in analysis.variations:
            own, varied = self._settings[VARIATIONS][variation.name], variation.analysis
            monitors = Monitors(varied, of_tracks=False) if "analysis" in own else None
            part = self._variations[variation.name] = _Part(varied, own["accumulators"], monitors)
            if monitors and variations.weighs_alike(varied, analysis):
                part.shares_weights = True
                monitors.histograms.pop("phi_counts", None)
        parts = (self._nominal, *self._variations.values())
        for part in parts:
            part.has_results = analysis.calibrating is None
        self.expressions = tuple(dict.fromkeys(text for part in parts for text in part.expressions))

    def fill(self, chunk: Chunk) -> None:
        """Add the events of one chunk."""
        nominal = self._nominal.fill(chunk, None)
        for name, part in self._variations.items():
            with variations.naming(name):
                part.fill(chunk, nominal)

    def job(self) -> store.Job:
        """The sums so far, not copied, with an empty ledger."""
        sums = self._nominal.sums()
        for variation, part in self._variations.items():
            own = part.sums()
            if part.shares_weights:  # Its own count is of the tracks that only it selects.
                own[_WEIGHT_COUNTS] = own[_WEIGHT_COUNTS] + sums[_WEIGHT_COUNTS]
            sums |= {sums_name(variation, name): h for name, h in own.items()}
        return store.Job(self._settings, sums)


class _Part:
    """Some methods of one analysis. Without monitors, it selects as the nominal analysis does."""

    shares_weights = False
    #: False in a pass that only calibrates.
    has_results = True

    def __init__(
        self, analysis: Analysis, labels: Collection[str], monitors: Monitors | None
    ) -> None:
        self._analysis, self._monitors = analysis, monitors
        self._methods = [method for method in analysis.methods if method.label in labels]
        self._accumulators = {k: sums for k, sums in analysis.accumulators().items() if k in labels}
        fields = [*analysis.source.direction]
        for method in self._methods:
            fields += (
                [] if method.subevents else sorted(self._accumulators[method.label]._columns())
            )
        self._candidates = analysis.candidates and SecondCollection(analysis.candidates.source)
        self.expressions = (*fields, *(monitors.columns if monitors else ()), *analysis.expressions)

    def fill(self, chunk: Chunk, nominal: Selection | None) -> Selection:
        if self._monitors is None:
            assert nominal is not None
            selection = nominal
        else:
            selection = Selection(chunk, self._analysis, nominal)
            selection.weigh(self._monitors.histograms, nominal if self.shares_weights else None)
        particles = self._particles(chunk, selection)
        # Those without cuts of their own come first, since they choose the subsamples.
        for cuts in dict.fromkeys([Cuts(), *(method.cuts for method in self._methods)]):
            own = particles.under(cuts) if cuts.expressions else particles
            readings, tracks = [], own.joined() if isinstance(own, CandidateSelection) else own
            for method in (m for m in self._methods if m.cuts == cuts and len(selection)):
                accumulator = self._accumulators[method.label]
                sided = tracks.for_roles({False, accumulator._differential})
                sides = [sided.passing(cut, "subevents") for cut in method.subevents]
                with _naming(chunk, method.section):
                    readings.append(filling.Reading.of(accumulator, tracks, sides or None))
                for shape in selection.shapes.values() if self.has_results else ():
                    shape.warn_of_overlap(method.section, accumulator, tracks, sides or None)
            with _naming(chunk, "flow"):
                filling.add(readings, tracks)
        if self._monitors is not None:
            self._monitors.fill(selection)
        return selection

    def _particles(self, chunk: Chunk, selection: Selection) -> Selection:
        if not self._candidates:
            return selection
        candidates = CandidateSelection(self._candidates.of(chunk), selection, self._analysis)
        if self._monitors is not None:
            self._monitors.count(cutflow.CANDIDATES, candidates.tracks_left)
        return candidates

    def sums(self) -> dict[str, Sums]:
        sums = {
            f"{label}/{name}": sums
            for label, accumulator in self._accumulators.items()
            for name, sums in accumulator._sums.items()
        }
        monitors = self._monitors.histograms if self._monitors else {}
        return sums | {f"monitor/{name}": sums for name, sums in monitors.items()}


@contextmanager
def _naming(chunk: Chunk, section: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{chunk.place}, filling [{section}] with the selected events from entry "
            f"{chunk.start} on: {error}"
        ) from None
