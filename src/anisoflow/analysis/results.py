"""From a job and the choices made at the end to named results."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import hist
import numpy as np

from anisoflow._version import __version__
from anisoflow.analysis import job_warnings
from anisoflow.analysis.choices import Choices
from anisoflow.analysis.event_classes import Classes, plain
from anisoflow.analysis.methods import MAIN
from anisoflow.analysis.percentiles import check_percentiles
from anisoflow.analysis.reshaping import (
    check_axis_names,
    edge_indices,
    projections,
    reshaped,
    summed_over,
)
from anisoflow.cumulants import Cumulants
from anisoflow.errors import InputError, collecting
from anisoflow.loading import restore
from anisoflow.store import Job
from anisoflow.store.results import write_results

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator
    from anisoflow.analysis.config import Analysis
    from anisoflow.estimate.estimate import Estimate

_FLOW = re.compile(r"v(\d+)(wrt\d+)?(_.*)?")
_HIGHER_ORDER = re.compile(r"(v\d+)_(?!2$)\d+")
#: An upper limit is given where a value is within this many standard deviations of zero.
LIMIT_SIGMAS = 2


@dataclass(frozen=True)
class Results:
    """What a result file holds."""

    histograms: dict[str, hist.Hist[Any]]
    about: dict[str, Any]

    def write(self, path: Any, *, overwrite: bool = False) -> None:
        write_results(path, self.histograms, self.about, overwrite=overwrite)


def rehearse(analysis: Analysis, choices: Choices) -> None:
    """Try the choices on empty sums, so that a mistake in them does not wait for a long run."""
    accumulators = analysis.accumulators()
    check_axis_names(choices, accumulators.values())
    keywords = _keywords(choices, analysis.default_acceptance)
    if analysis.weights.flow and keywords["acceptance"] not in ("subtract", "uniform"):
        raise InputError(
            "The acceptance correction does not work with flow weights. Remove [weights.flow], or "
            'choose acceptance = "subtract".'
        )
    for binning in analysis.axes:
        # One axis at a time, with the smallest sums: a copy of the real ones might not fit.
        alone = Cumulants(event_axes=[binning.axis()], max_order=2, subsamples=2)
        axes = reshaped(alone, choices).axes
        if binning.name in choices.classes and binning.most_central:
            check_percentiles(binning.name, choices.classes[binning.name])
        elif binning.name in choices.classes:
            edge_indices(axes[0], choices.classes[binning.name], "classes")
    with collecting([]):
        for method in analysis.methods:
            _estimates(method.build([], []), method.label, False, keywords)


def make_results(job: Job, choices: Choices) -> Results:
    """Estimate everything. Warnings are given, and recorded in ``about``."""
    with job_warnings.collected() as given:
        results = _ResultMaker(job, choices).results()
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


def _keywords(choices: Choices, default_acceptance: str | None) -> dict[str, Any]:
    acceptance = choices.acceptance if choices.acceptance is not None else default_acceptance
    return {"acceptance": acceptance or "subtract", "errors": choices.errors}


def _estimates(
    sums: Accumulator, label: str, differential: bool, keywords: Mapping[str, Any]
) -> dict[str, Estimate]:
    try:
        return sums._results(differential, **keywords)
    except InputError as error:
        if label == MAIN:
            raise
        raise InputError(f"[methods.{label}]: {error}") from None


class _ResultMaker:
    def __init__(self, job: Job, choices: Choices) -> None:
        self.job, self.choices = job, choices
        self.analysis = job.settings["analysis"] or {}
        self.keywords = _keywords(choices, self.analysis.get("default_acceptance"))
        self.monitors = sums_under(job, "monitor")
        filled = accumulators_of(job)
        check_axis_names(choices, filled.values())
        self.filled = next(iter(filled.values()))
        job_warnings.require_tracks(self.filled, self.monitors, job.notes)
        job_warnings.warn_of_input(job, self.filled, self.monitors, self.keywords["acceptance"])
        self.accumulators = {label: reshaped(sums, choices) for label, sums in filled.items()}
        main = next(iter(self.accumulators.values()))
        self.classes = Classes.of(
            main.event_axes, choices, self.analysis.get("event_axes", {}), self.monitors
        )
        self.pooled = self.classes.pooled(main)
        job_warnings.check_coverage(self.filled, self.pooled)

    def results(self) -> Results:
        histograms: dict[str, hist.Hist[Any]] = {}
        for result in (*self._all_flow(), *self._monitors()):
            if histograms.setdefault(str(result.name), result) is not result:
                raise InputError(
                    f"Two results would be named {result.name!r}. Rename an axis or a method."
                )
        return Results(histograms, self._about())

    def _projected(self, sums: Accumulator) -> Iterator[tuple[tuple[str, ...], Accumulator]]:
        for kept in projections(sums, self.choices) if sums._differential else ():
            yield kept, summed_over(sums, {axis.name for axis in sums.track_axes} - set(kept))

    def _all_flow(self) -> Iterator[hist.Hist[Any]]:
        for label, fine in self.accumulators.items():
            sums = self.classes.before_estimating(fine)
            yield from self._flow(label, sums, None)
            for kept, projected in self._projected(sums):
                yield from self._flow(label, projected, kept)
                if label == MAIN and "pt" in kept:
                    mean_pt = self.classes.pooled(projected).mean_pt()
                    yield self.classes.histogram(mean_pt, "mean_pt" + _suffix(kept))
            if sums._differential and not (sums.track_axes or self.pooled.track_axes):
                # The particles of interest all together. The suffix tells them from the reference.
                yield from self._flow(label, sums, ("poi",))

    def _flow(
        self, label: str, sums: Accumulator, kept: tuple[str, ...] | None
    ) -> Iterator[hist.Hist[Any]]:
        found = _estimates(sums, label, kept is not None, self.keywords)
        estimates = {name: self.classes.after_estimating(found[name]) for name in found}
        prefix, suffix = "" if label == MAIN else f"{label}_", _suffix(kept or ())
        flow_weights = self.analysis.get("weights", {}).get("flow", {})
        # What is drawn as a curve also gets its asymmetric interval, and its ratio to order 2.
        is_curve = kept is None or sum(axis.traits.ordered for axis in sums.track_axes) < 2
        for name, estimate in estimates.items():
            metadata: dict[str, Any] = {"method": label, "integrated": kept is None}
            if kept is None and re.match(r"[vc]\d+", name):
                metadata["weighted"] = "v" + re.split(r"\D", name)[1] in flow_weights
            if _FLOW.fullmatch(name) and is_curve:
                metadata["low"], metadata["high"] = map(np.asarray, estimate.interval())
            if _FLOW.fullmatch(name) and kept is None:
                low, high = estimate.interval(LIMIT_SIGMAS)
                metadata["upper_limit"] = np.where(np.equal(low, 0), high, np.nan)
            yield self.classes.histogram(estimate, prefix + name + suffix, **metadata)
        for name, estimate in estimates.items() if is_curve else ():
            if (match := _HIGHER_ORDER.fullmatch(name)) and (
                second := f"{match[1]}_2"
            ) in estimates:
                ratio = estimate / estimates[second]
                yield self.classes.histogram(ratio, f"{prefix}{name}_over_{second}{suffix}")

    def _monitors(self) -> Iterator[hist.Hist[Any]]:
        for name, monitor in self.monitors.items():
            if name == "monitor_multiplicity" and not monitor[hist.overflow]:
                monitor = monitor[: int(np.flatnonzero(monitor.values())[-1]) + 1]  # type: ignore[assignment]
            counts = monitor.values(flow=True)
            result = hist.Hist(*monitor.axes, storage=hist.storage.Weight(), name=name)
            result.view(flow=True)[...] = np.stack([counts, np.abs(counts)], axis=-1)
            result.label = (
                "events" if re.search("multiplicity|estimator|events", name) else "tracks"
            )
            yield result

    def _about(self) -> dict[str, Any]:
        acceptance = self.keywords["acceptance"]
        choices = {"errors": self.choices.errors, "average": self.choices.average}
        return {
            "version": __version__,
            "events": self.filled.events,
            "tracks": self.filled.tracks,
            "events_in_results": job_warnings.events_within_axes(self.pooled),
            "acceptance": acceptance if isinstance(acceptance, str) else "described",
            "settings": self.job.settings,
            "choices": {"acceptance": acceptance, **choices, **self.choices.given},
            "classes": {name: list(edges) for name, edges in self.classes.edges.items()},
            "percentiles": {name: asdict(p) for name, p in self.classes.percentiles.items()},
            "advice": list(self._advice()),
            "inputs": [span._asdict() for span in self.job.ledger],
        }

    def _advice(self) -> Iterator[dict[str, Any]]:
        if not hasattr(self.pooled, "advice"):
            return
        for harmonic in self.pooled.settings["harmonics"]:
            advice = self.pooled.advice(harmonic, acceptance=self.keywords["acceptance"])
            job_warnings.warn_of_advice(advice)
            yield {key: self._ordered(value) for key, value in vars(advice).items()}

    def _ordered(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {str(key): self._ordered(item) for key, item in value.items()}
        if isinstance(value, np.ndarray):
            return plain(self.classes.ordered(value, self.pooled.event_axes))
        return value


def _suffix(axes: tuple[str, ...]) -> str:
    return "".join(f"_{name}" for name in axes)
