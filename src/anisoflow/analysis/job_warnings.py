"""What the user must be told about a job before trusting its results."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import hist

from anisoflow.analysis import cutflow
from anisoflow.analysis.shapes import shape_warnings
from anisoflow.errors import DataWarning, FlowWarning, InputError, StatisticsWarning, warn
from anisoflow.labels import PLANE_MONITOR
from anisoflow.loading import accumulator_of
from anisoflow.planes.sums import gaps
from anisoflow.store import Job
from anisoflow.store.coverage import what_is_missing
from anisoflow.weights.table import weight_warnings

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator
    from anisoflow.estimate.advice import Advice

Monitors = Mapping[str, hist.Hist[Any]]


@contextmanager
def collected() -> Iterator[dict[str, type[FlowWarning]]]:
    """Hold back this package's warnings. When the block has ended, each is in the dict once."""
    held: dict[str, type[FlowWarning]] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FlowWarning)
        yield held
    for warning in caught:
        if issubclass(warning.category, FlowWarning):
            held.setdefault(str(warning.message), warning.category)
        else:
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )


def give(held: Mapping[str, type[FlowWarning]]) -> None:
    for message, category in held.items():
        warn(message, category)


def why_no_tracks(sums: Accumulator, monitors: Monitors) -> str | None:
    """Why there is no reference track, or None if there is one."""
    if sums.tracks:
        return None
    reason = None
    if cutflow.EVENTS in monitors:
        reason = cutflow.why_nothing_is_left(monitors[cutflow.EVENTS], monitors[cutflow.TRACKS])
    if reason is None and (fixed := sums.settings.get("fixed_multiplicity")):
        reason = f"no event has the {fixed} reference tracks of fixed_multiplicity. Lower it"
    return reason or f"the sums hold {sums.events} events, none with a reference track"


def require_tracks(sums: Accumulator, monitors: Monitors, notes: Sequence[str]) -> None:
    if reason := why_no_tracks(sums, monitors):
        raise InputError(" ".join([f"There are no tracks to measure flow from: {reason}.", *notes]))


def warn_of_job(job: Job, sums: Accumulator) -> None:
    """Warn of what was left out or counted twice while filling and merging."""
    for note in job.notes:
        warn(note, DataWarning)
    for label in job.settings["accumulators"]:
        for message in accumulator_of(job, label)._uncalibrated():
            warn(message, DataWarning)
    for name in (job.settings["analysis"] or {}).get("planes", ()):
        monitor = job.sums.get(f"monitor/{PLANE_MONITOR}{name}")
        for message in () if monitor is None else gaps(name, monitor):
            warn(message, DataWarning)
    if sums.skipped:
        warn(
            f"{sums.skipped} tracks were skipped because they have no azimuth (pT = 0, or an "
            "angle that is not finite).",
            DataWarning,
        )


def warn_of_input(job: Job, sums: Accumulator, monitors: Monitors, acceptance: object) -> None:
    """The same, and what shows only once all the jobs have been added."""
    warn_of_job(job, sums)
    for label, own in (job.settings["analysis"] or {}).get("of_methods", {}).items():
        if "reference" in own["cuts"] and not accumulator_of(job, label).tracks:
            warn(
                f"[methods.{label}] has no reference tracks, so its results are undefined. Its own "
                "reference applies on top of [cuts]: check that the two have tracks in common.",
                DataWarning,
            )
    for message in what_is_missing(job):
        warn(message, DataWarning)
    if "monitor_pt" in monitors and (negative := monitors["monitor_pt"].values(flow=True)[0]):
        warn(
            f"{negative:.0f} reference tracks have a negative pT. If its sign is the charge, set "
            'pt = "abs(BRANCH)" under [input]; if it marks a missing value, cut on "pt > 0".',
            DataWarning,
        )
    for message, category in (
        *weight_warnings(monitors, acceptance),
        *shape_warnings(job.settings["analysis"] or {}, monitors, acceptance),
    ):
        warn(message, category)


def events_within_axes(sums: Accumulator) -> int:
    return round(_within_axes(sums, "events", "events"))


def check_coverage(filled: Accumulator, sums: Accumulator) -> None:
    """Say so if the axes, as the results will have them, miss all the data."""
    if not _within_axes(sums, "events", "tracks"):
        raise InputError(
            f"There are no tracks to measure flow from: all {filled.events} selected events are "
            f"empty or lie outside {_ranges(sums.event_axes or filled.event_axes)}. Check that "
            "range, and the units of the values."
        )
    if sums._differential and not _within_axes(sums, "tracks", "particles"):
        where = f" within {_ranges(sums.track_axes)}" if sums.track_axes else ""
        gap = "" if sums.settings.get("eta_gap") is None else "the sub-events, "
        warn(
            f"There are no tracks of interest{where}, so all differential flow is undefined. "
            f"Check the cuts of poi or candidates, {gap}the axes and their units.",
            DataWarning,
        )


def warn_of_advice(advice: Advice) -> None:
    if advice.warning:
        warn(advice.warning, StatisticsWarning)


def _within_axes(sums: Accumulator, part: str, field: str) -> float:
    cell = sums._event_cell if part == "events" else sums._track_cell
    return float(sums._sums[part].view()[cell.starts[field]].sum())


def _ranges(axes: Sequence[Any]) -> str:
    return " and ".join(
        f"{axis.name} from {axis.edges[0]:g} to {axis.edges[-1]:g}"
        if axis.traits.ordered
        else f"{axis.name} in {list(axis)}"
        for axis in axes
    )
