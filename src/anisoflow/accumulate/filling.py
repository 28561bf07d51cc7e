"""Filling accumulators, which share one pass over the tracks wherever they sort events alike."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from anisoflow.accumulate import candidates
from anisoflow.accumulate.settings import FILL_KEYWORDS, whole_number
from anisoflow.engine.axes import FlatBins, axis_values, grown
from anisoflow.engine.factors import Request
from anisoflow.errors import DataWarning, InputError, suggestion, warn
from anisoflow.read.expressions.parse import parsed
from anisoflow.store.sums import cells_view
from anisoflow.toml_table import TEXTS
from anisoflow.tracks.flat import Array, Column, Tracks

if TYPE_CHECKING:
    from anisoflow.accumulate.accumulator import Accumulator


def fill_together(
    accumulators: Sequence[Accumulator], tracks: Any = None, **arguments: Any
) -> None:
    """Fill several accumulators with the same events, in one pass over the tracks.

    The sums are those that each one's own ``fill`` gives, but the angles, bins and flow vectors are
    worked out once. Use it when an analysis books several methods. If the input is refused, none of
    them changes.

    Parameters
    ----------
    accumulators : sequence of accumulators
    tracks, **arguments
        As for :meth:`Cumulants.fill`. An accumulator takes the axis values and the flow weights
        that it has a use for, and ``subevents`` if it has two sides.

    Examples
    --------
    >>> import anisoflow as af
    >>> whole, gap = af.Cumulants(), af.Cumulants(eta_gap=0.4)
    >>> af.fill_together([whole, gap], af.toy(2000, 400, v2=0.1))
    >>> print(f"{whole.vn(2).value:.2f} {gap.vn(2).value:.2f}")
    0.10 0.10
    """
    from anisoflow.accumulate.given import GivenTracks  # Awkward is slow to import.

    listed = list(accumulators) if hasattr(accumulators, "__len__") else []
    distinct = {id(a) for a in listed if hasattr(a, "_request")}
    if not 0 < len(distinct) == len(listed):
        raise InputError("fill_together takes a list of accumulators first, each of them once.")
    options = {name: arguments.pop(name, None) for name in FILL_KEYWORDS}
    axes = list(dict.fromkeys(name for a in listed for name in a.axes.name))
    known = ["phi", *axes, *(name for a in listed for name in a._columns())]
    texts = [text for a in listed for text in (*a._expressions(), *a._event_columns())]
    cuts = options["subevents"] if TEXTS.accepts(options["subevents"]) else ()
    known += (name for text in (*texts, *cuts) for name in parsed(text).names)
    if unknown := [name for name in arguments if name not in known]:
        hint = suggestion(unknown[0], [*known, *FILL_KEYWORDS])
        raise InputError(f"fill got {unknown[0]}=, but the axes are {axes}.{hint}")
    threads = options["threads"]
    threads = 1 if threads is None else whole_number("threads", threads, 0, 1024) or _cores()

    of_candidates = candidates.take_keywords(listed, options, arguments)
    given = GivenTracks(tracks, arguments)
    harmonics = sorted({n for a in listed for n in a._harmonics})
    given.weigh(options["weight"], options["flow_weight"], options["event_weight"], harmonics)
    if options["subsample_key"] is not None:
        given.group(options["subsample_key"])
    given.select(options["reference"], options["poi"] if of_candidates is None else None)
    whole = given if of_candidates is None else candidates.joined(given, options, of_candidates)
    sided = [a._settings.get("eta_gap") is not None for a in listed]
    if (subevents := options["subevents"]) is not None:
        if not any(sided):
            raise InputError("subevents= needs an accumulator with two sides: book eta_gap=0.")
        if not isinstance(subevents, tuple | list) or len(subevents) != 2:
            raise InputError("subevents must be a pair of track masks: subevents=(a, b).")
        if of_candidates is not None and not cuts:
            raise InputError(
                "subevents= holds masks of the tracks, which do not say on which side a candidate "
                'is. Give two cuts, as in subevents=("eta < -1", "eta > 0").'
            )
        subevents = [whole.passing(cut, "subevents") for cut in cuts] or [
            given.mask("subevents", mask) for mask in subevents
        ]
    readings = [
        Reading.of(a, whole, subevents if two else None)
        for a, two in zip(listed, sided, strict=True)
    ]
    known_gaps = {message for a in listed for message in a._uncalibrated()}
    skipped = add(readings, whole, threads)
    for message in dict.fromkeys(message for a in listed for message in a._uncalibrated()):
        if message not in known_gaps:
            warn(message, DataWarning)
    unaware = [
        a for a, count in zip(listed, skipped, strict=True) if count and not a._warned_of_skipped
    ]
    for accumulator in unaware:
        accumulator._warned_of_skipped = True
    if unaware:
        warn(
            f"{max(skipped)} tracks were skipped because they have no azimuth (pT = 0, or an angle "
            "that is not finite). Any more are counted in `skipped`, with no further warning.",
            DataWarning,
        )


class Reading(NamedTuple):
    """An accumulator, with all that it takes from some tracks. Nothing has been added yet."""

    accumulator: Accumulator
    request: Request
    track_values: list[Column]
    #: None stands for a multiplicity that is still to be counted.
    event_values: list[Column | None]

    @classmethod
    def of(
        cls, accumulator: Accumulator, tracks: Tracks, subevents: Sequence[Array] | None
    ) -> Reading:
        track_values = [
            axis_values(axis, tracks.per_particle(axis.name, "the axis of that name"))
            for axis in (accumulator.track_axes if accumulator._differential else ())
        ]
        event_values = []
        for axis in accumulator.event_axes:
            column = tracks.per_event(axis.name, "the event axis of that name")
            event_values.append(None if column is None else axis_values(axis, column))
        return cls(accumulator, accumulator._request(tracks, subevents), track_values, event_values)


def add(readings: Sequence[Reading], tracks: Tracks, threads: int = 1) -> list[int]:
    """Add the tracks to the accumulators. Return how many had no azimuth, for each of them."""
    from anisoflow.engine import filling  # Numba is slow to load, and results do not need it.
    from anisoflow.engine.block import Sorting

    tracks.close()
    tracks.require_finite_weights(any(reading.request.differential for reading in readings))
    present = (
        np.ones(len(tracks), bool) if tracks.missing_events is None else ~tracks.missing_events
    )
    skipped = {}
    with ExitStack() as locks:
        for accumulator in sorted((reading.accumulator for reading in readings), key=id):
            locks.enter_context(accumulator._lock)
        event_values = {id(r): _grow(r, tracks, present) for r in readings}
        for group in _groups(readings):
            first, settings = group[0], group[0].accumulator._settings
            events = FlatBins(first.accumulator.event_axes, event_values[id(first)])
            event_bin = present.astype(np.int32) - 1
            events.extend(slice(None), event_bin)
            lookup = (
                FlatBins(first.accumulator.track_axes, first.track_values)
                if first.request.differential
                else None
            )
            sorting = Sorting(
                event_bin,
                events.size,
                lookup,
                settings["subsamples"],
                settings["fixed_multiplicity"],
            )
            for accumulator, request, *_ in group:
                for name, sums in accumulator._sums.items():
                    view = cells_view(sums).T
                    request.cells[name] = view.reshape(math.prod(view.shape[:-1]), view.shape[-1])
                accumulator._interrupted = True
            counts = filling.fill(tracks, sorting, [reading.request for reading in group], threads)
            for reading, count in zip(group, counts, strict=True):
                reading.accumulator._interrupted, skipped[id(reading)] = False, count
    return [skipped[id(reading)] for reading in readings]


def _grow(reading: Reading, tracks: Tracks, present: Array) -> list[Column]:
    """Give the growing axes the bins that the tracks need. Return the event axes' values."""
    accumulator = reading.accumulator
    event_values = [
        axis_values(axis, Column(tracks.multiplicity)) if column is None else column
        for axis, column in zip(accumulator.event_axes, reading.event_values, strict=True)
    ]
    growing = {
        axis.name: grown(axis, column, present)
        for axis, column in zip(accumulator.event_axes, event_values, strict=True)
        if axis.traits.growth
    }
    for axis, column in zip(accumulator.track_axes, reading.track_values, strict=False):
        if axis.traits.growth:
            known = True if column.missing is None else ~column.missing
            growing[axis.name] = grown(axis, column, tracks.usable(tracks.poi) & known)
    if growing:
        accumulator._grow(growing)
    return event_values


def _groups(readings: Sequence[Reading]) -> list[list[Reading]]:
    """Gather those that sort events and particles alike. The first has any differential flow."""
    groups: list[list[Reading]] = []
    for reading in sorted(readings, key=lambda reading: not reading.request.differential):
        mine = reading.accumulator
        for group in groups:
            theirs = group[0].accumulator
            if (
                all(
                    mine._settings[k] == theirs._settings[k]
                    for k in ("subsamples", "fixed_multiplicity")
                )
                and mine.event_axes == theirs.event_axes
                and (not mine._differential or mine.track_axes == theirs.track_axes)
            ):
                group.append(reading)
                break
        else:
            groups.append([reading])
    return groups


def _cores() -> int:
    """Count the cores that this process may use, which on a batch node is not all of them."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
