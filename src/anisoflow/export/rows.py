"""Choosing results, and walking through their bins."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import hist
import numpy as np

from anisoflow.errors import InputError, suggestion
from anisoflow.labels import details, real_axes
from anisoflow.measured import Measured, measured


class BinRow(NamedTuple):
    """One bin."""

    #: For each axis, (low, high) or the category.
    place: tuple[Any, ...]
    numbers: Measured
    reason: str


def select(
    results: Mapping[str, hist.Hist[Any]], patterns: Sequence[str]
) -> dict[str, hist.Hist[Any]]:
    """Return the results whose names match a pattern; with none, all but the track counts."""
    if not patterns:
        return {name: h for name, h in results.items() if "title" in details(h)}
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in results):
            hint = suggestion(pattern, results) or " 'anisoflow inspect' lists the results."
            raise InputError(f"No result matches {pattern!r}.{hint}")
    return {
        name: h
        for name, h in results.items()
        if any(fnmatchcase(name, pattern) for pattern in patterns)
    }


def rows(result: hist.Hist[Any]) -> Iterator[BinRow]:
    """Yield every bin but the flow bins, the last axis running fastest."""
    axes = real_axes(result)
    numbers = measured(result)
    shape = numbers.value.shape
    reasons = np.broadcast_to(details(result).get("reasons", ""), result.shape).reshape(shape)
    places = [[_tidy(content) for content in axis] for axis in axes]
    for index in np.ndindex(*shape):
        place = tuple(bins[i] for bins, i in zip(places, index, strict=True))
        yield BinRow(place, numbers[index], str(reasons[index]))


def defined(number: Any) -> float | None:
    return float(number) if math.isfinite(number) else None


def _tidy(content: Any) -> Any:
    """Write the edge of a regular axis as 0.6, not as 0.6000000000000001."""
    if not isinstance(content, tuple):
        return content
    width = abs(content[1] - content[0])
    return tuple(0.0 if abs(edge) < 1e-12 * width else float(f"{edge:.14g}") for edge in content)
