"""The leaves of a TTree or an RNTuple: their names and dimensions, without reading any data."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import uproot

from anisoflow.read.root.baskets import has_offset_map
from anisoflow.read.root.encodings import Encoding, collection_size, is_packed, leaf_encoding

VARIABLE = -1

_RECORD_CLASSES = re.compile("Vector[23D<]|LorentzVector")
_NOT_NUMBERS = ("std::string", "std::variant")
_SPLIT_COLLECTIONS = (3, 4)  # the fType of a TClonesArray and of an STL collection
_OPTIONAL = ("std::optional", "std::unique_ptr")


@dataclass(frozen=True, eq=False)
class Leaf:
    """A branch or field; with ``members``, one member of its leaf list or unsplit object."""

    path: tuple[str, ...]
    branch: Any
    members: tuple[str, ...] = ()
    nesting: tuple[Any, ...] = ()  # of an RNTuple's field

    def spellings(self) -> list[str]:
        """The names that an expression may use for it, the preferred one first."""
        # ATLAS writes ":" in an RNTuple for a TTree's ".", and a branch's name may end in its size.
        plain = [re.sub(r"(\[\w*\])+$", "", re.sub(r":[.:]?", ".", part)) for part in self.path]
        dotted = plain[0]
        for parent, part in itertools.pairwise(plain):
            dotted = dotted.rstrip(".") + "." + part.removeprefix(parent.rstrip(".") + ".")
        path = "/".join(self.path)
        names = (plain[-1], dotted, self.path[-1], path, f"/{path}")
        names_with_members = [".".join((name, *self.members)) for name in names]
        return list(dict.fromkeys([*names_with_members, *self.members[-1:]]))

    @property
    def may_be_missing(self) -> bool:
        return any(record.type_name.startswith(_OPTIONAL) for record in self.nesting)

    @property
    def is_char(self) -> bool:
        """Whether it is an RNTuple's char, which uproot reads as unsigned, unlike a TTree's."""
        return bool(self.nesting) and self.nesting[-1].type_name == "char"

    @functools.cached_property
    def encoding(self) -> Encoding | None:
        """How its baskets hold its numbers. None leaves the reading to uproot."""
        if not isinstance(self.branch, uproot.TBranch):
            return None
        is_split = self.branch.member("fType", none_if_missing=True) in _SPLIT_COLLECTIONS
        return collection_size() if is_split else leaf_encoding(self.branch, self.members)

    @functools.cached_property
    def obstacle(self) -> str:
        """For objects that are left to uproot: how they were written, if it would misread that."""
        branch = self.branch
        if not isinstance(branch, uproot.TBranch) or not branch.num_entries:
            return ""
        if has_offset_map(branch):
            return "with kGenerateOffsetMap"
        # uproot does not look at this flag where the objects have a fixed size.
        if self.members and branch.typename.startswith("std::vector"):
            version = int.from_bytes(branch.basket(0).data[4:6].tobytes(), "big")
            return "memberwise" if version & uproot.const.kStreamedMemberWise else ""
        return ""

    def counter(self) -> Leaf | None:
        """The leaf that says how long this one's lists are."""
        if not isinstance(self.branch, uproot.TBranch) or self.members:
            return None
        if (count := self.branch.count_leaf) is None:
            return None
        # uproot's count_branch is the first branch to mention the leaf, which need not hold it.
        for branch in self.branch.tree.itervalues(recursive=True):
            held = branch.member("fLeaves")
            if any(leaf is count for leaf in held):
                return Leaf((branch.name,), branch, (count.member("fName"),) * (len(held) > 1))
        return None

    def shape(self) -> tuple[int, ...] | None:
        """The dimensions of one entry, as in (VARIABLE, 3); None if it does not hold numbers."""
        if self.encoding:
            return (VARIABLE,) * self.encoding.is_list + self.encoding.dimensions
        if isinstance(self.branch, uproot.TBranch):
            shape = (
                None if is_packed(self.branch) else _form_shape(_form(self.branch, self.members))
            )
        else:
            shape = _field_shape(self.nesting)
        return None if shape is None or VARIABLE in shape[1:] else shape


def leaves(tree: Any) -> Iterator[Leaf]:
    if isinstance(tree, uproot.behaviors.TBranch.HasBranches):
        return _tree_leaves(tree, ())
    # uproot's own walk takes a time quadratic in the fields, of which NanoAOD has thousands.
    fields = [field for field in tree.all_fields if not (field.is_anonymous or field.in_variant)]
    parents = {parent.field_id for field in fields for parent in _lineage(field)[:-1]}
    items = {field.parent.field_id: field for field in tree.all_fields if field.is_anonymous}
    return (
        Leaf((field.path,), field, nesting=_nesting(field, items))
        for field in fields
        if field.field_id not in parents
    )


def _tree_leaves(parent: Any, path: tuple[str, ...]) -> Iterator[Leaf]:
    for branch in parent.branches:
        here = (*path, branch.name)
        if branch.branches:
            yield from _tree_leaves(branch, here)
            continue
        if len(held := branch.member("fLeaves")) > 1:
            yield from (Leaf(here, branch, (leaf.member("fName"),)) for leaf in held)
            continue
        class_name = branch.member("fClassName", none_if_missing=True) or ""
        form = _form(branch, ()) if _RECORD_CLASSES.search(class_name) else None
        for members in [()] if form is None else _members(form):
            yield Leaf(here, branch, members)


def _members(form: Any) -> Iterator[tuple[str, ...]]:
    while form.is_list:
        form = form.content
    if not form.is_record:
        yield ()
        return
    for name in form.fields:
        yield from ((name, *rest) for rest in _members(form.content(name)))


def _form(branch: Any, members: tuple[str, ...]) -> Any:
    """The Awkward form of one entry, or None where uproot cannot interpret the branch."""
    try:
        form = branch.interpretation.awkward_form(branch.file)
        return form.length_zero_array()[members].form if members else form
    except Exception:  # uproot has many ways of saying so
        return None


def _form_shape(form: Any) -> tuple[int, ...] | None:
    shape = []
    while form is not None and form.is_list and form.parameter("__array__") != "string":
        shape.append(form.size if form.is_regular else VARIABLE)
        form = form.content
    return (*shape, *form.inner_shape) if form is not None and form.is_numpy else None


def _lineage(field: Any) -> list[Any]:
    """From the top-level field down to this one."""
    return [field] if field.top_level else [*_lineage(field.parent), field]


def _nesting(field: Any, items: dict[int, Any]) -> tuple[Any, ...]:
    """The records of a field's ancestors, of itself, and of its items if it is a list."""
    fields = _lineage(field)
    while fields[-1].field_id in items:
        fields.append(items[fields[-1].field_id])
    return tuple(each.record for each in fields)


def _field_shape(chain: tuple[Any, ...]) -> tuple[int, ...] | None:
    roles = uproot.const.RNTupleFieldRole
    if chain[-1].struct_role != roles.LEAF or any(
        record.type_name.startswith(_NOT_NUMBERS) for record in chain
    ):
        return None
    return tuple(
        record.repetition or VARIABLE
        for record in chain
        if (record.repetition or record.struct_role == roles.COLLECTION)
        and not record.type_name.startswith(_OPTIONAL)
    )
