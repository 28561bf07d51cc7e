"""Whole events as flat columns: the one form in which tracks reach the engine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError

Array = NDArray[Any]


def as_floats(values: Array, *, single: bool = True) -> Array:
    """Return contiguous, read-only doubles; ``single`` lets float32 stay as it is.

    Numba compiles a kernel anew for each type of array that it meets, writable or not.
    """
    kind = np.float32 if single and values.dtype == np.float32 else np.float64
    view = np.ascontiguousarray(values, dtype=kind).view()
    view.flags.writeable = False
    return view


def both(a: Array | None, b: Array | None) -> Array | None:
    """Combine two masks, of which None selects everything."""
    return b if a is None else a if b is None else a & b


class Column(NamedTuple):
    """Flat values. Text is held as indices into ``labels``."""

    values: Array
    missing: Array | None = None
    labels: list[str] | None = None

    @classmethod
    def of(cls, values: Array, missing: Array | None = None) -> Column:
        """Take numbers or text."""
        if values.dtype.kind not in "US":
            return cls(values, missing)
        labels, indices = np.unique(values, return_inverse=True)
        return cls(indices, missing, labels.astype(str).tolist())

    def take(self, index: Array) -> Column:
        missing = None if self.missing is None else self.missing[index]
        return Column(self.values[index], missing, self.labels)

    def numbers(self, name: str, *, single: bool = True) -> Array:
        """Return floats for the kernels, with NaN for None."""
        if self.labels is not None:
            raise InputError(f"{name} holds text. Pass numbers.")
        values = as_floats(self.values, single=single)
        return values if self.missing is None else as_floats(np.where(self.missing, np.nan, values))

    def mask(self, name: str) -> Array:
        """Return booleans, with False for None."""
        mask = self.values.astype(bool, copy=False)
        if mask is not self.values:
            known = True if self.missing is None else ~self.missing
            if self.labels is not None or ((mask != self.values) & known).any():
                raise InputError(
                    f"{name} must be true or false for each track, such as tracks.pt > 0.2, "
                    f"but it holds other {self.values.dtype} values."
                )
        return mask if self.missing is None else mask & ~self.missing


class Azimuth(NamedTuple):
    """The tracks' directions as they are stored: ``phi`` and any pT, or else px and py."""

    first: Array
    second: Array | None
    cartesian: bool

    def of(self, tracks: slice | Array) -> Azimuth:
        second = None if self.second is None else self.second[tracks]
        return Azimuth(self.first[tracks], second, self.cartesian)

    def angles(self) -> Array:
        """Return phi: as it is stored, or else in double precision."""
        if self.cartesian and self.second is not None:
            return np.arctan2(self.second, self.first, dtype=float)
        return self.first

    def exists(self) -> Array:
        """Tell which tracks have one. pT = 0 has none, whatever its phi says."""
        found = np.isfinite(self.first)
        if self.second is not None and self.cartesian:
            found &= np.isfinite(self.second) & ((self.first != 0) | (self.second != 0))
        elif self.second is not None:
            found &= self.second != 0
        return found


class Tracks(ABC):
    """The tracks of event ``e`` are ``offsets[e]:offsets[e + 1]`` of every column.

    A front door says where the columns come from. A mask that is None selects every track, and a
    weight that is None is 1.
    """

    offsets: Array
    azimuth: Azimuth
    reference: Array | None = None
    poi: Array | None = None
    weight: Array | None = None
    flow_weight: Mapping[int, Array] = {}
    event_weight: Array | None = None
    #: Numbers, equal for the events that must stay in one subsample.
    subsample_key: Array | None = None
    #: The bits that chose each event's subsample in another fill; 0 where it takes its own.
    inherited_key: Array | None = None
    #: If it is an array of zeros, a fill leaves its own such bits there.
    key_used: Array | None = None
    #: The events to leave out, since an input has None for them.
    missing_events: Array | None = None
    #: The rows of its own event to leave out of a particle's reference, as [track, daughter].
    daughters: Array | None = None

    @abstractmethod
    def per_track(self, name: str, purpose: str) -> Column:
        """Return an axis's values, or another quantity that ``purpose`` needs, for each track."""

    def per_particle(self, name: str, purpose: str) -> Column:
        """The same, where only the values of the particles of interest will be used."""
        return self.per_track(name, purpose)

    @abstractmethod
    def per_event(self, name: str, purpose: str) -> Column | None:
        """The same for each event. None stands for the number of reference tracks."""

    def per_channel(self, expression: str, purpose: str) -> tuple[Array, Array]:
        """Return the length of each event's list, which need not be its tracks', and the values."""
        raise NotImplementedError

    @cached_property
    def derived(self) -> dict[Any, Any]:
        """What has been worked out from these events, for whoever needs it next."""
        return {}

    @abstractmethod
    def numbers(self, name: str, purpose: str) -> Array:
        """Return a column as floats, whatever an axis of that name is filled with."""

    @abstractmethod
    def passing(self, cut: str, purpose: str) -> Array:
        """Return which tracks pass a cut."""

    def for_roles(self, of_interest: Collection[bool]) -> Tracks:
        """Return the same rows, whose ``numbers`` and cuts need be right only for these roles."""
        return self

    def close(self) -> None:  # noqa: B027
        """Settle the masks, now that every column has been asked for."""

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def event_of(self, track: int) -> int:
        """Return the event that holds this track."""
        return int(np.searchsorted(self.offsets, track, side="right")) - 1

    @cached_property
    def _has_azimuth(self) -> Array:
        return self.azimuth.exists()

    def usable(self, mask: Array | None) -> Array:
        """Return the tracks of a mask that have an azimuth."""
        return self._has_azimuth if mask is None else mask & self._has_azimuth

    @cached_property
    def multiplicity(self) -> Array:
        """The number of reference tracks in each event."""
        counts, filled = np.zeros(len(self), np.int64), np.diff(self.offsets) > 0
        chosen = self.usable(self.reference).view(np.uint8)
        counts[filled] = np.add.reduceat(chosen, self.offsets[:-1][filled], dtype=np.uint32)
        return counts

    def require_finite(self, name: str, values: Array, masks: Sequence[Array | None]) -> None:
        """Raise if a value that would be used is NaN, None or infinite."""
        with np.errstate(all="ignore"):
            if np.isfinite(values.sum()):
                return
        selected = np.logical_or.reduce([self.usable(mask) for mask in masks])
        if (bad := np.flatnonzero(selected & ~np.isfinite(values))).size:
            raise InputError(
                f"{name} is {values[bad[0]]} on a selected track in event "
                f"{self.event_of(bad[0])}. Mend those values, or cut those tracks."
            )

    def require_finite_weights(self, differential: bool) -> None:
        """Raise if a weight or a key that would be used is NaN, None or infinite."""
        if self.weight is not None:
            self.require_finite(
                "weight", self.weight, [self.reference, self.poi][: 1 + differential]
            )
        for values in self.flow_weight.values():
            self.require_finite("flow_weight", values, [self.reference])
        for name in ("event_weight", "subsample_key"):
            if (values := getattr(self, name)) is None:
                continue
            present = True if self.missing_events is None else ~self.missing_events
            if name == "subsample_key":
                present &= np.diff(self.offsets) > 0
            if (bad := np.flatnonzero(~np.isfinite(values) & present)).size:
                raise InputError(
                    f"{name} is {values[bad[0]]} in event {bad[0]}. Mend it, or cut that event."
                )
