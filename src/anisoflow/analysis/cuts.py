"""The ``[cuts]`` table, in one spelling, so that jobs with like cuts merge."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from anisoflow.errors import suggestion
from anisoflow.read.expressions.parse import Canonical, canonical, parsed
from anisoflow.toml_table import TEXT, TEXTS, Table

__all__ = ["CUT_KEYS", "Cuts", "canonical", "read_cuts", "read_regions", "region_or_cut"]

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


def read_regions(table: Table) -> dict[str, Canonical]:
    """Read ``[regions]``. A list of cuts must all hold."""
    regions = {}
    for name in table.values:
        texts = _texts(table, name, {})
        if not texts or not (name.isidentifier() and name.isascii()):
            raise table.mistake(
                name, 'needs a name of letters and digits, and a cut: A = "eta < 0".'
            )
        joined = texts[0] if len(texts) == 1 else " and ".join(f"({text})" for text in texts)
        regions[name] = canonical(table, name, joined)
    return regions


def read_cuts(table: Table, homes: Mapping[str, str], regions: Mapping[str, Canonical]) -> Cuts:
    """Read ``[cuts]``. ``"a and b"`` is two cuts, so the cut flow says what each removed."""
    table.allow(CUT_KEYS, homes)
    typed = {key: _texts(table, key, regions) for key in CUT_KEYS}
    plain = {key: [c for text in typed[key] for c in parsed(text).conditions] for key in CUT_KEYS}
    cuts = {}
    for key, before in zip(CUT_KEYS, (0, 1, 2, 2), strict=True):
        together = [c for other in (*CUT_KEYS[:before], key) for c in plain[other]]
        conditions = []
        for text in typed[key]:
            own = parsed(text).conditions
            among = tuple(c for c in together if c not in own)
            conditions += [Canonical.of(condition, text, among) for condition in own]
        cuts[key] = tuple(dict.fromkeys(conditions))
    return Cuts(**cuts)


def _texts(table: Table, key: str, regions: Mapping[str, Canonical]) -> list[str]:
    given = table.get(key, TEXT | TEXTS, ())
    texts = [given] if isinstance(given, str) else given
    return [region_or_cut(table, key, text, regions).typed for text in texts if text.strip()]


def region_or_cut(table: Table, key: str, text: str, regions: Mapping[str, Any]) -> Canonical:
    """Return the cut of the region that ``text`` names, or else ``text`` as a cut."""
    if (name := text.strip()) in regions:
        return regions[name]
    if name.isidentifier() and (hint := suggestion(name, regions)):
        raise table.mistake(
            key,
            f"names {name!r}, but [regions] does not define it.{hint} "
            f"If it is a branch, write `{name}` in backticks.",
        )
    return canonical(table, key, text)
