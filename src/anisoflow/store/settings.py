"""Settings as JSON: writing them, comparing them, and their fingerprint."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

_DIFFERENCES_SHOWN = 4
_LONGEST = 400
_UNSET = object()
VARIATIONS = "variations"
# What a variation changes is recorded as it was typed, and compared by its effect.
_AS_TYPED = re.compile(r"variations\.[^.]+\.changes")
_CUTS = re.compile(r"(^|\.)(cuts\.\w+|subevents\.[^.]+|select|input\.keep)$")


def to_json(value: Any, *, sort_keys: bool = False) -> str:
    """Return compact JSON, with NumPy's numbers and arrays as plain ones."""
    return json.dumps(value, separators=(",", ":"), sort_keys=sort_keys, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{value!r} cannot be written as JSON")


def fingerprint(value: Any) -> str:
    """Return 16 hexadecimal digits that depend on all of ``value``, but not on its keys' order."""
    return hashlib.sha256(to_json(value, sort_keys=True).encode()).hexdigest()[:16]


def settings_difference(a: Any, b: Any) -> str | None:
    """Name the settings that differ, with both values. Return None if there are none."""
    found = list(_differences(json.loads(to_json(a)), json.loads(to_json(b)), ""))
    if len(found) > _DIFFERENCES_SHOWN:
        found[_DIFFERENCES_SHOWN:] = [f"and {len(found) - _DIFFERENCES_SHOWN} more"]
    return "; ".join(found) or None


def _differences(a: Any, b: Any, name: str) -> Iterator[str]:
    if _AS_TYPED.fullmatch(name):
        return
    if name.endswith(".calibration") and a != b:
        yield f"{name} differs: they were filled with different calibrations"
    elif name == VARIATIONS and _names(a) != _names(b):
        yield f"the variations are {_names(a)} in one and {_names(b)} in the other"
    elif isinstance(a, dict) and isinstance(b, dict):
        for key in a | b:
            inner = f"{name}.{key}" if name else key
            yield from _differences(a.get(key, _UNSET), b.get(key, _UNSET), inner)
    elif _are_tables(a) and _are_tables(b) and len(a) == len(b):
        for index, (first, second) in enumerate(zip(a, b, strict=True)):
            yield from _differences(first, second, f"{name}[{index}]")
    elif _CUTS.search(name) and _conditions(a, name) == _conditions(b, name):
        return
    elif a != b and _shown(a) != _shown(b):  # the second test makes NaN equal to NaN
        one, other = (f"{s[:_LONGEST]}..." if s[_LONGEST:] else s for s in map(_shown, (a, b)))
        yield f"{name or 'the setting'} is {one} in one and {other} in the other"


def _names(variations: Any) -> str:
    return ", ".join(sorted(variations)) if isinstance(variations, dict) else "not set"


def _conditions(cut: Any, name: str) -> Any:
    """Return cuts in a form that is the same for any order of the conditions that must all hold."""
    if isinstance(cut, list):
        items = [_conditions(item, name) for item in cut]
        return sorted(items, key=str) if re.search(r"cuts\.\w+$", name) else items
    if isinstance(cut, str) and " or " not in cut:
        terms = cut.split(" and ")
        if all(term.count("(") == term.count(")") for term in terms):
            return sorted(terms)
    return cut


def _are_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _shown(value: Any) -> str:
    return "not set" if value is _UNSET or value is None else repr(value)
