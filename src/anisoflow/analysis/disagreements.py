"""Where a configuration differs from what a job was filled with, for ``anisoflow results -c``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from anisoflow import read
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.methods import MAIN
from anisoflow.analysis.passes.needs import needs_of
from anisoflow.analysis.sections import Configuration
from anisoflow.errors import InputError, collecting
from anisoflow.store import Job, settings_difference
from anisoflow.store.job import CHANGED_IN_COFFEA
from anisoflow.store.passes import PASS, without_outcomes
from anisoflow.store.settings import VARIATIONS
from anisoflow.store.variations import varied_job
from anisoflow.weights.phi import unfilled_bins

# These read maps and first passes, which need not be on the machine that makes the results.
_WITH_FILES = (
    (),
    *((VARIATIONS, *more) for more in ((), ("weights",), ("methods",), ("weights", "methods"))),
)


def disagreements(configuration: Configuration, job: Job) -> list[str]:
    """Return a warning if the user may take the results for those of other settings."""
    if (
        job.settings["analysis"] is None
        or PASS in job.settings
        or not configuration.describes_a_fill
    ):
        return []
    opening, failures = f"Only [results] of {configuration.path} was used.", []
    for unread in _WITH_FILES:
        try:
            with collecting([]):
                mine = _sections(_settings(configuration.without(*unread), job))
            break
        except InputError as error:
            failures.append(error)
    else:
        return [f"{opening} The rest of it cannot be compared with the jobs: {failures[0]}"]
    found = [f"{opening} Part of it cannot be compared with the jobs: {e}" for e in failures[:1]]
    theirs = _sections(job.settings)
    for name in (
        *unread,
        *(["subevents", "of_methods", "without_first_pass", "axes"] if "methods" in unread else []),
    ):
        mine[name] = theirs[name] = None
    awaited, not_made = _awaited(configuration, job)
    theirs = _before_growing(theirs, mine)
    mine, theirs = ({k: without_outcomes(x[k], awaited) for k in x} for x in (mine, theirs))
    if difference := settings_difference(mine, theirs) or "; ".join(not_made):
        found.append(
            f"{opening} The rest of it (one) differs from what the jobs were filled with (the "
            f"other), which is what counts: {difference}."
        )
    return found


def _before_growing(filled: Any, given: Any, path: tuple[str, ...] = ()) -> Any:
    """Take back the bins that the axes ``by`` of phi weights found in their pass."""
    if isinstance(filled, Mapping) and isinstance(given, Mapping):
        return {key: _before_growing(x, given.get(key), (*path, key)) for key, x in filled.items()}
    if path[-4:-1] == ("weights", "phi", "axes") and given == unfilled_bins(path[-1]):
        return given
    return filled


def _awaited(configuration: Configuration, job: Job) -> tuple[tuple[str, ...], list[str]]:
    """Return the keys of the settings that passes fill in, and the passes that the job lacks."""
    try:
        with collecting([]):
            nominal = configuration.analysis()
    except InputError:
        return ("calibration",), []
    keys = tuple(need.setting for each in nominal.with_variations for need in needs_of(each))
    not_made = list(_not_made(nominal, job.settings))
    for variation in nominal.variations:
        if variation.name in job.settings.get(VARIATIONS, {}):
            not_made += _not_made(variation.analysis, varied_job(job, variation.name).settings)
    return keys, [f"{key} is true in one and not in the other" for key in dict.fromkeys(not_made)]


def _not_made(analysis: Analysis, settings: Mapping[str, Any]) -> Iterator[str]:
    for n in analysis.weights.awaited:
        if "optimal" not in settings["analysis"]["weights"].get("flow", {}).get(f"v{n}", {}):
            yield f"weights.flow.v{n}.optimal"
    for method in (method for method in analysis.methods if method.own_first_pass):
        if not settings["accumulators"].get(method.label, {}).get("first_pass"):
            yield f"{method.section}.first_pass"


def _settings(configuration: Configuration, job: Job) -> dict[str, Any]:
    """Return the settings that a job would have, if it were filled now."""
    analysis, filled = configuration.analysis(), job.settings["analysis"]
    given, stored = analysis.source, read.Source.from_dict(filled["input"])
    tree = (
        stored.tree if given.tree is None or f"{stored.tree}".endswith(f"/{given.tree}") else None
    )
    given = replace(given, tree=tree or given.tree)
    # The job does not say which keys of [input] were given and which were found. Its input does.
    resolution = read.Resolution(stored.updated(given), (), filled["default_acceptance"])
    first = next((span for span in job.ledger if span.tree and "://" not in span.file), None)
    if first:
        with suppress(InputError):
            if read.survey(read.Input(first.file, first.tree), stored)[0].uuid == first.uuid:
                resolution = read.resolve(read.Input(first.file), given)
    return analysis.with_resolution(resolution).settings()


def _sections(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Name a job's settings as the configuration does."""
    methods = dict(settings["accumulators"])
    sections = {"flow": methods.pop(MAIN, None), "methods": methods}
    # What a variation shares with the nominal analysis may change with the outcome of a pass.
    analysis = {k: v for k, v in settings["analysis"].items() if k != CHANGED_IN_COFFEA}
    variations = {
        name: {"analysis": analysis, **own}
        | {"accumulators": settings["accumulators"] | own["accumulators"]}
        for name, own in settings.get(VARIATIONS, {}).items()
    }
    return {**analysis, **sections, VARIATIONS: variations or None}
