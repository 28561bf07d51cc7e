"""What a result and its axes are called, and where its bins are drawn, for figures and tables."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: What the name of a plane follows, in that of its monitor.
PLANE_MONITOR = "monitor_plane_"
AXIS_LABELS = {
    "pt": r"$p_\mathrm{T}$ [GeV/$c$]",
    "rapidity": "$y$",
    "eta": r"$\eta$",
    "phi": r"$\varphi$",
    "centrality": "Centrality",
    "multiplicity": "Multiplicity",
}


def axis_label(axis: Any) -> str:
    """Return the user's label for an axis or, where there is none, the field's."""
    if axis.label and axis.label != axis.name:
        return axis.label.replace("centrality [%]", "Centrality [%]")
    # A centrality may also be a fraction, one of 9 or 16 classes, or one of 200 bins.
    if axis.name == "centrality" and axis.traits.continuous and 20 <= axis.edges[-1] <= 110:
        return "Centrality [%]"
    return AXIS_LABELS.get(axis.name, axis.name)


def name_and_unit(axis: Any) -> tuple[str, str]:
    """Split the label of an axis, such as "Centrality [%]". The unit may be empty."""
    label = axis_label(axis)
    parts = re.fullmatch(r"(.+) [\[(](.+)[])]", label)
    return (parts[1], parts[2]) if parts and parts[1].count("$") % 2 == 0 else (label, "")


def real_axes(result: Any) -> list[Any]:
    """Return a histogram's axes, without the one bin that stands in where a result has none."""
    stands_in = result.axes.name == ("all",) and result.axes.extent == (1,)
    return [] if stands_in else list(result.axes)


def details(result: Any) -> dict[str, Any]:
    """Return what a result file knows of a result besides its numbers."""
    return vars(result).get("metadata") or {}


def drawn_edges(axis: Any) -> NDArray[np.float64]:
    """Return an axis's edges. A bin that has no end is drawn as wide as the widest that has."""
    edges = np.array(axis.edges, np.float64)
    finite = edges[np.isfinite(edges)] if np.isfinite(edges).any() else np.zeros(1)
    width = np.abs(np.diff(finite)).max() if len(finite) > 1 else 1.0
    return np.clip(edges, finite.min() - width, finite.max() + width)


def aligned(rows: Sequence[Sequence[str]], left: int) -> list[str]:
    """Return the lines of a text table: ``left`` columns flush left, and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def first_few(items: Sequence[object], shown: int = 3) -> list[str]:
    """Return the start of a long list as text, and a last item that counts the rest."""
    more = [f"and {len(items) - shown} more"] if len(items) > shown else []
    return [*map(str, items[:shown]), *more]


def bins_in_words(axes: Sequence[Any], chosen: NDArray[np.bool_], names: Sequence[str]) -> str:
    """Name the first few ``chosen`` bins, flow bins included, by those axes that have the names."""

    def words(axis: Any, index: int) -> str:
        if not 0 <= (index := index - axis.traits.underflow) < axis.size:
            return f"{axis.name} beyond its axis"
        if axis.traits.continuous:
            return "{} from {:g} to {:g}".format(axis.name, *axis.bin(index))
        return f"{axis.name} = {axis.bin(index)!r}"

    others = tuple(i for i, axis in enumerate(axes) if axis.name not in names)
    named = [axis for axis in axes if axis.name in names]
    found = np.argwhere(chosen.any(axis=others)).tolist()
    return "; ".join(first_few([", ".join(map(words, named, row)) for row in found])) or "any event"


def bin_range(axis: Any, index: int) -> str:
    if not axis.traits.ordered:
        return str(axis[index])
    return f"{axis.edges[index]:.5g} to {axis.edges[index + 1]:.5g}"


def decimals(error: float) -> int:
    """Return the decimal places that show two digits of an error, and four at least."""
    return max(4, min(12, 1 - math.floor(math.log10(error)))) if 0 < error < math.inf else 4


def flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield each setting of nested tables that is in use, by its dotted key, with its value."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, json.dumps(value, ensure_ascii=False, separators=(",", ":"))
