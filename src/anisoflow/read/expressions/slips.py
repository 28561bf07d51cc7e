"""Warnings for expressions that are valid, but are known slips of the pen."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from anisoflow.errors import DataWarning, warn
from anisoflow.read.expressions.evaluate import LookUp, evaluate
from anisoflow.read.expressions.parse import Expression
from anisoflow.read.expressions.syntax import Call, Node, is_condition, references, spell, walk


def check_slips(expression: Expression, look_up: LookUp, *, cut: bool) -> None:
    tree = expression.tree
    calls = [node for node in walk(tree) if isinstance(node, Call)]
    tested = [tree] * cut
    tested += [a for call in calls if call.function in ("and", "or", "not") for a in call.arguments]
    for slip in (*_of_calls(calls), *_of_inversions(tested, look_up)):
        warn(f"In {expression.text!r}, {slip}.", DataWarning)


def _of_calls(calls: list[Call]) -> Iterator[str]:
    for call in calls:
        conditions = all(map(is_condition, call.arguments))
        if call.function == "abs" and conditions:
            yield "abs is taken of a condition, and does nothing. Close it earlier: abs(eta) < 0.8"
        elif call.function == "count" and conditions:
            yield f"{call.word} counts every track. Use sum for those that meet a condition"
        elif call.function == "**" and conditions:
            yield "^ is a power, not an exclusive or. Join the two conditions with !="
        elif call.function == "or":
            for part in call.arguments:
                if not (any(references(part)) or is_condition(part) or part in (0, 1)):
                    yield f"'or {spell(part)}' always holds. List the values: pdg in (211, -211)"


def _of_inversions(tested: list[Node], look_up: LookUp) -> Iterator[str]:
    for node in tested:
        if isinstance(node, Call) and node.function == "~" and not is_condition(node.arguments[0]):
            flag = node.arguments[0]
            if np.asarray(evaluate(flag, look_up).data).dtype != bool:
                yield f"~ of a number holds for both 0 and 1. Write not {spell(flag)}"
