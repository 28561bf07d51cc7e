"""What each operator and function of an expression computes, on NumPy arrays and plain numbers.

Integers never wrap round, and arithmetic is in double precision. A comparison takes a constant
at the precision of the branch, as NumPy does, so ``mass == 0.13957`` holds for a float branch.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from anisoflow.errors import InputError
from anisoflow.read import pdg
from anisoflow.tracks import kinematics

Function = Callable[..., Any]


def truth(x: Any) -> Any:
    """Whether a value passes a cut: not zero, and not NaN."""
    x = np.asarray(x)
    if x.dtype.kind == "b":
        return x
    return (x > 0) | (x < 0) if x.dtype.kind == "f" else x != 0


def _logical(function: Function) -> Function:
    return lambda *values: functools.reduce(function, map(truth, values))


def _not(x: Any) -> Any:
    return ~truth(x)


def _kind(x: Any) -> str:
    return str(np.asarray(x).dtype.kind)


def _double(x: Any) -> Any:
    return np.asarray(x, dtype=np.float64)


def _magnitude(x: Any) -> int:
    return max(int(np.max(x, initial=0)), -int(np.min(x, initial=0)))


def _in_double(function: Function) -> Function:
    return lambda *values: function(*map(_double, values))


def _exact(function: Function, bound: Function) -> Function:
    """In 64-bit integers where the result is sure to fit, and otherwise in double precision."""

    def compute(*values: Any) -> Any:
        if all(_kind(x) != "f" for x in values):
            sizes = [_magnitude(x) for x in values]
            if max(bound(*sizes), *sizes) < 2**63:
                return function(*(np.asarray(x, dtype=np.int64) for x in values))
        return function(*map(_double, values))

    return compute


def _sign_change(function: Function) -> Function:
    """Exact in any precision, so a float branch stays one."""
    return lambda x: function(x) if _kind(x) == "f" else _exact(function, abs)(x)


def _division(function: Function) -> Function:
    def compute(a: Any, b: Any) -> Any:
        if "f" in (_kind(a), _kind(b)) or np.any(b == 0):
            return function(_double(a), _double(b))
        if _kind(a) == "u" and np.all(b > 0):  # 64-bit event numbers
            return function(np.asarray(a, dtype=np.uint64), np.asarray(b, dtype=np.uint64))
        return _exact(function, max)(a, b)

    return compute


def _bits(x: Any) -> Any:
    x = np.asarray(x)
    if x.dtype.kind == "f" and not np.all((x == np.floor(x)) & (np.abs(x) < 2.0**63)):
        raise InputError(
            "the operators &, |, ~, << and >> take whole numbers. Join conditions with and, or, not"
        )
    return x if x.dtype == np.uint64 else x.astype(np.int64)


def _bitwise(function: Function) -> Function:
    def compute(*values: Any) -> Any:
        if all(_kind(x) == "b" for x in values):
            return function(*values)
        integers = [_bits(x) for x in values]
        if any(x.dtype == np.uint64 for x in integers):
            integers = [x.astype(np.uint64) for x in integers]
        return function(*integers)

    return compute


def _shift_left(a: Any, b: Any) -> Any:
    # Unsigned, so that 1 << 63 is a mask and not a negative number.
    a, b = _bits(a), _bits(b)
    return np.left_shift(a.astype(np.uint64) if np.all(a >= 0) else a, b.astype(np.uint8))


def _comparison(function: Function) -> Function:
    def compute(a: Any, b: Any) -> Any:
        return function(_comparable(a, b), _comparable(b, a))

    return compute


def _comparable(x: Any, other: Any) -> Any:
    if isinstance(x, np.ndarray):
        return x.view(np.uint8) if x.dtype.kind == "b" else x
    # Single precision would confuse whole numbers above 2^24, such as nuclear PDG codes.
    return np.float64(x) if abs(x) > 2**24 and _kind(other) == "f" else x


def _choice(function: Function) -> Function:
    def compute(a: Any, b: Any) -> Any:
        same = np.asarray(a).dtype == np.asarray(b).dtype
        return function(a, b) if same else _exact(function, max)(a, b)

    return compute


def _where(condition: Any, a: Any, b: Any) -> Any:
    return _choice(functools.partial(np.where, truth(condition)))(a, b)


def _is_in(x: Any, *options: Any) -> Any:
    equal = _comparison(np.equal)
    nothing = np.zeros(np.shape(x), dtype=bool)
    return functools.reduce(operator.or_, (equal(x, option) for option in options), nothing)


def _sign(a: Any, b: Any = None) -> Any:
    """The sign of a; with two arguments ROOT's, the size of a with the sign of b."""
    if b is None:
        return _sign_change(np.sign)(a)
    size = _sign_change(np.abs)(a)
    return np.where(b >= 0, size, -size)


_ONE_ARGUMENT = (
    *("sqrt", "exp", "log", "log10", "log2", "floor", "ceil", "trunc", "rint"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("asinh", "acosh", "atanh", "isnan", "isfinite"),
)

FUNCTIONS: dict[str, Function] = {
    "and": _logical(operator.and_),
    "or": _logical(operator.or_),
    "not": _not,
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "in": _is_in,
    "+": _exact(np.add, operator.add),
    "-": _exact(np.subtract, operator.add),
    "*": _exact(np.multiply, operator.mul),
    "/": _in_double(np.divide),
    "//": _division(np.floor_divide),
    "%": _division(np.remainder),
    "**": _in_double(operator.pow),
    "&": _bitwise(np.bitwise_and),
    "|": _bitwise(np.bitwise_or),
    "~": _bitwise(np.invert),
    "<<": _shift_left,
    ">>": _bitwise(np.right_shift),
    "negative": _sign_change(np.negative),
    "abs": _sign_change(np.abs),
    "sign": _sign,
    "min": _choice(np.minimum),
    "max": _choice(np.maximum),
    "where": _where,
    "atan2": _in_double(np.atan2),
    "hypot": _in_double(np.hypot),
    "fmod": _in_double(np.fmod),
    "pdg_mass": pdg.mass,
    "pdg_charge": pdg.charge,
    **{name: _in_double(getattr(np, name)) for name in _ONE_ARGUMENT},
    # For the reader's own definitions: the parser does not offer these.
    **{way.formula.__name__: way.formula for way in kinematics.WAYS},
}

# From the lists of an event to one number. With two arguments, min and max are not reductions.
REDUCTIONS = ("sum", "count", "any", "all", "min", "max")

ARGUMENTS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys((*_ONE_ARGUMENT, *REDUCTIONS, "abs", "pdg_mass", "pdg_charge"), (1,)),
    **dict.fromkeys(("atan2", "hypot", "fmod", "**", "%"), (2,)),
    **dict.fromkeys(("min", "max", "sign"), (1, 2)),
    "where": (3,),
}

SPELLINGS = {
    **{f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    "arctan2": "atan2",
    "fabs": "abs",
    "absolute": "abs",
    "mod": "%",
    "pow": "**",
    "power": "**",
    "minimum": "min",
    "maximum": "max",
    "finite": "isfinite",
    "nint": "rint",
    "round": "rint",
    "int": "trunc",
    "len": "count",
    "num": "count",
    "length$": "count",
    "sum$": "sum",
    "min$": "min",
    "max$": "max",
}
