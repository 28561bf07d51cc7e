"""What the summary says of the mass fits."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from anisoflow.estimate.display import with_error
from anisoflow.labels import aligned, bin_range, details, real_axes

QUALITY = ("chi2", "ndf", "p_value", "significance", "peak", "width")
_BY_PRODUCT = re.compile(
    r"(\w+_)?(d\d+(wrt\d+)?_\d+|mean_pt|sp[xy]|vnn\w*|jet_yield|chi2)_signal.*"
)
_ROWS_SHOWN = 30


def tables(results: Mapping[str, Any]) -> Iterator[list[str]]:
    """Give each signal's flow with the quality of its fits, or in short if it has many bins."""
    for name, result in results.items():
        if "fits" not in (known := details(result)) or _BY_PRODUCT.fullmatch(name):
            continue
        axes, reasons = real_axes(result), np.array(known["reasons"], object)
        value, variance = (
            np.reshape(x, reasons.shape) for x in (result.values(), result.variances())
        )
        if reasons.size > _ROWS_SHOWN:
            yield [f"{name}: {np.isfinite(value).sum()} of {value.size} mass fits have a result."]
            continue
        rows = [[*(axis.name for axis in axes), name, "chi2/ndf", "significance"]]
        remarks = [""]
        for at in np.ndindex(reasons.shape):
            chi2, ndf, _, significance, *_ = (np.array(known[key], float)[at] for key in QUALITY)
            quality = [f"{chi2:.1f}/{ndf:.0f}", f"{significance:.1f}"] if ndf > 0 else ["", ""]
            shown = with_error(value.item(at), np.sqrt(variance.item(at)))
            rows.append([*map(bin_range, axes, at), shown, *quality])
            remarks.append(f"  ({reasons[at]})" * bool(reasons[at]))
        yield list(map(str.__add__, aligned(rows, left=len(axes)), remarks))
