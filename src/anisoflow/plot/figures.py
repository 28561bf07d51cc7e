"""Which figures a result file gives, and writing them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import hist
import numpy as np
from matplotlib.figure import Figure

from anisoflow.draw import safe_text
from anisoflow.errors import InputError, suggestion
from anisoflow.outputs import FIGURE, PathLike, check_output, make_directory, replacing
from anisoflow.plot.azimuth import azimuth_figure
from anisoflow.plot.catalogue import Flow, flows
from anisoflow.plot.curves import Curves, Truth, curves_figure
from anisoflow.plot.ladder import ladder_figure
from anisoflow.plot.maps import map_figure
from anisoflow.plot.panels import pages
from anisoflow.plot.style import house_style
from anisoflow.store.results import load_results

Results = Mapping[str, hist.Hist[Any]]
Plan = Iterator[tuple[str, Callable[[], Figure]]]


def write_figures(
    path: PathLike,
    directory: PathLike,
    extension: str = "png",
    patterns: Sequence[str] = (),
    *,
    overwrite: bool = False,
) -> list[Path]:
    """Draw the figures of a result file whose names match a pattern, or all, into a directory."""
    planned = dict(plan(load_results(path)))
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in planned):
            raise InputError(
                f"No figure matches {pattern!r}.{suggestion(pattern, planned)} "
                f"{path} gives {', '.join(planned)}."
            )
    directory = make_directory(directory)
    chosen = {
        directory / f"{name}.{extension}": draw
        for name, draw in planned.items()
        if not patterns or any(fnmatchcase(name, pattern) for pattern in patterns)
    }
    for output in chosen:
        check_output(output, FIGURE, [path], overwrite=overwrite)
    return [_save(draw, output, overwrite) for output, draw in chosen.items()]


def demo_figure(
    path: PathLike, output: PathLike, truth: Mapping[str, Truth], *, overwrite: bool = False
) -> None:
    """Draw v2 against each axis that ``truth`` names, with the truth as a line.

    The truth is a number, or a function of the axis's values.
    """
    results = load_results(path)
    panels = []
    for name, line in truth.items():
        orders = [
            flow
            for flow in flows(results)
            if (flow.method, flow.harmonic, [axis.name for axis in flow.axes]) == ("", "v2", [name])
        ]
        if not orders:
            raise InputError(f"{path} has no v2 against {name} alone.")
        panels.append((replace(_orders(orders, results), truth=line), dict[str, int]()))
    _save(partial(curves_figure, panels), Path(output), overwrite)


def plan(results: Results) -> Plan:
    """Yield each figure's name, and a function that draws it."""
    groups: dict[tuple[str, str], list[Flow]] = {}
    for flow in flows(results):
        groups.setdefault((flow.harmonic, flow.suffix), []).append(flow)
    for (harmonic, suffix), group in sorted(groups.items()):
        axes = group[0].axes
        group = [flow for flow in group if flow.axes == axes]
        orders = [flow for flow in group if not flow.method]
        name = harmonic + (suffix or (f"_{_along(group[0]).name}" if axes else ""))
        plane = [a for a in axes if a.traits.continuous and f"_{a.name}_" in f"{suffix}_"][:2]
        if len(plane) == 2:
            for page, bins in pages(orders, plane, 3) if orders else ():
                yield name + page, partial(map_figure, orders, plane, bins)
            continue
        if orders:
            yield from _points(name, _orders(orders, results))
        if len(orders) < len(group):
            yield from _points(f"{name}_methods", _methods(group, results))
    if "monitor_phi" in results and results["monitor_phi"].values().sum() > 0:
        yield "phi", partial(azimuth_figure, results["monitor_phi"].project("phi"))


def _points(name: str, curves: Curves) -> Plan:
    if curves.axis is None:
        yield name, partial(ladder_figure, curves.flows, curves.labels)
        return
    for page, bins in pages(curves.flows, [curves.axis], 6):
        yield name + page, partial(curves_figure, [(curves, where) for where in bins])


def _along(flow: Flow) -> Any:
    """Choose the horizontal axis: a track axis if there is one, and numbers before categories."""
    axes = [axis for axis in flow.axes if f"_{axis.name}_" in f"{flow.suffix}_"] or flow.axes
    return min(axes, key=lambda axis: (axis.size == 1, not axis.traits.ordered), default=None)


def _methods(group: list[Flow], results: Results) -> Curves:
    labels = [flow.label for flow in group]
    # Two methods may share the field's notation; then only the user's names tell them apart.
    labels = [
        f"{label}, {safe_text(flow.method)}" if flow.method and labels.count(label) > 1 else label
        for flow, label in zip(group, labels, strict=True)
    ]
    axis = _along(group[0])
    at_mean = axis is not None and axis.name == "pt"
    return Curves(
        group, labels, axis, results.get(f"mean_pt{group[0].suffix}") if at_mean else None
    )


def _orders(group: list[Flow], results: Results) -> Curves:
    first = group[0]
    names = (
        f"{flow.harmonic}_{flow.variant}_over_{first.harmonic}_{first.variant}{first.suffix}"
        for flow in group
    )
    ratios = {
        index: results[name]
        for index, name in enumerate(names)
        if name in results and np.isfinite(results[name].values()).any()
    }
    return replace(_methods(group, results), ratios=ratios)


def _save(draw: Callable[[], Figure], path: Path, overwrite: bool) -> Path:
    with house_style(), replacing(path, FIGURE, overwrite=overwrite) as temporary:
        draw().savefig(temporary, format=path.suffix[1:])
    return path
