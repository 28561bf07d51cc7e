"""How to read a file: the ``[input]`` table of the configuration."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from anisoflow.errors import InputError, suggestion
from anisoflow.read.expressions.parse import Expression
from anisoflow.read.expressions.syntax import Name
from anisoflow.read.standard import OVERRULES, STANDARD, derivations

_EXPRESSIONS = (*STANDARD, "event_index", "counts", "step", "ensemble", "keep")
_UNITS = {
    "momentum_unit": {"gev": "GeV", "mev": "MeV"},
    "angle_unit": {"rad": "rad", "deg": "deg", "radians": "rad", "degrees": "deg"},
}
_GROUPING = ("event_number", "event_index", "counts")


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

    def __post_init__(self) -> None:
        for key, value in list(vars(self).items()):
            try:
                object.__setattr__(self, key, _checked(key, value))
            except InputError as error:
                raise InputError(f"Input setting {key!r}: {error}") from None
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
        if not isinstance(table, Mapping):
            raise InputError(f"The input settings must be a table, not {table!r}.")
        keys = [entry.name for entry in dataclasses.fields(cls)]
        for key in table:
            if key not in keys:
                hint = suggestion(str(key), keys) or f" The settings are {', '.join(keys)}."
                raise InputError(f"There is no input setting {key!r}.{hint}")
        return cls(**table)

    def to_dict(self) -> dict[str, Any]:
        """The keys that are set, as plain strings, lists and dicts."""
        plain: dict[type, Any] = {tuple: list, dict: dict}
        return {
            key: plain[type(value)](value) if type(value) in plain else value
            for key, value in vars(self).items()
            if value not in (None, (), {})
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
        return Source(**mine | theirs)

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
        """The columns that hold a track's direction."""
        return ("px", "py") if self.phi is None and self.px and self.py else ("phi",)


def _checked(key: str, value: Any) -> Any:
    if key.endswith("_columns"):
        return _columns(value)
    if key in ("friends", "event_trees", "event_number"):
        values = value if isinstance(value, list | tuple) else [] if value is None else [value]
        return tuple(Expression(x).text if key == "event_number" else _text(x) for x in values)
    if value is None:
        return None
    if key in _EXPRESSIONS:
        return Expression(value).text
    if key in ("split_blocks", "gather"):
        if not isinstance(value, bool):
            raise InputError(f"it must be true or false, not {value!r}.")
        return value
    text = _text(value)
    if key in _UNITS:
        if text.lower() not in _UNITS[key]:
            choices = " or ".join(map(repr, dict.fromkeys(_UNITS[key].values())))
            raise InputError(f"it must be {choices}, not {text!r}.")
        return _UNITS[key][text.lower()]
    return text.lower() if key == "layout" else text


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"it must be a name in quotes, not {value!r}.")
    return value.strip()


def _columns(value: Any) -> dict[str, str]:
    if isinstance(value, str | list | tuple):
        names = [value] if isinstance(value, str) else value
        value = {_text(name): name for name in names}
    elif value is None:
        value = {}
    elif not isinstance(value, Mapping):
        raise InputError(f"it must be a table of expressions or a list of branches, not {value!r}.")
    columns = {_text(name): Expression(text) for name, text in value.items()}
    for name, expression in columns.items():
        if name in STANDARD and expression.tree != Name(name):
            raise InputError(f"{name!r} is a standard column. Set it beside 'tree', or rename it.")
    return {name: expression.text for name, expression in columns.items()}
