"""The systematic errors by source, as tables for people."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import hist
import numpy as np

from anisoflow.analysis.methods import MAIN
from anisoflow.analysis.variations import GROUP, in_words
from anisoflow.labels import aligned, bin_range, decimals, real_axes

Result = hist.Hist[Any]

_ROWS_SHOWN = 50


def variations(about: Mapping[str, Any]) -> list[str]:
    """What each variation changes."""
    rows = [
        (name, own[GROUP], in_words(own["changes"]))
        for name, own in about.get("variations", {}).items()
    ]
    return aligned([("variation", "group", "changes"), *rows], left=3) if rows else []


def budget(results: Sequence[Result], about: Mapping[str, Any]) -> list[str]:
    """One row for each bin of these results, which have the same axes, and a column by group."""
    if not (results := [result for result in results if "systematic" in result.metadata]):
        return []
    axes = real_axes(results[0])
    groups = list(dict.fromkeys(own[GROUP] for own in about["variations"].values()))
    rows = [["", *(axis.name for axis in axes), "value", "statistical", "systematic", *groups]]
    bins = list(np.ndindex(*(axis.size for axis in axes)))
    for result, index in itertools.islice(itertools.product(results, bins), _ROWS_SHOWN):
        known = result.metadata
        value, variance = (
            np.asarray(x).flat[bins.index(index)] for x in (result.values(), result.variances())
        )
        sizes = [known["systematic"], *(known["systematic_sources"].get(g) for g in groups)]
        errors = [np.sqrt(variance), *(_at(size, index) for size in sizes)]
        places = decimals(min((error for error in errors[:2] if error > 0), default=0))
        row = [_title(result), *map(bin_range, axes, index)]
        rows.append(row + [_number(x, places) for x in (value, *errors)])
    barlow = about["choices"].get("systematics", {}).get("barlow")
    lines = [
        "Systematic errors: the largest difference in each group"
        + (f" that exceeds {barlow:g} times its error" if barlow else "")
        + ", added in quadrature.",
        *aligned(rows, left=1 + len(axes)),
    ]
    if (more := len(results) * len(bins) - _ROWS_SHOWN) > 0:
        lines.append(f"... and {more} more rows, which --json and the result file have.")
    return lines


def differences(results: Sequence[Result], about: Mapping[str, Any]) -> list[str]:
    """How far each variation moves results that have one bin."""
    results = [r for r in results if "variations" in r.metadata and not real_axes(r)]
    rows = [["varied - nominal", *map(_title, results)]]
    for name in about["variations"] if results else ():
        rows.append([name])
        for result in results:
            own = result.metadata["variations"].get(name, {})
            shift = _at(own.get("value"), ()) - result.values().item()
            error = _at(own.get("difference_error"), ())
            places = decimals(error)
            rows[-1].append(
                "-" if np.isnan(shift) else f"{shift:+.{places}f} +- {_number(error, places)}"
            )
    return aligned(rows, left=1) if results else []


def _title(result: Result) -> str:
    method, title = result.metadata["method"], result.metadata["title"]
    return title if method == MAIN or title == result.name else f"{method} {title}"


def _at(nested: Any, index: tuple[int, ...]) -> float:
    return np.nan if nested is None else float(np.array(nested, float)[index])


def _number(value: float, places: int) -> str:
    return "-" if np.isnan(value) else f"{value:.{places}f}"
