"""A TTree or an RNTuple as named numerical fields, read a range of entries at a time."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np
import uproot

from anisoflow.errors import InputError
from anisoflow.read.values import Offsets, Values

VARIABLE = -1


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


@dataclass(eq=False)
class Field:
    """A branch, or one member of a branch that holds a leaf list or an object."""

    name: str
    table: Table
    branch: Any
    members: tuple[str, ...] = ()
    _held: tuple[int, int, Values] | None = None

    @functools.cached_property
    def shape(self) -> tuple[int, ...] | None:
        """The dimensions of one entry, as in (VARIABLE, 3); None if it does not hold numbers."""
        form = _form(self.branch, self.members)
        shape = []
        while form is not None and form.is_list and form.parameter("__array__") != "string":
            shape.append(form.size if form.is_regular else VARIABLE)
            form = form.content
        if form is None or not form.is_numpy or VARIABLE in shape[1:]:
            return None
        return (*shape, *form.inner_shape)

    @functools.cached_property
    def edges(self) -> Offsets:
        """The entries at which its baskets or clusters start, and the number of entries."""
        if isinstance(self.branch, uproot.TBranch):
            starts = self.branch.entry_offsets
        else:
            starts = [cluster.num_first_entry for cluster in self.branch.ntuple.cluster_summaries]
        return np.unique(np.clip([0, *starts, self.table.entries], 0, self.table.entries))

    def read(self, start: int, stop: int) -> Values:
        """Whole baskets are decompressed anyway, so the last ones are held for the next call."""
        if self._held is None or start < self._held[0] or stop > self._held[1]:
            self._held = None
            first = int(self.edges[np.searchsorted(self.edges, start, side="right") - 1])
            last = int(self.edges[np.searchsorted(self.edges, stop)])
            with reading(f"the branch {self.name!r}"):
                values = self._read(first, last)
            length = len(values.data) if values.offsets is None else len(values.offsets) - 1
            if length != last - first:
                raise InputError(
                    f"branches have unequal lengths: {self.name!r} has {first + length} entries "
                    f"and its tree {self.table.entries}. Write the file again"
                )
            self._held = first, last, values
        first, _, values = self._held
        return values.between(start - first, stop - first)

    def _read(self, start: int, stop: int) -> Values:
        array = self.branch.array(entry_start=start, entry_stop=stop, array_cache=None)
        for member in self.members:
            array = array[member]
        if not self.shape or self.shape[0] != VARIABLE:
            return Values(ak.to_numpy(array), None, self.name)
        lists = array.layout.to_ListOffsetArray64(True)
        offsets = np.asarray(lists.offsets)
        return Values(ak.to_numpy(lists.content[: offsets[-1]]), offsets, self.name)


class Table:
    """A tree's fields, under every name that an expression may use for them."""

    def __init__(self, path: str, tree: Any) -> None:
        self.path = path
        self.entries = int(tree.num_entries)
        self.fields: list[Field] = []
        self.spellings: dict[str, list[Field]] = {}
        names = []
        for parts, branch, members in _leaves(tree):
            field = Field("", self, branch, members)
            self.fields.append(field)
            names.append(_spellings(parts, members))
            for spelling in names[-1]:
                self.spellings.setdefault(spelling, []).append(field)
        for field, spellings in zip(self.fields, names, strict=True):
            unique = (name for name in spellings if len(self.spellings[name]) == 1)
            # Where even the paths are equal, they are numbered like the cycles of a key.
            number = self.spellings[spellings[0]].index(field) + 1
            field.name = next(unique, f"{spellings[0]};{number}")
            self.spellings.setdefault(field.name, [field])

    def find(self, name: str) -> Field | None:
        fields = self.spellings.get(name, [])
        # A top-level branch has no longer name by which to tell it from a member of another.
        exact = [field for field in fields if field.name == f"/{name}"]
        if len(exact or fields) > 1:
            choices = ", ".join(f"`{field.name}`" for field in fields)
            raise InputError(f"several branches are named {name!r}. Write one of {choices}")
        return (exact or fields)[0] if fields else None


def _spellings(parts: tuple[str, ...], members: tuple[str, ...]) -> list[str]:
    """A field's names, the preferred one first."""
    # ATLAS writes ":" in an RNTuple for a TTree's ".", and a branch's name may end in its size.
    plain = [re.sub(r"(\[\w*\])+$", "", re.sub(r":\.?", ".", part)) for part in parts]
    dotted = plain[0]
    for parent, part in zip(plain, plain[1:], strict=False):
        stem = parent.rstrip(".") + "."
        dotted = dotted.rstrip(".") + "." + part.removeprefix(stem)
    names = [plain[-1], dotted, parts[-1], "/".join(parts), "/" + "/".join(parts)]
    return list(dict.fromkeys([".".join((name, *members)) for name in names] + [*members[-1:]]))


def _leaves(
    parent: Any, parts: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any, tuple[str, ...]]]:
    if not isinstance(parent, uproot.behaviors.TBranch.HasBranches):
        for path, field in parent.iteritems(recursive=True):
            if not field.fields:
                yield (path,), field, ()
        return
    for branch in parent.branches:
        if branch.branches:
            yield from _leaves(branch, (*parts, branch.name))
            continue
        holds_records = len(branch.member("fLeaves")) > 1 or re.search(
            "Vector[23D<]|LorentzVector", branch.member("fClassName", none_if_missing=True) or ""
        )
        form = _form(branch) if holds_records else None
        for members in [[]] if form is None else _members(form):
            yield (*parts, branch.name), branch, tuple(members)


def _members(form: Any) -> Iterator[list[str]]:
    if not form.fields:
        yield []
    for name in form.fields:
        while form.is_list:
            form = form.content
        yield from ([name, *rest] for rest in _members(form.content(name)))


def _form(branch: Any, members: tuple[str, ...] = ()) -> Any:
    """The Awkward form of one entry, or None where uproot cannot interpret the branch."""
    try:
        if isinstance(branch, uproot.TBranch):
            form = branch.interpretation.awkward_form(branch.file)
            layout = form.length_zero_array()
        else:
            layout = branch.array(entry_start=0, entry_stop=0, array_cache=None).layout
        for member in members:
            layout = layout[member]
    except Exception:  # uproot has many ways of saying so
        return None
    return layout.form
