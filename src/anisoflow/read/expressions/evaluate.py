"""A syntax tree to values, on flat arrays and offsets."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from anisoflow.errors import InputError
from anisoflow.read.expressions.functions import FUNCTIONS, REDUCTIONS, truth
from anisoflow.read.expressions.syntax import Call, Name, Node
from anisoflow.read.values import Values, require_same_lengths

LookUp = Callable[[Name], Values]


def evaluate(
    node: Node, look_up: LookUp, amend: Callable[[Call, list[Any], Any], Any] | None = None
) -> Values:
    """Compute a node. Constants and per-event values broadcast against lists.

    ``amend`` sees each call with its arguments and its result, and returns the result to use.
    """
    if isinstance(node, Name):
        return look_up(node)
    if not isinstance(node, Call):
        return Values(node)
    arguments = [evaluate(argument, look_up, amend) for argument in node.arguments]
    if node.function in REDUCTIONS and len(arguments) == 1:
        reduced = _reduce(node.function, arguments[0])
        return Values(amend(node, [reduced.data], reduced.data)) if amend else reduced

    lists = [argument for argument in arguments if argument.offsets is not None]
    for other in lists[1:]:
        require_same_lengths(lists[0], other)
    offsets = lists[0].offsets if lists else None
    data = [x.data if offsets is None else x.spread(offsets) for x in arguments]
    # A track with pT = 0 or a negative mass squared is ordinary, and gives NaN or infinity.
    with np.errstate(all="ignore"):
        result = FUNCTIONS[node.function](*data)
        result = amend(node, data, result) if amend else result
    if np.ndim(result) == 0:
        return Values(np.asarray(result).item())
    return Values(result, offsets, lists[0].origin if lists else "")


def _reduce(function: str, values: Values) -> Values:
    if values.offsets is None:
        raise InputError(f"{function}() needs a value for each track, as in sum(pt > 0.2)")
    counts = np.diff(values.offsets)
    if function == "count":
        return Values(counts)
    data = values.data
    if function in ("any", "all"):
        ufunc: np.ufunc = np.logical_or if function == "any" else np.logical_and
        data, result = truth(data), np.full(len(counts), function == "all")
    elif function == "sum":
        whole = data.dtype.kind != "f" and data.dtype != np.uint64
        ufunc, result = np.add, np.zeros(len(counts), dtype=np.int64 if whole else np.float64)
    else:
        ufunc, result = np.fmin if function == "min" else np.fmax, np.full(len(counts), np.nan)
    filled = counts > 0
    if filled.any():
        result[filled] = ufunc.reduceat(data, values.offsets[:-1][filled], dtype=result.dtype)
    return Values(result)
