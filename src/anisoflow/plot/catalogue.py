"""What each result of a file is, and so how it is drawn."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import hist

from anisoflow.draw import safe_text
from anisoflow.labels import details, real_axes

Results = Mapping[str, hist.Hist[Any]]

_FLOW = re.compile(r"(?P<harmonic>v\d+(?:wrt\d+)?)(?:_(?P<variant>.+))?")
# A user may give any result a name like v2_x, but only flow has a title like v2{4}.
_FLOW_TITLE = re.compile(r"v\d+(/\d+)?\{[^{}]*\}[\w ,()]*")
_BY_PRODUCT = re.compile(
    r"[cd]\d+(wrt\d+)?_\d+(_check)?|(\w+_)?v\d+_\d+_over_v\d+_2|mean_pt|q\d+[xy]_[ab]"
)
# They show how well a method works, and so have no systematic error to be published.
_OF_A_METHOD = re.compile(r".+_(resolution|chi|angle)_\d+(_flow)?")
# The titles of a ridge's steps towards flow, which have figures of their own.
_OF_A_RIDGE = re.compile(
    r"v\d+,\d+\{.*\}|jet yield|template (fit|chi2/ndf)|F Y_low \+ G|(Y\(|C\(delta eta, )delta phi\)"
)
# A peak is judged along this axis, with a panel for each bin of the others.
_SPECTRUM = "mass"


@dataclass(frozen=True)
class Entry:
    """One result."""

    name: str
    result: hist.Hist[Any]
    #: The label of its method; empty for the main cumulants.
    method: str
    #: "v2", or "v2wrt1"; empty unless it is a v_n.
    harmonic: str
    #: What follows the harmonic: for cumulants, the order.
    variant: str
    #: The track axes as they end the name, such as "_pt"; empty for integrated results.
    suffix: str
    #: The axes that do not sort events.
    inner_axes: list[Any]
    #: Whether it is only a step towards flow, such as a cumulant, and drawn only on demand.
    by_product: bool

    @property
    def axes(self) -> list[Any]:
        return real_axes(self.result)

    @property
    def has_budget(self) -> bool:
        """Whether its systematic error is drawn unasked."""
        is_diagnostic = _OF_A_METHOD.fullmatch(self.name) and self.name.startswith(
            f"{self.method}_"
        )
        return not (self.by_product or self.plane or is_diagnostic)

    @property
    def label(self) -> str:
        return safe_text(self.result.label or details(self.result)["title"] or self.name)

    @property
    def quantity(self) -> str:
        """The label of an axis that this and any other estimates of its harmonic share."""
        if not self.harmonic:
            return self.label
        flow = f"v_{{{self.harmonic[1:].replace('wrt', '/')}}}"
        weighted = details(self.result).get("weighted")
        return rf"$\langle f\,{flow} \rangle$" if weighted and not self.suffix else f"${flow}$"

    @property
    def anchor(self) -> float | None:
        """What the vertical range must include. Other results may lie close to any number."""
        return 0 if self.harmonic else None

    @property
    def _shown(self) -> list[Any]:
        """The axes to draw along: first those that its name leaves out, such as Delta phi."""
        own = [axis for axis in self.inner_axes if f"_{axis.name}_" not in f"{self.name}_"]
        return [axis for axis in own if axis.traits.continuous] or self.inner_axes

    @property
    def along(self) -> Any:
        """The horizontal axis: a track axis if there is one, and numbers before categories."""
        return min(
            self._shown or self.axes,
            key=lambda axis: (axis.size == 1, not axis.traits.ordered, axis.name != _SPECTRUM),
            default=None,
        )

    @property
    def plane(self) -> list[Any]:
        """The two axes of its map, or none if it is drawn as points."""
        axes = {axis.name: axis for axis in self.inner_axes if axis.traits.continuous}
        twice = [[axes[name], axes[f"{name}2"]] for name in axes if f"{name}2" in axes]
        shown = [axis for axis in self._shown if axis.traits.continuous]
        if twice or len(shown) < 2 or _SPECTRUM in axes:
            return next(iter(twice), [])
        return shown[:2]

    @property
    def family(self) -> str:
        """The name of the figure that it shares with the other orders of its harmonic."""
        if not self.harmonic:
            return self.name
        return self.harmonic + (self.suffix or (f"_{self.along.name}" if self.axes else ""))


def catalogue(results: Results) -> dict[str, Entry]:
    """Describe all results but the counts: the main cumulants first, by rising order."""
    integrated = [set(h.axes.name) for h in results.values() if details(h).get("integrated")]
    event_axes = set.intersection(*integrated) if integrated else {"centrality"}
    entries = sorted(
        _entries(results, event_axes),
        key=lambda e: (e.method, e.harmonic.zfill(9), e.suffix, e.variant.zfill(2)),
    )
    return {entry.name: entry for entry in entries}


def _entries(results: Results, event_axes: set[str]) -> Iterator[Entry]:
    for name, result in results.items():
        about = details(result)
        if "title" not in about:
            continue
        method = about.get("method", "cumulants")
        method = "" if method == "cumulants" else method
        tails = ("".join(f"_{axis.name}" for axis in result.axes[i:]) for i in range(result.ndim))
        suffix = next(filter(name.endswith, (*tails, "_poi")), "")
        suffix = "" if about.get("integrated") else suffix
        # What a fit in mass has freed of its background stands apart from the sum of both.
        suffix = "_signal" * name.removesuffix(suffix).endswith("_signal") + suffix
        stem = name.removeprefix(f"{method}_").removesuffix(suffix)
        flow = _FLOW.fullmatch(stem) if _FLOW_TITLE.fullmatch(about["title"]) else None
        harmonic, variant = (flow["harmonic"], flow["variant"] or "") if flow else ("", "")
        inner = [axis for axis in real_axes(result) if axis.name not in event_axes]
        stem = stem.removesuffix("_signal")
        by_product = bool(_BY_PRODUCT.fullmatch(stem) or _OF_A_RIDGE.fullmatch(about["title"]))
        by_product &= "definition" not in about
        yield Entry(name, result, method, harmonic, variant, suffix, inner, by_product)
