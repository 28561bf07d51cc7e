"""From a row's formula to the correlators that it needs, and the arithmetic that follows."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import permutations, product
from typing import NamedTuple

from anisoflow.methods.notation import Correlator, conjugate, ordered, read_correlator
from anisoflow.methods.observables.catalogue import Observable, rows
from anisoflow.planes.definition import REACTION_PLANE
from anisoflow.read.expressions.parse import parsed
from anisoflow.read.expressions.syntax import Call, Name, Node, references

_REGIONS = (*"ABCDRPN", REACTION_PLANE)
_OPERAND = re.compile(
    r"K\[(?P<joint>[^]]*)]|(?P<taken>mirrored|all_bins)?<(?P<mean>[^>]*)>"
    rf"|\b(?P<row>{'|'.join(rows())})\b(?:\((?P<arguments>[\w, ]*)\))?"
)


class Operand(NamedTuple):
    """A correlator, and how it is taken: "mean", "cumulant", "mirrored" or "all_bins"."""

    taken: str
    correlator: Correlator

    def renamed(self, regions: dict[str, str]) -> Operand:
        particles = ordered(
            p._replace(region=regions.get(p.region, p.region)) for p in self.correlator
        )
        # Only real parts are used, so a correlator and its conjugate are one.
        return Operand(self.taken, max(particles, conjugate(particles)))


class Term(NamedTuple):
    """A polynomial in correlators, which is formed for each exchange of regions and then pooled.

    Pooling each correlator first would pass off a difference between regions as a correlation.
    """

    polynomial: Node
    names: tuple[str, ...]
    #: What the names stand for, in each exchange.
    arrangements: tuple[tuple[Operand, ...], ...]

    def renamed(self, regions: dict[str, str]) -> Term:
        renamed = (tuple(x.renamed(regions) for x in own) for own in self.arrangements)
        return self._replace(arrangements=tuple(dict.fromkeys(renamed)))


class Definition(NamedTuple):
    """An observable as an expression whose names stand for terms."""

    tree: Node
    terms: dict[str, Term]

    @property
    def correlators(self) -> Iterator[Correlator]:
        for term in self.terms.values():
            yield from (x.correlator for own in term.arrangements for x in own)

    @property
    def regions(self) -> set[str]:
        return {p.region for correlator in self.correlators for p in correlator}

    def renamed(self, regions: dict[str, str]) -> Definition:
        return Definition(self.tree, {k: term.renamed(regions) for k, term in self.terms.items()})


@lru_cache(maxsize=512)
def define(observable: Observable) -> Definition:
    """Read an observable's formula, with those of the rows that it names put in."""
    operands: dict[str, Operand] = {}
    others: dict[str, Node] = {}
    terms: dict[str, Term] = {}

    def numbered(text: str) -> str:
        return re.sub(r"\b[a-z]+\b", lambda word: str(observable.given.get(word[0], word[0])), text)

    def placeholder(match: re.Match[str]) -> str:
        name = f"x{match.start()}"
        if not match["row"]:
            correlator = read_correlator(numbered(match["joint"] or match["mean"]), _REGIONS)
            taken = "cumulant" if match["joint"] else match["taken"] or "mean"
            operands[name] = Operand(taken, correlator)
        else:
            arguments = re.findall(r"\d+", numbered(match["arguments"] or ""))
            other = define(Observable(match["row"], tuple(map(int, arguments))))
            others[name] = other.tree
            terms.update(other.terms)
        return name

    def as_term(polynomial: Node) -> Node:
        names = tuple(dict.fromkeys(used.name for used in references(polynomial)))
        arrangements = (
            tuple(operands[name].renamed(exchange) for name in names)
            for exchange in _exchanges(observable)
        )
        name = f"{observable.name} {len(terms)}"
        terms[name] = Term(polynomial, names, tuple(dict.fromkeys(arrangements)))
        return Name(name)

    tree = parsed(_OPERAND.sub(placeholder, observable.row.formula)).tree
    tree = with_polynomials(tree, as_term, lambda name: name in operands)
    return Definition(_substituted(tree, others), terms)


def _exchanges(observable: Observable) -> Iterator[dict[str, str]]:
    groups = [group.split() for group in observable.row.exchange]
    for orders in product(*map(permutations, groups)):
        pairs = (
            zip(group, order, strict=True) for group, order in zip(groups, orders, strict=True)
        )
        yield dict(pair for own in pairs for pair in own)


def _substituted(node: Node, trees: dict[str, Node]) -> Node:
    if isinstance(node, Call):
        return replace(node, arguments=tuple(_substituted(x, trees) for x in node.arguments))
    return trees.get(node.name, node) if isinstance(node, Name) else node


def with_polynomials(
    node: Node, replacement: Callable[[Node], Node], among: Callable[[str], bool] = bool
) -> Node:
    """Replace each largest part of a tree that is a polynomial in names which are ``among``."""
    if any(references(node)) and _is_polynomial(node, among):
        return replacement(node)
    if not isinstance(node, Call):
        return node
    arguments = (with_polynomials(x, replacement, among) for x in node.arguments)
    return replace(node, arguments=tuple(arguments))


def _is_polynomial(node: Node, among: Callable[[str], bool]) -> bool:
    if isinstance(node, Name):
        return among(node.name)
    if not isinstance(node, Call) or not any(references(node)):
        return True
    last = node.arguments[-1]
    allowed = {"/": not any(references(last)), "**": isinstance(last, int)}
    is_allowed = allowed.get(node.function, node.function in ("+", "-", "*", "negative"))
    return is_allowed and all(_is_polynomial(x, among) for x in node.arguments)
