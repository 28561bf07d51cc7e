"""The sections of the report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from anisoflow.analysis import cutflow
from anisoflow.labels import details, flattened
from anisoflow.measured import LIMIT_SIGMAS
from anisoflow.outputs import REPORT, PathLike, check_output, replacing
from anisoflow.plot.azimuth import azimuth_figure
from anisoflow.plot.catalogue import Entry, Results, catalogue
from anisoflow.plot.figures import budget_figures, result_figures
from anisoflow.plot.mass_fits import fit_figures
from anisoflow.plot.monitors import monitor_figure
from anisoflow.report import numbers
from anisoflow.report.html import document, figures, folded, table, tag
from anisoflow.rootfiles import BEGINNING
from anisoflow.store.ledger import Span
from anisoflow.store.results import load_results, read_about

About = Mapping[str, Any]

_INPUTS_UNFOLDED = 20
_OVERVIEW_COLUMNS = 3


def write_report(
    path: PathLike, output: PathLike, *, title: str | None = None, overwrite: bool = False
) -> None:
    """Write one page of HTML on a result file, as ``anisoflow report`` does.

    Send it to whoever reviews the analysis. It has the warnings, the results, the systematic
    errors, the cut flow, the monitors, the configuration and the inputs, and needs no other file.

    Parameters
    ----------
    path : path
        The result file.
    output : path
    title : str, optional
        The heading. By default it names the result file.
    overwrite : bool
        Replace a file that is not a report.

    Examples
    --------
    >>> import anisoflow as af
    >>> from anisoflow.simulate import ToyModel
    >>> _ = ToyModel(v2=0.1).write("toy.root", events=500)
    >>> _ = af.run("toy.root", output="flow.root")
    >>> af.write_report("flow.root", "report.html", title="Elliptic flow of the toy")
    """
    check_output(output, REPORT, [path], overwrite=overwrite)
    results, about = load_results(path), read_about(path)
    entries = sorted(catalogue(results).values(), key=lambda entry: entry.by_product)
    sections = {
        "Warnings": [tag("p", text, class_="warning") for text in about["warnings"]]
        or [tag("p", "There were none.")],
        "Results": _results(results, entries, about),
        "Systematic errors": _systematics(results, entries, about),
        "Cut flow": _cut_flow(results),
        "Monitors": _monitors(results),
        "Configuration": _configuration(about),
        "Inputs": _inputs(about),
    }
    anchors = {name: name.lower().replace(" ", "-") for name in sections}
    title = title or f"Anisotropic flow: {Path(path).name}"
    page = document(
        title,
        tag("h1", title),
        tag("p", _summary(about)),
        tag("nav", *(tag("a", name, href=f"#{anchor}") for name, anchor in anchors.items())),
        *(tag("section", tag("h2", name), *sections[name], id=anchors[name]) for name in sections),
    )
    with replacing(output, REPORT, [path], overwrite=overwrite) as temporary:
        temporary.write_bytes(page)


def _summary(about: About) -> str:
    outside = about["events"] - about["events_in_results"]
    return (
        f"{about['events']:,} events and {about['tracks']:,} reference tracks, analysed with "
        f"anisoflow {about['version']}. Acceptance: {about['acceptance']}. "
        f"Statistical errors: {about['choices']['errors']}."
        + f" {outside:,} of the events lie outside the event axes."
        * bool(outside)
    )


def _results(results: Results, entries: list[Entry], about: About) -> Iterator[Element]:
    second = ", and then by the systematic one" * bool(about.get("variations"))
    yield tag(
        "p",
        f"A value is followed by its statistical error{second}. "
        f"A number after < is an upper limit at {LIMIT_SIGMAS} standard deviations.",
    )
    for group in _integrated(entries):
        step = _OVERVIEW_COLUMNS if group[0].axes else len(group)
        for start in range(0, len(group), step):
            yield from numbers.overview(group[start : start + step])
    notes: dict[str, list[str]] = {}
    for entry in entries:
        for note in details(entry.result).get("notes", ()) if not entry.by_product else ():
            notes.setdefault(note, []).append(entry.name)
    for note, names in notes.items():
        if note not in about["warnings"]:
            yield tag("p", f"{', '.join(names)}: {note}")
    yield figures(result_figures(results))
    yield figures(fit_figures(results))
    tables = (folded(numbers.name_of(entry), *numbers.values(entry)) for entry in entries)
    yield folded("The numbers of every result", *tables)


def _integrated(entries: list[Entry]) -> list[list[Entry]]:
    """Group the results that have only event axes: by their bins, and then by harmonic."""
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        if not (entry.by_product or entry.inner_axes):
            key = repr([(entry.harmonic, axis.name, list(axis)) for axis in entry.axes])
            groups.setdefault(key, []).append(entry)
    return list(groups.values())


def _systematics(results: Results, entries: list[Entry], about: About) -> Iterator[Element]:
    varied = [entry for entry in entries if "systematic" in details(entry.result)]
    if not varied:
        yield tag("p", "No variations were filled, so all errors are statistical only.")
        return
    variations = (
        (name, own["group"], "\n".join(f"{k} = {x}" for k, x in flattened(own["changes"])))
        for name, own in about.get("variations", {}).items()
    )
    yield table(["variation", "source", "changes"], variations)
    for group in _integrated(varied):
        yield from numbers.budget(group)
    yield figures(budget_figures(results))
    others = [entry for entry in varied if entry.inner_axes and not entry.by_product]
    if others:
        tables = (folded(numbers.name_of(entry), *numbers.budget([entry])) for entry in others)
        yield folded("The budgets of the differential results", *tables)


def _cut_flow(results: Results) -> Iterator[Element]:
    lines = [
        (what, cut, f"{left:,}", "" if cut == cutflow.READ else f"{removed:,}")
        for what, name in cutflow.NAMES.items()
        if name in results
        for cut, left, removed in cutflow.steps(results[name])
    ]
    if lines:
        yield table(["", "cut", "left", "removed"], lines, range(2, 4))
    else:
        yield tag("p", "These sums were saved from Python, which records no cuts.")


def _monitors(results: Results) -> Iterator[Element]:
    counts = {
        name: result
        for name, result in results.items()
        if not details(result) and name not in cutflow.NAMES.values()
    }
    drawings = []
    for name, result in counts.items():
        if not result.values(flow=True).any():
            continue
        if name == "monitor_phi":
            drawings.append((name, partial(azimuth_figure, result.project("phi"))))
        elif result.ndim == 1 and result.axes[0].traits.ordered:
            drawings.append((name, partial(monitor_figure, result)))
        elif result.ndim == 1:
            lines = zip(
                map(str, result.axes[0]),
                map("{:,.12g}".format, result.values().round(4)),
                strict=True,
            )
            yield table([name, str(result.label)], (x for x in lines if x[1] != "0"), range(1, 2))
    yield figures(drawings) if drawings else tag("p", "None were filled.")


def _configuration(about: About) -> Iterator[Element]:
    settings = {key: own for key, own in about["settings"].items() if key != "variations"}
    analysis, methods = settings.pop("analysis") or {}, settings.pop("accumulators")
    parts = {"Selection": analysis | settings, "Choices made at the end": about["choices"]}
    for name, part in parts.items():
        yield tag("h3", name)
        yield table(["setting", "value"], (x for x in flattened(part) if x[1] != "[]"))
    yield tag("h3", "Methods")
    for label, own in methods.items():
        yield folded(label, table(["setting", "value"], flattened(own)))


def _inputs(about: About) -> Iterator[Element]:
    trees: dict[Any, list[Span]] = {}
    for span in (Span(**span) for span in about["inputs"]):
        trees.setdefault(span.identity, []).append(span)
    lines = [
        (
            own[0].input,
            own[0].uuid.partition(BEGINNING)[0],
            f"{sum(s.stop - s.start for s in own):,}",
            f"{own[0].total:,}",
        )
        for own in trees.values()
    ]
    listing = table(["input", "identifier", "entries read", "of"], lines, range(2, 4))
    yield listing if len(lines) <= _INPUTS_UNFOLDED else folded(f"{len(lines):,} inputs", listing)
