"""Which result, and which of its bins, a published table stands beside."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from anisoflow.errors import DataWarning, InputError, suggestion, warn
from anisoflow.labels import axis_label, details, first_few
from anisoflow.plot.agreement import SAME_EDGE
from anisoflow.plot.catalogue import Entry
from anisoflow.plot.panels import Where
from anisoflow.published import PublishedTable, read_tables
from anisoflow.published.table import axis_name, bare, is_usual_axis, span

_REQUEST = re.compile(r"(?P<result>[^=\[/]+?)\s*(?:\[(?P<bins>.*?)\])?\s*=\s*(?P<source>.+)")
# Older records say how the paper drew a column.
_MARKER = re.compile(
    r" \([a-z ]*(circle|square|triangle|diamond|star|cross|marker)[a-z ]*\)$", re.I
)


class Pairing(NamedTuple):
    result: str
    axis: str
    where: Where
    table: PublishedTable
    label: str
    path: Path


def pairings(request: str | os.PathLike[str], entries: Mapping[str, Entry]) -> list[Pairing]:
    """Read ``[RESULT[[AXIS=BIN, ...]]=]FILE[:TABLE]``, and find what it leaves unsaid."""
    text = os.fspath(request)
    named = None if _source(text)[0].exists() else _REQUEST.fullmatch(text)
    path, wanted = _source(named["source"] if named else text)
    tables = _chosen(read_tables(path), wanted, path)
    if not named:
        return _by_their_names(tables, entries, path)
    if (entry := entries.get(named["result"])) is None:
        hint = suggestion(named["result"], entries) or " 'anisoflow inspect' lists the results."
        raise InputError(f"There is no result {named['result']!r} to compare with {path}.{hint}")
    if len(tables) > 1:
        raise InputError(
            f"{path} has several tables. Choose one for {entry.name}, as in "
            f"{entry.name}={path}:{_short(tables[0])}. They are {_listed(tables)}."
        )
    bins = dict(_assignment(part) for part in (named["bins"] or "").split(",") if part.strip())
    return [_paired(entry, tables[0], bins, path)]


def _source(text: str) -> tuple[Path, str]:
    file, colon, table = text.rpartition(":")
    whole = os.path.exists(text) or not colon or not os.path.exists(file)  # noqa: PTH110
    return (Path(text), "") if whole else (Path(file), table.replace(" ", ""))


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"Cannot read the bin {text!r}. Write it as centrality=30:40.")
    return name.strip(), value.strip()


def _chosen(tables: list[PublishedTable], wanted: str, path: Path) -> list[PublishedTable]:
    part = f"/{wanted.strip('/').lower()}/"
    found = [t for t in tables if not wanted or part in f"/{t.name.lower()}/"]
    # Rivet writes each object a second time, before its normalisation.
    found = [t for t in found if not t.name.startswith("/RAW/")] or found
    if not found:
        raise InputError(f"{path} has no table {wanted!r}. It has {_listed(tables)}.")
    return found


def _short(table: PublishedTable) -> str:
    return table.name.rpartition("/")[2] if table.name.startswith("/") else table.name


def _listed(tables: list[PublishedTable]) -> str:
    names = [_short(t) + f" ({t.quantity[:40]})" * bool(t.quantity) for t in tables]
    return ", ".join(first_few(names, 30))


def _by_their_names(
    tables: list[PublishedTable], entries: Mapping[str, Entry], path: Path
) -> list[Pairing]:
    matches = [list(_matches(table, entries, path)) for table in tables]
    unmatched = [table for table, found in zip(tables, matches, strict=True) if not found]
    if unmatched:
        problem = (
            f"No result has the name, the axis and the bin of {_listed(unmatched)} in {path}. "
            f"Say which result it is, as in --published 'RESULT={path}:{_short(unmatched[0])}'."
        )
        if len(unmatched) == len(tables):
            raise InputError(problem)
        warn(problem, DataWarning)
    return [pairing for found in matches for pairing in found]


def _matches(table: PublishedTable, entries: Mapping[str, Entry], path: Path) -> Iterator[Pairing]:
    quantity = _with_its_gap(table)
    for entry in entries.values() if quantity and table.axis else ():
        if quantity not in map(_spelling, (details(entry.result)["title"], entry.label)):
            continue
        axis = _axis_called(table.axis, entry)
        # A table against centrality is of integrated flow, whatever range of pT it states.
        if axis is not None and (not entry.inner_axes or axis in entry.inner_axes):
            try:
                yield _paired(entry, table, {}, path, trust_single_bins=False)
            except InputError:
                continue


def _spelling(quantity: str) -> str:
    """Bring V2{2, |DELTAETA|>1.0}, v2{2, |d eta| > 1} and their LaTeX to one form."""
    text = bare(_MARKER.sub("", quantity))
    has_braces = bool(re.search(r"[{(]", text))  # v22 is not v2{2}
    text = re.sub(r"d(elta)?eta[>=]", "deta>", re.sub(r"[{}()|]", "", text))
    return re.sub(r"\d+\.\d*", lambda match: f"{float(match[0]):g}", text) + "}" * has_braces


def _with_its_gap(table: PublishedTable) -> str:
    """Spell a table's quantity, with any gap that it states only as a qualifier."""
    quantity = _spelling(table.quantity)
    for name, value in table.qualifiers.items():
        if re.search("d(elta)?eta", axis_name(name)) and "deta" not in quantity:
            quantity = _spelling(f"{{{quantity},deta>{value.lstrip('>= ')}}}")
    return quantity


def _axis_called(header: str, entry: Entry) -> Any:
    names = ((axis, map(axis_name, (axis.name, axis_label(axis)))) for axis in entry.axes)
    return next((axis for axis, own in names if axis_name(header) in own), None)


def _paired(
    entry: Entry,
    table: PublishedTable,
    bins: dict[str, str],
    path: Path,
    *,
    trust_single_bins: bool = True,
) -> Pairing:
    names = [axis.name for axis in entry.axes]
    for name in bins.keys() - names:
        raise InputError(f"{entry.name} has no axis {name!r}: it has {', '.join(names) or 'none'}.")
    free = [axis for axis in entry.axes if axis.name not in bins and axis.traits.ordered]
    along = _axis_called(table.axis, entry) if table.axis else None
    if along is None and free and not is_usual_axis(table.axis):
        along = entry.along if entry.along in free else free[-1]
        if table.axis:
            warn(f"{_short(table)} is against {table.axis}, taken to be {along.name}.", DataWarning)
    if along is None or along not in free:
        raise InputError(
            f"{path}:{_short(table)} is a table against {table.axis or 'an axis'}, which "
            f"{entry.name} does not run along. Name another result, or fill with that axis."
        )
    stated = {
        axis.name: value
        for header, value in table.qualifiers.items()
        if (axis := _axis_called(header, entry)) is not None
    }
    where = {}
    for axis in entry.axes:
        if axis.name == along.name:
            continue
        text = (stated | bins).get(axis.name)
        if text is None and axis.size == 1 and trust_single_bins:
            where[axis.name] = 0
        elif text is not None and (index := _index(axis, text)) is not None:
            where[axis.name] = index
        else:
            own = [":".join(f"{x:g}" for x in b) if isinstance(b, tuple) else str(b) for b in axis]
            problem = "does not say which bin it is" if text is None else f"is for {text}, no bin"
            raise InputError(
                f"{path}:{_short(table)} {problem} of {axis.name}. The bins of {entry.name} are "
                f"{', '.join(first_few(own, 12))}. Choose one, as in "
                f"'{entry.name}[{axis.name}={own[0]}]={path}:{_short(table)}'."
            )
        _warn_of_another_bin(axis, where[axis.name], stated.get(axis.name), table)
    record = path.absolute().parent if path.name == "submission.yaml" else path
    stem = re.sub(r"(\.(ya?ml|yoda|tar|t?gz))+$", "", record.name, flags=re.IGNORECASE)
    label = _short(table) if _short(table).startswith(stem) else f"{stem} {_short(table)}"
    return Pairing(entry.name, along.name, where, table, label, path)


def _warn_of_another_bin(axis: Any, index: int, stated: str | None, table: PublishedTable) -> None:
    if stated is not None and axis.traits.ordered and _index(axis, stated) != index:
        warn(
            f"{_short(table)} is for {axis.name} {stated}, and is compared with another bin.",
            DataWarning,
        )


def _index(axis: Any, text: str) -> int | None:
    """Find the bin that has these ends, or this name."""
    if not axis.traits.continuous:
        return next((i for i, name in enumerate(axis) if str(name) == text), None)
    ends = np.array([axis.edges[:-1], axis.edges[1:]]).T
    same = np.abs(ends - span(text)).max(axis=1) <= SAME_EDGE * np.abs(axis.widths)
    return int(np.argmax(same)) if same.any() else None
