"""What a result file says of how it was made, and the advice that goes with it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from anisoflow._version import __version__
from anisoflow.analysis import job_warnings
from anisoflow.analysis.estimates import Estimates
from anisoflow.analysis.event_classes import plain
from anisoflow.analysis.methods import MAIN
from anisoflow.store import Job

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator


def about(
    job: Job, estimates: Estimates, filled: Accumulator, pooled: Accumulator
) -> dict[str, Any]:
    """``filled`` is the main accumulator as it was filled, and ``pooled`` has it in classes."""
    acceptance, choices, classes = estimates.acceptance, estimates.choices, estimates.classes
    defaults = {"acceptance": acceptance, "errors": choices.errors, "average": choices.average}
    return {
        "version": __version__,
        "events": filled.events,
        "tracks": filled.tracks,
        "events_in_results": job_warnings.events_within_axes(pooled),
        "acceptance": acceptance if isinstance(acceptance, str) else "described",
        "settings": job.settings,
        "choices": {**defaults, **choices.given},
        "classes": {name: list(edges) for name, edges in classes.edges.items()},
        "percentiles": {name: asdict(p) for name, p in classes.percentiles.items()},
        "advice": list(_advice(pooled, estimates)),
        "inputs": [span._asdict() for span in job.ledger],
    }


def _advice(pooled: Accumulator, estimates: Estimates) -> Iterator[dict[str, Any]]:
    def ordered(value: Any) -> Any:
        if isinstance(value, dict):
            return {str(key): ordered(item) for key, item in value.items()}
        if isinstance(value, np.ndarray):
            return plain(estimates.classes.ordered(value, pooled.event_axes))
        return value

    if not hasattr(pooled, "advice"):
        return
    for harmonic in pooled.settings["harmonics"]:
        advice = estimates.if_possible_corrected(MAIN, partial(pooled.advice, harmonic))[0]
        job_warnings.warn_of_advice(advice)
        yield ordered(vars(advice))
