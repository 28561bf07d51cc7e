"""The sums of any correlators over regions, for the methods that are built from those."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import hist
import numpy as np

from anisoflow.accumulate import indexing
from anisoflow.accumulate.accumulator import Terms
from anisoflow.accumulate.binned import PAIRS
from anisoflow.accumulate.settings import one_of
from anisoflow.cells import Cell, Field
from anisoflow.engine.factors import Event, Factor, Formula, Request, Share, of_interest, reference
from anisoflow.errors import InputError
from anisoflow.methods import notation
from anisoflow.methods.leaks import ELLIPTIC, surveyed_parts
from anisoflow.methods.notation import Correlator, Particle, in_one_bin, primes
from anisoflow.methods.with_planes import WithPlanes, supply
from anisoflow.planes.stages import direction
from anisoflow.read.expressions.parse import parsed
from anisoflow.store.sums import cells_view
from anisoflow.tracks.flat import Array, Tracks, both

if TYPE_CHECKING:
    from anisoflow.engine.block import Block

MOST_TERMS = 100_000
# The engine adds four doubles at a time, so no cell is shorter.
_COUNT = (Field("events"), Field("unused", (3,)))
# Measured, to tell the user what a booking would cost.
_SECONDS_TO_PLAN_A_TERM, _SECONDS_TO_ADD_A_TERM = 1e-4, 2e-9


class Parts(NamedTuple):
    """Where each part lies among the sums of an event, of a bin, and of a pair of bins."""

    events: dict[Correlator, int]
    tracks: dict[Correlator, int]
    pairs: dict[Correlator, int]


@lru_cache(maxsize=32)
def parts_of(correlators: tuple[Correlator, ...]) -> Parts:
    """Return every part of these correlators and of their weights. The order is that of job files.

    Of a part and its conjugate only one is kept, unless all are plain lists of harmonics.
    """
    plain = all(map(notation.is_plain, correlators))
    terms = sum(map(notation.terms, correlators))
    if terms > MOST_TERMS and not (plain and max(map(len, correlators)) <= 8):
        worst = max(correlators, key=notation.terms)
        raise InputError(
            f"These correlators expand into {terms:,} terms, and the limit is {MOST_TERMS:,}. They "
            f"would take about {terms * _SECONDS_TO_PLAN_A_TERM:,.0f} s to work out in each job, "
            f"and {terms * _SECONDS_TO_ADD_A_TERM * 1e6:,.0f} s for a million events. "
            f"{notation.spelled(worst)} has {notation.terms(worst):,} of them. Book fewer, or "
            "fewer different factors in one: each triples the cost."
        )
    wholes = {*correlators, *map(notation.weights, correlators)}
    found = {part for whole in wholes for part, _, _ in notation.splits(whole)}
    found = {part if len(primes(part)) == 2 else in_one_bin(part) for part in found}
    if not plain:
        found = {max(part, notation.conjugate(part)) for part in found}
    listed = sorted(found, key=lambda part: (len(part), part))
    kinds = ([part for part in listed if len(primes(part)) == bins] for bins in range(3))
    return Parts(*({part: i for i, part in enumerate(kind)} for kind in kinds))


@lru_cache(maxsize=32)
def _surveyed(
    correlators: tuple[Correlator, ...], harmonics: frozenset[int], planes: frozenset[str]
) -> list[dict[Correlator, int]]:
    """Return where the acceptance correction's own parts lie, for an event and for a bin."""
    booked = {part for kind in parts_of(correlators) for part in kind}
    listed = surveyed_parts(booked, set(harmonics), planes)
    kinds = ([part for part in listed if len(primes(part)) == bins] for bins in range(2))
    return [{part: i for i, part in enumerate(kind)} for kind in kinds]


def checked_regions(regions: Any) -> dict[str, str]:
    """Return the cuts by name, if each can be read."""
    if not isinstance(regions, Mapping):
        raise InputError(
            f'regions names cuts, as in {{"A": "eta < -0.4"}}, and is not {regions!r}.'
        )
    for name, cut in regions.items():
        if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
            raise InputError(f"A region cannot be named {name!r}. Use letters, digits and _.")
        if not isinstance(cut, str):
            raise InputError(f'The region {name} must be a cut in text, such as "eta < -0.4".')
        try:
            parsed(cut)
        except InputError as error:
            raise InputError(f"The region {name}: {error}") from None
    return dict(regions)


def _factor(particle: Particle) -> Factor:
    kind = of_interest if particle.primes else reference
    values = [f"value {particle.column}"] * bool(particle.column)
    return kind(particle.harmonic, f"region {particle.region}", times=values)


def _check_plane_factor(particle: Particle, harmonic: int) -> None:
    if particle.harmonic % harmonic or particle.primes or particle.column not in ("", "q"):
        name = particle.region
        raise InputError(
            f"{name}{{{particle}}} is no factor of the plane {name!r}. Write a multiple of its "
            f"harmonic, as {name}{{-{harmonic}}}, or {name}{{q*-{harmonic}}} for its vector with "
            "its length. A plane takes no prime."
        )


class CorrelatorSums(WithPlanes):
    """Holds the sum of each part of its correlators, from which ``Moments`` takes the means."""

    _takes_flow_weight = False
    _is_correctable = True
    _subtraction = "subtracted: the cumulant has every term that an uneven detector adds"

    def _book_correlators(
        self,
        correlators: Collection[Correlator],
        regions: Mapping[str, str],
        track_axes: Sequence[Any],
        event_axes: Any,
        settings: dict[str, Any],
        *,
        estimator: str,
        fixed_multiplicity: int | None,
        subsamples: int,
        planes: Mapping[str, dict[str, Any]] | None = None,
    ) -> None:
        lost = self._take_planes(planes or {})
        particles = {particle for correlator in correlators for particle in correlator}
        for particle in sorted(p for p in particles if p.region in self._planes):
            _check_plane_factor(particle, self._planes[particle.region].harmonic)
        particles = {p for p in particles if p.region not in self._planes}
        self._parts = parts = parts_of(parts_key := tuple(sorted(correlators)))
        self._regions = {
            name: regions[name] for name in sorted({p.region for p in particles} - {""})
        }
        self._values = sorted({p.column for p in particles} - {""})
        self._by_event = one_of("estimator", estimator, ("tuples", "events")) == "events"
        in_event, in_bin, in_pair = (
            [Field("correlators", (len(kind),), complex=True)] * bool(kind) for kind in parts
        )
        self._rebins_exactly = all(map(self._adds_up, parts.tracks))
        if not self._rebins_exactly:
            in_event.append(Field("joined_bins"))  # events whose track bins were joined afterwards
        self._book_sums(
            track_axes,
            event_axes,
            settings | {"estimator": estimator},
            [*in_event, *lost],
            in_bin,
            harmonics=sorted({abs(p.harmonic) for p in particles} - {0} or {1}),
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
        )
        if in_pair:
            self._book_pairs(Cell(*in_pair))
        #: The harmonics whose flow the acceptance correction takes into account.
        self._leaking = {abs(p.harmonic) for p in particles} - {0} | {ELLIPTIC}
        self._surveyed = _surveyed(parts_key, frozenset(self._leaking), frozenset(self._planes))
        self._book_survey(
            **{
                name: Cell(Field("correlators", (len(kind),), complex=True), *_COUNT)
                for name, kind in zip(("events", "tracks"), self._surveyed, strict=True)
                if kind or name == "events"
            }
        )

    def _adds_up(self, part: Correlator) -> bool:
        """Whether the sums of two bins add up to what one wide bin would have been given."""
        binned = sum(bool(p.primes) for p in part)
        return not binned or (not self._by_event and (binned == 1 or len(primes(part)) == 2))

    def _expressions(self) -> list[str]:
        return [*self._regions.values(), *self._values]

    def _request(self, tracks: Tracks, subevents: Sequence[Array] | None) -> Request:
        request = super()._request(tracks, subevents)
        particles = {p for kind in self._parts for part in kind if len(part) == 1 for p in part}
        if tracks.daughters is not None:
            self._refuse_two_candidates()
        request.whole_bins = self._by_event

        def users(kind: str, name: str) -> Tracks:
            return tracks.for_roles({bool(p.primes) for p in particles if getattr(p, kind) == name})

        masks = {
            f"region {name}": users("region", name).passing(cut, f"the region {name}")
            for name, cut in self._regions.items()
        }
        request.regions = lambda block: {name: mask[block.tracks] for name, mask in masks.items()}
        values = {
            f"value {name}": users("column", name).numbers(name, "a correlator")
            for name in self._values
        }
        for p in sorted(p for p in particles if p.column and p.region not in self._planes):
            chosen = both(
                tracks.poi if p.primes else tracks.reference, masks.get(f"region {p.region}")
            )
            tracks.require_finite(p.column, values[f"value {p.column}"], [chosen])
        request.values = {**request.values, **values}
        vectors, inputs = self._vectors(tracks)
        for name, vector in vectors.items():
            inputs |= {f"length {name}": abs(vector), f"direction {name}": direction(vector)}
        return supply(request, inputs)

    def _product(self, event: Event, part: Correlator) -> Any:
        """Return the sum over the tuples of tracks, times the factors that are planes."""
        tracks = [_factor(p) for p in part if p.region not in self._planes]
        term = event.tuples(*tracks)
        for harmonic, name, column, _ in (p for p in part if p.region in self._planes):
            unit = event.given(f"direction {name}", real=False)
            power = abs(harmonic) // self._planes[name].harmonic
            term *= (unit if harmonic > 0 else unit.conjugate()) ** power
            term *= event.given(f"length {name}" if column else f"has {name}")
        return term

    def _correlates(self, a: str, b: str) -> bool:
        return any({a, b} <= {p.region for p in part} for kind in self._parts for part in kind)

    def _refuse_two_candidates(self) -> None:
        for part in (*self._parts.tracks, *self._parts.pairs):
            if sum(bool(p.primes) for p in part) > 1:
                raise InputError(
                    f"{notation.spelled(part)} correlates two candidates. They may share a "
                    "daughter, and those pairs cannot be left out. Keep one primed factor in each "
                    "correlator, or give no daughters."
                )

    def _term(self, event: Event, part: Correlator) -> Any:
        """Return the sum over an event's tuples, or with the estimator "events" their mean."""
        term = self._product(event, part)
        if self._by_event and part:
            term *= self._product(event, notation.weights(part)).inverse()
        return term

    def _event_terms(self, event: Event) -> Terms:
        terms = [self._term(event, part) * event.weight for part in self._parts.events]
        return super()._event_terms(event) | {"correlators": terms}

    def _bin_terms(self, event: Event) -> Terms:
        return {"correlators": [self._term(event, p) * event.weight for p in self._parts.tracks]}

    def _survey_terms(self, event: Event, *, binned: bool, flow_weighted: bool) -> Terms:
        terms = [self._term(event, part) * event.weight for part in self._surveyed[binned]]
        return {"correlators": terms} | ({} if binned else {"events": 1})

    def _formulas(self) -> dict[str, Formula]:
        def halves(event: Event) -> list[Any]:
            terms = []
            for pair in self._parts.pairs:
                first, second = (
                    self._term(event, (p,)) for p in sorted(pair, key=lambda p: p.primes)
                )
                terms += [first * event.weight, second, self._term(event, pair) * event.weight]
            return [x for term in terms for x in (term.real, term.imag)]

        return {"tracks in pairs": halves} if self._parts.pairs else {}

    def _loops(self, block: Block, share: Share) -> None:
        if self._parts.pairs and block.sorting.track_bins:
            from anisoflow.kernels.pairs_of_bins import add_products

            terms = share.evaluate("tracks in pairs").view(complex)
            cells = share.cells[PAIRS].view(complex)
            add_products(
                terms, share.slot_event, share.slot_cell, block.sorting.track_bins.size, cells
            )

    def __getitem__(self, index: Any) -> Self:
        indexed = super().__getitem__(index)
        if not self._rebins_exactly and self.track_axes:
            ones = hist.Hist(*self.track_axes)
            ones.view()[...] = 1
            joined = indexing.indexed(ones, indexing.by_name(index, self.axes.name))
            indexed._note_joining(np.max(np.asarray(joined), initial=0))
        return indexed

    def project(self, *axes: str | int) -> Self:
        """Keep only these axes, and sum over the others, their flow bins included."""
        projected = super().project(*axes)
        dropped = (axis for axis in self.track_axes if axis.name not in projected.axes.name)
        projected._note_joining(max((axis.extent for axis in dropped), default=0))
        return projected

    def _note_joining(self, bins: int) -> None:
        if bins > 1 and not self._rebins_exactly:
            cells, starts = cells_view(self._sums["events"]), self._event_cell.starts
            cells[starts["joined_bins"]] = cells[starts["events"]]
