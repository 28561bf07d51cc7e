"""A TTree or an RNTuple as named numerical fields, read a range of entries at a time."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import awkward as ak
import numpy as np
import uproot

from anisoflow.errors import InputError
from anisoflow.read.root.baskets import read_baskets
from anisoflow.read.root.branches import VARIABLE, Leaf, leaves
from anisoflow.read.values import Offsets, Values, joined


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Damaged bytes can raise any error inside uproot or a decompressor: report them as one."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200]
        raise InputError(
            f"cannot read {what} ({type(error).__name__}: {detail}). The file may be damaged or "
            "truncated: copy it again"
        ) from error


class LeafReader:
    """A leaf of a table, which can be read."""

    def __init__(self, table: TreeReader, leaf: Leaf) -> None:
        self.name = ""  # the table knows which spelling is unique
        self.table = table
        self.branch = leaf.branch
        self._leaf = leaf
        self._held: tuple[int, int, Values] | None = None

    @functools.cached_property
    def shape(self) -> tuple[int, ...] | None:
        """The dimensions of one entry, as in (VARIABLE, 3); None if it does not hold numbers."""
        return self._leaf.shape()

    @property
    def is_single_precision(self) -> bool:
        """Whether its numbers were rounded to 24 bits or fewer, whatever type they are read as."""
        if encoding := self._leaf.encoding:
            return encoding.number.result.kind == "f" and encoding.number.stored.itemsize <= 4
        return False

    @functools.cached_property
    def _counter(self) -> LeafReader | None:
        leaf = self._leaf.counter() if self.shape and self.shape[0] == VARIABLE else None
        return None if leaf is None else self.table.counter(leaf)

    @functools.cached_property
    def edges(self) -> Offsets:
        """The entries at which its baskets or clusters start, and the number of entries."""
        with reading(f"the branch {self.name!r}"):
            if isinstance(self.branch, uproot.TBranch):
                starts = self.branch.entry_offsets
            else:
                starts = [part.num_first_entry for part in self.branch.ntuple.cluster_summaries]
        return np.unique(np.clip([0, *starts, self.table.entries], 0, self.table.entries))

    def read(self, start: int, stop: int) -> Values:
        """Whole baskets are decompressed anyway, so the last ones are held for the next call."""
        if self._held is None or start < self._held[0] or stop > self._held[1]:
            first = int(self.edges[np.searchsorted(self.edges, start, side="right") - 1])
            last = int(self.edges[np.searchsorted(self.edges, stop)])
            if self.branch.num_entries < last:
                raise InputError(
                    f"branches have unequal lengths: {self.name!r} has {self.branch.num_entries} "
                    f"entries and its tree {self.table.entries}. Use a branch that was filled for "
                    "every entry"
                )
            kept, (low, high, old) = None, self._held or (0, 0, None)
            if old is not None and low <= start < high:
                kept, first = old.between(start - low, high - low), high
            self._held = old = None
            with reading(f"the branch {self.name!r}"):
                values = self._read(first, last)
            if kept is not None:
                values, first = joined([kept, values]), start
            self._held = first, last, Values(values.data, values.offsets, self.name)
        first, _, values = self._held
        return values.between(start - first, stop - first)

    def release(self) -> None:
        self._held = None

    def _read(self, start: int, stop: int) -> Values:
        counter, counts = self._counter, None
        if counter is not None and counter.shape == ():
            counts = np.maximum(counter.read(start, stop).data.astype(np.int64), 0)
        if encoding := self._leaf.encoding:
            values = read_baskets(self.branch, encoding, start, stop, counts)
        else:
            values = self._read_with_uproot(start, stop)
        if counter and counts is not None and values.offsets is not None:
            lengths = np.diff(values.offsets)
            for entry in np.flatnonzero(lengths != counts)[:1]:
                raise InputError(
                    f"in entry {start + entry} the branch {self.name!r} has {lengths[entry]} "
                    f"values, but its count {counter.name!r} is {counts[entry]}. Use another "
                    "branch, or write the file again"
                )
        return values

    def _read_with_uproot(self, start: int, stop: int) -> Values:
        if obstacle := self._leaf.obstacle:
            raise InputError(
                f"the objects in {self.name!r} are not split and were written {obstacle}, which "
                "uproot cannot read. Write its objects split"
            )
        try:
            array = self.branch.array(entry_start=start, entry_stop=stop, array_cache=None)
        except (NotImplementedError, TypeError) as error:
            raise InputError(
                f"uproot cannot read the way in which {self.name!r} is stored "
                f"({' '.join(str(error).split())[:100]}). Use another branch, or split its objects"
            ) from error
        for member in self._leaf.members:
            array = array[member]
        if len(array) != stop - start:
            raise ValueError(f"{len(array)} entries were read for {stop - start}")
        if self._leaf.is_char:
            array = ak.values_astype(array, np.int8)
        if self._leaf.may_be_missing:
            array = ak.fill_none(array, np.nan, axis=-1)
            array = ak.fill_none(array, [], axis=0) if self.shape else array
        if not self.shape or self.shape[0] != VARIABLE:
            return Values(ak.to_numpy(array))
        lists = array.layout.to_ListOffsetArray64(True)
        offsets = np.asarray(lists.offsets)
        return Values(ak.to_numpy(lists.content[: offsets[-1]]), offsets)


class TreeReader:
    """A tree's fields, under every name that an expression may use for them."""

    def __init__(self, path: str, tree: Any) -> None:
        self.path, self.title = path, getattr(tree, "title", "")
        self.entries = int(tree.num_entries)
        self.spellings: dict[str, list[LeafReader]] = {}
        self._counters: dict[tuple[int, tuple[str, ...]], LeafReader] = {}
        names = {LeafReader(self, leaf): leaf.spellings() for leaf in leaves(tree)}
        self.fields = list(names)
        for field, spellings in names.items():
            for spelling in spellings:
                self.spellings.setdefault(spelling, []).append(field)
        for field, spellings in names.items():
            namesakes = self.spellings[spellings[0]]
            # A top-level branch has no longer name by which to tell it from a member of another.
            own = [other for other in namesakes if f"/{spellings[0]}" in names[other]]
            unique = [name for name in spellings if len(self.spellings[name]) == 1]
            if own == [field]:
                field.name = spellings[0]
            else:  # where even the paths are equal, they are numbered like the cycles of a key
                field.name = unique[0] if unique else f"{spellings[0]};{namesakes.index(field) + 1}"
        self.spellings |= {field.name: [field] for field in self.fields}

    def counter(self, leaf: Leaf) -> LeafReader:
        """The count of some lists, which is read once for all the branches that share it."""
        field = self._counters.setdefault((id(leaf.branch), leaf.members), LeafReader(self, leaf))
        field.name = leaf.spellings()[0]
        return field

    def find(self, name: str) -> LeafReader | None:
        fields = self.spellings.get(name, [])
        if len(fields) > 1:
            choices = ", ".join(f"`{field.name}`" for field in fields)
            raise InputError(f"several branches are named {name!r}. Write one of {choices}")
        return fields[0] if fields else None
