"""The rows of the catalogue, and the names by which users ask for them."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple, NoReturn

from anisoflow.errors import InputError, suggestion

MAX_OBSERVABLES = 200
_MAX_ARGUMENT = 16
_MAX_LENGTH = 100


class CatalogueRow(NamedTuple):
    """One observable. ``catalogue.toml`` says what its keys mean."""

    name: str
    about: str
    formula: str
    label: str
    takes: str = ""
    exchange: Sequence[str] = ()
    axis: str = ""
    apart: str = ""
    estimator: str = ""
    component: str = ""
    source: str = ""
    unchecked: Sequence[str] = ()

    def called(self, arguments: Sequence[object] = ()) -> str:
        """Its name with these arguments, or else with their letters."""
        listed = ", ".join(map(str, arguments or self.takes.split()))
        return f"{self.name}({listed})" if listed else self.name

    @property
    def definition(self) -> str:
        """The formula on one line, with all else that decides its value."""
        formula = " ".join(self.formula.split())
        formula = f"principal component of {formula}" if self.component else formula
        return formula + "".join(f"; {', '.join(own.split())} exchanged" for own in self.exchange)

    @property
    def reference(self) -> str:
        """The source, and what has not been checked against it."""
        return self.source + f" ({' and '.join(self.unchecked)} unchecked)" * bool(self.unchecked)


class Observable(NamedTuple):
    """A row of the catalogue, with numbers for its arguments."""

    kind: str
    arguments: tuple[int, ...] = ()

    @property
    def row(self) -> CatalogueRow:
        return rows()[self.kind]

    @property
    def given(self) -> dict[str, int]:
        return dict(zip(self.row.takes.split(), self.arguments, strict=True))

    @property
    def name(self) -> str:
        """As in a result file: ``nsc_sub_2_3``."""
        return "_".join([self.kind, *map(str, self.arguments)])

    @property
    def label(self) -> str:
        return f"${Template(self.row.label).substitute(self.given)}$"

    def __str__(self) -> str:
        return self.row.called(self.arguments)


@cache
def rows() -> dict[str, CatalogueRow]:
    """Return the catalogue, in its order."""
    text = files(__package__).joinpath("catalogue.toml").read_text(encoding="utf-8")
    return {name: CatalogueRow(name, **keys) for name, keys in tomllib.loads(text).items()}


def read_observables(names: Any) -> list[Observable]:
    """Return the observables that a user lists, each once and in the catalogue's order."""
    listed = list(names) if isinstance(names, list | tuple | set) else [names]
    if not 1 <= len(listed) <= MAX_OBSERVABLES:
        raise InputError(f"names must list 1 to {MAX_OBSERVABLES} observables, not {len(listed)}.")
    order = list(rows())
    return sorted(set(map(read_observable, listed)), key=lambda o: (order.index(o.kind), o))


def read_observable(given: Any) -> Observable:
    """Read text such as ``nsc_sub(2, 3)``."""
    if not isinstance(given, str) or len(given) > _MAX_LENGTH:
        raise InputError(
            'Observables are listed by name, as in ["c4_3sub(2)", "v0_pt"], before any track axes. '
            f"{str(given)[:_MAX_LENGTH]} is no such name."
        )
    text = " ".join(given.split())

    def fail(at: int, problem: str) -> NoReturn:
        raise InputError(f"Cannot read this observable: {problem}\n  {text}\n  {' ' * at}^")

    name = re.split(r"\W", text)[0]
    if name not in rows():
        fail(0, f"there is no {name!r}.{hint(name, rows())} 'anisoflow observables' lists them.")
    row, letters = rows()[name], rows()[name].takes.split()
    form = f"Write it as {row.called([2, 3, 4][: len(letters)])}."
    if not re.fullmatch(r"( ?\([^()]*\))?", text[len(name) :]):
        fail(len(name), f"only its arguments may follow, in one pair of parentheses. {form}")
    words = list(re.compile(r"[^ ,()]+").finditer(text, len(name)))
    if len(words) != len(letters):
        at = words[len(letters)].start() if words[len(letters) :] else len(text.rstrip(")"))
        fail(at, f"{name} takes {', '.join(letters) or 'no argument'}. {form}")
    numbers: list[int] = []
    for letter, word in zip(letters, words, strict=True):
        if not (re.fullmatch("[0-9]+", word[0]) and 1 <= int(word[0]) <= _MAX_ARGUMENT):
            fail(word.start(), f"{letter} is a whole number from 1 to {_MAX_ARGUMENT}. {form}")
        if len(letter) == 1 and int(word[0]) in numbers:
            fail(word.start(), f"its harmonics must differ. {form}")
        numbers.append(int(word[0]))

    return Observable(name, tuple(numbers))


def hint(name: str, known: Iterable[str]) -> str:
    """Suggest a name. The ridge has a method of its own."""
    if name.startswith("vnn_"):
        return " The fits of the ridge are results of [methods.ridge]."
    return suggestion(name, known)
