"""From a job and the choices made at the end to named results."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import hist
import numpy as np

from anisoflow.analysis import covariance, job_warnings, ridge
from anisoflow.analysis.about import about
from anisoflow.analysis.choices import Choices
from anisoflow.analysis.estimates import DERIVED, Estimates, Named
from anisoflow.analysis.event_classes import Classes
from anisoflow.analysis.methods import MAIN
from anisoflow.analysis.reshaping import check_axis_names, reshaped
from anisoflow.analysis.shapes import boundary_tables
from anisoflow.analysis.varied_results import add_systematics
from anisoflow.errors import DataWarning, warn
from anisoflow.estimate.flow import root
from anisoflow.loading import restore
from anisoflow.measured import LIMIT_SIGMAS
from anisoflow.store import Job
from anisoflow.store.passes import calibrates, next_round, require_results
from anisoflow.store.results import write_results

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator
    from anisoflow.estimate.estimate import Estimate

_FLOW = re.compile(r"v(\d+)(wrt\d+)?(_.*)?")
_RATIO = re.compile(r"(.+_)?v\d+_(?P<order>\d+)_over_v\d+_2")


@dataclass(frozen=True)
class Results:
    """What a result file holds."""

    histograms: dict[str, hist.Hist[Any]]
    about: dict[str, Any]

    def write(self, path: Any, *, overwrite: bool = False) -> None:
        write_results(path, self.histograms, self.about, overwrite=overwrite)


def make_results(job: Job, choices: Choices) -> Results:
    """Estimate everything. Warnings are given, and recorded in ``about``."""
    require_results(job)
    with job_warnings.collected() as given:
        if calibrates(job) == ["weights.phi"]:
            warn(f"The phi weights are not yet applied. {next_round(job)}", DataWarning)
        results = _results(job, choices)
        if variations := add_systematics(results.histograms, job, choices, estimates_of):
            results.about["variations"] = variations
    results.about["warnings"] = list(given)
    job_warnings.give(given)
    return results


def accumulators_of(job: Job) -> dict[str, Accumulator]:
    """The accumulators of a job by label, the main one first. They share its sums."""
    settings = job.settings["accumulators"]
    return {
        label: restore(settings[label], sums_under(job, label))
        for label in sorted(settings, key=lambda label: (label != MAIN, label))
    }


def sums_under(job: Job, label: str) -> dict[str, hist.Hist[Any]]:
    prefix = f"{label}/"
    return {name.removeprefix(prefix): h for name, h in job.sums.items() if name.startswith(prefix)}


def estimates_of(job: Job, choices: Choices) -> Estimates:
    """Return the job's estimates by name, which keep their correlations where histograms cannot."""
    analysis, filled = job.settings["analysis"] or {}, accumulators_of(job)
    check_axis_names(choices, filled.values())
    monitors, main = sums_under(job, "monitor"), next(iter(filled.values()))
    acceptance = choices.acceptance_or(analysis.get("default_acceptance"))
    job_warnings.require_tracks(main, monitors, job.notes)
    job_warnings.warn_of_input(job, main, monitors, acceptance)
    accumulators = {label: reshaped(sums, choices) for label, sums in filled.items()}
    event_axes = next(iter(accumulators.values())).event_axes
    classes = Classes.of(event_axes, choices, analysis.get("event_axes", {}), monitors)
    accumulators |= ridge.in_classes(filled, choices, classes)
    return Estimates(accumulators, choices, classes, acceptance)


def _results(job: Job, choices: Choices) -> Results:
    estimates, filled = estimates_of(job, choices), next(iter(accumulators_of(job).values()))
    analysis, classes = job.settings["analysis"] or {}, estimates.classes
    pooled = classes.pooled(next(iter(estimates.accumulators.values())))
    job_warnings.check_coverage(filled, pooled)
    if pooled.event_axes:
        pooled._sample().check_groups(in_each_bin=True)

    histograms: dict[str, hist.Hist[Any]] = {}
    kept: dict[str, Estimate | None] = {}
    for result in estimates:
        metadata = _metadata(result, analysis, choices, len(pooled.event_axes))
        metadata |= result.details or {}
        histograms[result.name] = classes.histogram(result.estimate, result.name, **metadata)
        kept[result.name] = result.estimate if result.name in choices.covariance else None
    if choices.covariance:
        # Only a subsample_key can tie events together; sums from Python do not say if they had one.
        unrelated = analysis and analysis.get("subsample_key") is None
        tied = (choices.ridge or {}).get("low", {})  # All those classes share the low one.
        histograms["covariance"] = covariance.covariance_matrix(
            covariance.chosen(choices.covariance, kept),
            classes,
            [axis.name for axis in pooled.event_axes if unrelated and axis.name not in tied],
            pooled.settings["subsamples"] if choices.errors == "jackknife" else None,
        )
    histograms.update(_monitors(sums_under(job, "monitor")))
    histograms.update(boundary_tables(analysis))
    return Results(histograms, about(job, estimates, filled, pooled))


def _metadata(
    result: Named, analysis: Mapping[str, Any], choices: Choices, event_axes: int
) -> dict[str, Any]:
    if result.method is None and (ratio := _RATIO.fullmatch(result.name)):
        # The ratio of two roots is as lopsided as they are.
        order = int(ratio["order"])
        low, high = root(result.estimate**order, order, "").interval()
        return {"low": np.asarray(low), "high": np.asarray(high)}
    if result.method is None:
        return {}
    estimate, name = result.estimate, result.name.removeprefix(f"{result.method}_")
    metadata: dict[str, Any] = {"method": result.method, "integrated": result.integrated}
    if result.method == DERIVED:
        metadata["expression"] = dict(choices.derived)[result.name]
    elif result.integrated and (harmonic := re.match(r"[vc](\d+)", name)):
        metadata["weighted"] = f"v{harmonic[1]}" in analysis.get("weights", {}).get("flow", {})
    is_flow = result.method != DERIVED and bool(_FLOW.fullmatch(name))
    is_root = bool((estimate._recipe and estimate._recipe.root) or estimate._ceiling)
    is_curve = sum(axis.traits.ordered for axis in estimate.axes[event_axes:]) < 2
    if (is_flow or is_root) and is_curve:
        metadata["low"], metadata["high"] = map(np.asarray, estimate.interval())
    if (is_flow and result.integrated) or (is_root and is_curve):
        low, high = estimate.interval(LIMIT_SIGMAS)
        metadata["upper_limit"] = np.where(np.equal(low, 0), high, np.nan)
    return metadata


def _monitors(monitors: Mapping[str, hist.Hist[Any]]) -> Iterator[tuple[str, hist.Hist[Any]]]:
    for name, monitor in monitors.items():
        if name == "monitor_multiplicity" and not monitor[hist.overflow]:
            monitor = monitor[: int(np.flatnonzero(monitor.values())[-1]) + 1]  # type: ignore[assignment]
        counts = monitor.values(flow=True)
        result = hist.Hist(*monitor.axes, storage=hist.storage.Weight(), name=name)
        result.view(flow=True)[...] = np.stack([counts, np.abs(counts)], axis=-1)
        result.label = (
            "events" if re.search("multiplicity|estimator|events|plane_", name) else "tracks"
        )
        yield name, result
