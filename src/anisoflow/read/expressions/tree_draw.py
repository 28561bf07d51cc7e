"""Where ``TTree::Draw`` computes the same text differently, and a warning if the data show it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.expressions.evaluate import LookUp, evaluate
from anisoflow.read.expressions.functions import FUNCTIONS, truth
from anisoflow.read.expressions.parse import Expression
from anisoflow.read.expressions.syntax import (
    COMPARISONS,
    Call,
    Name,
    Node,
    is_condition,
    references,
    spell,
    walk,
)
from anisoflow.read.values import Values


class _Difference(NamedTuple):
    """For which arguments ROOT's value may differ, that value, and what to tell the user."""

    arises: Callable[..., Any]
    value: Callable[..., Any]
    words: str
    #: Whether our value is then NaN or infinite.
    undefined: bool = False


def _zero(where: Callable[..., Any], case: str, guard: str) -> _Difference:
    words = f"ROOT takes {case} to be 0, and here it is not finite: say which, as in where({guard})"
    return _Difference(where, lambda *_: 0, words, undefined=True)


def _remainder_differs(a: Any, b: Any) -> Any:
    # Nobody who writes phi % (2 * pi) means ROOT's remainder of 6.
    return (b == np.trunc(b)) & ((a != np.trunc(a)) | (a < 0) | (b < 0))


def _rounds_to(a: Any, b: Any) -> Any:
    """Where a single-precision value is the rounded constant that it is compared with."""
    return getattr(a, "dtype", None) == np.float32 and not np.ndim(b) and a == np.float32(b)


def _either_is_nan(*values: Any) -> Any:
    return functools.reduce(np.logical_or, (x != x for x in values))


def _with_nan_true(function: str) -> Callable[..., Any]:
    return lambda *values: FUNCTIONS[function](*(x != 0 for x in values))


def _in_double(function: str) -> Callable[..., Any]:
    return lambda a, b: FUNCTIONS[function](np.asarray(a, np.float64), b)


_PRECISION = (
    "ROOT compares a single-precision branch with a constant in double precision, and some values "
    "lie on the limit: move the limit off them, or multiply the branch by 1.0 for ROOT's answer"
)
_NAN_IS_TRUE = "ROOT takes NaN to be true, and here it is false: compare it, as in x != 0"
_NAN_IN_CHOICE = "ROOT's min and max pass over a second argument that is NaN: use where and isnan"
_MISSING = "ROOT drops an event whose list lacks the element: add a cut such as Length$(x) > 2"

# By the word that was typed: TMath::Sqrt and TMath::Log, for instance, agree with ours.
_DIFFERENCES = {
    "%": _Difference(
        _remainder_differs,
        lambda a, b: np.fmod(np.trunc(a), b),
        "ROOT's % drops fractions first, and keeps the sign of the dividend: write "
        "fmod(int(a), b) for ROOT's answer, or mod(a, b) for this one",
    ),
    **dict.fromkeys(
        ("round", "std::round"),
        _Difference(
            lambda x: np.abs(x - np.trunc(x)) == 0.5,
            lambda x: x + np.copysign(0.5, x),
            "ROOT's round takes a half away from zero, and this one to the even number: write "
            "int(x + TMath::Sign(0.5, x)) for ROOT's answer, or rint(x) for this one",
        ),
    ),
    **dict.fromkeys(
        ("<<", ">>"),
        _Difference(
            lambda a, _: a < 0,
            lambda *_: 2.0**64,
            "ROOT shifts a negative number as an unsigned one: multiply or divide in its place",
        ),
    ),
    "sign": _Difference(
        lambda x, *other: not other and x == 0,
        lambda *_: 1,
        "ROOT's sign(0) is 1: write TMath::Sign(1, x) for that, or np.sign(x) for 0",
    ),
    "sqrt": _Difference(
        lambda x: x < 0,
        lambda x: FUNCTIONS["sqrt"](abs(x)),
        "ROOT's sqrt(x) is that of abs(x): write sqrt(abs(x)) for it, or TMath::Sqrt(x) for NaN",
        undefined=True,
    ),
    "exp": _Difference(
        lambda x: x > 700, lambda _: np.exp(700), "ROOT's exp stops at 700: write TMath::Exp", True
    ),
    "/": _zero(lambda _, b: b == 0, "a / 0", "b != 0, a / b, 0"),
    **{
        name: _zero(lambda x: x <= 0, f"{name}(x) of x <= 0", f"x > 0, {name}(x), 0")
        for name in ("log", "log10")
    },
    **{
        name: _zero(lambda x: abs(x) > 1, f"{name}(x) beyond 1", f"abs(x) <= 1, {name}(x), 0")
        for name in ("asin", "acos", "atanh")
    },
    "acosh": _zero(lambda x: x < 1, "acosh(x) below 1", "x >= 1, acosh(x), 0"),
    **{
        name: _zero(np.isnan, f"{name} of an empty list", f"count(x) > 0, {name[:3].lower()}(x), 0")
        for name in ("Min$", "Max$")
    },
    **dict.fromkeys(
        ("min", "max"),
        _Difference(lambda *x: len(x) == 2 and x[1] != x[1], lambda a, _: a, _NAN_IN_CHOICE, True),
    ),
    **{
        name: _Difference(_either_is_nan, _with_nan_true(name), _NAN_IS_TRUE)
        for name in ("and", "or", "not")
    },
    "where": _Difference(lambda c, *_: c != c, lambda _, a, __: a, _NAN_IS_TRUE),
    **{
        symbol: _Difference(_rounds_to, _in_double(symbol), _PRECISION)
        for symbol in COMPARISONS[:6]
    },
}


def _may_differ(node: Node) -> bool:
    """Judge by the text alone, so that most expressions are computed only once."""
    if not isinstance(node, Call):
        return isinstance(node, Name) and bool(node.indices)
    last = node.arguments[-1]
    if node.word in COMPARISONS:
        if isinstance(last, int | float):
            return last < 2**24 and float(np.float32(last)) != last
        return not any(references(last))
    if node.word in ("and", "or", "not"):
        return not all(map(is_condition, node.arguments))
    if node.word == "/" and isinstance(last, int | float):
        return last == 0
    return node.word in _DIFFERENCES


def compare_with_root(
    expression: Expression, among: Sequence[Node], look_up: LookUp, *, cut: bool, kinematic: bool
) -> None:
    """Warn if ROOT would give other values or, for a ``cut``, select other entries.

    Only what passes the cuts ``among`` counts. A ``kinematic`` column that is undefined, as for a
    track along the beam, is no matter for ROOT's conventions.
    """
    tree, root_tree = expression.tree, expression.root_tree
    if root_tree is None:
        return
    reasons: dict[str, None] = {}
    if root_tree != tree:
        reasons[f"ROOT groups it as {spell(root_tree)}: add parentheses"] = None
    elif is_condition(tree) or not cut:
        doubtful = [node for node in walk(tree) if _may_differ(node)]
        # A comparison differs only where its values have less precision than its limit.
        if all(
            isinstance(node, Call)
            and node.word in COMPARISONS
            and all(np.result_type(look_up(name).data) == "f8" for name in references(node))
            for node in doubtful
        ):
            return

    def amend(call: Call, arguments: list[Any], result: Any) -> Any:
        difference = _DIFFERENCES.get(call.word)
        if difference is None or not _may_differ(call) or (kinematic and difference.undefined):
            return result
        arguments = [x if np.asarray(x).dtype.kind == "f" else np.float64(1) * x for x in arguments]
        if not np.any(where := difference.arises(*arguments)):
            return result
        if difference.words == _PRECISION and _by_chance(where):
            return result
        reasons[difference.words] = None
        return np.where(where, difference.value(*arguments), result)

    try:
        theirs = evaluate(root_tree, look_up, amend)
    except InputError:  # ROOT's grouping has put a fraction under a shift
        theirs = Values(np.nan)
    if cut:
        theirs = _selected_by_root(theirs, expression, look_up, reasons)
    if reasons and _differ(evaluate(tree, look_up), theirs, among, look_up, cut):
        warn(
            f"On these data, {expression.text!r} does not give what it gives in TTree::Draw. "
            f"{'. '.join(reasons)}.",
            DataWarning,
        )


def _by_chance(on_limit: Any) -> bool:
    """A continuous quantity hits a limit now and then, and only one that comes in steps matters."""
    hits, size = np.count_nonzero(on_limit), np.size(on_limit)
    return bool(hits < 1e-4 * size or (hits == 1 and size > 1000))


def _selected_by_root(
    values: Values, expression: Expression, look_up: LookUp, reasons: dict[str, None]
) -> Values:
    if np.asarray(values.data).dtype.kind == "f" and np.isnan(values.data).any():
        reasons[_NAN_IS_TRUE] = None
    passes = values.data != 0
    for element in (look_up(name) for name in expression.references if name.indices):
        if element.offsets is None and np.any(missing := element.data != element.data):
            reasons[_MISSING] = None
            passes = passes & ~_on(values, Values(missing))
    return Values(passes, values.offsets)


def _on(target: Values, values: Values) -> Any:
    return values.data if target.offsets is None else values.spread(target.offsets)


def _differ(
    ours: Values, theirs: Values, among: Sequence[Node], look_up: LookUp, cut: bool
) -> bool:
    if cut:
        differs = truth(ours.data) != theirs.data
    else:
        differs = ~np.isclose(ours.data, theirs.data, rtol=1e-14, atol=0, equal_nan=True)
    if not np.any(differs):
        return False
    # A name that no branch can have stands for the entries that differ.
    found, marker = Values(differs, ours.offsets), Name("")
    survive = Call("and", (marker, *among), 1)
    return bool(np.any(evaluate(survive, lambda n: found if n == marker else look_up(n)).data))
