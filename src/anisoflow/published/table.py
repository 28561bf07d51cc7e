"""One column of a published table, whatever its format."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from anisoflow.measured import Floats, Measured

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_RANGE = re.compile(
    rf"({_NUMBER})\s*%?\s*(?:-+|to|:|\N{{EN DASH}})\s*({_NUMBER})\s*(?:%|pct|[gm]ev.*)?"
)
_SYSTEMATIC_TOTAL = re.compile(r"sys\w*[ ,.]+tot(al)?\.?$|tot(al)?[ _.]+sys")
# How HEPData's records spell the usual axes, once they are down to letters.
_AXES = {
    "centrality": r".*centrality.*|cent",
    "pt": r"pt(gevc?)?|transversemomentum",
    "eta": r"eta(rap)?|pseudorapidity",
    "rapidity": r"y(rap)?|rapidity",
}


class Shift(NamedTuple):
    """One error of a point: how far its two variations move the value, with their signs."""

    label: str
    down: float
    up: float


class Point(NamedTuple):
    """``low`` equals ``high`` where a table gives a position and no bin."""

    low: float
    at: float
    high: float
    value: float
    errors: Sequence[Shift]


@dataclass(frozen=True)
class PublishedTable:
    #: As "Table1/2" for the second column of a HEPData table, or "d01-x01-y02".
    name: str
    #: What is measured, and against what, in the record's words. Either may be empty.
    quantity: str
    axis: str
    #: What holds for the whole column, such as its centrality class.
    qualifiers: Mapping[str, str]
    points: Sequence[Point]

    @property
    def at(self) -> Floats:
        return np.array([point.at for point in self.points])

    @property
    def bins(self) -> Floats:
        return np.sort([(point.low, point.high) for point in self.points]).T

    @property
    def numbers(self) -> Measured:
        value = np.array([point.value for point in self.points])
        below, above, *systematic = np.array([_split(point.errors) for point in self.points]).T
        no_limit = np.full_like(value, np.nan)
        error = (below + above) / 2
        return Measured(value, error, value - below, value + above, no_limit, *systematic)


def _split(errors: Sequence[Shift]) -> list[float]:
    """Return the bar and then the box, each below and above. The box is what is not statistical."""
    parts = [error for error in errors if not is_total(error.label)]
    statistical = [error for error in parts if re.match("(?!sys).*stat", error.label.lower())]
    others = [error for error in parts if error not in statistical]
    # A record may list the sources of its systematic error, and then their sum.
    if summed := [error for error in others if _SYSTEMATIC_TOTAL.match(error.label.lower())]:
        others = [*summed[:1], *(error for error in others if not error.label)]
    totals = [error for error in errors if is_total(error.label)][:1]
    if not statistical:
        return [*quadrature(totals or others), math.nan, math.nan]
    bar = quadrature(statistical)
    if totals and not others:
        rest = (max(t**2 - b**2, 0) ** 0.5 for t, b in zip(quadrature(totals), bar, strict=True))
        return [*bar, *rest]
    return [*bar, *(quadrature(others) if others else [math.nan] * 2)]


def is_total(label: str) -> bool:
    """Whether an error is the sum of the others, and not a total of the systematic ones."""
    return bool(re.fullmatch(r"tot(al)?\.?([ _](err|unc)\w*\.?)?", label.strip().lower()))


def quadrature(errors: Sequence[Shift]) -> list[float]:
    return [
        math.hypot(*(min(error.down, error.up, 0) for error in errors)),
        math.hypot(*(max(error.down, error.up, 0) for error in errors)),
    ]


def number(text: str) -> float:
    """Return a finite number, or NaN for such marks as "-" and "<0.1"."""
    try:
        value = float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def span(text: str) -> tuple[float, float]:
    """Return the ends of a range such as "10-20%" or "0.2 TO 5", or a number twice, or NaN."""
    text = re.sub(r"[$\\]", "", text).strip().lower().replace("\N{MINUS SIGN}", "-")
    if ends := _RANGE.fullmatch(text):
        return float(ends[1]), float(ends[2])
    return number(text), number(text)


def bare(text: str) -> str:
    """Strip a name of its LaTeX, its spaces and its case, so that spellings can be compared."""
    text = text.lower().replace(r"\{", "(").replace(r"\}", ")")
    text = re.sub(r"\\(mathrm|rm|text|it|mathit|left|right|[,;! ])|[\s$\\_]", "", text)
    return text.translate({0x394: "delta", 0x3B4: "delta", 0x3B7: "eta"})


def axis_name(header: str) -> str:
    """Return our name for one of the usual axes, or else the header's letters and digits."""
    letters = re.sub(r"[^a-z\d]", "", bare(re.sub(r" [\[(].*", "", header)))
    return next((name for name, form in _AXES.items() if re.fullmatch(form, letters)), letters)


def is_usual_axis(header: str) -> bool:
    return axis_name(header) in _AXES
