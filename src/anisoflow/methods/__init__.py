"""The other flow methods, one file each."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from anisoflow.errors import InputError, suggestion

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator

METHODS = {
    "cumulants": "anisoflow.cumulants:Cumulants",
    "correlators": "anisoflow.methods.correlators:Correlators",
    "event_plane": "anisoflow.methods.event_plane:EventPlane",
    "flow_vector": "anisoflow.methods.flow_vector:FlowVectorCumulants",
    "interpolated": "anisoflow.methods.interpolated:InterpolatedCumulants",
    "lee_yang": "anisoflow.methods.lee_yang:LeeYangZeros",
    "observables": "anisoflow.methods.observables.accumulator:Observables",
    "pairs": "anisoflow.methods.pairs:PairCorrelations",
    "ridge": "anisoflow.methods.ridge:Ridge",
}


def method_class(name: str) -> type[Accumulator]:
    """Return the accumulator class that a configuration or a job file calls ``name``."""
    if name not in METHODS:
        raise InputError(
            f"There is no method {name!r}: choose from {list(METHODS)}.{suggestion(name, METHODS)}"
        )
    module, _, attribute = METHODS[name].partition(":")
    return getattr(import_module(module), attribute)
