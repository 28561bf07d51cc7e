"""What the names in a result file say: which method, harmonic and order each result is."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import hist
import numpy as np

from anisoflow.draw import Floats, safe_text
from anisoflow.labels import details, real_axes

_FLOW = re.compile(r"(?P<harmonic>v\d+(?:wrt\d+)?)(?:_(?P<variant>.+))?")


@dataclass(frozen=True)
class Flow:
    """One result that is a v_n."""

    result: hist.Hist[Any]
    #: The label of its method; empty for the main cumulants.
    method: str
    #: "v2", or "v2wrt1".
    harmonic: str
    #: What follows the harmonic: for cumulants, the order.
    variant: str
    #: The track axes as they end the name, such as "_pt"; empty for integrated flow.
    suffix: str

    @property
    def axes(self) -> list[Any]:
        return real_axes(self.result)

    @property
    def label(self) -> str:
        return safe_text(self.result.label or self.harmonic)

    @property
    def quantity(self) -> str:
        """The label of an axis that this and the other estimates of its harmonic share."""
        flow = f"v_{{{self.harmonic[1:].replace('wrt', '/')}}}"
        weighted = details(self.result).get("weighted")
        return rf"$\langle f\,{flow} \rangle$" if weighted and not self.suffix else f"${flow}$"


def flows(results: Mapping[str, hist.Hist[Any]]) -> list[Flow]:
    """Pick out the results that are a v_n, the main cumulants first, by rising order."""
    found = []
    for name, result in results.items():
        about = details(result)
        if "method" not in about:
            continue
        method = "" if about["method"] == "cumulants" else about["method"]
        tails = ("".join(f"_{axis.name}" for axis in result.axes[i:]) for i in range(result.ndim))
        suffix = "" if about["integrated"] else next(filter(name.endswith, tails), "_poi")
        if parts := _FLOW.fullmatch(name.removeprefix(f"{method}_").removesuffix(suffix)):
            found.append(Flow(result, method, parts["harmonic"], parts["variant"] or "", suffix))
    return sorted(found, key=lambda flow: (flow.method, flow.variant.zfill(2)))


def numbers(result: hist.Hist[Any], where: Mapping[str, int]) -> tuple[Floats, Floats]:
    """Return values and errors in the bins ``where``, over the axes that remain."""
    index = tuple(where.get(axis.name, slice(None)) for axis in result.axes)
    return result.values()[index], np.sqrt(np.asarray(result.variances()))[index]
