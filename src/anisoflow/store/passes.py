"""Telling from a job's settings whether it is a pass that calibrates, and what comes next."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from anisoflow.errors import InputError
from anisoflow.store.job import Job

#: The setting of a job that holds only what its calibrations need, and so has no results.
PASS = "pass"


def calibrates(job: Job) -> list[str]:
    """Return what another round would take from this job."""
    if PASS in job.settings:
        return list(job.settings[PASS]["makes"])
    analysis = job.settings["analysis"] or {}
    if (phi := analysis.get("weights", {}).get("phi")) and "map" not in phi:
        return ["weights.phi"]
    return [
        f"methods.{label}.first_pass"
        for label, own in job.settings["accumulators"].items()
        if analysis and own.get("method") == "lee_yang" and own["first_pass"] is None
        if label not in analysis.get("without_first_pass", ())
        if job.sums[f"{label}/tracks"].ndim > job.sums[f"{label}/events"].ndim
    ]


def next_round(job: Job, name: object = "MERGED.root", *, merged: bool = False) -> str | None:
    """Say what the next round is, if there is one. ``name`` is that of the sum of all the jobs."""
    if not (made := calibrates(job)):
        return None
    first = "" if merged else f"merge all its jobs into {name}, and "
    return (
        f"This pass calibrates {'; '.join(made)}. For the next round, {first}fill every input "
        f"again with --calibration {name} (in Python, calibration=)."
    )


def require_results(job: Job) -> None:
    if PASS in job.settings:
        raise InputError(f"There are no results yet. {next_round(job)}")


def without_outcomes(settings: Any, awaited: tuple[str, ...]) -> Any:
    """Return settings with the keys ``awaited``, at any depth, left out."""
    if not isinstance(settings, Mapping):
        return settings
    kept = {k: without_outcomes(v, awaited) for k, v in settings.items() if k not in awaited}
    return {key: value for key, value in kept.items() if value != {}}
