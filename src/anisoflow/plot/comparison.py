"""The results of several files, and published tables, in one figure."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from anisoflow.draw import safe_text
from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.labels import axis_label, details
from anisoflow.measured import measured
from anisoflow.outputs import PathLike
from anisoflow.plot.agreement import Agreement, chi_square, own_ratio, ratio
from anisoflow.plot.catalogue import Entry, Results, catalogue
from anisoflow.plot.curves import Panel, curves_figure
from anisoflow.plot.pairing import Pairing, pairings
from anisoflow.plot.panels import Where, pages, title
from anisoflow.plot.saving import Drawing, chosen, save_all
from anisoflow.plot.series import Series, categorical, series_of
from anisoflow.store.ledger import Span
from anisoflow.store.results import load_results, read_about


@dataclass(frozen=True)
class _File:
    label: str
    results: Results
    entries: dict[str, Entry]
    inputs: list[Span]

    @classmethod
    def read(cls, path: PathLike, label: str) -> _File:
        results = load_results(path)
        inputs = [Span(**span) for span in read_about(path).get("inputs", ())]
        return cls(label, results, catalogue(results), inputs)

    def shares_events(self, other: _File) -> bool:
        theirs: dict[Any, list[Span]] = {}
        for span in other.inputs:
            theirs.setdefault(span.identity, []).append(span)
        return any(
            a.start < b.stop and b.start < a.stop
            for a in self.inputs
            for b in theirs.get(a.identity, ())
        )


def compare(
    files: PathLike | Sequence[PathLike],
    published: PathLike | Sequence[PathLike] = (),
    *,
    output: PathLike | None = None,
    labels: Sequence[str] = (),
    select: str | Sequence[str] = (),
    format: str = "png",
    overwrite: bool = False,
) -> list[Agreement]:
    """Overlay result files and published tables, as ``anisoflow plot a.root b.root`` does.

    Use it to set a model beside data, or a new measurement beside an old one. The reference is the
    published table, or else the first file. For two selections of the same events use variations,
    whose differences have their true errors.

    Parameters
    ----------
    files : path or list of paths
        Result files.
    published : str or list of str
        Each is ``FILE[:TABLE]`` for HEPData's YAML or for YODA. Put ``v2_4=`` or
        ``v2_4_pt[centrality=30:40]=`` in front where the table does not say which result it is.
    output : path, optional
        The directory for the figures. Without it, nothing is drawn.
    labels : list of str
        For the legend: one for each file, and then, if you like, one for each of ``published``.
    select : str or list of str
        Names of results, or patterns such as ``"v2_*_pt"``.
    format : {"png", "pdf"}
    overwrite : bool
        Replace files that are not figures.

    Returns
    -------
    list of Agreement
        The chi-square of each file against each reference, in each panel.

    Examples
    --------
    >>> import anisoflow as af
    >>> from anisoflow.simulate import ToyModel
    >>> for seed, v2 in enumerate([0.1, 0.2]):
    ...     _ = ToyModel(v2=v2).write("toy.root", events=500, seed=seed)
    ...     _ = af.run("toy.root", output=f"flow{seed}.root")
    >>> (agreement,) = af.compare(["flow0.root", "flow1.root"], select="v2_2")
    >>> agreement.chi2 > 100
    True
    """
    return comparison(files, published, output, labels, select, format, overwrite)[0]


def comparison(
    files: Any,
    published: Any,
    output: PathLike | None,
    labels: Sequence[str],
    select: str | Sequence[str],
    extension: str,
    overwrite: bool,
) -> tuple[list[Agreement], list[Path]]:
    """Do as :func:`compare`, and also return the figures' paths."""
    paths, requests, labels = _listed(files), _listed(published), _listed(labels)
    if not paths or len(paths) + len(requests) < 2:
        raise InputError("A comparison needs two result files, or one and a published table.")
    if len(labels) not in (0, len(paths), len(paths) + len(requests)):
        raise InputError(
            f"Give one label for each of the {len(paths)} result files, and then, if you like, one "
            f"for each of the {len(requests)} published ones. There are {len(labels)}."
        )
    read = list(map(_File.read, paths, labels or _names(paths)))
    entries = _first_of_each(read)
    tables = [
        pairing._replace(label=label or pairing.label)
        for request, label in zip_longest(requests, labels[len(paths) :])
        for pairing in pairings(request, entries)
    ]

    agreements: list[Agreement] = []
    drawings: dict[str, Drawing] = {}
    for name in _compared(read, entries, tables, select):
        own = [table for table in tables if table.result == name]
        for page, panels in _pages(entries[name], read, own, agreements):
            drawings[name + page + "_comparison"] = partial(curves_figure, panels)
    if output is None:
        return agreements, []
    inputs = [*paths, *(table.path for table in tables)]
    return agreements, save_all(drawings, output, extension, inputs, overwrite)


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | os.PathLike) else list(given)


def _names(paths: Sequence[PathLike]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    parts = [Path(os.fspath(path).removesuffix(".root")).parts for path in paths]
    for length in range(1, max(map(len, parts)) + 1):
        if len(set(names := ["/".join(part[-length:]) for part in parts])) == len(paths):
            break
    return names


def _first_of_each(files: Sequence[_File]) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    for file in files:
        entries |= {name: entry for name, entry in file.entries.items() if name not in entries}
    return entries


def _compared(
    files: Sequence[_File], entries: dict[str, Entry], tables: list[Pairing], select: Any
) -> list[str]:
    """Name the results to draw: those that have a table or, with no tables, a counterpart."""
    common = [name for name, entry in entries.items() if len(_holding(entry, files)) > 1]
    usual = list(dict.fromkeys(table.result for table in tables)) or [
        name for name in common if not (entries[name].by_product or entries[name].plane)
    ]
    if not (usual or common):
        raise InputError(
            "The files have no result with the same name and the same axes. "
            "'anisoflow inspect' lists the results of each."
        )
    # The name of a figure of one file, such as v2_pt, stands for the results in it.
    families = {entries[name].family for name in usual}
    names = []
    for name in chosen(select, usual, [*common, *sorted(families)], "The comparison"):
        names += [name] if name in {*usual, *common} else []
        names += [own for own in usual if entries[own].family == name]
    return list(dict.fromkeys(names))


def _holding(entry: Entry, files: Sequence[_File]) -> list[_File]:
    def kinds(other: Entry) -> dict[str, bool]:
        return {axis.name: axis.traits.ordered for axis in other.axes}

    name = entry.name
    return [f for f in files if name in f.entries and kinds(f.entries[name]) == kinds(entry)]


def _pages(
    entry: Entry, files: Sequence[_File], tables: list[Pairing], agreements: list[Agreement]
) -> Iterator[tuple[str, list[Panel]]]:
    holding = _holding(entry, files)
    for file in files:
        if all(file is not other for other in holding):
            warn(f"{file.label} has no {entry.name} with the same axes.", DataWarning)
    if len({details(f.entries[entry.name].result).get("title") for f in holding}) > 1:
        warn(f"{entry.name} is defined differently in the files: see their titles.", DataWarning)
    if not tables:
        axis = entry.along.name if entry.axes else ""
        for page, bins in pages([entry], entry.axes and [entry.along], 6):
            yield page, [_panel(entry, axis, where, holding, [], agreements) for where in bins]
        return
    groups: dict[Any, list[Pairing]] = {}
    for table in tables:
        groups.setdefault((table.axis, *table.where.items()), []).append(table)
    panels = [
        _panel(entry, group[0].axis, group[0].where, holding, group, agreements)
        for _, group in sorted(groups.items())
    ]
    # Tables have labels of their own, and the panels of a figure share one legend.
    for number, panel in enumerate(panels, start=1):
        yield f"_page{number}" * (len(panels) > 1), [panel]


def _panel(
    entry: Entry,
    axis: str,
    where: Where,
    files: Sequence[_File],
    tables: list[Pairing],
    agreements: list[Agreement],
) -> Panel:
    ours = [_series(file, entry, axis, where) for file in files]
    if ours[0].categories:
        ours = _on_common_categories(ours)
    theirs = [Series(safe_text(t.label), t.table.numbers, t.table.at, t.table.bins) for t in tables]
    series, heading = [*theirs, *ours], title(entry.axes, where)

    # Each reference with its label, what it says of itself, and its file if it is one of ours.
    references: list[tuple[Series, str, list[str], _File | None]] = [
        (own, table.label, _conditions(table), None)
        for own, table in zip(theirs, tables, strict=True)
    ] or [(ours[0], files[0].label, [], files[0])]
    caption = []
    for reference, name, conditions, origin in references:
        for file, own in zip(files, ours, strict=True):
            if file is origin:
                continue
            chi2, points, remarks = chi_square(own, reference)
            chi2 = np.nan if origin and file.shares_events(origin) else chi2
            count = int(np.isfinite(reference.numbers.value).sum())
            notes = (*remarks, *conditions)
            agreements.append(
                Agreement(entry.name, file.label, name, heading, chi2, points, count, notes)
            )
            versus = f" against {reference.label}" * (len(references) > 1)
            verdict = agreements[-1].verdict.replace("chi2", "\N{GREEK SMALL LETTER CHI}\xb2")
            caption.append(f"{own.label}{versus}: {verdict}")
    return Panel(
        series,
        safe_text(axis_label(entry.result.axes[axis])) if axis else "",
        entry.label,
        heading,
        entry.anchor,
        {
            index: ratio(own, series[0])
            for index, own in enumerate(series)
            if index >= (len(theirs) or 1)
        },
        "Ratio to\npublished" if tables else "Ratio to first",
        own_ratio(series[0]),
        caption,
    )


def _conditions(pairing: Pairing) -> list[str]:
    table = pairing.table
    stated = [table.quantity, *(f"{name} {value}" for name, value in table.qualifiers.items())]
    return [f"The table is of: {'; '.join(filter(None, stated))}."] if any(stated) else []


def _series(file: _File, entry: Entry, axis: str, where: Where) -> Series:
    """Return a file's points in the bins that ``where`` numbers as ``entry`` does."""
    own, label = file.entries[entry.name], safe_text(file.label)
    if not axis:
        return categorical(label, measured(own.result).map(np.atleast_1d), [" "])
    found = {
        name: _same_bin(entry.result.axes[name][index], own.result.axes[name])
        for name, index in where.items()
    }
    series = series_of(own, file.results, axis, {k: i or 0 for k, i in found.items()}, label)
    if None in found.values():
        warn(
            f"{file.label} has other bins of {', '.join(where)}, so some panels lack it.",
            DataWarning,
        )
        nothing = series.numbers[:0]
        return replace(series, numbers=nothing, at=series.at[:0], bins=series.bins[:, :0])
    return series


def _same_bin(content: Any, axis: Any) -> int | None:
    for index, own in enumerate(axis):
        if np.allclose(own, content, rtol=1e-9) if isinstance(content, tuple) else own == content:
            return index
    return None


def _on_common_categories(rows: list[Series]) -> list[Series]:
    names = list(dict.fromkeys(name for series in rows for name in series.categories))
    placed = []
    for series in rows:
        at = np.array([names.index(series.categories[round(i)]) for i in series.at], float)
        bins = np.array([at - 0.5, at + 0.5])
        placed.append(replace(series, at=at, bins=bins, categories=tuple(names)))
    return placed
