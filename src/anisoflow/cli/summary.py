"""Results as a table for people, and as JSON for programs."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import hist
import numpy as np

from anisoflow.analysis import cutflow
from anisoflow.analysis.estimates import DERIVED
from anisoflow.analysis.event_classes import plain
from anisoflow.analysis.methods import MAIN
from anisoflow.cli import budget, mass_fits
from anisoflow.labels import aligned, bin_range, decimals, details, real_axes
from anisoflow.measured import LIMIT_SIGMAS

Result = hist.Hist[Any]
Index = tuple[int, ...]

_ROWS_SHOWN = 50
_IN_JSON = ("variations", "systematic", "systematic_sources", *mass_fits.QUALITY)
_BY_PRODUCT = re.compile(r"(c\d+|vnn)(_.*)?|jet_yield|template_chi2")


def as_json(results: Mapping[str, Result], about: Mapping[str, Any]) -> str:
    """The JSON of ``--json``."""
    summary = {key: about[key] for key in ("events", "tracks", "warnings")}
    entries = {name: _entry(result) for name, result in results.items()}
    return json.dumps(summary | {"results": entries}, allow_nan=False)


def _entry(result: Result) -> dict[str, Any]:
    axes = [
        {"name": axis.name}
        | ({"edges": plain(axis.edges)} if axis.traits.ordered else {"categories": list(axis)})
        for axis in real_axes(result)
    ]
    value, error = _numbers(result)
    varied = {key: item for key, item in details(result).items() if key in _IN_JSON}
    return {"axes": axes, "value": plain(value), "error": plain(error), **varied}


def _numbers(result: Result) -> tuple[Any, Any]:
    shape = [axis.size for axis in real_axes(result)]
    return result.values().reshape(shape), np.sqrt(np.reshape(result.variances(), shape))  # type: ignore[arg-type]


def as_text(results: Mapping[str, Result], about: Mapping[str, Any]) -> str:
    """The cut flow, then integrated flow with its errors and the advice."""
    integrated = [result for result in results.values() if _is_headline(result)]
    fewest = min((len(real_axes(result)) for result in integrated), default=0)
    groups: dict[tuple[str, str], list[Result]] = {}
    for result in integrated:
        if len(real_axes(result)) == fewest:
            method = result.metadata["method"]
            harmonic = str(result.name).partition("_")[0] if method == MAIN else ""
            groups.setdefault((method, harmonic), []).append(result)

    advice = {f"v{entry['harmonic']}": entry for entry in about["advice"]}
    parts = [cut_flow(results), list(_heading(about))]
    for (method, harmonic), group in groups.items():
        describe = _table if fewest else _list
        section = method if method == DERIVED else f"methods.{method}"
        lines = [] if method == MAIN else [f"[{section}]"]
        lines += describe(group, advice.get(harmonic))
        notes = (note for result in group for note in result.metadata["notes"])
        parts.append(
            [*lines, *(note for note in dict.fromkeys(notes) if note not in about["warnings"])]
        )
    parts += mass_fits.tables(results)
    shown = [result for group in groups.values() for result in group]
    parts += [
        budget.variations(about),
        budget.differences(shown, about),
        budget.budget(shown, about),
    ]
    return "\n\n".join("\n".join(part) for part in parts if part)


def cut_flow(monitors: Mapping[str, Result]) -> list[str]:
    """What each cut removed; nothing, if nothing was cut."""
    rows = [("cut", "", "left", "removed")]
    for what, name in cutflow.NAMES.items():
        for cut, left, removed in cutflow.steps(monitors[name]) if name in monitors else ():
            if removed or cut not in (cutflow.IN_SELECTED_EVENTS, cutflow.WITH_AZIMUTH):
                shown = cut if len(cut) <= 60 else cut[:57] + "..."
                rows.append((shown, what, str(left), "" if cut == cutflow.READ else str(removed)))
    return aligned(rows, left=2) if len(rows) > 3 else []


def _is_headline(result: Result) -> bool:
    metadata = details(result)
    own_name = str(result.name).removeprefix(f"{metadata.get('method')}_")
    is_by_product = _BY_PRODUCT.fullmatch(own_name) and "definition" not in metadata
    return bool(metadata.get("integrated")) and not is_by_product


def _heading(about: Mapping[str, Any]) -> Iterator[str]:
    estimator = about["settings"]["accumulators"].get(MAIN, {}).get("estimator")
    yield (
        f"{about['events']} events, {about['tracks']} reference tracks; "
        + (f"estimator {estimator}, " if estimator else "")
        + f"acceptance {about['acceptance']}, {about['choices']['errors']} errors"
    )
    if outside := about["events"] - about["events_in_results"]:
        yield f"{outside} of those events lie outside the event axes, and are in no result."
    if about["classes"]:
        names, average = " and ".join(about["classes"]), about["choices"]["average"]
        yield f'Classes of {names} are made of finer bins, with average = "{average}".'
    for name, found in about["percentiles"].items():
        pairs = zip(found["attained"], found["boundaries"], strict=True)
        listed = ", ".join(f"{percent:.4g}% at {value:g}" for percent, value in pairs)
        yield f"{name} is the percentile of {found['estimator']}: {listed}"


def _list(group: Sequence[Result], advice: Mapping[str, Any] | None) -> list[str]:
    lines = []
    for result in group:
        text, reason = measurement(result, ())
        lines.append(f"{result.metadata['title']} = {text}" + (f"  ({reason})" if reason else ""))
    if advice and advice["chi"] is not None:
        name = f"v{advice['harmonic']}"
        shifts = (f"{shift:.1g} in {name}{{{k}}}" for k, shift in advice["nonflow"].items())
        lines += [
            f"  chi = {advice['chi']:.2f} at M = {advice['multiplicity']:.0f}",
            f"  nonflow could add about {', '.join(shifts)}",
        ]
    if advice and advice["optimal_order"] is not None:
        lines.append(f"  optimal order, 2 + ln N / ln M: {advice['optimal_order']:.1f}")
    return lines


def _table(group: Sequence[Result], advice: Mapping[str, Any] | None) -> list[str]:
    axes = real_axes(group[0])
    before, after = {}, {}
    if advice:
        before = {"events": (advice["events"], ".0f"), "M": (advice["multiplicity"], ".0f")}
        after = {
            "chi": (advice["chi"], ".2f"),
            **{f"nonflow{{{k}}}": (x, ".1g") for k, x in list(advice["nonflow"].items())[:2]},
            "optimal order": (advice["optimal_order"], ".1f"),
        }
    titles = [result.metadata["title"] for result in group]
    rows: list[Sequence[str]] = [[*(axis.name for axis in axes), *before, *titles, *after]]
    footnotes: dict[str, int] = {}
    bins = math.prod(axis.size for axis in axes)
    for index, _ in zip(np.ndindex(*(a.size for a in axes)), range(_ROWS_SHOWN), strict=False):
        row = [bin_range(axis, i) for axis, i in zip(axes, index, strict=True)]
        row += [_number(_at(values, index), spec) for values, spec in before.values()]
        for result in group:
            text, reason = measurement(result, index)
            mark = f" [{footnotes.setdefault(reason, len(footnotes) + 1)}]" if reason else ""
            row.append(text + mark)
        rows.append(row + [_number(_at(values, index), spec) for values, spec in after.values()])
    lines = aligned(rows, left=len(axes))
    if bins > _ROWS_SHOWN:
        lines.append(
            f"... and {bins - _ROWS_SHOWN} more bins. --classes joins them into wide ones."
        )
    return lines + [f"[{number}] {reason}" for reason, number in footnotes.items()]


def measurement(result: Result, index: Index) -> tuple[str, str]:
    """One bin as text, and what there is to explain about it."""
    value, error = (numbers[index] for numbers in _numbers(result))
    reason = _at(result.metadata["reasons"], index)
    limits = result.metadata.get("upper_limit")
    limit = None if limits is None else _at(limits, index)
    places = decimals(error)
    text = "undefined" if np.isnan(value) else f"{value:.{places}f} +- {error:.{places}f}"
    if limit is not None:
        text += f", < {limit:.{places}f}"
        what = "the cumulant is compatible with zero"
        if re.search(r"(^|_)(resolution|chi)_\d", result.name or ""):
            what = "the resolution may be zero, so flow that is divided by it is unreliable"
        limited = f"{what}; < is the {LIMIT_SIGMAS}-sigma upper limit"
        reason = f"{reason}; {limited}" if reason else limited
    return text, reason


def _at(nested: Any, index: Index) -> Any:
    for i in index:
        nested = nested[i]
    return nested


def _number(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)
