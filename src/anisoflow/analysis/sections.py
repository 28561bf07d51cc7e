"""From a TOML file or a dict, and the flags that override it, to an analysis and its choices."""

from __future__ import annotations

import copy
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from anisoflow import read
from anisoflow.analysis.binning import read_binnings
from anisoflow.analysis.candidates import with_candidates
from anisoflow.analysis.choices import RESULT_KEYS, Choices, read_choices
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.cuts import CUT_KEYS, canonical, read_cuts, read_regions
from anisoflow.analysis.methods import FLOW_KINDS, read_flow, read_methods
from anisoflow.analysis.shapes import read_shape_axes, refuse_dependence_on_shapes, without_shapes
from anisoflow.analysis.variations import (
    Variation,
    changed,
    naming,
    needs_filling,
    read_changes,
    require_comparable,
    require_memory,
)
from anisoflow.errors import InputError
from anisoflow.planes.definition import read_planes
from anisoflow.planes.plane import Plane
from anisoflow.read.source import INPUT_KEYS
from anisoflow.toml_table import TEXT, Table
from anisoflow.weights.table import Weights

Config = str | os.PathLike[str] | Mapping[str, Any] | None

_SECTIONS = (
    "input",
    "cuts",
    "axes",
    "event_axes",
    "regions",
    "planes",
    "candidates",
    "flow",
    "weights",
    "methods",
    "results",
    "variations",
)
# Where each key belongs, for the message when it is found elsewhere.
_HOMES = {
    **dict.fromkeys(INPUT_KEYS, "input"),
    **dict.fromkeys(CUT_KEYS, "cuts"),
    **dict.fromkeys([*FLOW_KINDS, "subevents", "subsample_key"], "flow"),
    **dict.fromkeys(RESULT_KEYS, "results"),
    "efficiency": "weights.efficiency",
    "centrality": "event_axes.centrality",
}


def read_configuration(
    config: Config = None, overrides: Mapping[str, Mapping[str, Any]] | None = None
) -> tuple[Analysis, Choices]:
    """Read a whole configuration. ``overrides`` has the same sections, and its keys win."""
    configuration = Configuration(config, overrides)
    return configuration.analysis(), configuration.choices()


class Configuration:
    """The sections of a configuration. Paths in a file are relative to that file."""

    def __init__(
        self, config: Config = None, overrides: Mapping[str, Mapping[str, Any]] | None = None
    ) -> None:
        if not isinstance(config, str | os.PathLike | Mapping | None):
            raise InputError(
                f"The configuration must be a TOML file's path or a dict, not {config!r}."
            )
        self.path = None if isinstance(config, Mapping | None) else Path(config).expanduser()
        self.directory = self.path.parent if self.path else Path()
        self._overrides = {name: dict(table) for name, table in (overrides or {}).items() if table}
        given = _load_toml(self.path) if self.path else config if config else {}
        self._top = Table("", given)  # type: ignore[arg-type]
        with self._naming_the_file():
            self._top.allow(_SECTIONS, _HOMES)

    @property
    def files(self) -> list[Path]:
        return [self.path] if self.path else []

    def section(self, name: str) -> Table:
        """One section, with its overrides. A table of axes is overridden axis by axis."""
        values = dict(self._top.table(name).values)
        for key, value in self._overrides.get(name, {}).items():
            by_axis = key in ("rebin", "classes") and isinstance(values.get(key), Mapping)
            values[key] = {**values[key], **value} if by_axis else value
        return Table(name, values)

    def choices(self) -> Choices:
        """The choices made at the end. No other section is looked at."""
        with self._naming_the_file():
            return read_choices(self.section("results"), self.directory, _HOMES)

    def source(self) -> read.Source:
        """How to read the input, as far as it is given."""
        table = self._top.table("input")
        table.allow(INPUT_KEYS, _HOMES)
        flags = read.Source.from_dict(self._overrides.get("input", {}))
        return read.Source.from_dict(table.values).updated(flags)

    def analysis(self) -> Analysis:
        """What goes into the sums. Maps and first passes are read now."""
        with self._naming_the_file():
            flow, weights = self.section("flow"), self.section("weights")
            regions = read_regions(self.section("regions"))
            main = read_flow(flow, _HOMES, regions)
            harmonics = main.build((), ())._harmonics
            weights.allow(["efficiency", "phi", "flow", "event"])
            track_weights = {key: table for key, table in weights.values.items() if key != "event"}
            track_axes = read_binnings(self.section("axes"), per_event=False)
            event_axes = read_binnings(without_shapes(self.section("event_axes")), per_event=True)
            planes = read_planes(self.section("planes").values, [a.axis() for a in event_axes])
            event_axes += (
                *read_shape_axes(self.section("event_axes"), event_axes, regions, planes),
            )
            methods = read_methods(self.section("methods"), main, self.directory, regions, planes)
            for method in methods:
                planes |= read_planes(method.keywords.get("planes", {}))
            analysis = Analysis(
                source=self.source(),
                cuts=read_cuts(self.section("cuts"), _HOMES, regions),
                track_axes=track_axes if "axes" in self._top else None,
                event_axes=event_axes,
                methods=(main, *methods),
                planes=tuple(Plane(name, settings) for name, settings in sorted(planes.items())),
                weights=Weights.from_table(track_weights, self.directory, harmonics),
                event_weight=_expression(weights, "event"),
                subsample_key=_expression(flow, "subsample_key"),
            )
            if "candidates" in self._top:
                analysis = with_candidates(analysis, self.section("candidates"), regions)
            _refuse_weights_in_percentiles(analysis)
            refuse_dependence_on_shapes(analysis)
            analysis.accumulators()  # Booking checks the settings and the memory, and is free.
            if variations := tuple(self._variations(analysis)):
                analysis = replace(analysis, variations=variations)
                require_memory(analysis)
        return analysis

    def changes(self) -> list[tuple[str, str, dict[str, Any]]]:
        """The name, the group and the changes of each variation. No map is read."""
        with self._naming_the_file():
            return list(read_changes(self.section("variations"), _SECTIONS, _HOMES))

    def _variations(self, nominal: Analysis) -> Iterator[Variation]:
        """Read ``[variations]``, whose keys replace both the file's and the flags'."""
        # The flags of [input] are merged by rules of their own, and stay flags.
        flags = {name: table for name, table in self._overrides.items() if name == "input"}
        tables = dict(self.without("variations")._top.values)
        tables |= {name: self.section(name).values for name in self._overrides.keys() - flags}
        for name, group, changes in read_changes(self.section("variations"), _SECTIONS, _HOMES):
            varied = copy.copy(self)
            varied.path, varied._overrides = None, flags
            with naming(name):
                varied._top = Table("", changed(tables, changes))
                analysis = varied.analysis()
                require_comparable(analysis, nominal)
            yield Variation(name, group, changes, analysis)

    def without(self, *sections: str) -> Configuration:
        twin = copy.copy(self)
        twin._top = Table("", {k: v for k, v in self._top.values.items() if k not in sections})
        return twin

    @property
    def describes_a_fill(self) -> bool:
        """Whether there is more to it than the choices made at the end."""
        rest = self.without("results", "variations")._top.values
        return any(rest.values()) or any(needs_filling(changes) for *_, changes in self.changes())

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if self.path is None:
                raise
            flags = " (with the flags)" if self._overrides else ""
            raise InputError(f"{self.path}{flags}: {error}") from None


def _load_toml(path: Path) -> dict[str, Any]:
    text = read.read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a configuration.") from None
    except ValueError as error:
        # The line's repr shows what an editor hides, such as a no-break space.
        number = re.search(r"at line (\d+)", str(error))
        line = " in " + repr(text.split("\n")[int(number[1]) - 1][:80]) if number else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{line}. Text goes in straight quotes, "
            "a Windows path in single quotes, and a number is written as 0.5."
        ) from None


def _expression(table: Table, key: str) -> str | None:
    return canonical(table, key, table.get(key, TEXT)) if key in table else None


def _refuse_weights_in_percentiles(analysis: Analysis) -> None:
    for axis in analysis.event_axes:
        if axis.most_central and axis.name in analysis.weights.expressions:
            raise InputError(
                f"A weight depends on {axis.name!r}, but an event's percentile is known only once "
                f"every event has been read. Make the weight depend on {axis.value!r}, or sum the "
                f"first pass over {axis.name!r}."
            )
