"""What a layout is."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol

from anisoflow.read.expressions.parse import Expression
from anisoflow.read.source import Source


class Contents(Protocol):
    """What a layout sees of a file."""

    @property
    def trees(self) -> list[str]:
        """The path of each tree."""

    def branches(self, tree: str) -> frozenset[str]:
        """The names of a tree's branches."""


@dataclass(frozen=True)
class Match:
    """How to read a tree; its usual cuts, which are only suggested; and any warning."""

    source: Source
    cut: str = ""
    event_cut: str = ""
    caveat: str = ""


@dataclass(frozen=True)
class Layout:
    """A family of files.

    Attributes
    ----------
    name, title
        For ``--layout``, and for messages.
    trees
        Regular expressions for the path of the tree of tracks, the preferred one first.
    match
        Takes the file and such a tree. Returns a `Match`, or None if the branches do not fit.
    acceptance
        ``"uniform"`` for a model, which has no detector and often a fixed reaction plane.
    """

    name: str
    title: str
    trees: tuple[str, ...]
    match: Callable[[Contents, str], Match | None]
    acceptance: str | None = None


def present(branches: Collection[str], **columns: str) -> dict[str, str]:
    """The columns whose branches all exist, since versions of a format differ."""
    return {
        name: text
        for name, text in columns.items()
        if all(branch in branches for branch in Expression(text).names)
    }


def all_of(branches: Collection[str], *cuts: str) -> str:
    """One cut from those whose branches exist. Standard columns are taken to exist."""
    known = {*branches, "pt", "eta", "charge"}
    return " and ".join(cut for cut in cuts if Expression(cut).names <= known)


def source_of(columns: dict[str, str], **settings: object) -> Source:
    return Source.from_dict({**columns, **settings})
