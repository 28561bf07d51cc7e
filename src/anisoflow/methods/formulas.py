"""The value of an expression whose names stand for estimates, or for arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from anisoflow.errors import InputError
from anisoflow.read.expressions.syntax import Call, Name, Node, spell

OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
FUNCTIONS = {"min": np.minimum, "max": np.maximum} | {
    name: getattr(np, name)
    for name in (
        *("abs", "sign", "sqrt", "exp", "log", "log2", "log10", "hypot", "sin", "cos", "tan"),
        *("asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
}
UFUNCS: dict[str, np.ufunc] = {**OPERATORS, **FUNCTIONS, "negative": np.negative}


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """Work out a syntax tree, bin by bin."""
    if isinstance(node, Name):
        return values[node.name]
    if not isinstance(node, Call):
        return float(node)
    arguments = [evaluate(argument, values) for argument in node.arguments]
    try:
        with np.errstate(all="ignore"):
            return UFUNCS[node.function](*arguments)
    except InputError as error:
        raise InputError(f"in {spell(node)!r}: {error}") from None
