"""A job: sums, with the settings that made them and the ledger of what went in."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from anisoflow.errors import InputError
from anisoflow.store.ledger import Ledger
from anisoflow.store.settings import settings_difference
from anisoflow.store.sums import (
    Sums,
    SumsShape,
    add_sums,
    cells_view,
    pack,
    shapes_difference,
    unpack,
)

PICKLE_VERSION = 1
#: The setting of an analysis that says that its events are not as the files have them.
CHANGED_IN_COFFEA = "changed_in_coffea"


@dataclass(eq=False, repr=False)
class Job:
    """Everything that one pass over some inputs leaves. Jobs are merged with ``+`` and ``+=``.

    Attributes
    ----------
    settings : dict
        Whatever must be the same for two jobs to be added, as JSON.
    sums : dict of hist.Hist
        With ``MultiCell`` or ``Double`` storage.
    ledger : Ledger
        The entries that were read.
    notes : list of str
        Warnings and inputs that were left out, each once. They follow the sums into the results.
    """

    settings: dict[str, Any]
    sums: dict[str, Sums]
    ledger: Ledger = field(default_factory=Ledger)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.ledger = self.ledger.copy()
        self.notes = list(dict.fromkeys(self.notes))

    def __repr__(self) -> str:
        return f"<Job with the sums {', '.join(self.sums)} and {self.ledger!r}>"

    def __sizeof__(self) -> int:
        """The bytes of the sums, by which Dask manages its workers' memory."""
        return sum(cells_view(sums).nbytes for sums in self.sums.values())

    @property
    def shapes(self) -> dict[str, SumsShape]:
        return {name: SumsShape.of(sums) for name, sums in self.sums.items()}

    def difference(self, settings: dict[str, Any], shapes: Mapping[str, SumsShape]) -> str | None:
        """Say why a job with these settings and shapes cannot be added, or return None."""
        if (self.settings.get("analysis") is None) != (settings.get("analysis") is None):
            return (
                "one was filled in Python and records no cuts or weights, so nothing shows that "
                "they are the other's (if they are, add the two with af.load(a) + af.load(b))"
            )
        return settings_difference(self.settings, settings) or shapes_difference(
            self.shapes, shapes
        )

    def note(self, notes: Iterable[str]) -> None:
        """Add the notes that are new."""
        if notes := list(notes):
            self.notes = list(dict.fromkeys([*self.notes, *notes]))

    def copy(self) -> Job:
        sums = {name: sums.copy() for name, sums in self.sums.items()}
        return Job(copy.deepcopy(self.settings), sums, self.ledger, self.notes)

    def __iadd__(self, other: Job) -> Job:
        if difference := self.difference(other.settings, other.shapes):
            raise InputError(
                f"Cannot add jobs whose settings differ: {difference}. "
                "Fill them again with one configuration."
            )
        self.ledger += other.ledger
        for name, sums in other.sums.items():
            self.sums[name] = add_sums(self.sums[name], sums) if name in self.sums else sums.copy()
        self.note(other.notes)
        return self

    def __add__(self, other: Job) -> Job:
        return self.copy().__iadd__(other)

    def __radd__(self, other: int) -> Job:
        return self.copy() if other == 0 else NotImplemented  # the start of sum()

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": PICKLE_VERSION,
            "settings": self.settings,
            "sums": {name: pack(sums) for name, sums in self.sums.items()},
            "ledger": self.ledger.to_rows(),
            "notes": self.notes,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > PICKLE_VERSION:
            raise InputError(
                f"This pickled job has format version {state['version']}, and this anisoflow "
                f"reads up to version {PICKLE_VERSION}. Upgrade anisoflow."
            )
        self.settings = state["settings"]
        self.sums = {name: unpack(packed) for name, packed in state["sums"].items()}
        self.ledger = Ledger.from_rows(state["ledger"])
        self.notes = list(state["notes"])


@dataclass(frozen=True)
class Provenance:
    """Where an accumulator's sums came from, so that adding two of them is checked as a merge is.

    ``analysis`` is None for sums that were filled directly, whose cuts nobody recorded.
    """

    analysis: dict[str, Any] | None = None
    ledger: Ledger = field(default_factory=Ledger)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "ledger", self.ledger.copy())
        object.__setattr__(self, "notes", tuple(dict.fromkeys(self.notes)))

    def __add__(self, other: Provenance) -> Provenance:
        analyses = [a for a in (self.analysis, other.analysis) if a is not None]
        if len(analyses) == 2 and (difference := settings_difference(*analyses)):
            raise InputError(
                f"Cannot add sums whose settings differ: {difference}. "
                "Fill them again with one configuration."
            )
        return Provenance(
            next(iter(analyses), None), self.ledger + other.ledger, self.notes + other.notes
        )
