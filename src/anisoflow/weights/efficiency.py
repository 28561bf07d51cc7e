"""Weights that undo the loss of tracks: one over the efficiency."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.expressions.parse import canonical
from anisoflow.toml_table import NUMBER, TEXT, TEXTS, Table
from anisoflow.weights.columns import weigh
from anisoflow.weights.lookup import Lookup
from anisoflow.weights.maps import Correction, lookup_of, read_histogram
from anisoflow.weights.selected import Selected
from anisoflow.weights.tally import Tally

_KEYS = (
    "expression",
    "histogram",
    "correction",
    "file",
    "axes",
    "fixed",
    "holds",
    "outside",
    "empty",
)


@dataclass(frozen=True)
class Efficiency:
    """A map over ``expressions`` or, with no map, the one expression itself."""

    map: Lookup | Correction | None
    expressions: tuple[str, ...]
    holds: str
    outside: str
    empty: str

    @classmethod
    def from_table(cls, table: Table, directory: Path) -> Efficiency:
        table.allow(_KEYS)
        kind = table.one_of("expression", "histogram", "correction")
        name, rules = table.get(kind, TEXT), _rules(table)
        if kind == "expression":
            table.refuse("file", "axes", "fixed", "outside", beside="an expression")
            return cls(None, (canonical(table, kind, name),), *rules)

        path = table.file("file", directory)
        axes = tuple(canonical(table, "axes", text) for text in table.get("axes", TEXTS, ()))
        found: Lookup | Correction
        if kind == "histogram":
            table.refuse("fixed", beside="a histogram")
            found = read_histogram(path, name)
            wanted = list("xyz"[: len(found.axes)])
            titles = [axis.label for axis in found.axes]
        else:
            table.refuse("outside", beside="a correction, which has its own flow rule")
            fixed = table.table("fixed")
            constants = {key: fixed.get(key, TEXT | NUMBER) for key in fixed.values}
            found = Correction.read(path, name, constants)
            wanted = titles = found.inputs
        if len(axes) != len(wanted) or not axes:
            raise table.mistake(
                "axes",
                f"must list a column or expression for each of {name}'s {', '.join(wanted)}.",
            )
        _check_order(axes, titles, name)
        return cls(found, axes, *rules)

    @property
    def settings(self) -> dict[str, Any]:
        rules = {"holds": self.holds, "empty": self.empty}
        if self.map is None:
            return {"expression": self.expressions[0], **rules}
        if isinstance(self.map, Lookup):
            rules["outside"] = self.outside
        return {"map": self.map.digest(), "axes": list(self.expressions), **rules}

    def __call__(self, columns: Selected, tally: Tally) -> NDArray[np.float64]:
        """Return each track's weight, which is 0 for a track that is left out."""
        if self.map is None:
            values, ruled = columns.numbers(self.expressions[0]), np.zeros(columns.size, bool)
        elif isinstance(self.map, Correction):
            values, outside = self.map.at(columns, self.expressions)
            tally["outside_correction"] += int(outside.sum())
            ruled = np.zeros(columns.size, bool)
        else:
            values, outside = self.map.at(columns, self.expressions)
            self._count("outside", outside, columns, tally)
            ruled = np.zeros(columns.size, bool) if self.outside == "nearest" else outside

        empty = ~ruled & ~(np.isfinite(values) & (values > 0))
        self._count("empty", empty, columns, tally)
        weight = values.copy() if self.map is None else values
        weight[ruled | empty] = 1
        if self.holds == "efficiency":
            tally["above_one"] += int(np.count_nonzero(weight > 1))
            np.reciprocal(weight, out=weight)
        for rule, tracks in ((self.outside, ruled), (self.empty, empty)):
            if rule == "drop":
                weight[tracks] = 0
        return weight

    def _count(self, case: str, tracks: NDArray[np.bool_], columns: Selected, tally: Tally) -> None:
        rule = getattr(self, case)
        if rule != "error":
            tally[f"{case}_{rule}"] += int(np.count_nonzero(tracks))
        elif tracks.any():
            first = np.argmax(tracks)
            track = ", ".join(f"{name} = {columns[name][first]}" for name in self.expressions)
            fault = "is outside the efficiency map" if case == "outside" else "has no efficiency"
            raise InputError(
                f"A track with {track} {fault}, and {case} is 'error'. "
                f"Cut such tracks away, or choose another rule for {case}."
            )


def _check_order(axes: Sequence[str], titles: Sequence[str], name: str) -> None:
    """Warn if the map names its axes, and the same names were listed in another order."""
    words = [re.sub(r"[\[(].*|var(?=phi)|[^a-z]", "", title.lower()) for title in titles]
    if any(
        text != word and text in words and word in axes
        for text, word in zip(axes, words, strict=True)
    ):
        warn(
            f"[weights.efficiency] axes lists {', '.join(axes)}, but the axes of {name} are "
            f"{', '.join(titles)}. They are matched by position: list them in that order.",
            DataWarning,
        )


def _rules(table: Table) -> tuple[str, str, str]:
    if "holds" not in table:
        raise table.mistake("holds", 'must say what the numbers are: "efficiency" or "weight".')
    return (
        table.choice("holds", ("efficiency", "weight")),
        table.choice("outside", ("nearest", "one", "drop", "error"), "nearest"),
        table.choice("empty", ("drop", "one", "error"), "drop"),
    )


def efficiency_weight(
    histogram: Any, *values: Any, holds: str, outside: str = "nearest", empty: str = "drop"
) -> ak.Array:
    """Look up each track's ``weight``, w = 1 / efficiency, in a histogram.

    Use it where the detector loses more tracks of some kinds than of others, and a simulation has
    measured how many. An azimuth is brought into the range of an axis that is named ``phi`` or
    spans 2 pi. A :class:`~anisoflow.DataWarning`
    counts the tracks to which ``outside`` or ``empty`` applied.

    Parameters
    ----------
    histogram
        From hist or boost-histogram, or a TH1, TH2, TH3 or TEfficiency from uproot.
    *values
        One array for each axis, in order: per track, or per event.
    holds : {"efficiency", "weight"}
        What the bins contain.
    outside : {"nearest", "one", "drop", "error"}
        For a track outside the axes: the nearest bin, weight 1, weight 0, or an error.
        Flow bins are never used.
    empty : {"drop", "one", "error"}
        For a track whose bin is zero, negative, infinite or NaN.

    Returns
    -------
    awkward.Array
        Events x tracks.

    Examples
    --------
    >>> import hist
    >>> efficiency = hist.Hist.new.Var([0, 1, 5], name="pt").Double()
    >>> efficiency[...] = [0.5, 0.8]
    >>> efficiency_weight(efficiency, [[0.3, 2.0], [4.0]], holds="efficiency").tolist()
    [[2.0, 1.25], [1.25]]
    """
    rules = _rules(Table("", {"holds": holds, "outside": outside, "empty": empty}))
    lookup = lookup_of(histogram, "The first argument of efficiency_weight")
    if len(values) != len(lookup.axes):
        raise InputError(
            f"The efficiency map has {len(lookup.axes)} axes, but {len(values)} arrays were "
            "given. Pass one for each axis."
        )
    names = tuple(f"axis {index}" for index in range(len(values)))
    return weigh(Efficiency(lookup, names, *rules), None, dict(zip(names, values, strict=True)))
