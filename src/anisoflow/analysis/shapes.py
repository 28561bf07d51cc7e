"""An event axis with ``shape_of``: its table, and what a pass makes of its distribution."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import hist
import numpy as np

from anisoflow.analysis.binning import Binning, read_binnings
from anisoflow.analysis.cuts import region_or_cut
from anisoflow.errors import (
    AcceptanceWarning,
    DataWarning,
    FlowWarning,
    InputError,
    StatisticsWarning,
    suggestion,
)
from anisoflow.planes import shape as distributions
from anisoflow.planes.definition import MAX_HARMONIC
from anisoflow.planes.plane import packed, unpacked
from anisoflow.store.axes import axis_from_json
from anisoflow.toml_table import INTEGER, TABLE, TEXT, TEXTS, Table

if TYPE_CHECKING:
    from anisoflow.analysis.config import Analysis

Histograms = Mapping[str, hist.Hist[Any]]

_OWN_KEYS, _BIN_KEYS = ("shape_of", "harmonic", "within"), ("edges", "bins", "range")
_FEWEST_EVENTS = 50
# Beyond this mean of cos n Psi, subtracting the acceptance costs the top class 1% of its flow.
_MOST_ANISOTROPY = 0.07
#: What became of the events, with the words for those that are lost.
FATES = {
    "ranked": "",
    "no flow vector": "they have no flow vector there. From tracks it takes two",
    "no percentiles": (
        "the pass that found its percentiles saw no event in their bins. Make it on these events"
    ),
}


@dataclass(frozen=True)
class ShapeEstimator:
    """What an axis ranks events by: the tracks of a ``region``, or else a ``plane``."""

    region: str | None
    plane: str | None
    harmonic: int
    within: tuple[Binning, ...]
    #: The outcome of its pass.
    calibration: dict[str, Any] | None = None

    @property
    def settings(self) -> dict[str, Any]:
        table = {"shape_of": self.region or self.plane, "harmonic": self.harmonic}
        table |= {"within": {axis.name: axis.settings for axis in self.within}}  # type: ignore[dict-item]
        return table | ({"calibration": self.calibration} if self.calibration else {})

    def book(self, name: str) -> dict[str, hist.Hist[Any]]:
        """Return the empty histograms of the axis ``name``, which differ in its own pass."""
        if self.calibration:
            fates = hist.axis.StrCategory(list(FATES), name="events", overflow=False)
            return {fates_name(name): hist.Hist(fates)}
        axes = [axis.axis() for axis in self.within]
        decades = distributions.DECADES_OF_PLANES if self.plane else distributions.DECADES_OF_TRACKS
        # The number of events, and the sums of cos n Psi and sin n Psi.
        term = hist.axis.Integer(0, 3, name="_term", flow=False)
        lengths, directions = pass_names(name)
        return {lengths: distributions.book(axes, decades), directions: hist.Hist(term, *axes)}


def fates_name(axis: str) -> str:
    return f"monitor_{axis}_events"


def pass_names(axis: str) -> tuple[str, str]:
    return f"shape_{axis}_lengths", f"shape_{axis}_directions"


def without_shapes(tables: Table) -> Table:
    """Return the other tables of ``[event_axes]``."""
    others = {name: t for name, t in tables.values.items() if "shape_of" not in tables.table(name)}
    return Table(tables.name, others)


def read_shape_axes(
    tables: Table, others: Sequence[Binning], regions: Mapping[str, str], planes: Mapping[str, Any]
) -> Iterator[Binning]:
    """Read the tables of ``[event_axes]`` that have ``shape_of``."""
    for name in sorted(name for name in tables.values if "shape_of" in tables.table(name)):
        table = tables.table(name)
        table.allow([*_OWN_KEYS, *_BIN_KEYS], {"classes": "results"})
        bins = {key: table.values[key] for key in _BIN_KEYS if key in table}
        if not bins:
            raise InputError(f"[{table.name}] needs its percentiles, as edges = [0, 10, 90, 100].")
        bins |= {"range": [0, 100]} if bins.keys() == {"bins"} else {}
        (axis,) = read_binnings(Table(tables.name, {name: bins}), per_event=True)
        if (edges := axis.axis().edges)[0] < 0 or edges[-1] > 100:
            raise InputError(f"[{table.name}]: its bins are percentiles. Give them from 0 to 100.")
        shape = ShapeEstimator(*_read_selector(table, regions, planes), _read_within(table, others))
        try:
            shape.book(name)
        except InputError as error:
            raise InputError(f"[{table.name}]: {error}") from None
        yield replace(axis, value=None, shape=shape)


def _read_selector(
    table: Table, regions: Mapping[str, str], planes: Mapping[str, Any]
) -> tuple[str | None, str | None, int]:
    text = table.get("shape_of", TEXT).strip()
    if text not in planes:
        if not 1 <= (harmonic := table.get("harmonic", INTEGER, 0)) <= MAX_HARMONIC:
            raise table.mistake("harmonic", f"must be given, from 1 to {MAX_HARMONIC}: 2 for q2.")
        return region_or_cut(table, "shape_of", text, regions), None, int(harmonic)
    if text in regions:
        raise table.mistake("shape_of", f"names {text!r}, a region and a plane. Rename one.")
    if "angle" in planes[text]:
        raise table.mistake("shape_of", "names a plane that is only an angle. Give it x and y.")
    if table.get("harmonic", INTEGER, harmonic := planes[text]["harmonic"]) != harmonic:
        raise table.mistake("harmonic", f"must be that of the plane {text!r}, {harmonic}.")
    return None, text, harmonic


def _read_within(table: Table, others: Sequence[Binning]) -> tuple[Binning, ...]:
    known = {axis.name: axis for axis in others}
    given = table.get("within", TEXT | TEXTS | TABLE, list(known))
    if not TABLE.accepts(given):
        names = [given] if isinstance(given, str) else given
        for name in {*names} - known.keys():
            raise table.mistake(
                "within",
                f"names {name!r}, which is no other event axis.{suggestion(name, known)} For any "
                f"other bins, write within.{name} = {{ bins = 80, range = [0, 80] }}.",
            )
        return tuple(axis for axis in others if axis.name in names)
    tables = table.table("within")
    own = {name: dict(tables.table(name).values) for name in tables.values}
    for name, axis in known.items():
        if name not in own or own[name].keys() & {"value", "select"}:
            continue
        if axis.most_central or axis.value is None:
            raise tables.mistake(name, "needs a value: what its bins are bins of.")
        own[name]["value"] = axis.value
    return read_binnings(Table(tables.name, own), per_event=True)


def refuse_dependence_on_shapes(analysis: Analysis) -> None:
    """The weights and the planes are needed to find an event's shape."""
    used = {*analysis.weights.expressions, *(c for plane in analysis.planes for c in plane.columns)}
    for name in used & {axis.name for axis in analysis.shape_axes}:
        raise InputError(
            f"A weight or a plane depends on {name!r}, but that axis is filled after them. If "
            "a column of that name is meant, give the axis another name."
        )


def outcome(axis: Binning, histograms: Histograms) -> dict[str, Any]:
    """Return an axis's calibration, from the sums of a whole pass."""
    lengths, directions = (histograms[name] for name in pass_names(axis.name))
    events, x, y = distributions.by_row(directions).T
    if not (total := events.sum()):
        raise InputError(
            f"[event_axes.{axis.name}]: no event has a flow vector. Check shape_of: a region needs "
            "two tracks in an event, among those that pass [cuts] tracks."
        )
    pooled = distributions.by_row(lengths).sum(axis=0)
    if total >= _FEWEST_EVENTS and pooled.max() > 0.3 * pooled.sum():
        raise InputError(
            f"[event_axes.{axis.name}]: a third of the events or more have the same q, so they "
            "cannot be ranked. Check that shape_of is no unit vector, and has a size near 1."
        )
    # Without a preferred direction each bin adds 0 +- 1.
    excess = (x**2 + y**2)[events > 0] / events[events > 0] - 1
    is_real = excess.sum() > 10 + 5 * np.sqrt(len(excess))
    return packed(lengths.axes[1:], distributions.boundaries(lengths, axis.axis().edges)) | {
        "anisotropy": round(float(np.sqrt(excess.sum() / total)), 2) if is_real else 0,
        "sparse": round(float(events[events < _FEWEST_EVENTS].sum() / total), 2),
    }


def _calibrated(analysis: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    return ((name, t) for name, t in analysis.get("event_axes", {}).items() if "calibration" in t)


def shape_warnings(
    analysis: Mapping[str, Any], monitors: Histograms, acceptance: object
) -> Iterator[tuple[str, type[FlowWarning]]]:
    """Give what a job's settings and its merged monitors call for, as (message, class)."""
    for name, table in _calibrated(analysis):
        where, found = f"[event_axes.{name}]", table["calibration"]
        # Sums that were saved from Python have no monitors.
        counts = monitors[fates_name(name)].values() if fates_name(name) in monitors else [0]
        for lost, why in list(zip(counts, FATES.values(), strict=False))[1:]:
            if lost:
                events = f"{lost:.0f} of {sum(counts):.0f} events"
                yield f"{where}: {events} are in none of its bins, since {why}.", DataWarning
        if found["sparse"] > 0.1:
            yield (
                f"{where}: {found['sparse']:.0%} of the events are ranked among fewer than "
                f"{_FEWEST_EVENTS}, which blurs the classes. Give it wider bins, as within.",
                StatisticsWarning,
            )
        if found["anisotropy"] > _MOST_ANISOTROPY and acceptance != "uniform":
            yield (
                f"{where}: its flow vectors prefer one direction (the mean of their unit vectors "
                f"is {found['anisotropy']:g} long). The classes then select the orientation of "
                "events too, and their flow is partly taken for the detector's. Use [weights.phi] "
                'for a region, or calibrate = ["recentre"] for a plane.',
                AcceptanceWarning,
            )


def boundary_tables(analysis: Mapping[str, Any]) -> Iterator[tuple[str, hist.Hist[Any]]]:
    """Give the q at which each axis's classes meet, in each bin of ``within``."""
    for name, table in _calibrated(analysis):
        found = table["calibration"]
        ends = table.get("edges") or table["range"]
        edges = np.linspace(ends[0], ends[1], found["width"]) if "bins" in table else np.array(ends)
        if not (inner := (edges > 0) & (edges < 100)).any():
            continue
        percentile = hist.axis.StrCategory(
            [f"{edge:.12g}" for edge in edges[inner]], name=name, overflow=False
        )
        result = hist.Hist(
            *map(axis_from_json, found["axes"]),
            percentile,
            storage=hist.storage.Weight(),
            name=f"monitor_{name}_boundaries",
            label=f"$q_{{{table['harmonic']}}}$",
        )
        values = result.values(flow=True)
        numbers = unpacked(found["numbers"], found["width"])[:-1, inner]
        values[...] = numbers.reshape(values.shape, order="F")
        yield str(result.name), result
