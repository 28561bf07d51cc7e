"""Flat columns of the selected tracks, and the way back to events x tracks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError, suggestion
from anisoflow.read.chunk import jagged
from anisoflow.read.expressions.evaluate import evaluate
from anisoflow.read.standard import STANDARD, derivations
from anisoflow.read.values import Values, offsets_of

Evaluate = Callable[[str], Any]


class Columns:
    """The value of any expression on each selected track, as one flat array.

    ``evaluate`` may give one value per track, one per event, or a single one.
    """

    def __init__(self, evaluate: Evaluate, selected: ak.Array) -> None:
        self._evaluate = evaluate
        self._counts = _track_counts(selected)
        chosen = _flattened(selected)
        chosen = chosen if chosen.dtype == bool else chosen == 1
        self._total, self.size = len(chosen), int(np.count_nonzero(chosen))
        # Positions are several times quicker to pick by than a mask.
        self._selected = slice(None) if self.size == self._total else np.flatnonzero(chosen)
        self._known: dict[str, NDArray[Any]] = {}

    def __getitem__(self, expression: str) -> NDArray[Any]:
        if expression not in self._known:
            self._known[expression] = self._per_track(expression)[self._selected]
        return self._known[expression]

    @cached_property
    def azimuth(self) -> NDArray[Any] | None:
        """The tracks' angles in radians, if they are known."""
        try:
            return self["phi"]
        except KeyError:
            return None

    def numbers(self, expression: str) -> NDArray[np.float64]:
        """Return a column that must be numerical, in double precision."""
        column = self[expression]
        if column.dtype.kind not in "biuf":
            raise InputError(f"A weight needs numbers, but {expression!r} gives text.")
        return column.astype(np.float64, copy=False)

    def unflatten(self, values: NDArray[Any]) -> ak.Array:
        """Shape one value per selected track as events x tracks, with 1 on the other tracks."""
        every = values
        if self.size < self._total:
            every = np.ones(self._total, values.dtype)
            every[self._selected] = values
        return jagged(every, offsets_of(self._counts))

    def _per_track(self, expression: str) -> NDArray[Any]:
        value = self._evaluate(expression)
        if np.isscalar(value) or getattr(value, "ndim", 1) == 0:
            return np.full(self._total, value)
        value = ak.Array(value)
        if value.ndim == 1 and len(value) == len(self._counts):
            return np.repeat(_to_numpy(value), self._counts)
        if value.ndim == 2 and np.array_equal(_track_counts(value), self._counts):
            return _flattened(value)
        raise InputError(
            f"A weight needs {expression!r}, which has neither one value per track "
            "nor one per event. Take it from the same tracks as the other values."
        )


def columns_of(tracks: Any, given: Mapping[str, Any], names: Iterable[str]) -> Columns:
    """Take each of ``names`` as ``fill`` does: from a keyword, else from the tracks."""
    names = list(names)
    for name in given:
        if name not in names:
            raise InputError(
                f"This weight does not depend on {name!r}, but on {', '.join(names) or 'nothing'}."
                + suggestion(name, names)
            )
    values = {name: given[name] if name in given else _field(tracks, name) for name in names}
    for value in (tracks, *values.values()):
        if value is not None and not np.isscalar(value) and (array := ak.Array(value)).ndim == 2:
            counts = _track_counts(array)
            return Columns(values.__getitem__, ak.unflatten(np.ones(counts.sum(), bool), counts))
    raise InputError("A weight needs at least one array shaped events x tracks.")


def _field(tracks: Any, name: str) -> Any:
    try:
        return tracks[name] if name in tracks.fields else getattr(tracks, name)
    except AttributeError:
        formulas = derivations(set(STANDARD).intersection(getattr(tracks, "fields", ())))
        if name in formulas:
            flat = evaluate(formulas[name], lambda n: Values(_flattened(_field(tracks, n.name))))
            return jagged(flat.data, offsets_of(_track_counts(tracks)))
        need = " (a rapidity needs a mass or an energy)" if name == "rapidity" else ""
        raise InputError(
            f"This weight depends on {name!r}, which the tracks do not have{need}. "
            f"Pass it as {name}=."
        ) from None


def _track_counts(array: ak.Array) -> NDArray[np.int64]:
    if isinstance(array.layout, ak.contents.ListOffsetArray):  # Awkward's way takes a millisecond.
        return np.diff(np.asarray(array.layout.offsets)).astype(np.int64, copy=False)
    return ak.to_numpy(ak.fill_none(ak.num(array, axis=1), 0))


def _flattened(array: ak.Array) -> NDArray[Any]:
    layout = array.layout
    if isinstance(layout, ak.contents.ListOffsetArray) and layout.content.is_numpy:
        return np.asarray(layout.content.data)[layout.offsets[0] : layout.offsets[-1]]
    return _to_numpy(ak.flatten(array))


def _to_numpy(flat: ak.Array) -> NDArray[Any]:
    values = ak.to_numpy(flat, allow_missing=True)
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if values.dtype.kind == "U":
        return values.filled("")
    return np.ma.filled(values.astype(float), np.nan)
