"""The ``[candidates]`` table: a second collection, to be the particles of interest."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from anisoflow import read
from anisoflow.analysis.cuts import canonical, read_cuts
from anisoflow.errors import InputError
from anisoflow.read.expressions.parse import Canonical, parsed
from anisoflow.read.source import INPUT_KEYS
from anisoflow.read.standard import STANDARD
from anisoflow.toml_table import NUMBER, TEXT, TEXTS, Table

if TYPE_CHECKING:
    from anisoflow.analysis.config import Analysis

_GROUPING = ("event_index", "event_number", "counts")
_OF_SOURCE = ("tree", "friends", *_GROUPING, "momentum_unit", "angle_unit", *STANDARD)
_KEYS = ("cuts", "daughters", "daughters_in", "weight", *_OF_SOURCE)
# Any other key names a column. These are slips, which would then be ignored in silence.
_NO_COLUMNS = {"cut", "daughter", "weights", "friend", "poi", "efficiency", *INPUT_KEYS} - {*_KEYS}


@dataclass(frozen=True)
class Candidates:
    """What to read of them. The source is completed from that of the tracks, file by file."""

    source: read.Source
    cuts: tuple[str, ...] = ()
    daughters: tuple[str, ...] = ()
    #: Whether a daughter is a row of the "event" or of the whole "table" of tracks.
    daughters_in: str = "event"
    weight: str | None = None

    @property
    def columns(self) -> dict[str, str]:
        return {**self.source.stored, **self.source.track_columns}

    @property
    def expressions(self) -> tuple[str, ...]:
        """All that the table asks to have evaluated."""
        return (*self.columns.values(), *self.cuts, *self.daughters, *filter(None, [self.weight]))

    @property
    def settings(self) -> dict[str, Any]:
        """All but the cuts, which stand with the other cuts."""
        table = {key: value for key, value in self.source.to_dict().items() if key in _OF_SOURCE}
        table |= {"daughters": sorted(self.daughters), "daughters_in": self.daughters_in}
        return table | self.columns | {"weight": self.weight}


def _read(table: Table, regions: Mapping[str, Canonical]) -> Candidates:
    table.allow([*_KEYS, *(key for key in table.values if key not in _NO_COLUMNS)])
    if "phi" not in table and not ("px" in table and "py" in table):
        raise InputError("[candidates] needs their azimuth. Set phi, or px and py.")
    given = {key: table.values[key] for key in table.values if key in _OF_SOURCE and key in table}
    columns = {}
    for key in (key for key in table.values if key in STANDARD or key not in _KEYS):
        if key in table:
            columns[key] = str(canonical(table, key, str(table.get(key, TEXT | NUMBER))))
    given |= {key: columns.pop(key) for key in STANDARD if key in columns}
    try:
        source = read.Source(**given, track_columns=columns)
    except InputError as error:
        raise InputError(str(error).replace("[input]", "[candidates]")) from None
    cuts, daughters = (table.get(key, TEXT | TEXTS, ()) for key in ("cuts", "daughters"))
    cuts, daughters = ([x] if isinstance(x, str) else x for x in (cuts, daughters))
    typed = [canonical(table, "cuts", text).typed for text in cuts if text.strip()]
    return Candidates(
        source,
        read_cuts(Table(table.name, {"tracks": typed}), {}, regions).tracks,
        tuple(canonical(table, "daughters", text) for text in daughters),
        table.choice("daughters_in", ("event", "table"), "event"),
        canonical(table, "weight", table.get("weight", TEXT)) if "weight" in table else None,
    )


def with_candidates(analysis: Analysis, table: Table, regions: Mapping[str, Canonical]) -> Analysis:
    """Add ``[candidates]``. They are the particles of interest, so ``[cuts] poi`` is theirs."""
    own = _read(table, regions)
    own = replace(own, cuts=tuple(dict.fromkeys((*own.cuts, *analysis.cuts.poi))))
    analysis = replace(analysis, cuts=replace(analysis.cuts, poi=()), candidates=own)
    _refuse_slips(analysis, table)
    return analysis


def _refuse_slips(analysis: Analysis, table: Table) -> None:
    """A column that nothing uses, and that is spelt nearly as a missing key, was meant as that."""
    assert analysis.candidates is not None
    axes = analysis.track_axes or ()
    texts = [*analysis.candidates.expressions, *(axis.value for axis in axes if axis.value)]
    texts += [cut for axis in axes for _, cut in axis.select]
    texts += [text for method in analysis.methods for text in method.expressions]
    own = analysis.candidates.source.track_columns
    missing = [key for key in _KEYS if key not in table]
    for name in own:
        used = any(name in parsed(text).names for text in texts if text != own[name])
        meant = difflib.get_close_matches(name.lower(), missing, n=1, cutoff=0.81)
        if meant and not used:
            raise InputError(
                f"[candidates] {name} is a column that nothing uses. Did you mean the key "
                f"{meant[0]!r}? If not, give the column another name."
            )
