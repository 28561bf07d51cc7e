"""Results as YODA scatters, in the form of Rivet's reference data, which YODA 1 and 2 both read."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import hist
import numpy as np

from anisoflow.labels import axis_label, details, drawn_edges, real_axes
from anisoflow.measured import LIMIT_SIGMAS, Floats, Measured, measured
from anisoflow.outputs import YODA, YODA_TITLE, PathLike, replacing


def write_yoda(
    path: PathLike, results: Mapping[str, hist.Hist[Any]], *, overwrite: bool = False
) -> None:
    """Write a scatter for each result and each bin of its other axes, without undefined points."""
    used: set[str] = set()
    lines = [YODA_TITLE]
    for name, result in results.items():
        for stem, notes, edges, numbers in _slices(
            re.sub(r"[^\w.+-]", "_", name, flags=re.A), result
        ):
            limit = Measured.of(numbers.upper_limit, 0, {})
            title = {"Title": f"Upper limit at {LIMIT_SIGMAS} sigma on {notes['Title']}"}
            objects = [(stem, notes, numbers)]
            objects += [(f"{stem}_upper_limit", notes | title, limit)] * _any_value(limit)
            for own, own_notes, points in objects:
                unique = f"{own}_{len(used)}" if own in used else own
                used.add(unique)
                lines += _scatter(f"/ANISOFLOW/{unique}", own_notes, edges, points)
    with replacing(path, YODA, overwrite=overwrite) as temporary:
        temporary.write_bytes("\n".join(lines).encode())


def _any_value(numbers: Measured) -> bool:
    return bool(np.isfinite(numbers.value).any())


def _slices(
    name: str, result: hist.Hist[Any]
) -> Iterator[tuple[str, dict[str, str], Floats, Measured]]:
    """Run along the last numerical axis. Categories stand at 0, 1, ..., and a lone value at 0."""
    axes, whole = real_axes(result), measured(result)
    along = max(range(len(axes)), key=lambda i: (axes[i].traits.ordered, i), default=None)
    notes = {"Title": details(result).get("title") or name, "YLabel": result.label or name}
    if along is None:
        yield name, notes, np.array([-0.5, 0.5]), whole.map(np.atleast_1d)
        return
    axis = axes.pop(along)
    notes["XLabel"] = axis_label(axis)
    if not axis.traits.ordered:
        notes["XCustomMajorTicks"] = "\t".join(f"{i}\t{label}" for i, label in enumerate(axis))
    edges = drawn_edges(axis) - (0 if axis.traits.continuous else 0.5)
    whole = whole.map(lambda array: np.moveaxis(array, along, -1))
    for index in np.ndindex(*(other.size for other in axes)):
        keys = [re.sub(r"\W", "_", other.name, flags=re.A) for other in axes]
        bins = {f"Bin_{k}": _spelt(a[i]) for k, a, i in zip(keys, axes, index, strict=True)}
        suffix = "".join(f"_{key}{i}" for key, i in zip(keys, index, strict=True))
        yield name + suffix, notes | bins, edges, whole[index]


def _spelt(content: Any) -> str:
    return f"{content[0]:.12g} to {content[1]:.12g}" if isinstance(content, tuple) else str(content)


def _scatter(path: str, notes: dict[str, str], edges: Floats, numbers: Measured) -> list[str]:
    rows = []
    breakdown: list[str] = []
    for index in np.flatnonzero(np.isfinite(numbers.value)):
        point, half = numbers[index], abs(edges[index + 1] - edges[index]) / 2
        x = (edges[index] + edges[index + 1]) / 2
        rows.append("\t".join(f"{n:.9e}" for n in (x, half, half, point.value, *point.total)))
        sizes = {"stat": point.bars} | {k: (s, s) for k, s in point.systematic_parts.items()}
        errors = (
            f"{json.dumps(label)}: {{dn: {-below:.9e}, up: {above:.9e}}}"
            for label, (below, above) in sizes.items()
            if np.isfinite(below + above)
        )
        breakdown.append(f"{len(breakdown)}: {{{', '.join(errors)}}}")
    return [
        f"BEGIN YODA_SCATTER2D_V2 {path}",
        f"ErrorBreakdown: {{{', '.join(breakdown)}}}",
        f"Path: {path}",
        # JSON's strings are YAML's too, and keep any text on one line.
        *(f"{key}: {json.dumps(text, ensure_ascii=False)}" for key, text in notes.items()),
        "Type: Scatter2D",
        "---",
        "# xval\txerr-\txerr+\tyval\tyerr-\tyerr+",
        *rows,
        "END YODA_SCATTER2D_V2",
        "",
    ]
