"""What each name in an expression means: a standard column, a named column, or a branch."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from anisoflow.errors import InputError, suggestion
from anisoflow.read.expressions import angles
from anisoflow.read.expressions.evaluate import evaluate
from anisoflow.read.expressions.parse import Canonical, Expression, parsed, quote
from anisoflow.read.expressions.ranges import check_azimuth_bounds, check_momentum_bounds
from anisoflow.read.expressions.slips import check_slips
from anisoflow.read.expressions.syntax import Call, Name, Node, references, walk
from anisoflow.read.expressions.tree_draw import compare_with_root
from anisoflow.read.root.branches import VARIABLE
from anisoflow.read.root.files import RootFile
from anisoflow.read.root.layouts import model
from anisoflow.read.root.trees import LeafReader, TreeReader
from anisoflow.read.source import Source
from anisoflow.read.standard import MOMENTA, NEEDS, STANDARD, derivations
from anisoflow.read.values import Values, offsets_of

_MAX_CHAIN = 16


@dataclass(frozen=True)
class Branch:
    """A field, with the components that are picked from it."""

    field: LeafReader
    indices: tuple[int, ...]
    per_event: bool

    @property
    def shape(self) -> tuple[int, ...]:
        """Indices pick from the last dimensions; at most one is left, and runs over tracks."""
        shape = self.field.shape or ()
        return shape[: len(shape) - len(self.indices)]

    def read(self, start: int, stop: int) -> Values:
        """One value an entry, or one list an entry."""
        values = self.field.read(start, stop)
        data, offsets, indices = values.data, values.offsets, self.indices
        element = None
        if offsets is not None and not self.shape:
            element, indices = indices[0], indices[1:]
        if indices:
            data = np.ascontiguousarray(data[(..., *indices)])
        if offsets is not None and element is not None:
            present = np.diff(offsets) > max(element, 0)
            picked = data[(offsets[1:] if element < 0 else offsets[:-1])[present] + element]
            if present.all():
                return Values(picked)
            data = np.full(len(present), np.nan, dtype=np.result_type(picked, np.float32))
            data[present] = picked
            return Values(data)
        if data.ndim == 2:
            data, offsets = data.reshape(-1), offsets_of(np.full(len(data), data.shape[1]))
        return Values(data, offsets, values.origin)


class Columns:
    """The names that can be used with one tree of one file, and the trees aligned with it."""

    def __init__(self, file: RootFile, tree: str, source: Source) -> None:
        self.source = source
        self.file = file
        self.table = file.table(tree)
        given = {**source.track_columns, **source.event_columns}
        given = {name: text for name, text in given.items() if name not in STANDARD} | source.stored
        self.given = {name: parsed(text) for name, text in given.items()}
        self.formulas: dict[str, Node] = {name: self.given[name].tree for name in given}
        self.formulas |= derivations(source.stored)
        self._beside: dict[str, TreeReader] = {}
        self._stored = set(source.stored)
        self._meanings: dict[tuple[Name, str], str | Branch] = {}
        self._needs: dict[str, list[Branch]] = {}
        self.leader = self._leader()
        self.flat = not self.leader.shape

    def _leader(self) -> Branch:
        """The azimuth's branch, which shows how the tracks are stored."""
        name = self.source.azimuth[0]
        branches = [branch for branch in self.branches([Name(name)]) if not branch.per_event]
        if not branches:
            raise InputError(f"{name} must name a branch of the tree {self.table.path!r}")
        return max(branches, key=lambda branch: len(branch.shape))

    def beside(self, tree: str) -> TreeReader:
        """Another tree. A wildcard for its directory, or none, stands for that of the tracks."""
        if tree not in self._beside:
            directory, _, name = tree.rpartition("/")
            sibling = f"{self.table.path.rpartition('/')[0]}/{name}".lstrip("/")
            is_sibling = "*" in directory or (not directory and self.file.has(sibling))
            self._beside[tree] = self.file.table(sibling if is_sibling else tree)
        return self._beside[tree]

    @functools.cached_property
    def _others(self) -> dict[str, TreeReader]:
        """The friends and event trees. One that this file lacks matters only if it is used."""
        others = {}
        for tree in (*self.source.friends, *self.source.event_trees):
            with contextlib.suppress(InputError):
                others[tree] = self.beside(tree)
        return others

    def check_alignment(self, tree: str) -> None:
        source, reference = self.source, self.table
        if tree in source.event_trees and self.flat:
            reference = self.beside(source.event_trees[0])
        other = self.beside(tree)
        if other.entries != reference.entries:
            raise InputError(
                f"the trees {reference.path!r} and {other.path!r} are not aligned: they have "
                f"{reference.entries} and {other.entries} entries. Use trees of equal length"
            )

    def branches(self, nodes: Iterable[Node], chain: tuple[str, ...] = ()) -> list[Branch]:
        """The branches that expressions need. ``chain`` lists the columns being defined."""
        found: list[Branch] = []
        for name in (name for node in nodes for name in references(node)):
            meaning = self.meaning(name, chain[-1] if chain else "")
            if isinstance(meaning, Branch):
                found.append(meaning)
                continue
            if meaning in chain or len(chain) > _MAX_CHAIN:
                raise InputError(
                    f"columns are defined in a circle, or more than {_MAX_CHAIN} deep: "
                    f"{' -> '.join([*chain, meaning])}. Define one of them from branches"
                )
            if meaning not in self._needs:
                self._needs[meaning] = self.branches([self.formulas[meaning]], (*chain, meaning))
            found += self._needs[meaning]
        return list(dict.fromkeys(found))

    def meaning(self, name: Name, owner: str = "") -> str | Branch:
        """The column or the branch that a name stands for, in the formula of column ``owner``."""
        if (name, owner) not in self._meanings:
            self._meanings[name, owner] = self._meaning(name, owner)
        return self._meanings[name, owner]

    def _meaning(self, name: Name, owner: str) -> str | Branch:
        is_column = name.name in self.formulas and name.name != owner
        if not is_column or name.quoted or name.indices:
            return self._branch(name)
        if owner in self._stored:
            # A standard column is defined from the file's branches, in the file's units.
            if self._find(name.name):
                return self._branch(name)
            if self.scale(owner) != 1 and name.name in (MOMENTA if owner in MOMENTA else ["phi"]):
                raise InputError(
                    f"{owner} is in the file's units, but uses {name.name}, which is already "
                    f"converted. Write {owner} in terms of branches"
                )
        return name.name

    def scale(self, column: str) -> float:
        """The factor to GeV or radians. A formula that names nothing is in those already."""
        if column not in self._stored or not any(references(self.formulas[column])):
            return 1
        if column == "phi":
            return math.pi / 180 if self.source.angle_unit == "deg" else 1
        return 1e-3 if column in MOMENTA and self.source.momentum_unit == "MeV" else 1

    @functools.cached_property
    def azimuths(self) -> dict[Node, float]:
        """What stands for the azimuth in an expression, each with its factor to radians."""
        found: dict[Node, float] = {Name("phi"): 1, parsed("atan2(py, px)").tree: 1}
        if self.source.px and self.source.py:
            found[parsed(f"atan2({self.source.py}, {self.source.px})").tree] = 1
        if "phi" in self.given:
            found.setdefault(self.formulas["phi"], self.scale("phi"))
        if "reaction_plane" in self.formulas:
            found[Name("reaction_plane")] = 1
            if isinstance(branch := self.formulas["reaction_plane"], Name):
                found.setdefault(branch, 1)
        aliases = {Name(name): found.get(formula) for name, formula in self.formulas.items()}
        return {name: scale for name, scale in aliases.items() if scale} | found

    def with_azimuths(self, node: Node, depth: int = 3) -> Node:
        """An expression with the formulas in place of the user's columns that hold an azimuth."""
        for name in set(references(node)) - self.azimuths.keys() if depth else ():
            if name == Name(name.name) and name.name in self.given.keys() - self._stored:
                formula = self.with_azimuths(self.formulas[name.name], depth - 1)
                if name not in references(formula) and self.azimuths.keys() & walk(formula):
                    node = angles.substituted(node, name, formula)
        return node

    def turn_of(self, expression: str) -> float | None:
        """A whole turn in an expression's unit, if it is an angle such as ``phi - psi``."""
        return angles.turn_of(
            self.with_azimuths(parsed(expression).tree), (*self.azimuths.items(),)
        )

    def _find(self, name: str) -> list[tuple[LeafReader, str | None]]:
        """The fields of that name, each with the tree beside the tracks' that holds it."""
        if field := self.table.find(name):
            return [(field, None)]
        found: list[tuple[LeafReader, str | None]] = []
        for tree, table in self._others.items():
            prefixes = (f"{table.path}/", *(f"{part}." for part in table.path.split("/")))
            short = (name.removeprefix(prefix) for prefix in ("", *prefixes))
            if field := next(filter(None, map(table.find, short)), None):
                found.append((field, tree))
        return found

    def _branch(self, name: Name) -> Branch:
        found = self._find(name.name)
        if not found:
            raise InputError(self._unknown(name.name))
        if len(found) > 1:
            choices = ", ".join(f"`{field.table.path}/{field.name}`" for field, _ in found)
            raise InputError(f"several trees have a branch {name.name!r}. Write one of {choices}")
        field, tree = found[0]
        indices, prefix = name.indices, self.source.event_prefix
        if field.shape is None:
            raise InputError(
                f"the branch {name.name!r} holds {field.branch.typename}, which cannot be read as "
                "numbers or one list of numbers. Use another branch"
            )
        if prefix and field.name.startswith(prefix) and len(indices) == len(field.shape) - 1:
            # McDst keeps the headers of an event's earlier time steps before the entry's own.
            indices = (-1 if self.source.layout == "mcdst" else 0, *indices)
        sizes = field.shape[len(field.shape) - len(indices) :]
        if not 0 <= len(field.shape) - len(indices) <= 1 or any(
            size != VARIABLE and index >= size for size, index in zip(sizes, indices, strict=True)
        ):
            raise InputError(
                f"the branch {name.name!r} holds {field.branch.typename}, so it cannot be used "
                f"with the indices {list(name.indices)}. Pick a component, counting from 0, of an "
                "array only, as in p[0]"
            )
        return Branch(field, indices, tree in self.source.event_trees)

    def _unknown(self, name: str) -> str:
        if name in STANDARD and name not in self.formulas:
            return f"there is no {name} column. {NEEDS[name]}"
        of_model = self.table.path == model.TREE
        if of_model and name == "spectator":
            return (
                "this file does not say which particles are spectators, as SMASH's extended output "
                "does. Remove them by a cut on rapidity or pt instead"
            )
        for tree in (*self.source.friends, *self.source.event_trees):
            try:
                self.beside(tree)
            except InputError as error:
                return f"there is no branch {name!r}, perhaps because {error}"
        tables = [self.table, *self._others.values()]
        known = [quote(field.name) for table in tables for field in table.fields]
        known += [column for column in self.formulas if column != name]
        longer = [other for other in known if other.lower().endswith(name.lower())]
        hint = suggestion(name, longer) or suggestion(name, known)
        # An odd name typed without its backticks is read only as far as its first symbol.
        longer += [other for other in known if other.startswith(f"`{name}")]
        if not hint and longer:
            hint = f" Did you mean {min(longer, key=len)}?"
        if of_model:
            return f"there is no column {name!r}." + (hint or " 'anisoflow inspect' lists them")
        hint = hint or " 'anisoflow inspect' lists the branches"
        return f"the tree {self.table.path!r} has no branch {name!r}.{hint}"

    def check(self, nodes: Iterable[Node]) -> list[Branch]:
        """The branches that expressions need, once it is sure that their trees are aligned."""
        branches = self.branches(nodes)
        if tables := {branch.field.table for branch in branches} - {self.table}:
            for tree, table in self._others.items():
                if table in tables:
                    self.check_alignment(tree)
        return branches

    def over(self, text: str, start: int, stop: int) -> Values:
        """An expression for a range of entries as they are stored, before any grouping."""
        node = Expression(text).tree
        self.check([node])
        calculator = Calculator(self, lambda branch: branch.read(start, stop))
        values = calculator.compute(node)
        calculator.audit(text)
        if values.offsets is not None:
            raise InputError(f"{text!r} must be one number for each entry, but is an array")
        return Values(np.broadcast_to(values.data, stop - start))


class Calculator:
    """Computes expressions for some events, reading each branch and deriving each column once."""

    def __init__(self, columns: Columns, load: Callable[[Branch], Values]) -> None:
        self._columns = columns
        self._load = load
        self._known: dict[str | Branch, Values] = {}
        self._audited: set[object] = set()

    def compute(self, node: Node, owner: str = "") -> Values:
        return evaluate(node, lambda name: self.get(self._columns.meaning(name, owner)))

    def audit(self, expression: str | Expression, owner: str = "", *, cut: bool = False) -> None:
        """Warn if an expression, on these events, may not mean what its author meant."""
        among: tuple[str, ...] = ()
        if isinstance(expression, Canonical):
            among, expression = expression.among, expression.typed
        typed, columns = parsed(expression), self._columns
        if (typed.text, among, owner) in self._audited or not (cut or isinstance(typed.tree, Call)):
            return
        self._audited.add((typed.text, among, owner))
        others = [parsed(text).tree for text in among]

        def look_up(name: Name) -> Values:
            return self.get(columns.meaning(name, owner))

        check_slips(typed, look_up, cut=cut)
        compare_with_root(typed, others, look_up, cut=cut, kinematic=owner in STANDARD)
        if owner not in STANDARD:
            check_azimuth_bounds(typed, others, columns.azimuths, look_up)
            whole = columns.with_azimuths(typed.tree)
            angles.check_differences(typed.text, whole, (*columns.azimuths.items(),), look_up)
            if columns.source.momentum_unit == "MeV":
                check_momentum_bounds(typed)

    def get(self, key: str | Branch) -> Values:
        if key not in self._known:
            self._known[key] = self._load(key) if isinstance(key, Branch) else self._derive(key)
        return self._known[key]

    def _derive(self, column: str) -> Values:
        values = self.compute(self._columns.formulas[column], column)
        if column in self._columns.given:
            self.audit(self._columns.given[column], column)
        scale = self._columns.scale(column)
        if scale == 1:
            return values
        # Dividing by 1000 gives exactly 0.3 for 300 MeV, which multiplying by 0.001 need not.
        data = np.divide(values.data, 1 / scale, dtype=np.float64)
        return Values(data, values.offsets, values.origin)
