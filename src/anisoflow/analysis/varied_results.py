"""Setting each variation's results against the nominal ones, which gain a systematic error."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import hist
import numpy as np

from anisoflow.analysis import job_warnings
from anisoflow.analysis.choices import Choices, read_choices
from anisoflow.analysis.event_classes import Classes, plain
from anisoflow.analysis.systematics import Systematics, Varied
from anisoflow.analysis.variations import GROUP, changed, naming, within
from anisoflow.errors import DataWarning, FlowWarning, InputError, StatisticsWarning, warn
from anisoflow.estimate.uncertainty import Uncertainty
from anisoflow.labels import first_few
from anisoflow.store import Job
from anisoflow.store.settings import VARIATIONS
from anisoflow.store.variations import nominal_job, varied_job
from anisoflow.toml_table import Table
from anisoflow.tracks.flat import Array

if TYPE_CHECKING:
    from anisoflow.analysis.estimates import Estimates
    from anisoflow.estimate.estimate import Estimate

Estimator = Callable[[Job, Choices], "Estimates"]
Held = dict[str, type[FlowWarning]]


def choices_under(changes: Mapping[str, Any], choices: Choices) -> Choices:
    """Return the choices made at the end, with a variation's changes to ``[results]``."""
    if not (own := within(changes, "results")):
        return choices
    table = changed(choices.given, own, strict=False)
    # A detector that is left alone is not read again: it may be an object, and not a table.
    same = table.get("acceptance") == choices.given.get("acceptance")
    table |= {"acceptance": None} if same else {}
    varied = read_choices(Table("results", table), choices.systematics.directory, {})
    return replace(varied, acceptance=choices.acceptance) if same else varied


def one_variation(job: Job, choices: Choices, name: str) -> tuple[Job, Choices]:
    """Return the job and the choices that give one variation's own results."""
    varied = varied_job(job, name)
    with naming(name):
        own = choices_under(job.settings[VARIATIONS][name]["changes"], choices)
    return varied, replace(own, systematics=Systematics())


class _Numbers(NamedTuple):
    """An estimate in the order of its histogram, in which the most central class comes first."""

    bins: list[Any]
    value: Array
    error: Array
    uncertainty: Uncertainty

    @classmethod
    def of(cls, estimate: Estimate, classes: Classes) -> _Numbers:
        def ordered(values: Any) -> Any:
            return classes.ordered(np.asarray(values), estimate.axes)

        # A variation's percentiles end at other values of their estimator.
        bins = [
            (a.name, a.size if a.name in classes.percentiles else list(a)) for a in estimate.axes
        ]
        uncertainty = estimate._uncertainty.plain.map(
            lambda r: np.moveaxis(ordered(np.moveaxis(r, 0, -1)), -1, 0)
        )
        return cls(bins, ordered(estimate.value), ordered(estimate.error), uncertainty)

    def against(self, nominal: _Numbers) -> Varied:
        if self.bins != nominal.bins:
            names = (mine[0] for mine in self.bins if mine not in nominal.bins)
            warn(f"Its bins of {', '.join(names)} are not the nominal ones.", DataWarning)
            return _undefined(nominal)
        error = np.sqrt((self.uncertainty + nominal.uncertainty * -1).variance())
        known = np.isfinite(self.error + nominal.error)
        return Varied(self.value, self.error, np.where(known, error, np.nan))


def _undefined(nominal: _Numbers) -> Varied:
    return Varied(*np.full((3, *np.shape(nominal.value)), np.nan))


def add_systematics(
    histograms: Mapping[str, hist.Hist[Any]], job: Job, choices: Choices, estimates_of: Estimator
) -> dict[str, Any]:
    """Write the variations and the systematic error into the metadata of the nominal results.

    Return the group and the changes of each variation that counts.
    """
    filled = job.settings.get(VARIATIONS, {})
    groups = choices.systematics.grouped({name: own[GROUP] for name, own in filled.items()})
    if not groups:
        return {}
    with job_warnings.collected() as usual:
        estimates = estimates_of(nominal_job(job), replace(choices, errors="jackknife"))
        nominal = {r.name: _Numbers.of(r.estimate, estimates.classes) for r in estimates}
    compared = {}
    for name in groups:
        with job_warnings.collected() as given:
            compared[name] = _compare(*one_variation(job, choices, name), nominal, estimates_of)
        _pass_on(name, given, usual)

    unknown: dict[str, list[str]] = defaultdict(list)
    for result, numbers in nominal.items():
        varied = {name: found[result] for name, found in compared.items() if result in found}
        if not varied:
            continue
        sources = {
            group: choices.systematics.source(
                numbers.value, [varied[name] for name in varied if groups[name] == group]
            )
            for group in dict.fromkeys(groups[name] for name in varied)
        }
        histograms[result].metadata |= {
            "systematic": plain(np.sqrt(np.square(list(sources.values())).sum(axis=0))),
            "systematic_sources": {group: plain(size) for group, size in sources.items()},
            "variations": {
                name: dict(zip(Varied._fields, map(plain, own), strict=True))
                for name, own in varied.items()
            },
        }
        for name, own in varied.items():
            if (np.isnan(own.value) & ~np.isnan(numbers.value)).any():
                unknown[name].append(result)
    _warn_of_undefined(unknown)
    return {name: {GROUP: groups[name], "changes": filled[name]["changes"]} for name in groups}


def _compare(
    job: Job, choices: Choices, nominal: Mapping[str, _Numbers], estimates_of: Estimator
) -> dict[str, Varied]:
    found: dict[str, Varied] = {}
    try:
        # Only the jackknife knows which events two analyses share.
        estimates = estimates_of(job, replace(choices, errors="jackknife"))
        for name, estimate in ((r.name, r.estimate) for r in estimates if r.name in nominal):
            found[name] = _Numbers.of(estimate, estimates.classes).against(nominal[name])
        for result in estimates_of(job, choices) if choices.errors != "jackknife" else ():
            own = _Numbers.of(result.estimate, estimates.classes)
            if result.name in found and own.bins == nominal[result.name].bins:
                found[result.name] = found[result.name]._replace(error=own.error)
    except InputError as error:  # A variation that selects nothing must not cost the whole run.
        warn(str(error), DataWarning)
        return {name: _undefined(numbers) for name, numbers in nominal.items()} | found
    if lacking := [name for name in nominal if name not in found]:
        warn(
            f"It has no {', '.join(first_few(lacking))}, so it adds nothing to the systematic "
            "error of those results.",
            DataWarning,
        )
    elif all(np.allclose(found[k].value, x.value, 1e-9, 0, True) for k, x in nominal.items()):
        warn("It changes no result, so its systematic error is zero. Check its keys.", DataWarning)
    return found


def _pass_on(name: str, given: Held, usual: Held) -> None:
    """Give a variation's warnings, but for those that the nominal analysis has given."""

    def kind(message: str, category: type[FlowWarning]) -> str:
        return message if category is DataWarning else re.sub(r"[\d.]+", "", message)

    known = {kind(*warning) for warning in usual.items()}
    for message, category in given.items():
        if kind(message, category) not in known:
            warn(f"[variations.{name}]: {message}", category)


def _warn_of_undefined(unknown: Mapping[str, list[str]]) -> None:
    if unknown:
        results = list(dict.fromkeys(name for names in unknown.values() for name in names))
        warn(
            f"The systematic error is undefined in some bins of {', '.join(first_few(results))}, "
            f"where the nominal analysis has a value and a variation has none: "
            f"{', '.join(first_few(list(unknown)))}. Join bins, or leave that variation out with "
            "ignore under [results.systematics].",
            StatisticsWarning,
        )
