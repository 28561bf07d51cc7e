"""What YODA 1 and 2 hold along one axis: scatters, estimates, histograms and profiles."""

from __future__ import annotations

import gzip
import json
import math
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from anisoflow.published.hepdata import TextLoader
from anisoflow.published.table import Point, PublishedTable, Shift, number, quadrature, span

_BEGIN = re.compile(r"^#* *BEGIN +YODA_(\S+?)(?:_V\d+)? +(.*?) *$", re.MULTILINE)
_END = re.compile(r"^#* *END +YODA_", re.MULTILINE)
_ANNOTATION = re.compile(r"([A-Za-z][^\s:=]*) *[:=] *(.*)")
_DISCRETE = ("<I>", "<S>")
_BINNED = re.compile(r"(ESTIMATE|HISTO|PROFILE)1D|BINNED(ESTIMATE|HISTO|PROFILE)<[DIS]>")


def read_yoda(path: Path) -> Iterator[PublishedTable]:
    data = path.read_bytes()
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    parts = _BEGIN.split(re.sub(r"\r\n?", "\n", data.decode("utf-8-sig", "replace")))
    for kind, name, rest in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        body, *ended = _END.split(rest)
        if not ended:
            raise ValueError(f"{name} has no END")
        if kind != "SCATTER2D" and not _BINNED.fullmatch(kind):
            continue
        notes, rows = _contents(body)
        found = _scatter(notes, rows) if kind == "SCATTER2D" else _binned(kind, notes, rows)
        if points := [point for point in found if math.isfinite(sum(point[:4]))]:
            quantity, axis = (_unquoted(notes.get(key, "")) for key in ("Title", "XLabel"))
            held = {k[4:]: _unquoted(text) for k, text in notes.items() if k.startswith("Bin_")}
            yield PublishedTable(
                name, "" if quantity.startswith("doi:") else quantity, axis, held, points
            )


def _unquoted(text: str) -> str:
    return str(yaml.load(text, TextLoader)) if re.fullmatch(r"\".*\"|'.*'", text) else text


def _contents(body: str) -> tuple[dict[str, str], list[list[str]]]:
    """Split an object into its annotations and its rows."""
    notes: dict[str, str] = {}
    rows, key = [], None
    for line in body.splitlines():
        if line.startswith("#") or line.strip() == "---":
            key = None
        elif annotation := _ANNOTATION.fullmatch(line.rstrip()):
            key = annotation[1]
            notes[key] = annotation[2]
        elif key and not all(math.isfinite(number(word)) for word in line.split()):
            notes[key] += f"\n{line}"  # YAML may continue on further lines.
        elif line.strip():
            rows.append(line.split())
    return notes, rows


def _scatter(notes: dict[str, str], rows: list[list[str]]) -> list[Point]:
    points = []
    for row in rows:
        x, left, right, y, below, above = map(float, row[:6])
        total = Shift("total", -abs(np.nan_to_num(below)), abs(np.nan_to_num(above)))
        points.append(Point(x - left, x, x + right, y, [total]))
    # The keys of the breakdown count rows that the scatter may have left out, so only their order
    # tells. The parts are believed if they add up to the errors of the points.
    breakdown = _breakdown(notes.get("ErrorBreakdown", ""))
    if len(breakdown) == len(points) and all(
        np.allclose(quadrature(parts), quadrature(point.errors), rtol=1e-3, atol=0)
        for point, parts in zip(points, breakdown, strict=True)
    ):
        return [p._replace(errors=parts) for p, parts in zip(points, breakdown, strict=True)]
    return points


def _breakdown(text: str) -> list[list[Shift]]:
    try:
        rows: Any = yaml.load(text, TextLoader)
        return [
            [Shift(label, float(e["dn"]), float(e["up"])) for label, e in rows[key].items()]
            for key in sorted(rows, key=int)
            if rows[key]
        ]
    except (yaml.YAMLError, ValueError, LookupError, TypeError, AttributeError):
        return []  # The points carry their total errors.


def _binned(kind: str, notes: dict[str, str], rows: list[list[str]]) -> Iterator[Point]:
    # An error without a label is the total.
    labels = [label or "total" for label in yaml.load(notes.get("ErrorLabels", "[]"), TextLoader)]
    for low, high, row in _bins(kind, notes, rows):
        numbers = [math.nan if word == "---" else float(word) for word in row]
        if "ESTIMATE" in kind:
            value, *sizes = numbers
            errors = list(map(Shift, labels or ["total"], sizes[::2], sizes[1::2]))
        else:
            width = 1 if kind.endswith(_DISCRETE) else high - low
            value, error = _mean(numbers) if "PROFILE" in kind else _density(numbers, width)
            errors = [Shift("stat", -error, error)]
        given = [error for error in errors if math.isfinite(error.down + error.up)]
        yield Point(low, (low + high) / 2, high, value, given)


def _bins(
    kind: str, notes: dict[str, str], rows: list[list[str]]
) -> list[tuple[float, float, list[str]]]:
    """Return the ends and the contents of each bin, without the flow bins and the masked ones."""
    if "Edges(A1)" not in notes and "ESTIMATE" not in kind:  # In YODA 1 a row starts with them.
        own = (row for row in rows if row[0] not in ("Total", "Underflow", "Overflow"))
        return [(float(low), float(high), rest) for low, high, *rest in own]
    edges = yaml.load(notes["Edges(A1)"], TextLoader)
    if kind.endswith(_DISCRETE):
        bins, flow = [span(edge) for edge in edges], 1
    else:
        bins, flow = list(pairwise(map(float, edges))), 2
    if len(rows) != len(bins) + flow:
        raise ValueError(f"{len(rows)} rows stand for {len(bins)} bins")
    masked = json.loads(notes.get("MaskedBins", "[]"))
    return [(*ends, rows[i]) for i, ends in enumerate(bins, start=1) if i not in masked]


def _density(sums: list[float], width: float) -> tuple[float, float]:
    return (sums[0] / width, math.sqrt(sums[1]) / width) if width else (math.nan, math.nan)


def _mean(sums: list[float]) -> tuple[float, float]:
    """Return a profile's mean and its error, from the sums of w, w^2, wx, wx^2, wy and wy^2."""
    weight, squares, _, _, first, second = sums[:6]
    if not weight:
        return math.nan, math.nan
    mean, others = first / weight, weight**2 / squares - 1  # the effective entries, but one
    # The sums have seven digits, so a single entry may seem to be a little more.
    return mean, math.sqrt(abs(second / weight - mean**2) / others) if others > 1e-5 else math.nan
