"""Where a configuration differs from what a job was filled with, for ``anisoflow results -c``."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from anisoflow import read
from anisoflow.analysis.methods import MAIN
from anisoflow.analysis.passes.needs import needs_of
from anisoflow.analysis.sections import Configuration
from anisoflow.errors import InputError, collecting
from anisoflow.store import Job, settings_difference
from anisoflow.store.job import CHANGED_IN_COFFEA
from anisoflow.store.passes import PASS, without_outcomes
from anisoflow.store.settings import VARIATIONS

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
        CHANGED_IN_COFFEA,
    ):
        mine[name] = theirs[name] = None
    awaited = _awaited(configuration)
    mine, theirs = (without_outcomes(each, awaited) for each in (mine, theirs))
    if difference := settings_difference(mine, theirs):
        found.append(
            f"{opening} The rest of it (one) differs from what the jobs were filled with (the "
            f"other), which is what counts: {difference}."
        )
    return found


def _awaited(configuration: Configuration) -> tuple[str, ...]:
    """Return the keys of the settings that passes fill in, which the configuration cannot have."""
    try:
        with collecting([]):
            analyses = configuration.analysis().with_variations
    except InputError:
        return ("calibration",)
    return tuple(need.setting for analysis in analyses for need in needs_of(analysis))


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
    return {**settings["analysis"], **sections, VARIATIONS: settings.get(VARIATIONS)}
