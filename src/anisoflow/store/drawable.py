"""A result as a TH1D, TH2D or TH3D that ROOT draws properly although some bins are undefined.

One NaN in a TH1 makes ROOT draw a blank canvas, and in a TH2 it gets the colour of the minimum.
So an undefined bin is written as an empty one, 0 with the error 0, which ROOT neither draws nor
fits. A result with no defined bin has nothing to draw, and stays NaN: nobody can take it for 0.
"""

from __future__ import annotations

import re
from typing import Any

import hist
import numpy as np

from anisoflow.labels import drawn_edges


def to_drawable(result: hist.Hist[Any]) -> Any:
    """Return uproot's model of the ROOT histogram."""
    from uproot.writing import identify

    values, variances = _with_flow_bins(result)
    defined = np.isfinite(values)
    inside = (slice(1, -1),) * result.ndim
    title = _root_text(result.label or result.name or "")
    if not defined[inside].any():
        title += " (undefined)"
    elif not defined[inside].all():
        title += " (undefined where empty)"
    variances = np.where(defined & np.isfinite(variances), variances, 0)
    filled = np.where(defined, values, 0)
    contents = filled if defined[inside].any() else values

    axes = [_root_axis(axis, name) for axis, name in zip(result.axes, "xyz", strict=False)]
    if result.ndim == 1:
        axes.append(identify.to_TAxis("yaxis", _root_text(result.label or ""), 1, 0.0, 1.0))
    counts = result.storage_type is not hist.storage.Weight
    entries = float(filled.sum() if counts else defined[inside].sum())
    # With all its sums of weights 0, ROOT works the statistics out from the bins.
    statistics = [0.0] * {1: 4, 2: 7, 3: 11}[result.ndim]
    return getattr(identify, f"to_TH{result.ndim}x")(
        None,
        title,
        contents.ravel(order="F").astype(">f8"),
        entries,
        *statistics,
        variances.ravel(order="F").astype(">f8"),
        *axes,
        fOption={1: "E1", 2: "COLZ1", 3: "BOX2"}[result.ndim],
    )


def _with_flow_bins(result: hist.Hist[Any]) -> list[Any]:
    """Return the values and the variances with both flow bins on every axis, as ROOT has them."""
    values, variances = result.values(flow=True), result.variances(flow=True)
    padding = [(int(not a.traits.underflow), int(not a.traits.overflow)) for a in result.axes]
    both = (values, np.abs(values) if variances is None else variances)
    return [np.pad(np.asarray(array, dtype=float), padding) for array in both]


def _root_axis(axis: Any, letter: str) -> Any:
    from uproot.writing import identify

    edges, labels = drawn_edges(axis).astype(">f8"), None
    if isinstance(axis, hist.axis.IntCategory | hist.axis.StrCategory | hist.axis.Boolean):
        labels = identify.to_THashList([identify.to_TObjString(str(label)) for label in axis])
        for number, label in enumerate(labels, 1):
            label.bases[0].members["@fUniqueID"] = number  # which bin it labels
    regular = not isinstance(axis, hist.axis.Variable) and not getattr(axis, "transform", None)
    return identify.to_TAxis(
        f"{letter}axis",
        _root_text(axis.label),
        axis.size,
        float(edges[0]),
        float(edges[-1]),
        fXbins=None if regular else edges,
        fLabels=labels,
    )


def _root_text(label: str) -> str:
    """Turn the LaTeX between dollar signs into ROOT's own dialect."""
    return re.sub(r"\$([^$]*)\$", lambda formula: _root_formula(formula[1]), label)


def _root_formula(formula: str) -> str:
    for pattern, replacement in (
        (r"\\(?:mathrm|text|rm)\b\s*\{([^{}]*)\}", r"{\1}"),
        (r"(?<![_^\w\\])\{([^{}\\]*)\}", r"\1"),
        (r"([_^])(\\[A-Za-z]+|[^{])", r"\1{\2}"),
        (r"\\([{}%])", r"\1"),
        (r"\\[,;! ]", " "),
        (r"\\langle ?", "#LT"),
        (r"\\rangle", "#GT"),
        (r"\\", "#"),
    ):
        formula = re.sub(pattern, replacement, formula)
    return formula
