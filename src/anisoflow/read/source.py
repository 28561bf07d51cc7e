"""How to read a file: the ``[input]`` table of the configuration."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from anisoflow.errors import InputError
from anisoflow.read.expressions.parse import Expression
from anisoflow.read.expressions.syntax import Name
from anisoflow.read.standard import OVERRULES, STANDARD, derivations
from anisoflow.toml_table import BOOLEAN, TABLE, Kind, Table, list_of, spell

_EXPRESSIONS = (*STANDARD, "event_index", "counts", "step", "ensemble", "keep")
_OVERSAMPLING = ("group_by_file", "group_by_directory", "join_by_file", "join_by_directory")
_CHOICES = {
    "oversampling": {name: name for name in _OVERSAMPLING},
    "momentum_unit": {"gev": "GeV", "mev": "MeV"},
    "angle_unit": {"rad": "rad", "deg": "deg", "radians": "rad", "degrees": "deg"},
}
_GROUPING = ("event_number", "event_index", "counts")
_NAME = Kind("a name in quotes", lambda value: isinstance(value, str) and bool(value.strip()))
_NAMES = _NAME | list_of(_NAME, "a list of names")
_FORMULA = Kind("text or a number", lambda x: isinstance(x, str | int | float | Expression))
_FORMULAS = _FORMULA | list_of(_FORMULA, "a list of those")


class Origin(NamedTuple):
    """What a source was resolved from, so that a file of another format can be resolved alike."""

    given: Source
    is_root: bool


@dataclass(frozen=True, repr=False)
class Source:
    """Where the tracks are in a file, and how they are grouped into events.

    Whatever is left out, `resolve` finds from the file. The manual's page on reading explains
    each key.
    """

    layout: str | None = None
    tree: str | None = None
    friends: tuple[str, ...] = ()
    event_trees: tuple[str, ...] = ()
    event_number: tuple[str, ...] = ()
    event_index: str | None = None
    counts: str | None = None
    step: str | None = None
    ensemble: str | None = None
    split_blocks: bool | None = None
    event_prefix: str | None = None
    keep: str | None = None
    momentum_unit: str | None = None
    angle_unit: str | None = None
    pt: str | None = None
    phi: str | None = None
    eta: str | None = None
    rapidity: str | None = None
    px: str | None = None
    py: str | None = None
    pz: str | None = None
    energy: str | None = None
    mass: str | None = None
    charge: str | None = None
    pdg: str | None = None
    track_columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    event_columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    gather: bool | None = None
    oversampling: str | None = None
    origin: Origin | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        table = Table("input", {key: getattr(self, key) for key in INPUT_KEYS})
        for key in table.values:
            object.__setattr__(self, key, _checked(table, key))
        for name in self.track_columns.keys() & self.event_columns.keys():
            raise InputError(f"{name!r} is in both track_columns and event_columns. Rename one.")
        grouping = [key for key in _GROUPING if getattr(self, key)]
        if len(grouping) > 1:
            raise InputError(f"{' and '.join(grouping)} each group tracks into events. Keep one.")

    def __repr__(self) -> str:
        return f"Source({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Source:
        """Build from a TOML or JSON table, refusing unknown keys."""
        checked = Table("", {"input": table}).table("input")
        checked.allow(INPUT_KEYS)
        return cls(**checked.values)

    def to_dict(self) -> dict[str, Any]:
        """The keys that are set, as plain strings, lists and dicts."""
        plain: dict[type, Any] = {tuple: list, dict: dict}
        return {
            key: plain[type(value)](value) if type(value) in plain else value
            for key, value in vars(self).items()
            if key in INPUT_KEYS and value not in (None, (), {})
        }

    def updated(self, other: Source) -> Source:
        """A copy in which the other's keys win, and replace whatever would contradict them."""
        mine, theirs = self.to_dict(), other.to_dict()
        for key in theirs:
            for overruled in _GROUPING if key in _GROUPING else OVERRULES.get(key, ()):
                mine.pop(overruled, None)
        named = {*other.track_columns, *other.event_columns}
        for key in ("track_columns", "event_columns"):
            kept = {name: text for name, text in mine.get(key, {}).items() if name not in named}
            theirs[key] = kept | theirs.get(key, {})
        origin = self.origin and self.origin._replace(given=self.origin.given.updated(other))
        return Source(**mine | theirs, origin=origin)

    @property
    def stored(self) -> dict[str, str]:
        """The standard columns that are given as expressions."""
        return {name: getattr(self, name) for name in STANDARD if getattr(self, name) is not None}

    @property
    def available(self) -> frozenset[str]:
        """The standard columns that are given, or follow from those that are."""
        return frozenset({*self.stored, *derivations(self.stored)})

    @property
    def azimuth(self) -> tuple[str, ...]:
        """The columns that hold a track's azimuth."""
        return ("px", "py") if self.phi is None and self.px and self.py else ("phi",)

    @property
    def direction(self) -> tuple[str, ...]:
        """The azimuth as it is stored. pt goes with phi, to show which tracks have none."""
        return ("phi", "pt") if "phi" in self.azimuth and "pt" in self.available else self.azimuth


INPUT_KEYS = tuple(entry.name for entry in dataclasses.fields(Source) if entry.compare)


def _checked(table: Table, key: str) -> Any:
    if key.endswith("_columns"):
        return _columns(table, key)
    if key == "event_number":
        return tuple(_formula(key, x).text for x in _listed(table.get(key, _FORMULAS, ())))
    if key in ("friends", "event_trees"):
        return tuple(name.strip() for name in _listed(table.get(key, _NAMES, ())))
    if key not in table or key in ("split_blocks", "gather"):
        return table.get(key, BOOLEAN)
    if key in _EXPRESSIONS:
        return _formula(key, table.get(key, _FORMULA)).text
    text = table.get(key, _NAME).strip()
    if key in _CHOICES and text.lower() not in _CHOICES[key]:
        choices = " or ".join(map(spell, dict.fromkeys(_CHOICES[key].values())))
        raise table.mistake(key, f"must be {choices}, not {spell(text)}.")
    return (
        _CHOICES[key][text.lower()]
        if key in _CHOICES
        else text.lower()
        if key == "layout"
        else text
    )


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _formula(key: str, text: Any) -> Expression:
    try:
        return Expression(text)
    except InputError as error:
        raise InputError(f"[input] {key}: {error}") from None


def _columns(table: Table, key: str) -> dict[str, str]:
    named = Kind("a table of expressions", lambda x: TABLE.accepts(x) and _NAMES.accepts([*x]))
    given = table.get(key, named | _NAMES, {})
    pairs = given.items() if TABLE.accepts(given) else ((name, name) for name in _listed(given))
    columns = {name.strip(): _formula(key, text) for name, text in pairs}
    for name, expression in columns.items():
        if name in STANDARD and expression.tree != Name(name):
            raise table.mistake(
                key, f"has {name}, which is a standard column. Set it beside tree, or rename it."
            )
    return {name: expression.text for name, expression in columns.items()}
