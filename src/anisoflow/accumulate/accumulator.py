"""The base of every flow method: binned sums that are filled from tracks."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from anisoflow.accumulate import sides
from anisoflow.accumulate.binned import BinnedSums
from anisoflow.accumulate.filling import fill_together
from anisoflow.accumulate.survey import size_of_flow_weight
from anisoflow.engine.factors import (
    POI,
    REFERENCE,
    Event,
    Factor,
    Formula,
    Request,
    Share,
    of_interest,
)
from anisoflow.errors import InputError
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import Sample
from anisoflow.store.sums import OPTIONAL
from anisoflow.tracks.flat import Array, Tracks

if TYPE_CHECKING:
    from anisoflow.engine.block import Block

Terms = dict[str, Any]
_BINNED_PT = "pt of interest"


class Accumulator(BinnedSums, ABC):
    """Sums over events, in bins and in jackknife subsamples.

    A method calls :meth:`_book` from its constructor, and supplies its terms and its
    :meth:`_results`. Its settings must be its constructor's keywords, as plain JSON values.
    """

    #: Whether its terms for a bin are not linear in that bin's particles.
    _each_particle = False
    _takes_flow_weight: ClassVar[bool] = True
    #: Whether adding up track bins gives what a fill of the wide bins would.
    _rebins_exactly = True

    def _event_terms(self, event: Event) -> Terms:
        """Return what an event adds to each field of its cell, as formulas in its tuples."""
        return {}

    def _bin_terms(self, event: Event) -> Terms:
        """The same for each bin in which the event has particles of interest."""
        return {}

    def _survey_terms(self, event: Event, *, binned: bool, flow_weighted: bool) -> Terms:
        """The same for the cells of ``_book_survey``, of the event or of a bin."""
        return {}

    def _formulas(self) -> dict[str, Formula]:
        """Return any further formulas, by the names under which :meth:`_loops` evaluates them."""
        return {}

    def _inputs(self, block: Block) -> Mapping[str, Array]:
        """Return the numbers of each event that the formulas take as ``given``."""
        return {}

    def _loops(self, block: Block, share: Share) -> None:
        """Add the sums that no formula gives."""

    @abstractmethod
    def _results(
        self, differential: bool, acceptance: Any = "subtract", errors: str = "jackknife"
    ) -> dict[str, Estimate]:
        """Return every integrated or differential result, under its name in a result file."""

    def _columns(self) -> set[str]:
        """Return the track fields that ``fill`` needs beside the azimuth and the axes."""
        return set() if self._settings.get("eta_gap") is None else {"eta"}

    def _event_columns(self) -> list[str]:
        """Return the expressions of an event's other columns that ``fill`` needs."""
        return []

    def _uncalibrated(self) -> list[str]:
        """Return a warning for any events in the sums that a calibration did not cover."""
        return []

    def _expressions(self) -> list[str]:
        """Return the cuts and the values that its settings name."""
        return []

    def _sample(self) -> Sample:
        """Return the sums without their flow bins, in the form that estimates are made from."""
        events, tracks = (self._sums[name] for name in ("events", "tracks"))
        return Sample.of(events, tracks, self._event_cell, self._track_cell, self._grouping)

    def _survey(self) -> Sample:
        """Return the survey's sums, in the same form."""
        names = [n + OPTIONAL if n in self._survey_cells else n for n in ("events", "tracks")]
        cells = self._survey_cells["events"], self._survey_cells.get("tracks", self._track_cell)
        events, tracks = (self._sums[name] for name in names)
        return Sample.of(events, tracks, *cells, self._grouping)

    def mean_pt(self) -> Estimate:
        """Return the mean pT of the particles of interest in each bin, with their weights."""
        if not self._differential or "pt" not in (axis.name for axis in self.track_axes):
            raise InputError("The mean pT needs differential flow, with a track axis named 'pt'.")
        return self._sample().mean_pt()

    def fill(
        self,
        tracks: Any = None,
        *,
        phi: Any = None,
        reference: Any = None,
        poi: Any = None,
        weight: Any = None,
        flow_weight: Any = None,
        event_weight: Any = None,
        subevents: Any = None,
        subsample_key: Any = None,
        candidates: Any = None,
        daughters: Any = None,
        candidate_weight: Any = None,
        threads: int | None = None,
        **axis_values: Any,
    ) -> Self:
        """Add events, and return the accumulator. If the input is refused, nothing changes.

        ``None`` tracks and events are left out. So are tracks without an azimuth (pT = 0, or an
        angle that is not finite), which are counted in :attr:`skipped`.

        Parameters
        ----------
        tracks : ak.Array, optional
            Events x tracks: records with ``phi``, or with ``px`` and ``py``.
        phi : array, optional
            The angles in radians, jagged or two-dimensional, in place of ``tracks``.
        reference, poi : array of bool, optional
            The tracks that define the flow, and the particles of interest whose differential flow
            is measured. By default, all. They may overlap in any way.
        weight : array, optional
            Corrects efficiency: it enters numerators and denominators.
        flow_weight : array, or dict of arrays by harmonic, optional
            The paper's w_j (Section II E): numerators only, reference tracks only.
        event_weight : array, optional
            Multiplies each event's terms in every numerator and denominator.
        subevents : pair of arrays of bool, or of str, optional
            Two disjoint masks to use in place of the sides of ``eta_gap``; or two cuts, such as
            ``"eta > 1"``, which apply to ``candidates`` too.
        subsample_key : array, optional
            Events with one key stay in one jackknife subsample, as the samples of one
            hydrodynamic event must. By default the key is a hash of the event's angles.
        candidates : ak.Array, optional
            Events x candidates, to be the particles of interest in place of the tracks. ``poi`` and
            the track axes then refer to them, and ``weight`` only to the tracks.
        daughters : sequence of arrays of int, optional
            For each daughter, the candidates' rows of ``tracks`` in their own event, or -1. A
            candidate is correlated with its event less those tracks.
        candidate_weight : array, optional
            Corrects the candidates' efficiency.
        threads : int, optional
            One by default; 0 uses every core, as in boost-histogram.
        **axis_values
            The values of each axis, by its name. Any other axis takes the field or ``vector``
            property of ``tracks``. Scalars and per-event values broadcast.

        Examples
        --------
        >>> import anisoflow as af
        >>> tracks = af.toy(100)
        >>> af.Cumulants().fill(tracks, reference=tracks.pt > 0.2).events
        100
        """
        fill_together(
            [self],
            tracks,
            phi=phi,
            reference=reference,
            poi=poi,
            weight=weight,
            flow_weight=flow_weight,
            event_weight=event_weight,
            subevents=subevents,
            subsample_key=subsample_key,
            candidates=candidates,
            daughters=daughters,
            candidate_weight=candidate_weight,
            threads=threads,
            **axis_values,
        )
        return self

    def _request(self, tracks: Tracks, subevents: Sequence[Array] | None) -> Request:
        """Read the columns that this method needs, and say what the engine is to make of them."""
        flow_weighted = any(n in tracks.flow_weight for n in self._harmonics)
        if flow_weighted and not self._takes_flow_weight:
            raise InputError(
                f"{type(self).__name__} does not support flow_weight, which belongs to one "
                "harmonic. Fill it without."
            )
        values = {}
        if self._differential and "pt" in (axis.name for axis in self.track_axes):
            pt = tracks.per_particle("pt", "the axis of that name")
            values = {_BINNED_PT: pt.numbers("pt")} if pt.labels is None else {}
        for n in tracks.flow_weight.keys() & self._harmonics if self._survey_cells else ():
            values[size_of_flow_weight(n)] = np.abs(tracks.flow_weight[n])
        flags = {"flow_weighted": flow_weighted, "own_subevents": subevents is not None}

        def of_event(event: Event) -> list[Any]:
            tally = _event_tally(event, self._differential) | flags
            return self._event_cell.doubles(tally | self._event_terms(event))

        def of_bin(event: Event) -> list[Any]:
            tally = _bin_tally(event, _BINNED_PT in values)
            return self._track_cell.doubles(tally | self._bin_terms(event))

        def surveying(name: str, event: Event) -> list[Any]:
            terms = self._survey_terms(event, binned=name == "tracks", flow_weighted=flow_weighted)
            return self._survey_cells[name].doubles(terms)

        surveys: dict[str, Formula] = {
            name + OPTIONAL: partial(surveying, name) for name in self._survey_cells
        }
        return Request(
            identity=(type(self), json.dumps([self._settings, flags]), *values),
            formulas={"events": of_event, **surveys, **self._formulas()}
            | ({"tracks": of_bin} if self._differential else {}),
            differential=self._differential,
            regions=sides.regions(self._settings, tracks, subevents),
            values=values,
            each_particle=self._each_particle and self._differential,
            inputs=self._inputs,
            loops=self._loops,
        )


def _event_tally(event: Event, differential: bool) -> Terms:
    multiplicity = event.given("multiplicity")
    populated = multiplicity.nonzero()
    return {
        "events": 1,
        "occupied": event.given("occupied"),
        "skipped": event.given("skipped"),
        "tracks": multiplicity,
        "tracks_squared": multiplicity**2,
        "populated": populated,
        "shared": event.tuples(Factor(0, (REFERENCE, POI, sides.ANY), ())) if differential else 0,
        "event_weight": populated * event.weight,
        "event_weight_squared": populated * event.weight**2,
        "weighted_tracks": multiplicity * event.weight,
    }


def _bin_tally(event: Event, has_pt: bool) -> Terms:
    pt = event.tuples(of_interest(0, sides.ANY, times=[_BINNED_PT])) if has_pt else 0
    return {
        "particles": event.tuples(Factor(0, (POI, sides.ANY), (), binned=True)),
        "particle_weight": event.weight * event.tuples(of_interest(0, sides.ANY)),
        "weighted_pt": event.weight * pt,
    }
