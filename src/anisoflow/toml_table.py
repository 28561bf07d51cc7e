"""Reading TOML tables strictly: every key known, every value of the right type."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from anisoflow.errors import InputError, suggestion

_LARGEST: Any = sys.float_info.max


@dataclass(frozen=True)
class Kind:
    """A type of value, and how a message describes it."""

    words: str
    accepts: Callable[[Any], bool]

    def __or__(self, other: Kind) -> Kind:
        return Kind(
            f"{self.words}, or {other.words}",
            lambda value: self.accepts(value) or other.accepts(value),
        )


def list_of(kind: Kind, words: str, length: int | None = None) -> Kind:
    """The kind of a list whose items are all of one kind."""
    return Kind(
        words,
        lambda value: (
            isinstance(value, list | tuple)
            and length in (None, len(value))
            and all(kind.accepts(item) for item in value)
        ),
    )


BOOLEAN = Kind("true or false", lambda value: isinstance(value, bool))
INTEGER = Kind(
    "a whole number", lambda value: isinstance(value, Integral) and not isinstance(value, bool)
)
NUMBER = Kind(
    "a finite number",
    lambda value: type(value) is not bool and isinstance(value, Real) and abs(value) <= _LARGEST,
)
TEXT = Kind("text in quotes", lambda value: isinstance(value, str))
PATH = Kind("a file name in quotes", lambda value: isinstance(value, str | os.PathLike))
TABLE = Kind("a table", lambda value: isinstance(value, Mapping))
INTEGERS = list_of(INTEGER, "a list of whole numbers, such as [2, 3]")
NUMBERS = list_of(NUMBER, "a list of numbers, such as [0, 0.5, 1]")
TEXTS = list_of(TEXT, 'a list of texts, such as ["a", "b"]')


def spell(value: Any) -> str:
    """Write a value as it would stand in a TOML file."""
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{spell_key(key)} = {spell(item)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(spell(item) for item in value)}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    return str(value)


def spell_key(key: str) -> str:
    """Write a key as it would stand in a TOML file."""
    return key if key.isascii() and key.replace("-", "_").isidentifier() else spell(key)


class Table:
    """One table of the configuration, which knows its own name for messages."""

    def __init__(self, name: str, values: Mapping[str, Any]) -> None:
        self.name, self.values = name, values

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) is not None

    def allow(self, keys: Iterable[str], homes: Mapping[str, str] | None = None) -> None:
        """Refuse any other key. ``homes`` says in which table a stray key would be right."""
        known, homes = list(keys), homes or {}
        for key in self.values:
            if key in known:
                continue
            if key in homes:
                remedy = f" It belongs under [{homes[key]}]."
            else:
                remedy = suggestion(str(key), known) or f" The keys are {', '.join(known)}."
            place = f"in [{self.name}]" if self.name else "at the top of the configuration"
            raise InputError(f"Unknown key {key!r} {place}.{remedy}")

    def get(self, key: str, kind: Kind, default: Any = None) -> Any:
        """The value of a key, checked to be of its kind."""
        if key not in self:
            return default
        value = self.values[key]
        value = value.tolist() if hasattr(value, "tolist") else value
        if not kind.accepts(value):
            raise self.mistake(key, f"must be {kind.words}, not {spell(value)}.")
        return value

    def choice(self, key: str, options: Iterable[str], default: str | None = None) -> Any:
        """The value of a key that must be one of a few words."""
        known = list(options)
        words = f"one of {', '.join(spell(option) for option in known)}"
        value = self.get(key, Kind(words, TEXT.accepts), default)
        if key in self and value not in known:
            raise self.mistake(
                key, f"must be {words}, not {spell(value)}.{suggestion(value, known)}"
            )
        return value

    def table(self, key: str) -> Table:
        """The table under a key, empty if there is none."""
        name = f"{self.name}.{key}" if self.name else key
        return Table(name, self.get(key, Kind(f"a table, headed [{name}]", TABLE.accepts), {}))

    def mistake(self, key: str, problem: str) -> InputError:
        """The error for a key's value."""
        return InputError(f"{f'[{self.name}] ' if self.name else ''}{key} {problem}")

    def one_of(self, *keys: str) -> str:
        """Which of several keys that exclude each other is set."""
        present = [key for key in keys if key in self]
        if len(present) != 1:
            raise InputError(f"[{self.name}] needs exactly one of {', '.join(keys)}.")
        return present[0]

    def refuse(self, *keys: str, beside: str) -> None:
        for key in keys:
            if key in self:
                raise self.mistake(key, f"has no meaning beside {beside}. Remove it.")

    def file(self, key: str, directory: Path) -> Path:
        """The existing file that ``key`` names, relative to the configuration's directory."""
        if key not in self:
            raise self.mistake(key, "is missing. Give the name of the file.")
        path = directory / Path(self.get(key, PATH)).expanduser()
        if not path.is_file():
            raise self.mistake(
                key,
                f"names {path}, but there is no such file. "
                "A relative path starts from the directory of the configuration.",
            )
        return path
