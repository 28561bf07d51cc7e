"""The other flow methods. Each is found in the file that has its name."""

from __future__ import annotations

from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING

from anisoflow.errors import InputError, suggestion

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator

_ELSEWHERE = {
    "cumulants": "anisoflow.cumulants",
    "observables": "anisoflow.methods.observables.accumulator",
}


@cache
def _modules() -> dict[str, str]:
    return {file.name: f"{__name__}.{file.name}" for file in iter_modules(__path__)} | _ELSEWHERE


def find_method(name: str) -> type[Accumulator] | None:
    """Return the class of a method, if there is one, and import no other method."""
    if name in _modules():
        module = import_module(_modules()[name])
        for kind in vars(module).values():
            if getattr(kind, "_method", None) == name and kind.__module__ == module.__name__:
                return kind
    return None


def method_names() -> list[str]:
    """Return what a configuration may call a method."""
    return sorted(filter(find_method, _modules()))


def method_class(name: str) -> type[Accumulator]:
    """Return the accumulator class that a configuration or a job file calls ``name``."""
    if kind := find_method(name):
        return kind
    known = method_names()
    raise InputError(f"There is no method {name!r}: choose from {known}.{suggestion(name, known)}")
