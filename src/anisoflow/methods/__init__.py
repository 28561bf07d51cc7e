"""The other flow methods, one file each."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from anisoflow.errors import InputError, suggestion

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator

METHODS = {
    "cumulants": "anisoflow.cumulants:Cumulants",
}


def method_class(name: str) -> type[Accumulator]:
    """Return the accumulator class that a configuration or a job file calls ``name``."""
    if name not in METHODS:
        raise InputError(
            f"There is no method {name!r}: choose from {list(METHODS)}.{suggestion(name, METHODS)}"
        )
    module, _, attribute = METHODS[name].partition(":")
    return getattr(import_module(module), attribute)
