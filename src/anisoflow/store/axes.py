"""``hist`` axes as JSON, and the rules for adding sums that lie on two lists of axes.

A growing axis may have seen other values in each job. Its bins are therefore known by a key that
does not depend on the job: the category, the integer, or the bin's number on an endless grid.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Sequence
from typing import Any

import boost_histogram as bh
import hist
import numpy as np

from anisoflow.store.settings import to_json

Axis = Any
BinKey = int | str

_CATEGORIES = (bh.axis.IntCategory, bh.axis.StrCategory)
_TRANSFORMS = {"log": bh.axis.transform.log, "sqrt": bh.axis.transform.sqrt}
_EDGE_TOLERANCE = 1e-9  # of a bin's width: slicing and rebinning round the edges
_GRID_DIGITS = 6


def axis_to_json(axis: Axis) -> dict[str, Any]:
    """Describe an axis in plain values. Metadata that JSON cannot hold are left out."""
    described = {"name": _name(axis), "label": vars(axis).get("label", ""), **_binning(axis)}
    try:
        if axis.metadata is not None:
            described["metadata"] = json.loads(to_json(axis.metadata))
    except (TypeError, ValueError):
        pass
    return described


def axis_from_json(described: dict[str, Any]) -> Axis:
    """Build the axis that :func:`axis_to_json` described."""
    keywords = dict(described)
    kind = keywords.pop("type")
    if "power" in keywords:
        keywords["transform"] = bh.axis.transform.Pow(keywords.pop("power"))
    elif "transform" in keywords:
        keywords["transform"] = _TRANSFORMS[keywords["transform"]]
    return getattr(hist.axis, kind)(**keywords)


def _name(axis: Axis) -> str:
    return getattr(axis, "name", "")


def _binning(axis: Axis) -> dict[str, Any]:
    traits = axis.traits
    if isinstance(axis, bh.axis.Boolean):
        return {"type": "Boolean"}
    if isinstance(axis, _CATEGORIES):
        kind = "IntCategory" if isinstance(axis, bh.axis.IntCategory) else "StrCategory"
        options = {"growth": True} if traits.growth else {"overflow": traits.overflow}
        return {"type": kind, "categories": list(axis), **options}
    options = {key: getattr(traits, key) for key in ("underflow", "overflow", "growth", "circular")}
    edges = axis.edges.tolist()
    if isinstance(axis, bh.axis.Integer):
        return {"type": "Integer", "start": int(edges[0]), "stop": int(edges[-1]), **options}
    if isinstance(axis, bh.axis.Regular) and (transform := _transform(axis)) is not None:
        return _with_exact_ends(
            axis, {"type": "Regular", "bins": axis.size, **transform, **options}
        )
    return {"type": "Variable", "edges": edges, **options}


def _transform(axis: Axis) -> dict[str, Any] | None:
    """Describe a regular axis's transform, or return None for a user's own function."""
    if axis.transform is None:
        return {}
    if isinstance(axis.transform, bh.axis.transform.Pow):
        return {"power": axis.transform.power}
    return next(({"transform": n} for n, t in _TRANSFORMS.items() if axis.transform == t), None)


def _with_exact_ends(axis: Axis, binning: dict[str, Any]) -> dict[str, Any]:
    """Add the ends that rebuild the axis to the last bit: ``edges`` has been through rounding."""
    edges = axis.edges
    starts, stops = (
        [float(f"{end:.14g}"), float(end), *np.nextafter(end, [-np.inf, np.inf]).tolist()]
        for end in (edges[0], edges[-1])
    )
    for start, stop in itertools.product(starts[:2] if edges[0] == 0 else starts, stops):
        candidate = {**binning, "start": start, "stop": stop}
        if np.array_equal(axis_from_json(candidate).edges, edges):
            return candidate
    return {**binning, "start": starts[1], "stop": stops[1]}


def grows(axis: Axis) -> bool:
    """Whether the axis grows by bins that are the same in every job, as a Variable's are not."""
    return axis.traits.growth and not isinstance(axis, bh.axis.Variable)


def _grid(axis: Axis) -> tuple[float, float, int]:
    """Return a regular axis's bin width, its offset in widths, and the number of its first bin."""
    width = float(axis.edges[-1] - axis.edges[0]) / axis.size
    first, offset = divmod(round(float(axis.edges[0]) / width, _GRID_DIGITS), 1)
    return float(f"{width:.10g}"), round(offset, _GRID_DIGITS), int(first)


def bin_keys(axis: Axis) -> list[BinKey]:
    """Return the key of each bin of a growing axis, flow bins included."""
    if not axis.traits.continuous:
        return list(axis)
    first = _grid(axis)[2]
    return ["underflow", *range(first, first + axis.size), "overflow"]


def axis_union(a: Axis, b: Axis) -> Axis:
    """Return an axis with the bins of both: ``a`` itself, unless it has to grow."""
    if not grows(a):
        return a
    known = set(bin_keys(a))
    new = [key for key in bin_keys(b) if key not in known]
    if not new:
        return a
    described = axis_to_json(a)
    if isinstance(a, _CATEGORIES):
        described["categories"] += new
    elif isinstance(a, bh.axis.Integer):
        described["start"] = min(a.value(0), b.value(0))
        described["stop"] = max(a.value(a.size), b.value(b.size))
    else:
        low, high = (
            min(a, b, key=lambda axis: _grid(axis)[2]),
            max(a, b, key=lambda axis: _grid(axis)[2] + axis.size),
        )
        described["bins"] = _grid(high)[2] + high.size - _grid(low)[2]
        described["start"], described["stop"] = low.edges[0], high.edges[-1]
    return axis_from_json(described | {"metadata": a.metadata})


def axis_signature(axis: Axis) -> list[Any]:
    """Return what two axes must share for their bins to be added one to one, or by their keys."""
    traits = axis.traits
    common = [_name(axis), traits.underflow, traits.overflow, traits.circular, grows(axis)]
    if traits.continuous:
        return [*common, "edges", list(_grid(axis)[:2]) if grows(axis) else axis.edges.tolist()]
    return [*common, _binning(axis)["type"], [] if grows(axis) else list(axis)]


def axis_difference(axes_a: Sequence[Axis], axes_b: Sequence[Axis]) -> str | None:
    """Say why sums on these two lists of axes cannot be added. Return None if they can."""
    names_a, names_b = ([_name(axis) for axis in axes] for axes in (axes_a, axes_b))
    if names_a != names_b:
        # An axis whose name starts with an underscore is the package's own.
        one, other = ([n for n in names if not n.startswith("_")] for names in (names_a, names_b))
        return f"the axes are {one} in one and {other} in the other"
    for a, b in zip(axes_a, axes_b, strict=True):
        if not _can_add(a, b):
            return f"the axis {_name(a)!r} is {_shown(a)} in one and {_shown(b)} in the other"
    return None


def _can_add(a: Axis, b: Axis) -> bool:
    if a == b:
        return True
    (*options_a, bins_a), (*options_b, bins_b) = axis_signature(a), axis_signature(b)
    if options_a != options_b or len(bins_a) != len(bins_b):
        return False
    if a.traits.continuous and not grows(a):
        widths = np.abs(a.widths)
        tolerance = _EDGE_TOLERANCE * min(widths[np.isfinite(widths)], default=0)
        return np.allclose(bins_a, bins_b, rtol=1e-14, atol=tolerance)
    return bins_a == bins_b


def _shown(axis: Axis) -> str:
    """Like ``repr``, but with every digit and every edge."""
    binning = _binning(axis)
    kind = binning.pop("type")
    values = [
        binning.pop(k) for k in ("bins", "start", "stop", "edges", "categories") if k in binning
    ]
    usual = {"underflow": True, "overflow": True, "growth": False, "circular": False}
    options = [f"{key}={value}" for key, value in binning.items() if usual.get(key) != value]
    return f"{kind}({', '.join([*map(repr, values), *options])})"
