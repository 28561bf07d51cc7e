"""Which figures a result file gives."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from anisoflow.draw import safe_text
from anisoflow.errors import FlowWarning, InputError, collecting, warn
from anisoflow.labels import PLANE_MONITOR, axis_label, details
from anisoflow.measured import measured
from anisoflow.outputs import PathLike
from anisoflow.plot.azimuth import azimuth_figure
from anisoflow.plot.budget import budget_figure
from anisoflow.plot.catalogue import Entry, Results, catalogue
from anisoflow.plot.curves import Panel, Truth, curves_figure
from anisoflow.plot.ladder import ladder_figure
from anisoflow.plot.maps import map_figure
from anisoflow.plot.mass_fits import fit_figures
from anisoflow.plot.panels import Where, pages, title
from anisoflow.plot.planes import plane_figure
from anisoflow.plot.ridge import ridge_figures
from anisoflow.plot.saving import Drawing, chosen, save, save_all
from anisoflow.plot.series import series_of
from anisoflow.store.results import load_results

Plan = Iterator[tuple[str, Drawing]]


def write_figures(
    path: PathLike,
    directory: PathLike,
    format: str = "png",
    select: str | Sequence[str] = (),
    *,
    overwrite: bool = False,
) -> list[Path]:
    """Draw the figures of a result file into a directory, as ``anisoflow plot`` does.

    Use it for a first look at an analysis. For a figure of your own, use :meth:`Estimate.plot`.

    Parameters
    ----------
    path, directory : path
    format : {"png", "pdf"}
    select : str or list of str
        Names of figures or of results, or patterns such as ``"v2_pt*"``.
    overwrite : bool
        Replace files that are not figures.

    Returns
    -------
    list of Path

    Examples
    --------
    >>> import anisoflow as af
    >>> from anisoflow.simulate import ToyModel
    >>> _ = ToyModel(v2=0.1).write("toy.root", events=500)
    >>> _ = af.run("toy.root", output="flow.root")
    >>> [path.name for path in af.write_figures("flow.root", "figures", select="v2")]
    ['v2.png']
    """
    results = load_results(path)
    usual = dict(plan(results))
    cut_short: list[str] = []
    with collecting(cut_short):
        others = dict(_each_alone(results)) if select else {}
    names = chosen(select, usual, others, str(path))
    for message in cut_short:
        if f"{message.split()[0]}_page1" in set(names) - set(usual):
            warn(message, FlowWarning)
    drawings = {name: usual.get(name) or others[name] for name in names}
    return save_all(drawings, directory, format, [path], overwrite)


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
            entry
            for entry in catalogue(results).values()
            if (entry.method, entry.harmonic, [a.name for a in entry.axes]) == ("", "v2", [name])
        ]
        if not orders:
            raise InputError(f"{path} has no v2 against {name} alone.")
        panels.append(replace(_panel(orders, results, {}), truth=line))
    save(partial(curves_figure, panels), Path(output), overwrite)


def plan(results: Results) -> Plan:
    """Yield the name of each usual figure, and a function that draws it."""
    yield from result_figures(results)
    yield from fit_figures(results)
    yield from budget_figures(results)
    if "monitor_phi" in results and results["monitor_phi"].values().sum() > 0:
        yield "phi", partial(azimuth_figure, results["monitor_phi"].project("phi"))
    for name, monitor in results.items():
        if name.startswith(PLANE_MONITOR) and monitor.values().any():
            plane = name.removeprefix(PLANE_MONITOR)
            yield f"plane_{plane}", partial(plane_figure, plane, monitor)


def result_figures(results: Results) -> Plan:
    """The estimates of a harmonic share their figures. Any other result has its own."""
    families: dict[str, list[Entry]] = {}
    alone = []
    for entry in catalogue(results).values():
        if entry.harmonic and families.get(entry.family, [entry])[0].axes == entry.axes:
            families.setdefault(entry.family, []).append(entry)
        elif not entry.by_product:
            alone.append(entry)
    for name, family in sorted(families.items()):
        orders = [entry for entry in family if not entry.method]
        if orders:
            yield from _figures(name, orders, results)
        if len(orders) < len(family) and not (orders and family[0].plane):
            yield from _figures(f"{name}_methods", family, results)
    for entry in alone:
        yield from _figures(entry.name + "_result" * (entry.name in families), [entry], results)
    yield from ridge_figures(catalogue(results))


def budget_figures(results: Results, *, every: bool = False) -> Plan:
    for entry in catalogue(results).values():
        wanted = every or entry.has_budget
        numbers = measured(entry.result)
        if wanted and numbers.sources and np.isfinite(numbers.value).any():
            for page, bins in pages([entry], entry.axes and [entry.along], 6):
                yield f"{entry.name}_budget{page}", partial(budget_figure, entry, bins)


def _each_alone(results: Results) -> Plan:
    for entry in catalogue(results).values():
        yield from _figures(entry.name, [entry], results)
    yield from budget_figures(results, every=True)
    yield from fit_figures(results, every=True)


def _figures(name: str, entries: list[Entry], results: Results) -> Plan:
    first = entries[0]
    if first.plane:
        for page, bins in pages(entries, first.plane, 3):
            yield name + page, partial(map_figure, entries, first.plane, bins)
    elif not first.axes:
        yield name, partial(ladder_figure, entries, _labels(entries))
    else:
        for page, bins in pages(entries, [first.along], 6):
            yield name + page, partial(_curves, entries, results, bins)


def _curves(entries: list[Entry], results: Results, bins: list[Where]) -> Figure:
    return curves_figure([_panel(entries, results, where) for where in bins])


def _labels(entries: list[Entry]) -> list[str]:
    labels = [entry.label for entry in entries]
    # Two methods may share the field's notation; then only the user's names tell them apart.
    return [
        f"{label}, {safe_text(entry.method)}" if entry.method and labels.count(label) > 1 else label
        for entry, label in zip(entries, labels, strict=True)
    ]


def _panel(entries: list[Entry], results: Results, where: Where) -> Panel:
    first, labels = entries[0], _labels(entries)
    series = [
        series_of(entry, results, first.along.name, where, label)
        for entry, label in zip(entries, labels, strict=True)
    ]
    # The stored ratios of the main cumulants have the correlation between the orders.
    ratios = {}
    for index, entry in enumerate(entries) if not any(e.method for e in entries) else ():
        stems = (f"{e.harmonic}_{e.variant}" for e in (entry, first))
        ratio = results.get("_over_".join(stems) + first.suffix)
        if ratio is not None and np.isfinite(ratio.values()).any():
            ratios[index] = replace(series[index], numbers=measured(ratio, where))
    return Panel(
        series,
        safe_text(axis_label(first.along)),
        first.quantity,
        title(first.axes, where),
        first.anchor,
        ratios,
        # Any gap is in the legend, and would make this longer than its panel.
        "Ratio to " + re.sub(r", .*(?=\\})", "", first.label),
        caption=() if any(own.numbers.shown.any() for own in series) else _why_empty(first),
    )


def _why_empty(entry: Entry) -> list[str]:
    reasons = dict.fromkeys(filter(None, np.ravel(details(entry.result).get("reasons", ""))))
    return textwrap.wrap(safe_text(f"Undefined: {'; '.join(reasons)}"), 64) if reasons else []
