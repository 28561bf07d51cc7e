"""The ``[cuts]`` table, in one spelling, so that jobs with like cuts merge."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass

from anisoflow.errors import InputError
from anisoflow.read import Expression
from anisoflow.toml_table import TEXT, TEXTS, Table

CUT_KEYS = ("events", "tracks", "reference", "poi")


@dataclass(frozen=True)
class Cuts:
    """Conditions that must all hold. ``reference`` and ``poi`` apply on top of ``tracks``."""

    events: tuple[str, ...] = ()
    tracks: tuple[str, ...] = ()
    reference: tuple[str, ...] = ()
    poi: tuple[str, ...] = ()

    @property
    def expressions(self) -> tuple[str, ...]:
        return (*self.events, *self.tracks, *self.reference, *self.poi)

    @property
    def settings(self) -> dict[str, list[str]]:
        return {key: list(cuts) for key, cuts in asdict(self).items() if cuts}


def read_cuts(table: Table, homes: Mapping[str, str]) -> Cuts:
    """Read ``[cuts]``. ``"a and b"`` is two cuts, so the cut flow says what each removed."""
    table.allow(CUT_KEYS, homes)
    return Cuts(**{key: _conditions(table, key) for key in CUT_KEYS})


def canonical(table: Table, key: str, text: str) -> str:
    """The one spelling of an expression that stands under ``key``."""
    return _parse(table, key, text).canonical


def _parse(table: Table, key: str, text: str) -> Expression:
    try:
        return Expression(text)
    except InputError as error:
        raise InputError(f"[{table.name}] {key}: {error}") from None


def _conditions(table: Table, key: str) -> tuple[str, ...]:
    given = table.get(key, TEXT | TEXTS, ())
    texts = [text for text in ([given] if isinstance(given, str) else given) if text.strip()]
    return tuple(dict.fromkeys(c for text in texts for c in _parse(table, key, text).conditions))
