"""UHI indexing of sums whose axes are spread over several histograms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import boost_histogram as bh
import hist

from anisoflow.engine.axes import slack
from anisoflow.errors import InputError, suggestion
from anisoflow.store.axes import axis_from_json, axis_to_json
from anisoflow.store.sums import Sums, SumsShape, cells_view


def axis_name(key: Any, names: Sequence[str]) -> str:
    """Return the name of the axis that ``key`` names or numbers."""
    if isinstance(key, Integral) and -len(names) <= int(key) < len(names):
        return names[int(key)]
    if key not in names:
        raise InputError(
            f"There is no axis {key!r}: the axes are {list(names)}.{suggestion(str(key), names)}"
        )
    return key


def by_name(index: Any, names: Sequence[str]) -> dict[str, Any]:
    """Return a dict or a tuple of indices as a dict by axis name."""
    if isinstance(index, Mapping):
        return {axis_name(key, names): value for key, value in index.items()}
    items = list(index) if isinstance(index, tuple) else [index]
    for position, item in enumerate(items):
        if item is Ellipsis:
            items[position : position + 1] = [slice(None)] * (len(names) - len(items) + 1)
            break
    if len(items) != len(names):
        raise IndexError(
            f"{len(items)} indices were given for the axes {list(names)}. "
            "Give one for each, or a dict by axis name."
        )
    return dict(zip(names, items, strict=True))


def indexed(sums: Sums, index: Mapping[str, Any]) -> Sums:
    """Return new sums with those parts of ``index`` applied that name their axes."""
    own = {name: item for name, item in index.items() if name in sums.axes.name}
    if not own:
        return sums.copy()
    own = {name: by_edge_rule(sums.axes[name], item) for name, item in own.items()}
    for name in [name for name, item in own.items() if isinstance(item, list)]:
        sums = _picked(sums, name, own.pop(name))
    return sums[own] if own else sums  # type: ignore[return-value]


def by_edge_rule(axis: Any, item: Any) -> Any:
    """Make ``29j`` and ``loc(29)`` pick the bin into which 29 is filled."""
    if isinstance(item, slice):
        return slice(by_edge_rule(axis, item.start), by_edge_rule(axis, item.stop), item.step)
    if isinstance(item, complex) and item.real == int(item.real):
        item = bh.loc(item.imag, int(item.real))
    if type(item) is bh.loc and axis.traits.continuous and not isinstance(item.value, str):
        return bh.loc(item.value + slack(axis.edges).max(), item.offset)
    return item


def _picked(sums: Sums, name: str, items: list[Any]) -> Sums:
    """Keep a list of categories, which boost-histogram gets wrong for MultiCell storage."""
    axes, position = list(sums.axes), sums.axes.name.index(name)
    axis = axes[position]
    if not isinstance(axis, bh.axis.IntCategory | bh.axis.StrCategory):
        raise InputError(f"A list picks categories, and {name!r} has none. Use a slice.")
    numbered: Any = hist.Hist(axis)
    numbered.view()[...] = range(axis.size)
    bins = [int(numbered[item]) for item in items]
    axes[position] = axis_from_json(axis_to_json(axis) | {"categories": [axis[i] for i in bins]})
    picked = SumsShape(tuple(axes), SumsShape.of(sums).cells).empty()
    kept = (slice(None),) * (position + 1) + (slice(len(bins)),)
    cells_view(picked)[kept] = cells_view(sums).take(bins, axis=position + 1)
    return picked
