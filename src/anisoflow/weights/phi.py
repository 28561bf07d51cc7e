"""Weights that flatten the azimuthal distribution, made in a first pass and applied in a second."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import awkward as ak
import hist
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import AcceptanceWarning, InputError, warn
from anisoflow.weights.columns import Columns, columns_of
from anisoflow.weights.first_pass import first_pass_result
from anisoflow.weights.lookup import Lookup
from anisoflow.weights.options import Options, is_number
from anisoflow.weights.tally import Tally, warn_about

# A bin that would need more than this is a hole.
MAX_WEIGHT = 5.0
# With fewer tracks a bin than this, weights are mostly noise and chance gaps look like holes.
MIN_TRACKS = 30
MAX_BINS = 10_000_000


@dataclass(frozen=True)
class PhiWeights:
    """The axes of the distribution to count, phi last, and the weights once there are any."""

    axes: tuple[Any, ...]
    weights: Lookup | None

    @classmethod
    def from_table(cls, table: Any, directory: Path) -> PhiWeights:
        options = Options(table, "[weights.phi]", ("bins", "axes", "file"))
        axes = _axes(options)
        if "file" not in options:
            return cls(axes, None)
        path = options.path("file", directory)
        counts = first_pass_result(
            path, ["phi_counts"], "Make it in a first pass, with [weights.phi] but no file."
        )
        made = cls.from_counts(counts)
        if ("bins" in options and _binning(axes[-1:]) != _binning(made.axes[-1:])) or (
            "axes" in options and _binning(axes[:-1]) != _binning(made.axes[:-1])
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
        widths = counts.axes[-1].widths
        if not np.allclose(widths * len(widths), 2 * np.pi, rtol=1e-3):
            raise InputError("Phi weights need equal bins of phi that span one full turn, 2 pi.")
        weights, _ = _flattening(counts.values())
        return cls(tuple(counts.axes), Lookup(tuple(counts.axes), weights))

    @property
    def expressions(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def settings(self) -> dict[str, Any]:
        applied = {} if self.weights is None else {"map": self.weights.digest()}
        return {"bins": self.axes[-1].size, "axes": dict(_binning(self.axes[:-1])), **applied}

    def empty_counts(self) -> hist.Hist:
        return hist.Hist(*self.axes, name="phi_counts", label="Tracks")

    def count(self, counts: hist.Hist, columns: Columns, weight: NDArray[np.float64]) -> None:
        """Count tracks with their efficiency weights, so that no loss is corrected twice."""
        counts.fill(*self._coordinates(columns), weight=weight)

    def __call__(self, columns: Columns, tally: Tally) -> NDArray[np.float64]:
        if self.weights is None:
            return np.ones(columns.size)
        coordinates = self._coordinates(columns)
        weight, outside = self.weights(coordinates)
        sparse = np.isnan(weight) & ~outside
        tally["phi_outside"] += int(np.count_nonzero(outside & ~np.isnan(coordinates[-1])))
        tally["phi_sparse"] += int(sparse.sum())
        return np.where(outside | sparse, 1.0, weight)

    def _coordinates(self, columns: Columns) -> list[NDArray[Any]]:
        start, stop = self.axes[-1].edges[[0, -1]]
        with np.errstate(invalid="ignore"):
            phi = start + (columns.numbers("phi") - start) % (2 * np.pi)
        slices = [
            columns.numbers(axis.name) if axis.traits.continuous else columns[axis.name]
            for axis in self.axes[:-1]
        ]
        return [*slices, np.minimum(phi, stop - 1e-9)]


def _flattening(counts: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return w = <N> / N(phi) in each slice (NaN in a sparse one), and the bins that are holes."""
    live = counts > counts.mean(axis=-1, keepdims=True) / MAX_WEIGHT
    with np.errstate(divide="ignore", invalid="ignore"):
        level = np.sum(counts, axis=-1, where=live, keepdims=True) / live.sum(-1, keepdims=True)
        needed = level / counts
    enough = counts.mean(axis=-1, keepdims=True) >= MIN_TRACKS
    return np.where(enough, np.minimum(needed, MAX_WEIGHT), np.nan), enough & (needed > MAX_WEIGHT)


def hole_message(counts: hist.Hist) -> str | None:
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


def _axes(options: Options) -> tuple[Any, ...]:
    bins = options.values.get("bins", 72)
    if not isinstance(bins, int) or not 8 <= bins <= 3600:
        raise options.mistake("bins", "a whole number from 8 to 3600")
    slices = options.values.get("axes", {})
    if not isinstance(slices, Mapping) or "phi" in slices:
        raise options.mistake("axes", "a table of columns other than phi: { eta = [-1, 0, 1] }")
    axes = [_slice_axis(name, binning) for name, binning in slices.items()]
    if bins * math.prod(axis.extent for axis in axes) > MAX_BINS:
        raise InputError(f"[weights.phi] has more than {MAX_BINS} bins. Use fewer.")
    return (*axes, hist.axis.Regular(bins, -np.pi, np.pi, name="phi", label=r"$\varphi$"))


def _slice_axis(name: str, binning: Any) -> Any:
    where = f"[weights.phi] axis {name!r}"
    if isinstance(binning, Mapping):
        options = Options(binning, where, ("bins", "range"))
        bins, ends = binning.get("bins"), binning.get("range")
        if not isinstance(bins, int) or not 1 <= bins <= MAX_BINS:
            raise options.mistake("bins", f"a whole number from 1 to {MAX_BINS}")
        if not _rising(ends) or len(ends) != 2:
            raise options.mistake("range", "two rising numbers, such as [-10, 10]")
        binning = np.linspace(ends[0], ends[1], bins + 1).tolist()
    if not _rising(binning):
        raise InputError(
            f"{where} must be rising edges, such as [-1, 0, 1], or {{ bins = 2, range = [-1, 1] }}."
        )
    return hist.axis.Variable(binning, name=name)


def _rising(edges: Any) -> bool:
    numbers = isinstance(edges, list) and len(edges) > 1 and all(map(is_number, edges))
    return numbers and all(low < high for low, high in pairwise(edges))


def _binning(axes: tuple[Any, ...]) -> list[tuple[str, list[float]]]:
    return [(axis.name, axis.edges.round(12).tolist()) for axis in axes]


def phi_weight(counts: hist.Hist, tracks: Any = None, **axis_values: Any) -> ak.Array:
    """Return the ``weight`` w = <N> / N(phi) that flattens phi in each slice of the other axes.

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
    """
    weights = PhiWeights.from_counts(counts)
    columns = columns_of(tracks, axis_values, weights.expressions)
    tally = Tally(tracks=columns.size)
    weight = weights(columns, tally)
    warn_about(tally)
    if message := hole_message(counts.project(*weights.expressions)):
        warn(message, AcceptanceWarning)
    return columns.unflatten(weight)
