"""Anisotropic flow in heavy-ion collisions from multi-particle cumulants."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from anisoflow._version import __version__ as __version__

# Each name is imported on first use, so that ``anisoflow --help`` does not wait for Awkward.
_HOMES = {
    "Acceptance": "estimate.acceptance",
    "AcceptanceWarning": "errors",
    "Agreement": "plot.agreement",
    "Correlators": "methods.correlators",
    "Cumulants": "cumulants",
    "DataWarning": "errors",
    "Estimate": "estimate.estimate",
    "EventPlane": "methods.event_plane",
    "EventShape": "planes.shape",
    "FlowVectorCumulants": "methods.flow_vector",
    "FlowWarning": "errors",
    "InputError": "errors",
    "InterpolatedCumulants": "methods.interpolated",
    "LeeYangZeros": "methods.lee_yang",
    "MassFit": "massfit.fits",
    "Observables": "methods.observables.accumulator",
    "PairCorrelations": "methods.pairs",
    "Ridge": "methods.ridge",
    "PlaneCalibration": "planes.calibration",
    "StatisticsWarning": "errors",
    "compare": "plot.comparison",
    "fill": "analysis.api",
    "fill_together": "accumulate.filling",
    "iterate": "read",
    "load": "loading",
    "load_results": "store.results",
    "run": "analysis.api",
    "toy": "simulate",
    "write_figures": "plot.figures",
    "write_report": "report.page",
    "write_tables": "export.tables",
}

if TYPE_CHECKING:
    # Editors and type checkers see these, and no ``__getattr__`` that would hide a misspelt name.
    from anisoflow import weights as weights
    from anisoflow.accumulate.filling import fill_together as fill_together
    from anisoflow.analysis.api import fill as fill
    from anisoflow.analysis.api import run as run
    from anisoflow.cumulants import Cumulants as Cumulants
    from anisoflow.errors import AcceptanceWarning as AcceptanceWarning
    from anisoflow.errors import DataWarning as DataWarning
    from anisoflow.errors import FlowWarning as FlowWarning
    from anisoflow.errors import InputError as InputError
    from anisoflow.errors import StatisticsWarning as StatisticsWarning
    from anisoflow.estimate.acceptance import Acceptance as Acceptance
    from anisoflow.estimate.estimate import Estimate as Estimate
    from anisoflow.export.tables import write_tables as write_tables
    from anisoflow.loading import load as load
    from anisoflow.massfit.fits import MassFit as MassFit
    from anisoflow.methods.correlators import Correlators as Correlators
    from anisoflow.methods.event_plane import EventPlane as EventPlane
    from anisoflow.methods.flow_vector import FlowVectorCumulants as FlowVectorCumulants
    from anisoflow.methods.interpolated import InterpolatedCumulants as InterpolatedCumulants
    from anisoflow.methods.lee_yang import LeeYangZeros as LeeYangZeros
    from anisoflow.methods.observables.accumulator import Observables as Observables
    from anisoflow.methods.pairs import PairCorrelations as PairCorrelations
    from anisoflow.methods.ridge import Ridge as Ridge
    from anisoflow.planes.calibration import PlaneCalibration as PlaneCalibration
    from anisoflow.planes.shape import EventShape as EventShape
    from anisoflow.plot.agreement import Agreement as Agreement
    from anisoflow.plot.comparison import compare as compare
    from anisoflow.plot.figures import write_figures as write_figures
    from anisoflow.read import iterate as iterate
    from anisoflow.report.page import write_report as write_report
    from anisoflow.simulate import toy as toy
    from anisoflow.store.results import load_results as load_results
else:
    __all__ = ["__version__", "weights", *_HOMES]

    def __getattr__(name: str) -> Any:
        if name == "weights":
            return import_module("anisoflow.weights")
        if name not in _HOMES:
            raise AttributeError(f"module 'anisoflow' has no attribute {name!r}")
        return getattr(import_module(f"anisoflow.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
