"""The columns that weights depend on, for the selected tracks alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError

#: Gives an expression's value for every track, or raises KeyError.
PerTrack = Callable[[str], NDArray[Any]]


class Selected:
    """Picks each expression's values once, so that tracks that were cut are never looked up."""

    def __init__(self, per_track: PerTrack, mask: NDArray[np.bool_]) -> None:
        self._per_track, self._total = per_track, len(mask)
        self.size = int(np.count_nonzero(mask))
        # Positions are several times quicker to pick by than a mask.
        self._positions = slice(None) if self.size == self._total else np.flatnonzero(mask)
        self._known: dict[str, NDArray[Any]] = {}

    def __getitem__(self, expression: str) -> NDArray[Any]:
        if expression not in self._known:
            self._known[expression] = self._per_track(expression)[self._positions]
        return self._known[expression]

    def numbers(self, expression: str) -> NDArray[np.float64]:
        """Return a column that must be numerical, in double precision."""
        column = self[expression]
        if column.dtype.kind not in "biuf":
            raise InputError(f"A weight needs numbers, but {expression!r} gives text.")
        return column.astype(np.float64, copy=False)

    @cached_property
    def azimuth(self) -> NDArray[Any] | None:
        """The tracks' angles in radians, if they are known."""
        try:
            return self["phi"]
        except KeyError:
            return None

    def on_every_track(self, values: NDArray[Any]) -> NDArray[Any]:
        """Spread one value for each selected track over all of them, with 1 on the others."""
        if self.size == self._total:
            return values
        every = np.ones(self._total, values.dtype)
        every[self._positions] = values
        return every
