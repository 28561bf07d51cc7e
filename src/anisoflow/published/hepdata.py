"""HEPData's YAML: one table, or a whole record as a directory, an archive or a single file."""

from __future__ import annotations

import math
import re
import tarfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from anisoflow.published.table import (
    Point,
    PublishedTable,
    Shift,
    axis_name,
    is_usual_axis,
    number,
    span,
)

# It reads every scalar as text and builds no object, whatever the tags say.
TextLoader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)

_YAML = (".yaml", ".yml")
_RECORD = "submission.yaml"

Place = tuple[float, float, float]


def read_hepdata(path: Path) -> Iterator[PublishedTable]:
    files = dict(_files(path.parent if path.name == _RECORD and path.is_file() else path))
    # In the order of their numbers: Table2 before Table10.
    for file in sorted(files, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(9), name)):
        for document in yaml.load_all(files[file], TextLoader):
            if isinstance(document, dict) and "dependent_variables" in document:
                name = _text(document.get("name", PurePosixPath(file).stem))
                yield from _columns(name.replace(" ", ""), document)


def _files(path: Path) -> Iterator[tuple[str, bytes]]:
    if path.is_dir():
        yield from ((f.name, f.read_bytes()) for f in path.iterdir() if f.suffix in _YAML)
    elif path.suffix.lower() in _YAML:
        yield path.name, path.read_bytes()
    else:
        with tarfile.open(path) as archive:
            for member in archive:
                wanted = member.isfile() and member.name.endswith(_YAML)
                if wanted and "/._" not in f"/{member.name}":  # not macOS's notes on a file
                    yield member.name, archive.extractfile(member).read()  # type: ignore[union-attr]


def _text(item: Any) -> str:
    if not isinstance(item, str):
        raise TypeError(f"a {type(item).__name__} stands where a text or a number should")
    return item


def _columns(name: str, document: dict[str, Any]) -> Iterator[PublishedTable]:
    """A table over several axes gives a column for each bin of all but one of them."""
    variables = document.get("independent_variables") or []
    headers = [_text(variable["header"]["name"]) for variable in variables]
    places = [[_place(entry) for entry in variable["values"]] for variable in variables]
    numerical = [i for i, row in enumerate(places) if any(math.isfinite(sum(p)) for p in row)]
    if not numerical:
        return
    x = max(numerical, key=lambda i: (len(set(places[i])), is_usual_axis(headers[i])))
    # Axes that run side by side, as centrality and N_part do, leave one row in each bin.
    is_grid = len(set(places[x])) < len(places[x])
    if is_grid and axis_name(headers[x]) == "centrality":  # Its classes make the panels.
        x = next((i for i in numerical if i != x and len(set(places[i])) > 1), x)
    scale = 1e-3 if _text(variables[x]["header"].get("units", "")).lower()[:3] == "mev" else 1
    groups: dict[tuple[tuple[str, str], ...], list[int]] = {}
    for row in range(len(places[x])):
        others = tuple(
            (header, _spelt(variable["values"][row]))
            for header, variable, own in zip(headers, variables, places, strict=True)
            if own is not places[x] and (is_grid or len(set(own)) == 1)
        )
        groups.setdefault(others, []).append(row)

    count = 0
    for column in document["dependent_variables"] or ():
        if len(column["values"]) != len(places[x]):
            raise ValueError(f"the columns of {name} differ in length")
        qualifiers = {_text(q["name"]): _text(q["value"]) for q in column.get("qualifiers") or ()}
        quantity, factor = _quantity(column["header"])
        qualifiers |= {"values": "in per cent, here divided by 100"} if factor != 1 else {}
        for others, rows in groups.items():
            count += 1
            found = (_point(places[x][row], scale, factor, column["values"][row]) for row in rows)
            if points := [point for point in found if math.isfinite(sum(point[:4]))]:
                held = qualifiers | dict(others)
                yield PublishedTable(f"{name}/{count}", quantity, headers[x], held, points)


def _quantity(header: dict[str, Any]) -> tuple[str, float]:
    """Return the name and a factor. Any other unit stays in the name, which then matches none."""
    name, unit = _text(header["name"]), _text(header.get("units", "")).strip()
    name = f"{name} [{unit}]" if unit else name
    plain = re.sub(r" *[\[(](\$?\\?%\$?|PCT)[])]$", "", name, flags=re.IGNORECASE)
    return plain, 1 if plain == name else 0.01


def _place(entry: dict[str, Any]) -> Place:
    value = _text(entry.get("value", ""))
    low, high = span(value)
    if "low" in entry and "high" in entry:
        low, high = number(_text(entry["low"])), number(_text(entry["high"]))
    at = number(value)
    return low, (low + high) / 2 if math.isnan(at) else at, high


def _spelt(entry: dict[str, Any]) -> str:
    if "low" in entry and "high" in entry:
        return f"{_text(entry['low'])} to {_text(entry['high'])}"
    return _text(entry["value"])


def _point(place: Place, scale: float, factor: float, entry: dict[str, Any]) -> Point:
    value = number(_text(entry["value"]))

    def size(item: Any) -> float:
        text = _text(item).strip()
        found = number(text[:-1]) * abs(value) / 100 if text.endswith("%") else number(text)
        if math.isnan(found) and math.isfinite(value) and text not in ("", "-"):
            raise ValueError(f"the error {text!r} is not a number")
        return 0 if math.isnan(found) else found  # A one-sided error leaves the other side empty.

    errors = []
    for error in entry.get("errors") or ():
        if "symerror" in error:
            down, up = -size(error["symerror"]), size(error["symerror"])
        else:
            down, up = size(error["asymerror"]["minus"]), size(error["asymerror"]["plus"])
        errors.append(Shift(_text(error.get("label", "")), factor * down, factor * up))
    low, at, high = (scale * x for x in place)
    return Point(low, at, high, factor * value, errors)
