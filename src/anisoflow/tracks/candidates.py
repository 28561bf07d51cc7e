"""Particles of interest from a second collection, as further rows of the tracks' events."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from anisoflow.errors import InputError
from anisoflow.tracks.flat import Array, Azimuth, Column, Tracks, as_floats


class WithCandidates(Tracks):
    """Each event's tracks, which are its reference, and then its candidates, which are of interest.

    ``daughters`` has a column of the candidates for each daughter, by the name to use in an error.
    A daughter is a row of the event's tracks, or is negative or None where there is none.
    """

    _roles: Collection[bool] = (False, True)

    def __init__(
        self, tracks: Tracks, candidates: Tracks, daughters: Sequence[tuple[str, Column]] = ()
    ) -> None:
        if len(candidates) != len(tracks):
            raise InputError(
                f"There are candidates for {len(candidates)} events, but tracks for {len(tracks)}. "
                "Select the same events in both."
            )
        self.tracks, self._candidates = tracks, candidates
        self.offsets = tracks.offsets + candidates.offsets
        counts = np.diff(candidates.offsets)
        self._rows = np.repeat(tracks.offsets[1:], counts) + np.arange(candidates.offsets[-1])
        self._is_track = np.ones(self.offsets[-1], bool)
        self._is_track[self._rows] = False

        own = tracks.azimuth
        first, second = _azimuth_as(candidates.azimuth, own)
        self.azimuth = Azimuth(
            as_floats(self.joined(own.first, first)),
            None if own.second is None else as_floats(self.joined(own.second, second)),
            own.cartesian,
        )
        weights = tracks.weight, candidates.weight
        if any(weight is not None for weight in weights):
            self.weight = as_floats(self.joined(*(1 if w is None else w for w in weights)))
        self.flow_weight = {n: as_floats(self.joined(f, 1)) for n, f in tracks.flow_weight.items()}
        self.event_weight, self.subsample_key = tracks.event_weight, tracks.subsample_key
        self.inherited_key, self.key_used = tracks.inherited_key, tracks.key_used
        self.close()
        self.daughters = self._table_of(daughters) if daughters else None

    def joined(self, of_tracks: Array | int, of_candidates: Array | int) -> Array:
        """Return one column from those of the two collections."""
        values = np.empty(len(self._is_track), np.result_type(of_tracks, of_candidates))
        values[self._is_track], values[self._rows] = of_tracks, of_candidates
        return values

    def with_parents(self, of_tracks: Array) -> Array:
        """Extend a mask of the tracks to the candidates that have a daughter in it."""
        mask = self.joined(of_tracks, False)
        if self.daughters is not None:
            first = np.repeat(self.offsets[:-1], np.diff(self.offsets))[:, None]
            mask |= (mask[first + self.daughters] & (self.daughters >= 0)).any(axis=1)
        return mask

    def for_roles(self, of_interest: Collection[bool]) -> Tracks:
        narrowed = copy.copy(self)
        narrowed._roles = of_interest
        return narrowed

    def _from_both(self, ask: Callable[[Tracks], Array]) -> Array:
        of_tracks = ask(self.tracks) if False in self._roles else False
        with among_candidates():
            return self.joined(of_tracks, ask(self._candidates) if True in self._roles else False)

    def per_particle(self, name: str, purpose: str) -> Column:
        with among_candidates():
            values, missing, labels = self._candidates.per_track(name, purpose)
        missing = None if missing is None else self.joined(False, missing)
        return Column(self.joined(False, values), missing, labels)

    def per_track(self, name: str, purpose: str) -> Column:
        return Column(self.numbers(name, purpose))

    def numbers(self, name: str, purpose: str) -> Array:
        return as_floats(self._from_both(lambda each: each.numbers(name, purpose)))

    def passing(self, cut: str, purpose: str) -> Array:
        return self._from_both(lambda each: each.passing(cut, purpose))

    def per_event(self, name: str, purpose: str) -> Column | None:
        return self.tracks.per_event(name, purpose)

    def per_channel(self, expression: str, purpose: str) -> tuple[Array, Array]:
        return self.tracks.per_channel(expression, purpose)

    def close(self) -> None:
        tracks, candidates = self.tracks, self._candidates
        tracks.close()
        candidates.close()
        self.missing_events = tracks.missing_events
        chosen = np.ones(len(self._rows), bool) if candidates.poi is None else candidates.poi
        if self.missing_events is not None:
            chosen = chosen & np.repeat(~self.missing_events, np.diff(candidates.offsets))
        self.reference = self.joined(True if tracks.reference is None else tracks.reference, False)
        self.poi = self.joined(False, chosen)

    def _table_of(self, daughters: Sequence[tuple[str, Column]]) -> Array:
        """Return the daughters as [row, daughter], with each of them once."""
        assert self.poi is not None
        event = np.repeat(np.arange(len(self)), np.diff(self._candidates.offsets))
        chosen = self._candidates.usable(self.poi[self._rows])
        table = np.full((len(self.poi), len(daughters)), -1, np.int32)
        for i, (name, column) in enumerate(daughters):
            rows = checked_rows(name, column, chosen, np.diff(self.tracks.offsets)[event], event)
            twice = (table[self._rows, :i] == rows[:, None]).any(axis=1)
            table[self._rows, i] = np.where(twice, -1, rows)
        return table


@contextmanager
def among_candidates() -> Iterator[None]:
    """Say that an error, in whose words they are tracks, is about the candidates."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Among the candidates: {error}") from None


def checked_rows(name: str, column: Column, chosen: Array, tracks: Array, event: Array) -> Array:
    """Return each chosen candidate's daughter, which is one of so many ``tracks``, or else -1."""
    if column.labels is not None or column.values.dtype.kind == "b":
        raise InputError(f"{name} must hold whole numbers: rows of the event's tracks.")
    known = chosen if column.missing is None else chosen & ~column.missing
    rows = np.where(known, column.values.astype(float), -1).clip(-1)
    if (bad := np.flatnonzero((rows >= tracks) | (rows != np.rint(rows)))).size:
        raise InputError(
            f"{name} is {column.values[bad[0]]} in event {event[bad[0]]}, which has "
            f"{tracks[bad[0]]} tracks. A daughter is a row of the event's tracks, counted from 0 "
            "and before any cut, or -1 for none."
        )
    return rows.astype(np.int64)


def _azimuth_as(azimuth: Azimuth, model: Azimuth) -> tuple[Array, Array | int]:
    """Return the directions as ``model`` stores its own, which must stay as they are."""
    if azimuth.cartesian and model.cartesian:
        return azimuth.first, 1 if azimuth.second is None else azimuth.second
    angle = np.where(azimuth.exists(), azimuth.angles(), np.nan)
    return (
        (np.cos(angle, dtype=float), np.sin(angle, dtype=float)) if model.cartesian else (angle, 1)
    )
