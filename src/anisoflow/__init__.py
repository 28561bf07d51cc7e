"""Anisotropic flow in heavy-ion collisions from multi-particle cumulants."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from anisoflow._version import __version__

# Each name is imported on first use, so that ``anisoflow --help`` does not wait for Awkward.
_HOMES = {
    "Acceptance": "estimate.acceptance",
    "AcceptanceWarning": "errors",
    "Correlators": "methods.correlators",
    "Cumulants": "cumulants",
    "DataWarning": "errors",
    "Estimate": "estimate.estimate",
    "EventPlane": "methods.event_plane",
    "FlowVectorCumulants": "methods.flow_vector",
    "FlowWarning": "errors",
    "InputError": "errors",
    "InterpolatedCumulants": "methods.interpolated",
    "LeeYangZeros": "methods.lee_yang",
    "PairCorrelations": "methods.pairs",
    "StatisticsWarning": "errors",
    "fill": "analysis.api",
    "iterate": "read",
    "load": "loading",
    "load_results": "store.results",
    "run": "analysis.api",
    "toy": "simulate",
}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "weights":
        return import_module("anisoflow.weights")
    if name not in _HOMES:
        raise AttributeError(f"module 'anisoflow' has no attribute {name!r}")
    return getattr(import_module(f"anisoflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
