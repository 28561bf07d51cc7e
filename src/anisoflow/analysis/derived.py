"""``[results.derived]``: results that are expressions of others."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

from anisoflow.errors import InputError, suggestion
from anisoflow.methods.formulas import FUNCTIONS, OPERATORS, UFUNCS, evaluate
from anisoflow.read.expressions.parse import parsed, quote
from anisoflow.read.expressions.syntax import Call, Name, spell, walk
from anisoflow.toml_table import TEXT, Table

if TYPE_CHECKING:
    from anisoflow.estimate.estimate import Estimate

_RESERVED = re.compile(r"covariance|(anisoflow|monitor|cutflow)_.*|(phi|weight)_counts")


def read_derived(table: Table) -> tuple[tuple[str, str], ...]:
    """Return each name with its expression, having checked all but the results that it names."""
    definitions = tuple((name, table.get(name, TEXT).strip()) for name in table.values)
    for name, text in definitions:
        try:
            _check(name, text)
        except InputError as error:
            raise InputError(f"[{table.name}] {name}: {error}") from None
    return definitions


def _check(name: str, text: str) -> None:
    plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) and quote(name) == name
    if not plain or _RESERVED.fullmatch(name):
        raise InputError(
            "choose another name. It takes letters, digits and underscores, and cannot be a word "
            "of the expressions, or that of a monitor, a cut flow or the covariance."
        )
    expression = parsed(text)
    if not expression.names:
        raise InputError(f"{text!r} names no result, such as v2_4.")
    for node in walk(expression.tree):
        if isinstance(node, Name) and node.indices:
            raise InputError(f"{spell(node)} picks a bin. Write {node.name}, for all its bins.")
        if isinstance(node, Call) and (
            node.function not in UFUNCS or len(node.arguments) != UFUNCS[node.function].nin
        ):
            raise InputError(
                f"an error cannot be carried through {spell(node)!r}. Use {' '.join(OPERATORS)}, "
                f"and the functions {', '.join(FUNCTIONS)}, which act bin by bin."
            )


def names_used(definitions: tuple[tuple[str, str], ...]) -> set[str]:
    return {name for _, text in definitions for name in parsed(text).names}


def derive(name: str, text: str, results: Mapping[str, Estimate | None]) -> Estimate:
    """Work out one expression. ``results`` has every name, and the estimates that are used."""
    for unknown in (used.name for used in parsed(text).references if used.name not in results):
        place = re.search(rf"(?<!\w){re.escape(unknown)}(?!\w)", text)
        raise InputError(
            f"[results.derived] {name}: there is no result {unknown!r}, at character "
            f"{place.start() + 1 if place else 1} of {text!r}.{hint(unknown, results)} A derived "
            "result can use those above it."
        )
    try:
        estimate: Estimate = evaluate(parsed(text).tree, results)
    except InputError as error:
        raise InputError(f"[results.derived] {name}: {error}") from None
    return estimate.named(name, name, name)


def hint(unknown: str, results: Mapping[str, object]) -> str:
    return suggestion(unknown, results) or f" There are: {', '.join(list(results)[:60])}."
