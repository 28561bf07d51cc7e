"""``[results.systematics]``: how the differences that variations make become a systematic error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from anisoflow.errors import InputError, suggestion
from anisoflow.toml_table import NUMBER, TEXTS, Table
from anisoflow.tracks.flat import Array


class Varied(NamedTuple):
    """One result under one variation. The names are keys of the result's metadata."""

    value: Array
    error: Array
    #: The error of the difference from the nominal value, which knows of their shared events.
    difference_error: Array


@dataclass(frozen=True)
class Systematics:
    """The choices. None of them needs the tracks again."""

    #: A difference counts only if it exceeds so many of its errors.
    barlow: float = 0.0
    #: By variation, a group to take the place of the one that it was filled with.
    groups: Mapping[str, str] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()
    #: Where the files that a variation names under ``results`` are looked for.
    directory: Path = Path()

    def grouped(self, filled: Mapping[str, str]) -> dict[str, str]:
        """Return the group of each variation that counts, given those that they were filled in."""
        for name in (*self.groups, *self.ignore):
            if name not in filled:
                others = f" There are: {', '.join(filled)}." if filled else " None was filled."
                raise InputError(
                    f"[results.systematics]: there is no variation {name!r}."
                    f"{suggestion(name, filled) or others}"
                )
        return {k: self.groups.get(k, group) for k, group in filled.items() if k not in self.ignore}

    def source(self, nominal: Array, group: Sequence[Varied]) -> Array:
        """Return the largest difference in a group, which is unknown if any of them is."""
        differences = np.abs([varied.value - nominal for varied in group])
        errors = np.array([varied.difference_error for varied in group])
        return np.where(differences <= self.barlow * errors, 0, differences).max(axis=0)


def read_systematics(table: Table, directory: Path) -> Systematics:
    table.allow(("barlow", "groups", "ignore"))
    if (barlow := table.get("barlow", NUMBER, 0)) < 0:
        raise table.mistake("barlow", f"is a number of errors, such as 2, and not {barlow}.")
    listed = table.table("groups")
    groups: dict[str, str] = {}
    for group in listed.values:
        for name in listed.get(group, TEXTS, ()):
            if groups.setdefault(name, group) != group:
                raise listed.mistake(group, f"has {name!r}, as {groups[name]} does. Choose one.")
    return Systematics(float(barlow), groups, tuple(table.get("ignore", TEXTS, ())), directory)
