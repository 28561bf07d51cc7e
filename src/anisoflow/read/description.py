"""What a file holds, for ``anisoflow inspect``."""

from __future__ import annotations

import dataclasses
import textwrap
from dataclasses import dataclass

from anisoflow.errors import InputError
from anisoflow.read.columns import Columns
from anisoflow.read.expressions.parse import quote
from anisoflow.read.inputs import Argument, single
from anisoflow.read.models.opening import open_file
from anisoflow.read.models.trees import ParsedFile
from anisoflow.read.resolution import Resolution, resolve_in
from anisoflow.read.root.audit import audit
from anisoflow.read.root.branches import VARIABLE
from anisoflow.read.root.files import RootFile, listing, naming
from anisoflow.read.root.trees import TreeReader
from anisoflow.read.source import Source

_MAX_TREES = 40
_MAX_BRANCHES = 200


@dataclass(frozen=True)
class Description:
    """The trees and branches as lines of text, and how to read them or why that is not clear."""

    lines: tuple[str, ...]
    resolution: Resolution | None
    problem: str = ""


def describe(input: Argument, source: Source | None = None) -> Description:
    """Describe a file. Only one that cannot be opened is an error."""
    item, source = single(input), source or Source()
    source = dataclasses.replace(source, tree=item.tree or source.tree)
    with naming(item.path), open_file(item.path) as file:
        try:
            with naming(item.path):
                resolution, problem = resolve_in(file, source), ""
                source = resolution.source
                audit(Columns(file, str(source.tree), source), [])
        except InputError as error:
            resolution, problem = None, str(error)
        if isinstance(file, ParsedFile):
            return Description((f"{item.path}:", *file.described()), resolution, problem)
        # Of many like directories, the first stands for all.
        trees = file.trees if len(file.trees) <= _MAX_TREES else file.trees[: _MAX_TREES // 4]
        lines = [f"{item.path} has {len(file.trees)} tree{'s' * (len(file.trees) != 1)}:"]
        lines += [f"  {tree}: {_size(file, tree)}" for tree in trees]
        if len(trees) < len(file.trees):
            lines.append(f"  and {len(file.trees) - len(trees)} more")
        shown = [source.tree, *source.friends, *source.event_trees] if source.tree else trees[:5]
        for tree in shown:
            try:
                lines += _branches(file.table(tree), source)
            except InputError:
                continue  # the problem, or the list of trees, says why
    return Description(tuple(lines), resolution, problem)


def _size(file: RootFile, tree: str) -> str:
    try:
        table = file.table(tree)
    except InputError as error:
        return str(error)
    return f"{table.entries} entries, {len(table.fields)} branches"


def _branches(table: TreeReader, source: Source) -> list[str]:
    # In a tree with thousands of branches, those of the tracks come first.
    start = (source.phi or source.px or "").strip("`")[:4]
    fields = sorted(table.fields, key=lambda field: not field.name.startswith(start))
    groups: dict[str, list[str]] = {}
    for field in fields:
        if field.shape is not None and field.branch.num_entries == table.entries:
            kind = "a list" if field.shape[:1] == (VARIABLE,) else "one value"
            sizes = "".join(f"[{size}]" for size in field.shape if size != VARIABLE)
            groups.setdefault(kind, []).append(quote(field.name) + sizes)
    lines = []
    for kind, names in groups.items():
        lines.append(f"Branches of {table.path} with {kind} in each entry:")
        text = listing(names, _MAX_BRANCHES)
        lines += textwrap.wrap(text, 96, initial_indent="  ", subsequent_indent="  ")
    return lines
