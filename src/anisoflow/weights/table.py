"""The ``[weights]`` table of an analysis: every weight it asks for, applied chunk by chunk."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import hist
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import AcceptanceWarning, DataWarning, FlowWarning, warn
from anisoflow.read.expressions.parse import canonical
from anisoflow.toml_table import TABLE, TEXT, Table
from anisoflow.tracks.flat import both
from anisoflow.weights import tally as counting
from anisoflow.weights.efficiency import Efficiency
from anisoflow.weights.flow import PARAMETERS, ExpressionWeight, NamedWeight
from anisoflow.weights.optimal import OptimalWeight
from anisoflow.weights.phi import PhiWeights, hole_message
from anisoflow.weights.result_file import first_pass_settings
from anisoflow.weights.selected import PerTrack, Selected

FlowWeight = NamedWeight | ExpressionWeight | OptimalWeight


class Applied(NamedTuple):
    """One chunk's weights, one for each of its tracks, or None where there is nothing to apply."""

    weight: NDArray[np.float64] | None = None
    flow_weight: dict[int, NDArray[np.float64]] | None = None
    #: False for the tracks that a rule has left out: they are neither reference nor of interest.
    keep: NDArray[np.bool_] | None = None

    def joined(self, other: Applied) -> Applied:
        """Add the same weights of other tracks. Each has 1 where it was not applied."""
        return Applied(
            None if self.weight is None else self.weight * other.weight,  # type: ignore[operator]
            self.flow_weight and {n: f * other.flow_weight[n] for n, f in self.flow_weight.items()},  # type: ignore[index]
            both(self.keep, other.keep),
        )


@dataclass(frozen=True)
class Weights:
    """The weights of an analysis, with their maps loaded. It pickles, and never changes."""

    efficiency: Efficiency | None = None
    phi: PhiWeights | None = None
    flow: dict[int, FlowWeight] = field(default_factory=dict)
    #: The files that the maps came from.
    files: tuple[Path, ...] = ()
    #: The harmonics whose optimal weight a pass is to measure. Until then they have any other.
    awaited: tuple[int, ...] = ()

    @classmethod
    def from_table(
        cls, table: Mapping[str, Any], directory: str | os.PathLike[str], harmonics: Collection[int]
    ) -> Weights:
        """Check the table, and read the files that it names relative to ``directory``.

        The key ``event`` is the analysis's own: an event weight is no track's.
        """
        directory = Path(directory)
        whole = Table("weights", table)
        whole.allow(("efficiency", "phi", "flow", "event"))
        parts = {key: whole.table(key) for key in ("efficiency", "phi") if key in whole}
        efficiency = phi = None
        if "efficiency" in parts:
            efficiency = Efficiency.from_table(parts["efficiency"], directory)
        if "phi" in parts:
            phi = PhiWeights.from_table(parts["phi"], directory)
            if "file" in parts["phi"]:
                _compare_efficiency(parts["phi"].file("file", directory), efficiency)
        by_harmonic = _flow_tables(whole.table("flow"), harmonics)
        awaited = sorted(n for n, part in by_harmonic.items() if part.values.get("optimal") is True)
        for n in awaited:
            part = by_harmonic.pop(n)
            if start := {key: value for key, value in part.values.items() if key != "optimal"}:
                by_harmonic[n] = Table(part.name, start)
        flow = {n: _flow_weight(part, n, directory) for n, part in by_harmonic.items()}
        files = tuple(
            part.file(key, directory)
            for part in (*parts.values(), *by_harmonic.values())
            for key in ("file", "optimal")
            if key in part
        )
        return cls(efficiency, phi, flow, files, tuple(awaited))

    @property
    def expressions(self) -> tuple[str, ...]:
        """What ``apply`` evaluates. The names of a first pass's axes may be among them."""
        parts = [self.efficiency, self.phi, *self.flow.values()]
        names = (name for part in parts if part is not None for name in part.expressions)
        return tuple(dict.fromkeys(names))

    @property
    def settings(self) -> dict[str, Any]:
        """JSON that is the same exactly when the weights are: maps by content, never by path."""
        parts = {"efficiency": self.efficiency, "phi": self.phi}
        settings = {key: part.settings for key, part in parts.items() if part is not None}
        if self.flow:
            settings["flow"] = {f"v{n}": self.flow[n].settings for n in sorted(self.flow)}
        return settings

    def monitors(self) -> dict[str, hist.Hist[Any]]:
        """Return the empty histograms that ``apply`` fills, under their names in a result file."""
        monitors = {"weight_counts": counting.empty_counts()} if self.expressions else {}
        if self.phi is not None:
            monitors["phi_counts"] = self.phi.empty_counts()
        return monitors

    def apply(
        self,
        per_track: PerTrack,
        selected: NDArray[np.bool_],
        monitors: Mapping[str, hist.Hist[Any]],
    ) -> Applied:
        """Weigh the ``selected`` tracks of one chunk, and count them in ``monitors``."""
        if not self.expressions:
            return Applied()
        columns = Selected(per_track, selected)
        tally = counting.Tally(tracks=columns.size)
        weight = self.efficiency(columns, tally) if self.efficiency else np.ones(columns.size)
        flow = {n: columns.on_every_track(part(columns, tally)) for n, part in self.flow.items()}
        if self.phi is not None:
            if "phi_counts" in monitors:
                self.phi.count(monitors["phi_counts"], columns, weight)
            weight = weight * self.phi(columns, tally)
        counting.record(monitors["weight_counts"], tally)
        # This must not depend on the chunk, or the path through the kernel would.
        weighted = self.efficiency is not None or getattr(self.phi, "weights", None) is not None
        return Applied(
            columns.on_every_track(weight) if weighted else None,
            flow or None,
            None if weight.all() else columns.on_every_track(weight > 0),
        )


def _compare_efficiency(first_pass: Path, efficiency: Efficiency | None) -> None:
    before = first_pass_settings(first_pass).get("weights")
    now = None if efficiency is None else efficiency.settings
    if before is not None and before.get("efficiency") != now:
        warn(
            f"The phi weights in {first_pass} were made with other efficiency weights than this "
            "analysis has. If either depends on phi, repeat the first pass.",
            DataWarning,
        )


def weight_warnings(
    monitors: Mapping[str, hist.Hist[Any]], acceptance: object
) -> list[tuple[str, type[FlowWarning]]]:
    """Return what the merged monitors of an analysis call for, as (message, class)."""
    found: list[tuple[str, type[FlowWarning]]] = []
    if "weight_counts" in monitors:
        tally = counting.tally_of(monitors["weight_counts"])
        found += [(message, DataWarning) for message in counting.messages(tally)]
    uncorrected = acceptance in ("subtract", "uniform")
    if uncorrected and "phi_counts" in monitors and (hole := hole_message(monitors["phi_counts"])):
        found.append((hole, AcceptanceWarning))
    return found


def _flow_tables(table: Table, harmonics: Collection[int]) -> dict[int, Table]:
    booked = {f"v{n}": n for n in harmonics}
    tables = {}
    for key in table.values:
        if key not in booked:
            raise table.mistake(
                key,
                f"is not one of the harmonics that are measured: {', '.join(booked)}. "
                "Change the key, or add the harmonic.",
            )
        value = table.get(key, TEXT | TABLE)
        values = {"name": value} if isinstance(value, str) else value
        tables[booked[key]] = Table(f"{table.name}.{key}", values)
    return tables


def _flow_weight(table: Table, harmonic: int, directory: Path) -> FlowWeight:
    table.allow(("name", "expression", "optimal", "result", *PARAMETERS))
    kind = table.one_of("name", "expression", "optimal")
    if kind != "optimal":
        table.refuse("result", beside=kind)
    if kind == "name":
        return NamedWeight.from_table(table)
    table.refuse(*PARAMETERS, beside=kind)
    if kind == "expression":
        return ExpressionWeight(canonical(table, kind, table.get(kind, TEXT)))
    return OptimalWeight.from_table(table, harmonic, directory)
