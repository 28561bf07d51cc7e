"""A file that is not ROOT's, made to look like one with one tree.

Expressions, layouts and the ways of grouping tracks into events then serve every format.
"""

from __future__ import annotations

import dataclasses
import textwrap
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from anisoflow.read.expressions.parse import quote
from anisoflow.read.root.branches import VARIABLE
from anisoflow.read.root.files import RootFile, listing
from anisoflow.read.root.layouts import PLAIN, model
from anisoflow.read.root.trees import LeafReader, TreeReader
from anisoflow.read.source import Source
from anisoflow.read.values import Values, joined

#: Gives a column's values, by its name, for the entries of one basket.
Decoded = Callable[[str], Values]


class Baskets:
    """Runs of entries that are decoded together. Those around the latest range are held."""

    def __init__(self, edges: Sequence[int], decode: Callable[[int], Decoded]) -> None:
        self.edges = np.array(edges, dtype=np.int64)
        self._decode = decode
        self._held: dict[int, Decoded] = {}

    def read(self, name: str, start: int, stop: int) -> Values:
        first = int(np.searchsorted(self.edges[:-1], start, side="right")) - 1
        last = max(first, int(np.searchsorted(self.edges, stop)) - 1)
        self._held = {k: basket for k, basket in self._held.items() if first - 1 <= k <= last + 1}
        parts = []
        for k in range(first, last + 1):
            if k not in self._held:
                self._held[k] = self._decode(k)
            low, high = self.edges[k : k + 2].tolist()
            parts.append(self._held[k](name).between(max(start - low, 0), min(stop, high) - low))
        values = joined(parts)
        return Values(values.data, values.offsets, name)

    def release(self) -> None:
        self._held = {}


class ParsedLeaf(LeafReader):
    def __init__(self, table: TreeReader, name: str, is_list: bool, baskets: Baskets) -> None:
        self.table, self.name, self._baskets = table, name, baskets
        self.shape = (VARIABLE,) * is_list
        self.edges = np.unique(np.minimum(baskets.edges, table.entries))
        self.branch = SimpleNamespace(
            typename="lists of numbers" if is_list else "single numbers", num_entries=table.entries
        )

    @property
    def is_single_precision(self) -> bool:
        return False  # beyond what its type shows

    def read(self, start: int, stop: int) -> Values:
        return self._baskets.read(self.name, start, stop)

    def release(self) -> None:
        self._baskets.release()


class ParsedTree(TreeReader):
    def __init__(
        self, path: str, entries: int, columns: Mapping[str, tuple[bool, Baskets]], title: str = ""
    ) -> None:
        self.path, self.entries, self.title = path, entries, title
        self.fields = [ParsedLeaf(self, name, *column) for name, column in columns.items()]
        self.spellings = {field.name: [field] for field in self.fields}


class ParsedFile(RootFile):
    """An open file of any other format.

    Attributes
    ----------
    title, assumptions
        The format's name, and sentences on what the file does not say.
    settings
        The keys of ``[input]`` that the file itself decides.
    cut_off, warnings
        Where the file breaks off, if it does; and faults that do not keep it from being read.
    index
        What it took a pass to learn, by which another process is spared that pass.
    """

    title: str
    assumptions: Sequence[str] = ()
    settings: Mapping[str, Any] = {}
    cut_off = ""
    warnings: Sequence[str] = ()
    index: Any = None

    def __init__(self, table: TreeReader, uuid: str, close: Callable[[], None]) -> None:
        self.uuid, self.trees = uuid, [table.path]
        self._only, self._close = table, close

    def __exit__(self, *exception: object) -> None:
        self._close()
        self.forget()

    def table(self, tree: str) -> TreeReader:
        self.matching(tree)
        return self._only

    def has(self, path: str) -> bool:
        return path in self.trees

    def earlier_cycles(self, tree: str) -> list[str]:
        return []

    def forget(self) -> None:
        for field in self._only.fields:
            field.release()

    def suited(self, given: Source) -> Source:
        """The user's settings, without a tree or a layout that is meant for ROOT files."""
        layout = given.layout if given.layout in (PLAIN, model.LAYOUT.name) else None
        return dataclasses.replace(given, tree=None, layout=layout, **self.settings)

    def in_words(self) -> list[str]:
        """What the file is, and what is assumed of it."""
        has_lists = any(field.shape for field in self._only.fields)
        unit = ("event" if has_lists else "row") + "s" * (self._only.entries != 1)
        return [f"{self.title}, {self._only.entries} {unit}.", *self.assumptions]

    def described(self) -> list[str]:
        """Lines of text for ``anisoflow inspect``."""
        paragraphs = [*self.in_words(), *(f"Beware: {text}." for text in self.warnings)]
        if self.cut_off:
            paragraphs.append(f"Beware: {self.cut_off}. --skip-bad reads the events before that.")
        has_lists = any(field.shape for field in self._only.fields)
        for shape, owner in (((VARIABLE,), "particle"), ((), "event" if has_lists else "row")):
            if names := [quote(field.name) for field in self._only.fields if field.shape == shape]:
                paragraphs.append(f"Each {owner} has: {listing(names, 200)}")
        wrapped = (textwrap.wrap(text, 96, subsequent_indent="  ") for text in paragraphs)
        return [line for lines in wrapped for line in lines]
