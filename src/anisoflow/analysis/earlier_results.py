"""A method's results from an earlier run, for its second pass over the data."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import hist
import numpy as np

from anisoflow.errors import InputError
from anisoflow.labels import details
from anisoflow.store.results import load_results, read_about

_BEYOND_ANY_EVENT = 1e30


def first_pass_results(path: Path, label: str) -> dict[str, hist.Hist[Any]]:
    """The integrated results of ``[methods.<label>]``, by their names without the label."""
    percentiles = read_about(path).get("percentiles", {})
    results = {
        name.removeprefix(f"{label}_"): _over_estimators(result, percentiles)
        for name, result in load_results(path).items()
        if details(result).get("method") == label and details(result).get("integrated")
    }
    if not results:
        raise InputError(
            f"[methods.{label}] first_pass: {path} holds no result of {label!r}. Make it by "
            f"running the same analysis, with [methods.{label}] but without first_pass."
        )
    return results


def _over_estimators(result: hist.Hist[Any], percentiles: Mapping[str, Any]) -> hist.Hist[Any]:
    """Turn each axis of percentiles back into its estimator, which is what a fill knows."""
    axes, contents = list(result.axes), np.asarray(result.view())
    for position, axis in enumerate(axes):
        if axis.name in percentiles:
            boundaries = percentiles[axis.name]["boundaries"]
            if boundaries[0] > boundaries[-1]:
                contents = np.flip(contents, position)
            # An event beyond the classes takes the values of the nearest.
            edges = [-_BEYOND_ANY_EVENT, *sorted(boundaries)[1:-1], _BEYOND_ANY_EVENT]
            axes[position] = hist.axis.Variable(edges, name=axis.name)
    converted = hist.Hist(*axes, storage=hist.storage.Weight())
    np.asarray(converted.view())[...] = contents
    return converted
