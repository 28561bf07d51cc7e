"""The optimal flow weight, f = v'_n(pT, y), from a first pass."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError
from anisoflow.toml_table import TEXT, Table
from anisoflow.weights.columns import weigh
from anisoflow.weights.lookup import Lookup
from anisoflow.weights.result_file import first_pass_result, first_pass_settings
from anisoflow.weights.selected import Selected
from anisoflow.weights.tally import Tally


@dataclass(frozen=True)
class OptimalWeight:
    """Differential flow, and what to look up along each of its axes."""

    flow: Lookup
    expressions: tuple[str, ...]

    @classmethod
    def from_table(cls, table: Table, harmonic: int, directory: Path) -> OptimalWeight:
        path = table.file("optimal", directory)
        # Order 2 has the smallest errors, and nonflow in a weight costs only precision.
        names = [f"v{harmonic}_2_{axes}" for axes in ("pt_rapidity", "pt_eta", "pt", "rapidity")]
        if "result" in table:
            names = [table.get("result", TEXT)]
        remedy = f"Measure differential v{harmonic} in the first pass, or name it with result."
        result = first_pass_result(path, names, remedy)
        optimal = cls.from_histogram(result, f"{result.name} in {path}")
        analysis = first_pass_settings(path)
        axes = analysis.get("event_axes", {}) | analysis.get("axes", {})
        filled_with = (_filled_with(name, axes.get(name, {}), path) for name in optimal.expressions)
        return cls(optimal.flow, tuple(filled_with))

    @classmethod
    def from_histogram(cls, flow: Any, what: str) -> OptimalWeight:
        names = tuple(getattr(axis, "name", "") for axis in getattr(flow, "axes", ()))
        if not names or not all(names):
            raise InputError(f"{what} is not differential flow over named axes.")
        values = np.array(flow.values(), np.float64)
        if not np.any(np.isfinite(values) & (values != 0)):
            raise InputError(
                f"{what} is undefined in every bin, so it cannot serve as a weight. "
                "Repeat the first pass with more events, wider bins or a named flow weight."
            )
        return cls(Lookup(tuple(flow.axes), values), names)

    @property
    def settings(self) -> dict[str, Any]:
        return {"optimal": self.flow.digest(), "axes": list(self.expressions)}

    def __call__(self, columns: Selected, tally: Tally) -> NDArray[np.float64]:
        values, outside = self.flow.at(columns, self.expressions)
        defined = np.isfinite(values)
        # Several harmonics report on the same tracks: keep the worst, not the sum.
        for rule, tracks in (("outside", outside & defined), ("undefined", ~defined)):
            tally[f"optimal_{rule}"] = max(tally[f"optimal_{rule}"], int(tracks.sum()))
        return np.where(defined, values, 0.0)


def _filled_with(name: str, axis: dict[str, Any], path: Path) -> str:
    """Return what the first pass binned, whatever the second means by the same name."""
    if "percentiles_of" in axis:
        raise InputError(
            f"The flow in {path} is in percentiles of {axis['percentiles_of']}, which are not "
            f'known while filling. Make the first results with sum_over = ["{name}"].'
        )
    return axis.get("value", name)


def optimal_weight(flow: Any, tracks: Any = None, **axis_values: Any) -> ak.Array:
    """Return f = v'_n(pT, y), the ``flow_weight`` that gives the smallest errors.

    Use it in a second pass, where flow is too weak for a named weight to give it precisely.
    A track outside the axes takes the nearest bin, and one in an undefined bin takes 0.
    A :class:`~anisoflow.DataWarning` counts each kind.

    Parameters
    ----------
    flow
        Differential flow from a first pass: an :class:`~anisoflow.Estimate`, or a histogram
        from :func:`~anisoflow.load_results`.
    tracks, **axis_values
        Each axis takes its values from the keyword of its name, else from ``tracks``.

    Returns
    -------
    awkward.Array
        Events x tracks.

    Examples
    --------
    >>> import hist
    >>> v2 = hist.Hist.new.Var([0, 1, 5], name="pt").Double()
    >>> v2[...] = [0.04, 0.12]
    >>> optimal_weight(v2, pt=[[0.3, 2.0]]).tolist()
    [[0.04, 0.12]]
    """
    histogram = flow.to_hist() if hasattr(flow, "reason") else flow
    optimal = OptimalWeight.from_histogram(histogram, "The first argument of optimal_weight")
    return weigh(optimal, tracks, axis_values)
