"""The functions that estimates take, and how each carries errors and bias through."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from anisoflow.estimate.series import Array
from anisoflow.estimate.uncertainty import JACKKNIFE, SHIFT, Uncertainty


class Operation(NamedTuple):
    """A function's derivatives by its arguments, and its spelling in a title or a label."""

    slopes: Callable[..., tuple[Any, ...]]
    spelling: str
    #: The function of complex numbers, if it has a curvature that biases its mean.
    continued: Callable[..., Any] | None = None


def _curved(ufunc: Any, slope: Callable[[Any], Any], spelling: str = "") -> dict[Any, Operation]:
    return {ufunc: Operation(lambda a: (slope(a),), spelling or f"{ufunc.__name__}({{}})", ufunc)}


def _hypot(a: Any, b: Any) -> Any:
    return np.sqrt(a**2 + b**2)


OPERATIONS: dict[Any, Operation] = {
    np.add: Operation(lambda a, b: (1, 1), "{} + {}"),
    np.subtract: Operation(lambda a, b: (1, -1), "{} - {}"),
    np.multiply: Operation(lambda a, b: (b, a), "{} * {}", np.multiply),
    np.divide: Operation(lambda a, b: (1 / b, -a / b**2), "{} / {}", np.divide),
    np.power: Operation(lambda a, b: (b * a ** (b - 1), a**b * np.log(a)), "{} ** {}", np.power),
    np.positive: Operation(lambda a: (1,), "+{}"),
    np.negative: Operation(lambda a: (-1,), "-{}"),
    np.absolute: Operation(lambda a: (np.copysign(1, a),), "|{}|"),
    np.sign: Operation(lambda a: (0,), "sign({})"),
    np.minimum: Operation(lambda a, b: (a <= b, a > b), "min({}, {})"),
    np.maximum: Operation(lambda a, b: (a >= b, a < b), "max({}, {})"),
    np.hypot: Operation(lambda a, b: (a / _hypot(a, b), b / _hypot(a, b)), "hypot({}, {})", _hypot),
    np.atan2: Operation(lambda a, b: (b / (a**2 + b**2), -a / (a**2 + b**2)), "atan2({}, {})"),
    **_curved(np.square, lambda a: 2 * a, "{} ** 2"),
    **_curved(np.reciprocal, lambda a: -1 / a**2, "1 / {}"),
    **_curved(np.sqrt, lambda a: 0.5 / np.sqrt(a)),
    **_curved(np.exp, np.exp),
    **_curved(np.log, lambda a: 1 / a, "ln({})"),
    **_curved(np.log2, lambda a: 1 / (a * np.log(2))),
    **_curved(np.log10, lambda a: 1 / (a * np.log(10))),
    **_curved(np.sin, np.cos),
    **_curved(np.cos, lambda a: -np.sin(a)),
    **_curved(np.tan, lambda a: np.cos(a) ** -2),
    **_curved(np.asin, lambda a: (1 - a**2) ** -0.5),
    **_curved(np.acos, lambda a: -((1 - a**2) ** -0.5)),
    **_curved(np.atan, lambda a: 1 / (1 + a**2)),
    **_curved(np.sinh, np.cosh),
    **_curved(np.cosh, np.sinh),
    **_curved(np.tanh, lambda a: np.cosh(a) ** -2),
    **_curved(np.asinh, lambda a: (a**2 + 1) ** -0.5),
    **_curved(np.acosh, lambda a: (a**2 - 1) ** -0.5),
    **_curved(np.atanh, lambda a: 1 / (1 - a**2)),
}


def propagate(
    ufunc: Any, values: Sequence[Array], uncertainties: Sequence[Uncertainty | None]
) -> tuple[Array, Uncertainty]:
    """Return a function of values, and its errors. A plain number has None for its own."""
    with np.errstate(all="ignore"):
        value = np.asarray(ufunc(*values))
        slopes = OPERATIONS[ufunc].slopes(*values)
        uncertainty = _linear([u and u.plain for u in uncertainties], slopes)
        uncertainty.unbiased = _unbiased(
            ufunc, value, values, [u and (u.unbiased or u.plain) for u in uncertainties]
        )
    return value, uncertainty


def _linear(uncertainties: Sequence[Uncertainty | None], slopes: Sequence[Any]) -> Uncertainty:
    terms = (u * slope for u, slope in zip(uncertainties, slopes, strict=True) if u)
    return sum(terms, Uncertainty({}))


def _unbiased(
    ufunc: Any, value: Array, values: Sequence[Array], operands: Sequence[Uncertainty | None]
) -> Uncertainty:
    """Return the shift and the errors of an estimate whose mean is the function of the means.

    Noise moves the mean of f(x) by f'' sigma^2 / 2, and the real part of f(x + i sigma) has that
    taken off. Unlike f' and f'' themselves, it and its slope stay finite where a root or a
    denominator comes near zero, so that one such bin does not swamp the error of a class.
    """
    slopes_at, _, continued = OPERATIONS[ufunc]
    point = [x + u.shift if u else x for x, u in zip(values, operands, strict=True)]
    steps = _steps([u.responses.get(JACKKNIFE) if u else None for u in operands])
    if continued is None or not steps:
        mean, *slopes = ufunc(*point), *slopes_at(*point)
    else:
        *others, moved = (
            [x + 1j * dx for x, dx in zip(point, step, strict=True)] for step in steps
        )
        mean, *slopes = map(np.real, (continued(*moved), *slopes_at(*moved)))
        for moved in others:
            mean = mean + continued(*moved).real - continued(*(x.real + 0j for x in moved)).real
    result = _linear(operands, slopes)
    result.responses[SHIFT] = np.asarray(mean - value)[None]
    return result


def _steps(deviations: Sequence[Array | None]) -> list[list[Array | float]]:
    """Split the operands' noise into independent steps. The last holds all the last operand's."""
    noises = [None if d is None else np.where(np.isfinite(d), d, 0) for d in deviations]
    sigmas = [0.0 if noise is None else np.sqrt((noise**2).sum(axis=0)) for noise in noises]
    noisy = [noise for noise in noises if noise is not None]
    if len(noisy) < 2:
        return [sigmas] if noisy else []
    shared = np.nan_to_num((noisy[0] * noisy[1]).sum(axis=0) / sigmas[1])
    return [[np.sqrt(np.maximum(sigmas[0] ** 2 - shared**2, 0)), 0.0], [shared, sigmas[1]]]
