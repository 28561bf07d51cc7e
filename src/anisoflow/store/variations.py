"""The variations of an analysis within its job.

A variation stores only what it does not share with the nominal analysis: its ``analysis`` settings
if they differ, and the settings and sums of the accumulators that it had to fill.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from anisoflow.errors import InputError, suggestion
from anisoflow.store.job import Job
from anisoflow.store.settings import VARIATIONS, settings_difference

_PREFIX = "variation "  # No method's label has a space.


def sums_name(variation: str, name: str) -> str:
    return f"{_PREFIX}{variation}/{name}"


def unshared(varied: Mapping[str, Any], nominal: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a variation's settings for which the nominal sums will not do."""
    if settings_difference(varied["analysis"], nominal["analysis"]):
        return dict(varied)
    own = {
        label: settings
        for label, settings in varied["accumulators"].items()
        if settings_difference(settings, nominal["accumulators"].get(label))
    }
    return {"accumulators": own}


def nominal_job(job: Job) -> Job:
    """Return the job as it would be without variations. The sums are not copied."""
    settings = {key: value for key, value in job.settings.items() if key != VARIATIONS}
    sums = {name: sums for name, sums in job.sums.items() if not name.startswith(_PREFIX)}
    return replace(job, settings=settings, sums=sums)


def varied_job(job: Job, name: str, place: object = "The job") -> Job:
    """Return one variation as a job of its own. The sums are not copied."""
    known = job.settings.get(VARIATIONS, {})
    if name not in known:
        remedy = f"It has {', '.join(known)}." if known else "It was filled without [variations]."
        raise InputError(f"{place} has no variation {name!r}. {remedy}{suggestion(name, known)}")
    own, nominal, prefix = known[name], nominal_job(job), sums_name(name, "")
    settings = nominal.settings | {
        "analysis": own.get("analysis", nominal.settings["analysis"]),
        "accumulators": nominal.settings["accumulators"] | own["accumulators"],
    }
    sums = {key.removeprefix(prefix): h for key, h in job.sums.items() if key.startswith(prefix)}
    return replace(job, settings=settings, sums=sums if "analysis" in own else nominal.sums | sums)
