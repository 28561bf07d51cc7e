"""One plane: its vector in each event, before and after each step of its calibration."""

from __future__ import annotations

import base64
import functools
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import hist
import numpy as np

from anisoflow.engine.axes import FlatBins, axis_values
from anisoflow.errors import InputError
from anisoflow.planes import stages
from anisoflow.planes.definition import COLUMN_KEYS
from anisoflow.store.axes import axis_from_json, axis_to_json
from anisoflow.store.settings import fingerprint
from anisoflow.tracks.flat import Array, Column, Tracks

RAW = "raw"
MOST_CHANNELS = 100_000
# Ntuples mark a missing plane by an angle such as -10, or by a vector such as (-999, -999).
_LARGEST_ANGLE, _MARK = 2.002 * np.pi, -99


class Channels(NamedTuple):
    """A detector's channels, in all events one after another."""

    event: Array
    number: Array
    signal: Array
    wave: Array


@dataclass(frozen=True)
class Plane:
    """``settings`` are those of ``read_plane``. They include the calibration so far."""

    name: str
    settings: dict[str, Any]

    @property
    def harmonic(self) -> int:
        return self.settings["harmonic"]

    @property
    def columns(self) -> list[str]:
        """What it reads, the quantities of ``calibrate_by`` last."""
        own = [self.settings.get(key) for key in COLUMN_KEYS]
        own += listed if isinstance(listed := self.settings.get("weight"), list) else []
        return [*(text for text in own if isinstance(text, str)), *self.binned_in]

    @property
    def binned_in(self) -> list[str]:
        return [by["value"] for by in self.settings["calibrate_by"]]

    @property
    def summary(self) -> dict[str, Any]:
        """The settings, with a fingerprint in place of the calibration's numbers."""
        return self.settings | {"calibration": list(map(fingerprint, self.settings["calibration"]))}

    def steps_of(self, stage: str) -> list[str]:
        return [step for step in stages.STAGES[stage] if step in self.settings["calibrate"]]

    @property
    def _stages(self) -> list[str]:
        return [stage for stage in stages.STAGES if self.steps_of(stage)]

    @property
    def steps_done(self) -> list[str]:
        done = self._stages[: len(self.settings["calibration"])]
        return [RAW, *(step for stage in done for step in self.steps_of(stage))]

    @property
    def next_stage(self) -> str | None:
        """The stage that still needs a pass, if any does."""
        return next(iter(self._stages[len(self.settings["calibration"]) :]), None)

    def with_stage(self, outcome: dict[str, Any]) -> Plane:
        calibration = [*self.settings["calibration"], outcome]
        return Plane(self.name, self.settings | {"calibration": calibration})

    def axes(self) -> list[Any]:
        """Return the axes of ``calibrate_by``, before they have grown."""
        return [_axis(by) for by in self.settings["calibrate_by"]]

    def coordinates(self, tracks: Tracks, axes: Sequence[Any]) -> list[Column]:
        """Return each event's values on those axes."""
        found = []
        for axis in axes:
            column = tracks.per_event(axis.name, f"calibrate_by of the plane {self.name!r}")
            try:
                found.append(axis_values(axis, column or Column(tracks.multiplicity)))
            except InputError:
                raise InputError(
                    f"The plane {self.name!r} is calibrated by {axis.name!r}, whose values do not "
                    "suit its bins. Without bins it must hold whole numbers. Otherwise write "
                    f'{{ value = "{axis.name}", edges = [...] }} in calibrate_by, or for text, '
                    "categories in place of edges."
                ) from None
        return found

    def vectors(self, tracks: Tracks) -> dict[str, Array]:
        """Return the vectors after each step. They are NaN where an event has none."""
        key = ("plane", fingerprint(self.settings))
        if key not in tracks.derived:
            with np.errstate(invalid="ignore"):
                tracks.derived[key] = self._vectors(tracks)
        return tracks.derived[key]

    def calibrated(self, tracks: Tracks) -> tuple[Array, Array]:
        """Return the final vectors, and which of the events that lack one had a raw one."""
        if self.next_stage:
            raise InputError(
                f"The plane {self.name!r} is not yet calibrated. Make its passes with "
                "PlaneCalibration, and pass that one's planes."
            )
        vectors = self.vectors(tracks)
        last = vectors[self.steps_done[-1]]
        return last, np.isnan(last) & ~np.isnan(vectors[RAW])

    def _vectors(self, tracks: Tracks) -> dict[str, Array]:
        channels = self.channels(tracks) if "phi" in self.settings else None
        vector = self._stored(tracks) if channels is None else _added(channels, 1, len(tracks))
        absent = ~np.isfinite(vector) | (vector == 0)
        found = {RAW: np.where(absent, np.nan, vector)}
        for stage, outcome in zip(self._stages, self.settings["calibration"], strict=False):
            axes = list(map(axis_from_json, outcome["axes"]))
            numbers = unpacked(outcome["numbers"], outcome["width"])
            row = flat_bins(axes, self.coordinates(tracks, axes), ~absent)
            for step in self.steps_of(stage):
                if channels is not None and step == "equalise":
                    # The last column, and the last row, are for what the pass did not see.
                    gains = numbers[
                        row[channels.event], channels.number.clip(max=outcome["width"] - 1)
                    ]
                    vector = _added(channels, gains, len(tracks))
                else:
                    vector = stages.applied(step, vector, numbers[row])
                found[step] = np.where(absent, np.nan, vector)
        return found

    def _per_event(self, tracks: Tracks, name: str) -> Array:
        column = tracks.per_event(name, f"the plane {self.name!r}") or Column(tracks.multiplicity)
        return column.numbers(name, single=False)

    def _stored(self, tracks: Tracks) -> Array:
        if "angle" in self.settings:
            angle = self._per_event(tracks, self.settings["angle"])
            vector = np.exp(1j * self.harmonic * angle) * (np.abs(angle) <= _LARGEST_ANGLE)
        else:
            x, y = (self._per_event(tracks, self.settings[key]) for key in "xy")
            vector = (x + 1j * y) * ((x != y) | (x > _MARK))
        return vector * self.settings["sign"]

    def channels(self, tracks: Tracks) -> Channels:
        """Read the channels. A fixed list of angles is indexed by the channels' numbers."""
        keys = [k for k in ("phi", "weight", "channel") if isinstance(self.settings.get(k), str)]
        lists = {k: tracks.per_channel(self.settings[k], f"the plane {self.name!r}") for k in keys}
        if isinstance(listed := self.settings.get("weight"), list):
            signals = np.stack([self._per_event(tracks, name) for name in listed], axis=1)
            keys, lists = (
                ["weight"],
                {"weight": (np.full(len(tracks), len(listed)), signals.ravel())},
            )
        counts = lists[keys[0]][0]
        for key in keys[1:]:
            if not np.array_equal(lists[key][0], counts):
                raise self._mistake(f"{keys[0]} and {key} must have the same length in each event")
        values = {key: np.asarray(flat, float) for key, (_, flat) in lists.items()}
        event = np.repeat(np.arange(len(counts)), counts)
        fixed, lengths = "phi" not in values, set(np.unique(counts).tolist()) - {0}
        if "channel" in values:
            number = values["channel"]
            if not ((number >= 0) & (number < MOST_CHANNELS) & (number == np.rint(number))).all():
                raise self._mistake(
                    f"channel must hold whole numbers from 0 to {MOST_CHANNELS - 1}"
                )
            number = number.astype(np.int64)
        else:
            number = np.arange(len(event)) - (np.cumsum(counts) - counts)[event]
            lengths |= {len(self.settings["phi"])} if fixed else set()
            if len(lengths) > 1 and (fixed or "equalise" in self.settings["calibrate"]):
                raise self._mistake(
                    "its lists differ in length, so a place in them does not say which channel it "
                    "is. Name the column of the channels' numbers, as channel"
                )
        if fixed and (number >= len(self.settings["phi"])).any():
            raise self._mistake(f"there is a channel {number.max()}, and phi has no angle for it")
        phi = np.array(self.settings["phi"]) if fixed else values["phi"]
        wave = np.exp(1j * self.harmonic * phi) * self.settings["sign"]
        signal = values.get("weight", np.ones(len(event)))
        angles = phi if fixed else phi[signal != 0]
        if (beyond := angles[np.abs(angles) > 2 * _LARGEST_ANGLE]).size:
            raise self._mistake(f"a channel has phi = {beyond[0]:g}, but angles must be in radians")
        return Channels(event, number, signal, wave[number] if fixed else wave)

    def _mistake(self, problem: str) -> InputError:
        return InputError(f"The plane {self.name!r}: {problem}.")


def _added(channels: Channels, gains: Array | int, events: int) -> Array:
    weight = channels.signal * gains
    x, y = (
        np.bincount(channels.event, weight * part, events)
        for part in (channels.wave.real, channels.wave.imag)
    )
    return x + 1j * y


def _axis(by: dict[str, Any]) -> Any:
    if "edges" in by:
        return hist.axis.Variable(by["edges"], name=by["value"])
    if "categories" not in by:
        return hist.axis.IntCategory([], growth=True, name=by["value"])
    text = isinstance(by["categories"][0], str)
    kind: Any = hist.axis.StrCategory if text else hist.axis.IntCategory
    return kind(by["categories"], name=by["value"])


def flat_bins(axes: Sequence[Any], columns: Sequence[Column], chosen: Array) -> Array:
    """Return the flat bin of each chosen event, with flow bins counted, and otherwise -1."""
    flat = chosen.astype(np.int32) - 1
    FlatBins(axes, columns).extend(slice(None), flat)
    return flat


def packed(axes: Sequence[Any], numbers: Array) -> dict[str, Any]:
    """Return a stage's [bin, number] as JSON. Text is quick to copy and to compare."""
    data = zlib.compress(np.ascontiguousarray(numbers, "<f8").tobytes())
    return {
        "axes": [axis_to_json(axis) for axis in axes],
        "width": numbers.shape[1],
        "numbers": base64.b64encode(data).decode(),
    }


@functools.lru_cache(maxsize=32)
def unpacked(text: str, width: int) -> Array:
    """Return [bin, number], with a last row of NaN for the events that are in no bin."""
    numbers = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8").reshape(-1, width)
    return np.vstack([numbers, np.full(width, np.nan)])
