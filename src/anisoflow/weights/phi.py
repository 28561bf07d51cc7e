"""Weights that flatten the azimuthal distribution, made in a first pass and applied in a second."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import awkward as ak
import hist
import numpy as np
from numpy.typing import NDArray

from anisoflow.engine.axes import count_into, grown, is_one_turn, wrapped
from anisoflow.errors import AcceptanceWarning, DataWarning, InputError, warn
from anisoflow.read.expressions.parse import canonical
from anisoflow.store.sums import SumsShape, widen
from anisoflow.toml_table import INTEGER, INTEGERS, NUMBER, NUMBERS, TEXTS, Table, list_of
from anisoflow.tracks.flat import Column
from anisoflow.weights.columns import weigh
from anisoflow.weights.lookup import Lookup
from anisoflow.weights.result_file import first_pass_result
from anisoflow.weights.selected import Selected
from anisoflow.weights.tally import Tally

# A bin that would need more than this is a hole.
MAX_WEIGHT = 5.0
# With fewer tracks a bin than this, weights are mostly noise and chance gaps look like holes.
MIN_TRACKS = 30
MAX_BINS = 10_000_000
MAX_GROWN_BINS = 50_000_000

#: For the names of ``by`` that are no whole numbers: the width of a bin, and the largest size.
_STEPS = {"eta": (0.2, 8), "vertex_z": (2, 200)}

_RANGE = list_of(NUMBER, "two numbers, such as [-10, 10]", length=2)


@dataclass(frozen=True)
class PhiWeights:
    """The axes of the distribution to count, phi last, and the weights once there are any."""

    axes: tuple[Any, ...]
    weights: Lookup | None

    @classmethod
    def from_table(cls, table: Table, directory: Path) -> PhiWeights:
        table.allow(("bins", "by", "axes", "file"))
        axes = _axes(table)
        if "file" not in table:
            return cls(axes, None)
        path = table.file("file", directory)
        counts = first_pass_result(
            path, ["phi_counts"], "Make it in a first pass, with [weights.phi] but no file."
        )
        made = cls.from_counts(counts)
        wanted, found = (dict(_binning(own[:-1])) for own in (axes, made.axes))
        wanted |= {a.name: found[a.name] for a in axes if a.traits.growth and a.name in found}
        if ("bins" in table and _binning(axes[-1:]) != _binning(made.axes[-1:])) or (
            ("axes" in table or "by" in table) and wanted != found
        ):
            raise InputError(
                f"[weights.phi] has other bins or axes than the first pass in {path}. "
                "Remove them to use the file's, or repeat the first pass."
            )
        return made

    @classmethod
    def from_counts(cls, counts: Any) -> PhiWeights:
        names = [getattr(axis, "name", "") for axis in getattr(counts, "axes", ())]
        if "phi" not in names or not all(names):
            raise InputError("Phi weights need a histogram with named axes, one of them 'phi'.")
        counts = counts.project(*(name for name in names if name != "phi"), "phi")
        counts = _grown_up(counts)
        widths = counts.axes[-1].widths
        if not np.allclose(widths * len(widths), 2 * np.pi, rtol=1e-3):
            raise InputError(
                "Phi weights need equal bins of phi that span one full turn, 2 pi, in radians."
            )
        if not np.all(np.isfinite(counts.values()) & (counts.values() >= 0)):
            raise InputError("Phi weights need counts, but some bins are negative or not finite.")
        in_phi = counts.project("phi")
        if in_phi.values().sum() < 0.99 * in_phi.values(flow=True).sum():
            start = counts.axes[-1].edges[0]
            raise InputError(
                "Many tracks were counted outside the axis of phi, so the weights would be wrong. "
                f"Fill it in its own range: {start:.6g} + (phi - {start:.6g}) % (2 * pi)."
            )
        weights, _ = _flattening(counts.values())
        return cls(tuple(counts.axes), Lookup(tuple(counts.axes), weights))

    @property
    def expressions(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def settings(self) -> dict[str, Any]:
        applied = {} if self.weights is None else {"map": self.weights.digest()}
        return {"bins": self.axes[-1].size, "axes": dict(_binning(self.axes[:-1])), **applied}

    def empty_counts(self) -> hist.Hist[Any]:
        return hist.Hist(
            *map(copy.copy, self.axes), name="phi_counts", label="Tracks", metadata=None
        )

    def count(self, counts: hist.Hist[Any], columns: Selected, weight: NDArray[np.float64]) -> None:
        """Count tracks with their efficiency weights, so that no loss is corrected twice."""
        coordinates = self._coordinates(columns)
        chosen = _grow(counts, coordinates)
        for position, axis in enumerate(self.axes):
            if isinstance(axis, hist.axis.IntCategory) and not axis.traits.growth:
                # A fraction or a NaN is in no category, and must not be rounded into one.
                x, unlisted = coordinates[position], min(set(range(axis.size + 1)) - set(axis))
                coordinates[position] = np.where(
                    np.isin(x, np.array([*axis])), x, np.int64(unlisted)
                ).astype(np.int64)
        count_into(counts, list(map(Column.of, coordinates)), chosen, weight)
        if self.weights is None or not weight.any():
            return
        if (capped := self.weights.values == MAX_WEIGHT).any():
            _check_holes(counts.values() / weight.mean(), capped)

    def __call__(self, columns: Selected, tally: Tally) -> NDArray[np.float64]:
        if self.weights is None:
            return np.ones(columns.size)
        coordinates = self._coordinates(columns)
        weight, outside = self.weights(coordinates)
        sparse = np.isnan(weight) & ~outside
        tally["phi_outside"] += int(np.count_nonzero(outside & ~np.isnan(coordinates[-1])))
        tally["phi_sparse"] += int(sparse.sum())
        return np.where(outside | sparse, 1.0, weight)

    def _coordinates(self, columns: Selected) -> list[NDArray[Any]]:
        start, stop = self.axes[-1].edges[[0, -1]]
        with np.errstate(invalid="ignore"):
            phi = start + (columns.numbers("phi") - start) % (2 * np.pi)
        slices = [
            columns.numbers(axis.name) if axis.traits.continuous else columns[axis.name]
            for axis in self.axes[:-1]
        ]
        for position, axis in enumerate(self.axes[:-1]):
            if axis.traits.continuous and is_one_turn(np.ptp(axis.edges), math.tau):
                slices[position] = wrapped(slices[position], *axis.edges[[0, -1]])
        return [*slices, np.minimum(phi, stop - 1e-9)]


def _grow(counts: hist.Hist[Any], coordinates: list[NDArray[Any]]) -> NDArray[np.bool_]:
    """Give the axes of ``by`` the bins that these tracks need. Return which tracks have a bin."""
    chosen, axes = np.ones(len(coordinates[-1]), bool), list(counts.axes)
    growing = [position for position, axis in enumerate(axes) if axis.traits.growth]
    for position in growing:
        name, x = axes[position].name, coordinates[position]
        if name in _STEPS:
            chosen &= np.abs(x) < _STEPS[name][1]
        elif x.dtype.kind not in "biuf" or not np.all((x == np.rint(x)) & (np.abs(x) < 2**31)):
            raise InputError(
                f"[weights.phi] by: {name!r} is no 32-bit whole number, as a run's is. Give it "
                f'bins, as in axes."{name}" = {{ bins = 10, range = [0, 1] }}.'
            )
        else:
            coordinates[position] = x.astype(np.int64)
    for position in growing:
        axes[position] = grown(axes[position], Column(coordinates[position]), chosen)
    if math.prod(axis.extent for axis in axes) > MAX_GROWN_BINS:
        sizes = " x ".join(f"{axis.size} of {axis.name}" for axis in axes)
        raise InputError(f"[weights.phi] has grown to too many bins: {sizes}. Give it wider ones.")
    widen(counts, SumsShape(tuple(axes), None))
    return chosen


def _grown_up(counts: hist.Hist[Any]) -> hist.Hist[Any]:
    """Fix the axes that grew, in an order that does not depend on that of the events."""
    axes, values = list(counts.axes), counts.values()
    growing = [position for position, axis in enumerate(axes) if axis.traits.growth]
    for position in growing:
        if (axis := axes[position]).traits.ordered:
            axes[position] = hist.axis.Variable(axis.edges.round(12) + 0.0, name=axis.name)
        else:
            axes[position] = type(axis)(sorted(axis), name=axis.name)
            values = values.take(np.argsort(list(axis)), axis=position)
    return hist.Hist(*axes, data=values) if growing else counts


def _flattening(counts: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return w = <N> / N(phi) in each slice (NaN in a sparse one), and the bins that are holes."""
    live = counts > counts.mean(axis=-1, keepdims=True) / MAX_WEIGHT
    with np.errstate(divide="ignore", invalid="ignore"):
        level = np.sum(counts, axis=-1, where=live, keepdims=True) / live.sum(-1, keepdims=True)
        needed = level / counts
    enough = counts.mean(axis=-1, keepdims=True) >= MIN_TRACKS
    return np.where(enough, np.minimum(needed, MAX_WEIGHT), np.nan), enough & (needed > MAX_WEIGHT)


def _check_holes(counts: NDArray[np.float64], capped: NDArray[np.bool_]) -> None:
    """Warn if tracks now fill bins in which the first pass had under a fifth of the others."""
    level = np.sum(counts, axis=-1, where=~capped) / (~capped).sum(axis=-1)
    if np.any(np.sum(counts, axis=-1, where=capped) > 0.4 * level * capped.sum(axis=-1) + 20):
        warn(
            "Many tracks lie in bins of phi that were nearly empty in the first pass, and took a "
            f"phi weight of {MAX_WEIGHT:g}. Repeat the first pass on these runs, with these cuts.",
            DataWarning,
        )


def hole_message(counts: hist.Hist[Any]) -> str | None:
    """Say where the detector has holes, if it has any. The last axis is phi."""
    _, holes = _flattening(counts.values())
    if not holes.any():
        return None
    slices = holes.any(axis=-1)
    where = f" in {slices.sum()} of {slices.size} slices" if slices.size > 1 else ""
    return (
        f"The detector has a hole in phi{where}, up to {360 * holes.mean(axis=-1).max():.0f} "
        f'degrees in all, which no weight can fill. Use acceptance="correct".'
    )


def _axes(table: Table) -> tuple[Any, ...]:
    bins, slices = table.get("bins", INTEGER, 72), table.table("axes")
    if not 8 <= bins <= 3600:
        raise table.mistake("bins", f"must be from 8 to 3600, not {bins}.")
    by = {canonical(table, "by", name) for name in table.get("by", TEXTS, ())} - {"phi"}
    if "phi" in slices:
        raise slices.mistake("phi", "is always an axis. Set its bins under [weights.phi].")
    named = {canonical(table, "axes", key): slices.table(key) for key in slices.values}
    if len(named) < len(slices.values):
        raise InputError("[weights.phi] has one axis twice, in two spellings. Remove one.")
    axes = [
        _slice_axis(name, named[name]) if name in named else _growing_axis(str(name))
        for name in sorted({*named, *by})
    ]
    if bins * math.prod(axis.extent for axis in axes) > MAX_BINS:
        raise InputError(f"[weights.phi] has more than {MAX_BINS} bins. Use fewer.")
    return (*axes, hist.axis.Regular(bins, -np.pi, np.pi, name="phi", label=r"$\varphi$"))


def _growing_axis(name: str) -> Any:
    if name in _STEPS:
        return hist.axis.Regular(1, 0, _STEPS[name][0], name=name, growth=True)
    return hist.axis.IntCategory([], name=name, growth=True)


def unfilled_bins(name: str) -> list[float]:
    """Return what the settings have for an axis of ``by`` that has not yet found its bins."""
    return _binning((_growing_axis(name),))[0][1]


def _slice_axis(name: str, table: Table) -> Any:
    table.allow(("bins", "range", "edges", "categories"))
    way = table.one_of("bins", "edges", "categories")
    if (way == "bins") != ("range" in table):
        raise table.mistake("bins", "and range go together.")
    if way == "categories":
        categories = table.get(way, INTEGERS)
        if not 0 < len(set(categories)) == len(categories) or max(map(abs, categories)) >= 2**31:
            raise table.mistake(way, "must list each category once, as a 32-bit number.")
        return hist.axis.IntCategory(categories, name=name)
    if way == "edges":
        edges = table.get(way, NUMBERS)
    elif 1 <= (bins := table.get(way, INTEGER)) <= MAX_BINS:
        low, high = table.get("range", _RANGE)
        edges = np.linspace(low, high, bins + 1)
    else:
        raise table.mistake(way, f"must be from 1 to {MAX_BINS}, not {bins}.")
    if len(edges) < 2 or np.any(np.diff(edges) <= 0):
        raise InputError(f"[{table.name}] needs edges, or a range, rising from low to high.")
    return hist.axis.Variable(edges, name=name)


def _binning(axes: tuple[Any, ...]) -> list[tuple[str, list[float]]]:
    return [
        (axis.name, axis.edges.round(12).tolist() if axis.traits.ordered else list(axis))
        for axis in axes
    ]


def phi_weight(counts: hist.Hist[Any], tracks: Any = None, **axis_values: Any) -> ak.Array:
    """Return the ``weight`` w = <N> / N(phi) that flattens phi in each slice of the other axes.

    Use it where the acceptance in phi changes with eta, the vertex or the run, since
    ``acceptance="subtract"`` removes only its average.

    No weight exceeds 5: a bin that needs more is a hole, and an
    :class:`~anisoflow.AcceptanceWarning` says to use ``acceptance="correct"``. A track outside the
    axes, or in a slice with fewer than 30 tracks a bin, takes 1 and is counted in a
    :class:`~anisoflow.DataWarning`.

    Parameters
    ----------
    counts
        Tracks counted in a first pass, over a full turn of an axis named ``phi`` and over any
        other named axes, such as eta and the vertex position.
    tracks, **axis_values
        Each axis takes its values from the keyword of its name, else from ``tracks``.

    Returns
    -------
    awkward.Array
        Events x tracks.

    Examples
    --------
    >>> import hist
    >>> counts = hist.Hist.new.Reg(4, -np.pi, np.pi, name="phi").Double()
    >>> counts[...] = [50, 100, 125, 125]
    >>> phi_weight(counts, phi=[[-3.0, 1.0, 6.0]]).tolist()
    [[2.0, 0.8, 1.0]]
    """
    weights = PhiWeights.from_counts(counts)
    weight = weigh(weights, tracks, axis_values)
    if message := hole_message(counts.project(*weights.expressions)):
        warn(message, AcceptanceWarning)
    return weight
