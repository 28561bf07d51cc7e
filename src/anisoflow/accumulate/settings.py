"""Checks on the arguments of an accumulator's constructor."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import boost_histogram as bh

from anisoflow.errors import InputError, suggestion

MAX_HARMONIC = 16
_MEMORY_VARIABLE = "ANISOFLOW_MEMORY_LIMIT_GB"
_DEFAULT_MEMORY_GB = 4.0
FILL_KEYWORDS = {
    *("tracks", "reference", "poi", "subevents", "subsample_key", "threads"),
    *("weight", "flow_weight", "event_weight"),
    *("candidates", "daughters", "candidate_weight"),
}


def whole_number(name: str, value: Any, low: int, high: int, *, even: bool = False) -> int:
    """Return ``value`` if it is a whole number from ``low`` to ``high``."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or not low <= value <= high or (even and value % 2):
        kind = "an even" if even else "a whole"
        raise InputError(f"{name} must be {kind} number from {low} to {high}, not {value!r}.")
    return int(value)


def non_negative(name: str, value: Any) -> float:
    """Return ``value`` if it is a finite number, zero or more."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number, zero or more, not {value!r}.")
    return float(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return ``value`` if it is among the ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}."
            + suggestion(str(value), choices)
        )
    return value


def checked_harmonics(harmonics: Any) -> tuple[int, ...]:
    """Return the harmonics in order, each once."""
    listed = list(harmonics) if isinstance(harmonics, Iterable) else [harmonics]
    if not listed:
        raise InputError("harmonics is empty. Give at least one, such as harmonics=[2].")
    return tuple(sorted({whole_number("Each of harmonics", n, 1, MAX_HARMONIC) for n in listed}))


def checked_mixed(mixed: Any) -> tuple[tuple[int, int], ...]:
    """Return the pairs (p, n) in order, each once."""
    try:
        pairs = [(p, n) for p, n in mixed]
    except (TypeError, ValueError):
        raise InputError(
            f"mixed must be a list of pairs, such as [(2, 1)], not {mixed!r}."
        ) from None
    checked = set()
    for pair in pairs:
        p, n = (whole_number("Each harmonic of mixed", value, 1, MAX_HARMONIC) for value in pair)
        if p % n or p == n:
            raise InputError(
                f"mixed has {pair!r}. In each (p, n), p is a higher multiple of n, as in (2, 1)."
            )
        checked.add((p, n))
    return tuple(sorted(checked))


def checked_axes(track_axes: Sequence[Any], event_axes: Any) -> tuple[tuple[Any, ...], ...]:
    """Return the two lists of axes, if each axis has a name of its own that ``fill`` can take."""
    lone = isinstance(event_axes, bh.axis.Axis) or not isinstance(event_axes, Iterable)
    event_axes = (event_axes,) if lone else tuple(event_axes)
    names: list[str] = []
    for axis in (*track_axes, *event_axes):
        name = getattr(axis, "name", "") if isinstance(axis, bh.axis.Axis) else ""
        if not name:
            raise InputError(
                f"{axis!r} is not a named axis. Pass hist axes such as "
                "hist.axis.Regular(20, 0, 4, name='pt'), and every other setting by keyword."
            )
        if name in names or name in FILL_KEYWORDS or name.startswith("_"):
            raise InputError(
                f"An axis cannot be named {name!r}: names must differ from each other and from "
                "the arguments of fill, and not begin with an underscore. Rename it."
            )
        if isinstance(axis, bh.axis.Variable) and axis.traits.growth:
            raise InputError(
                f"The Variable axis {name!r} grows, so its bins would depend on the order of the "
                "events and jobs would not merge. Give it fixed edges."
            )
        names.append(name)
    return tuple(track_axes), event_axes


def refuse_oversize(extents: dict[str, int], subsamples: int, doubles: int) -> None:
    """Refuse sums that take more than the memory limit; ``extents`` is for the message."""
    stated = os.environ.get(_MEMORY_VARIABLE, _DEFAULT_MEMORY_GB)
    try:
        limit = float(stated)
    except ValueError:
        raise InputError(f"{_MEMORY_VARIABLE} must be a number, not {stated!r}.") from None
    if not (size := 8e-9 * doubles) <= limit:
        bins = " x ".join(f"{extent} {name}" for name, extent in extents.items())
        raise InputError(
            f"The sums would take {size:,.1f} GB, above the memory limit of {limit:g} GB: "
            f"{bins or 1} bins (flow bins included) x {subsamples} subsamples. Reduce the bins, "
            f"subsamples, harmonics or orders, or raise the limit with {_MEMORY_VARIABLE}."
        )
