"""Histograms of sums: their shape, adding them, and packing them for a pickle."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import boost_histogram as bh
import hist
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError
from anisoflow.store.axes import (
    Axis,
    axis_difference,
    axis_from_json,
    axis_to_json,
    axis_union,
    bin_keys,
    grows,
)

Sums = hist.Hist[Any]
#: Ends the name of sums that release 0.1 did not have. Jobs merge with or without them.
OPTIONAL = "_survey"


class SumsShape(NamedTuple):
    """A histogram without its contents: its axes, and its doubles per bin (None for ``Double``)."""

    axes: tuple[Axis, ...]
    cells: int | None

    @classmethod
    def of(cls, sums: Sums) -> SumsShape:
        # Asking the view is quicker than asking for the storage's type, and every fill asks.
        view = sums.view(flow=True)
        if view.dtype != np.float64:
            raise TypeError(f"Sums need MultiCell or Double storage, not {sums.storage_type}.")
        return cls(tuple(sums.axes), view.shape[0] if view.ndim > sums.ndim else None)

    @classmethod
    def from_json(cls, described: dict[str, Any]) -> SumsShape:
        return cls(tuple(map(axis_from_json, described["axes"])), described["cells"])

    def to_json(self) -> dict[str, Any]:
        return {"axes": [axis_to_json(axis) for axis in self.axes], "cells": self.cells}

    def storage(self) -> bh.storage.Storage:
        return bh.storage.Double() if self.cells is None else bh.storage.MultiCell(self.cells)

    def empty(self) -> Sums:
        return hist.Hist(*map(copy.copy, self.axes), storage=self.storage())

    def union(self, other: SumsShape) -> SumsShape:
        return SumsShape(tuple(map(axis_union, self.axes, other.axes)), self.cells)

    def unshared_steps(self, other: SumsShape) -> NDArray[np.float64] | None:
        """For cut flows of the same cuts in another order, what to add to their sum; else None.

        It is NaN at each step by which the two have not applied the same cuts, and 0 elsewhere.
        """
        if any(
            x.cells or [getattr(axis, "name", "") for axis in x.axes] != ["cut"]
            for x in (self, other)
        ):
            return None
        a, b = list(self.axes[0]), list(other.axes[0])
        if a == b or sorted(a) != sorted(b):
            return None
        return np.array(
            [0 if set(a[: n + 1]) == set(b[: n + 1]) else np.nan for n in range(len(a))]
        )

    def difference(self, other: SumsShape) -> str | None:
        if self.unshared_steps(other) is not None:
            return None
        if difference := axis_difference(self.axes, other.axes):
            return difference
        if self.cells != other.cells:
            return f"a bin holds {self.cells or 1} sums in one and {other.cells or 1} in the other"
        return None


def shapes_difference(a: Mapping[str, SumsShape], b: Mapping[str, SumsShape]) -> str | None:
    """Say why two sets of named sums cannot be added. Return None if they can."""
    if lone := sorted(name for name in a.keys() ^ b.keys() if not name.endswith(OPTIONAL)):
        return f"only one holds the sums {', '.join(lone)}"
    return next(filter(None, (a[name].difference(b[name]) for name in a if name in b)), None)


def cells_view(sums: Sums) -> NDArray[np.float64]:
    """Return the contents as (cell, *axes), with flow bins. The first index runs fastest."""
    view = np.asarray(sums.view(flow=True))
    return view if view.ndim > sums.ndim else view[np.newaxis]


def _positions(axes: Sequence[Axis], within: Sequence[Axis]) -> tuple[Any, ...]:
    """Return the index into a view on the axes ``within`` that picks the bins of ``axes``."""
    picks: list[Sequence[int]] = []
    for axis, wider in zip(axes, within, strict=True):
        if grows(axis):
            position = {key: index for index, key in enumerate(bin_keys(wider))}
            picks.append([position[key] for key in bin_keys(axis)])
        else:
            picks.append(range(axis.extent))
    if all(list(pick) == list(range(len(pick))) for pick in picks):
        return (slice(None), *(slice(len(pick)) for pick in picks))
    return (slice(None), *np.ix_(*picks))


def widen(sums: Sums, other: SumsShape) -> None:
    """Give the growing axes of ``sums`` every bin that those of ``other`` have, in place."""
    old = SumsShape.of(sums)
    new = old.union(other)
    if all(a is b for a, b in zip(old.axes, new.axes, strict=True)):
        return
    contents, attributes = cells_view(sums).copy(order="F"), dict(vars(sums))
    # boost-histogram's own += cannot join growing regular axes, so build the histogram anew.
    type(sums).__init__(sums, *new.axes, storage=new.storage())
    vars(sums).update(attributes)
    if contents.size:
        cells_view(sums)[_positions(old.axes, new.axes)] = contents


def add_sums(a: Sums, b: Sums) -> Sums:
    """Add ``b`` into ``a`` and return ``a``. Growing axes gain the bins that they lack."""
    shape = SumsShape.of(b)
    if difference := SumsShape.of(a).difference(shape):
        raise InputError(f"Cannot add these sums: {difference}.")
    widen(a, shape)
    if (contents := cells_view(b)).size:
        cells_view(a)[_positions(shape.axes, a.axes)] += contents
    if (unknown := shape.unshared_steps(SumsShape.of(a))) is not None:
        cells_view(a)[0] += unknown
    return a


def _rows(sums: Sums) -> NDArray[np.float64]:
    """Return a view of the contents with one row for each bin."""
    view = cells_view(sums)
    return view.T.reshape(int(np.prod(view.shape[1:])), view.shape[0])


def pack(sums: Sums) -> dict[str, Any]:
    """Return the axes and the bins that are not empty, for a pickle."""
    shape, rows = SumsShape.of(sums), _rows(sums)
    filled = np.flatnonzero(rows.any(axis=1))
    return {
        "axes": [copy.copy(axis) for axis in shape.axes],
        "cells": shape.cells,
        "bins": filled.astype(np.min_scalar_type(len(rows))),
        "contents": rows[filled],
    }


def unpack(packed: dict[str, Any]) -> Sums:
    """Rebuild the histogram that :func:`pack` packed."""
    sums = SumsShape(tuple(packed["axes"]), packed["cells"]).empty()
    _rows(sums)[packed["bins"]] = packed["contents"]
    return sums
