"""A plane's table, in a configuration or in Python, checked and in one spelling."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from anisoflow.errors import InputError, suggestion
from anisoflow.read.expressions.parse import canonical
from anisoflow.toml_table import (
    INTEGER,
    INTEGERS,
    NUMBER,
    NUMBERS,
    TABLE,
    TEXT,
    TEXTS,
    Table,
    list_of,
)

#: The steps of a calibration, in the order in which they are applied.
STEPS = ("equalise", "recentre", "twist", "rescale", "flatten")
#: The keys whose values are columns.
COLUMN_KEYS = ("x", "y", "angle", "phi", "weight", "channel")
REACTION_PLANE = "reaction_plane"
MAX_HARMONIC = 16
_MOST_BINS = 10_000

_BY = list_of(TEXT | TABLE, 'a list such as ["run", { value = "vertex_z", edges = [-10, 0, 10] }]')


def read_plane(
    name: str, given: Any, event_axes: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Return a plane's settings. ``event_axes`` has the ``hist`` axes that it may be binned in."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", str(name)):
        raise InputError(
            f"A plane cannot be named {name!r}. Use letters, digits and underscores, starting with "
            "a letter."
        )
    table = Table("planes", {name: given}).table(name)
    table.allow(["harmonic", *COLUMN_KEYS, "sign", "calibrate", "calibrate_by", "calibration"])
    if not 1 <= (harmonic := table.get("harmonic", INTEGER, 0)) <= MAX_HARMONIC:
        raise table.mistake("harmonic", f"must be given, from 1 to {MAX_HARMONIC}.")
    if (sign := table.get("sign", NUMBER, 1)) not in (1, -1):
        raise table.mistake("sign", f"must be 1 or -1, not {sign}.")
    settings = {"harmonic": int(harmonic), **_source(table), "sign": int(sign)}
    settings["calibrate"] = _steps(table)
    settings["calibrate_by"] = [_bins(table, item, event_axes or {}) for item in _listed(table)]
    if len({by["value"] for by in settings["calibrate_by"]}) < len(settings["calibrate_by"]):
        raise table.mistake("calibrate_by", "names one quantity twice. Remove one.")
    if settings["calibrate_by"] and not settings["calibrate"]:
        raise table.mistake("calibrate_by", 'needs steps, such as calibrate = ["recentre"].')
    settings["calibration"] = table.get("calibration", list_of(TABLE, "left out"), [])
    return settings


def _source(table: Table) -> dict[str, Any]:
    way = table.one_of("x", "angle", "phi")
    own = {"x": ("x", "y"), "angle": ("angle",), "phi": ("phi", "weight", "channel")}[way]
    table.refuse(*(key for key in COLUMN_KEYS if key not in own), beside=way)
    if way == "x" and "y" not in table:
        raise table.mistake("x", "needs y beside it.")
    source: dict[str, Any] = {}
    for key in own:
        value = table.get(key, TEXT | {"phi": NUMBERS, "weight": TEXTS}.get(key, NUMBER))
        if key == "weight" and TEXTS.accepts(value):
            if (
                "channel" in table
                or not isinstance(source["phi"], list)
                or len(value) != len(source["phi"])
            ):
                raise table.mistake(
                    "weight", "lists the channels, so phi must list an angle for each."
                )
            source[key] = [str(canonical(table, key, text)) for text in value]
        elif NUMBERS.accepts(value):
            if not value or "weight" not in table:
                raise table.mistake("phi", "lists the channels' angles, so it needs their weight.")
            source[key] = [float(angle) for angle in value]
        elif value is not None:
            source[key] = str(canonical(table, key, str(value)))
    return source


def _steps(table: Table) -> list[str]:
    given = table.get("calibrate", TEXTS | TEXT, [])
    steps = [given] if isinstance(given, str) else given
    for step in steps:
        if step not in STEPS:
            raise table.mistake(
                "calibrate",
                f"has no step {step!r}.{suggestion(step, STEPS)} The steps are {', '.join(STEPS)}.",
            )
    if "equalise" in steps and "weight" not in table:
        raise table.mistake("calibrate", "can equalise only channels, with phi and weight.")
    return [step for step in STEPS if step in steps]


def _listed(table: Table) -> Sequence[Any]:
    given = table.get("calibrate_by", _BY | TEXT | TABLE, [])
    if TABLE.accepts(given) and not {"value", "name"} & given.keys():
        return [{name: bins} for name, bins in given.items()]
    return given if isinstance(given, list | tuple) else [given]


def _bins(plane: Table, item: Any, event_axes: Mapping[str, Any]) -> dict[str, Any]:
    """Return ``value``, with ``edges``, ``categories``, or neither for any whole numbers."""
    if isinstance(item, str):
        item = {"value": item}
    elif len(item) == 1 and TABLE.accepts(bins := next(iter(item.values()))):
        item = {"value": next(iter(item)), **bins}
    table = Table(f"{plane.name}.calibrate_by", item)
    table.allow(["value", "name", "edges", "bins", "range", "categories"])
    key = table.one_of("value", "name")
    value = str(canonical(table, key, table.get(key, TEXT)))
    if not item.keys() - {key}:
        axis = event_axes.get(value)
        if axis is None or (axis.traits.growth and not axis.traits.continuous):
            return {"value": value}
        if axis.traits.ordered:
            return {"value": value, "edges": axis.edges.tolist()}
        return {"value": value, "categories": list(axis)}
    way = table.one_of("edges", "bins", "categories")
    if (way == "bins") != ("range" in table):
        raise table.mistake("bins", "and range go together.")
    if way == "categories":
        categories = list(table.get(way, INTEGERS | TEXTS))
        if not 0 < len(set(categories)) == len(categories):
            raise table.mistake(way, "must list each category once.")
        return {"value": value, way: categories}
    if way == "edges":
        edges = np.array(table.get(way, NUMBERS), float)
    else:
        low, high = table.get("range", list_of(NUMBER, "two numbers, such as [-10, 10]", length=2))
        edges = np.linspace(low, high, np.clip(table.get(way, INTEGER), 0, _MOST_BINS + 1) + 1)
    if not 1 < len(edges) <= _MOST_BINS + 1 or (np.diff(edges) <= 0).any():
        raise table.mistake(way, f"must give 1 to {_MOST_BINS} bins, rising from low to high.")
    return {"value": value, "edges": edges.tolist()}


def read_planes(planes: Any, event_axes: Sequence[Any] = ()) -> dict[str, dict[str, Any]]:
    """Return the settings of each plane by its name, in the order of the names."""
    if TEXTS.accepts(planes):
        planes = chosen(planes, {})
    if not TABLE.accepts(planes):
        raise InputError(
            "planes must be a dict with a table for each plane, such as "
            f'{{"east": {{"harmonic": 1, "x": "qx", "y": "qy"}}}}, not {planes!r}.'
        )
    listed = [event_axes] if hasattr(event_axes, "traits") else event_axes
    axes = {getattr(axis, "name", ""): axis for axis in listed}
    return dict(sorted((name, read_plane(name, table, axes)) for name, table in planes.items()))


def chosen(names: Sequence[str], defined: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables of some planes. A model's ``reaction_plane`` needs no definition."""
    known = {REACTION_PLANE: {"harmonic": 1, "angle": REACTION_PLANE}, **defined}
    for name in names:
        if name not in known:
            raise InputError(
                f"There is no plane {name!r}.{suggestion(name, known)} Define it under "
                f"[planes.{name}]; in Python, pass its table in the dict of planes."
            )
    return {name: known[name] for name in names}
