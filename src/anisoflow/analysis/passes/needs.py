"""What needs a pass says so here: what to fill, what to take from the sums, and what to do then.

To add a kind of calibration, write a function that yields its `Need`, and list it in `needs_of`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import hist

from anisoflow.analysis import shapes
from anisoflow.analysis.binning import Binning
from anisoflow.analysis.choices import Choices
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.event_classes import Classes
from anisoflow.analysis.methods import MAIN, Method
from anisoflow.analysis.reshaping import rebinned, reshaped
from anisoflow.analysis.results import sums_under
from anisoflow.errors import AcceptanceWarning, InputError, warn
from anisoflow.loading import accumulator_of
from anisoflow.methods import method_class
from anisoflow.planes import sums as plane_sums
from anisoflow.planes.plane import Plane
from anisoflow.planes.stages import STAGES
from anisoflow.store import Job
from anisoflow.store.results import histogram_from_json, histogram_to_json
from anisoflow.weights.optimal import OptimalWeight
from anisoflow.weights.phi import PhiWeights

_BEYOND_ANY_EVENT = 1e30


class Need(NamedTuple):
    """Something that an analysis lacks until a pass has been made."""

    #: Its name in messages and in a calibration.
    key: str
    #: The key of a job's settings that shows the outcome.
    setting: str
    #: The settings without which an outcome means nothing. It is refused if they have changed.
    definition: Any
    #: The other settings that the outcome depends on. A change in these is warned of.
    context: Any
    #: Takes the outcome, as JSON, from the sums of the whole pass.
    outcome: Callable[[Job, Choices], Any]
    #: Returns the analysis with an outcome in it, and so without this need.
    applied: Callable[[Analysis, Any], Analysis]
    #: What the pass must fill, beside the monitors.
    methods: tuple[Method, ...] = ()
    #: Needs whose keys start with one of these are met first.
    after: tuple[str, ...] = ()
    #: Whether a job that is filled without the outcome still has results.
    optional: bool = False


def needs_of(analysis: Analysis) -> list[Need]:
    """Return what an analysis still lacks, without its variations."""
    finders = (_planes, _phi_weights, _optimal_weights, _shapes, _first_passes)
    return [need for find in finders for need in find(analysis)]


def _selection(analysis: Analysis, *weights: str) -> dict[str, Any]:
    known = analysis.weights.settings | {"event": analysis.event_weight}
    used = {key: known.get(key) for key in weights}
    # A weight may name an axis, and then changes with what that is filled with.
    for axis in (a for a in analysis.axes if a.name in analysis.weights.expressions):
        if (filled := axis.settings.get("select") or axis.value) != axis.name:
            used[f"axis {axis.name}"] = filled
    return {"cuts": analysis.cuts.settings, "weights": used}


def _planes(analysis: Analysis) -> Iterator[Need]:
    for plane in analysis.planes:
        if (stage := plane.next_stage) is None:
            continue
        steps = [*plane.steps_done[1:], *plane.steps_of(stage)]
        counted = any(map(analysis.is_counted, analysis._values))
        cuts = analysis.cuts.settings
        axes = {a.name: a.settings for a in analysis.event_axes if a.name in plane.columns}
        yield Need(
            f"planes.{plane.name} ({', '.join(s for s in steps if s in STAGES[stage])})",
            "calibration",
            plane.summary | {"calibrate": steps},
            {"cuts": cuts if counted else {"events": cuts.get("events")}, "event_axes": axes},
            partial(_plane_outcome, plane),
            partial(_with_plane, plane),
        )


def _plane_outcome(plane: Plane, job: Job, _: Choices) -> Any:
    return plane_sums.outcome(plane, sums_under(job, "monitor"))


def _with_plane(plane: Plane, analysis: Analysis, outcome: Any) -> Analysis:
    done = plane.with_stage(outcome)

    def given_to(method: Method) -> Method:
        if plane.name not in (used := method.keywords.get("planes", {})):
            return method
        planes = {**used, plane.name: done.settings}
        return replace(method, keywords={**method.keywords, "planes": planes})

    planes = tuple(done if other.name == plane.name else other for other in analysis.planes)
    return replace(analysis, planes=planes, methods=tuple(map(given_to, analysis.methods)))


def _phi_weights(analysis: Analysis) -> Iterator[Need]:
    def applied(analysis: Analysis, outcome: Any) -> Analysis:
        if analysis.default_acceptance == "uniform":
            warn(
                "Phi weights were made for a model's output. If its reaction plane is the same in "
                "every event, they flatten the flow itself: remove [weights.phi].",
                AcceptanceWarning,
            )
        made = PhiWeights.from_counts(histogram_from_json(outcome))
        return replace(analysis, weights=replace(analysis.weights, phi=made))

    if (phi := analysis.weights.phi) is not None and phi.weights is None:
        yield Need(
            "weights.phi",
            "map",
            phi.settings,
            # The tracks that make the shapes of events are counted too.
            _selection(analysis, "efficiency") | {"shape_of": analysis.shape_regions or None},
            lambda job, _: histogram_to_json(job.sums["monitor/phi_counts"]),
            applied,
            optional=True,
        )


def _optimal_weights(analysis: Analysis) -> Iterator[Need]:
    main = analysis.methods[0]
    orders = {"max_order": 2, "max_differential_order": 2, "mixed": ()}
    for n in analysis.weights.awaited:
        if analysis.candidates is not None:
            raise InputError(
                f"[weights.flow] v{n}: optimal = true would measure the flow of the candidates, "
                "and not of the tracks. Name the result file of a run without [candidates]."
            )
        yield Need(
            f"weights.flow.v{n}",
            f"v{n}",
            None,
            _selection(analysis, "efficiency", "phi", "event"),
            partial(_optimal_outcome, n),
            partial(_with_optimal_weight, n),
            (replace(main, keywords={**main.keywords, **orders}),),
            after=("weights.phi",),
        )


def _optimal_outcome(n: int, job: Job, choices: Choices) -> Any:
    sums: Any = rebinned(accumulator_of(job), choices.rebin, "rebin")
    names = [axis.name for axis in sums.track_axes]
    kept = [name for name in ("pt", "rapidity" if "rapidity" in names else "eta") if name in names]
    if not kept:
        raise InputError(f"[weights.flow] v{n}: an optimal weight needs an axis of pt or rapidity.")
    acceptance = choices.acceptance_or(job.settings["analysis"]["default_acceptance"])
    return histogram_to_json(
        sums.project(*kept).vn_differential(n, acceptance=acceptance).to_hist()
    )


def _with_optimal_weight(n: int, analysis: Analysis, outcome: Any) -> Analysis:
    made = OptimalWeight.from_histogram(histogram_from_json(outcome), f"The first pass's v{n}")
    weights = analysis.weights
    awaited = tuple(other for other in weights.awaited if other != n)
    return replace(
        analysis, weights=replace(weights, flow=weights.flow | {n: made}, awaited=awaited)
    )


def _shapes(analysis: Analysis) -> Iterator[Need]:
    planes = {plane.name: plane.summary for plane in analysis.planes}
    for axis in analysis.event_axes:
        if axis.shape and not axis.shape.calibration:
            plane = axis.shape.plane
            yield Need(
                f"event_axes.{axis.name}",
                "calibration",
                axis.settings | ({"plane": planes[plane]} if plane else {}),
                _selection(analysis, "efficiency", "phi", "event"),
                partial(_shape_outcome, axis),
                partial(_with_shape, axis.name),
                after=("weights.phi", f"planes.{plane} "),
            )


def _shape_outcome(axis: Binning, job: Job, _: Choices) -> Any:
    return shapes.outcome(axis, sums_under(job, "monitor"))


def _with_shape(name: str, analysis: Analysis, outcome: Any) -> Analysis:
    axes = (
        replace(a, shape=replace(a.shape, calibration=outcome)) if a.shape and a.name == name else a
        for a in analysis.event_axes
    )
    return replace(analysis, event_axes=tuple(axes))


def _first_passes(analysis: Analysis) -> Iterator[Need]:
    for method in analysis.methods:
        poi = analysis.cuts.poi or method.cuts.poi or analysis.candidates
        binned = method.differential and (analysis.track_axes != () or bool(poi))
        implied = method.method == "lee_yang" and binned and method.own_first_pass is None
        if "first_pass" in method.keywords or not (implied or method.own_first_pass):
            continue
        axes = {axis.name: axis.settings for axis in analysis.event_axes}
        yield Need(
            f"{method.section}.first_pass",
            "first_pass",
            method.build((), ()).settings
            | {"subsamples": None, "subevents": method.subevents}
            | ({"cuts": {"reference": method.cuts.reference}} if method.cuts.reference else {}),
            _selection(analysis, "efficiency", "phi", "flow", "event") | {"event_axes": axes},
            partial(_first_pass_outcome, method),
            partial(_with_first_pass, method.label),
            (replace(method, differential=False),),
            after=("weights.", "event_axes."),
            optional=implied,
        )


def _first_pass_outcome(method: Method, job: Job, choices: Choices) -> Any:
    """Recentre in the bins that were filled, and take zeros in those that results are made in."""
    constructor: Any = method_class(method.method)
    sums = first_pass = accumulator_of(job, method.label)
    if method.method == "lee_yang":
        analysis, sums = job.settings["analysis"], reshaped(sums, choices)
        monitors = sums_under(job, "monitor")
        classes = Classes.of(sums.event_axes, choices, analysis["event_axes"], monitors)
        acceptance = choices.acceptance_or(analysis["default_acceptance"])
        acceptance = "uniform" if acceptance == "uniform" else "subtract"
        found = classes.before_estimating(sums)._results(False, acceptance)
        ends = {a.name: a.edges[[0, -1]].tolist() for a in first_pass.event_axes}
        first_pass = {name: _widened(found[name].to_hist(), ends) for name in found}  # type: ignore[assignment]
    return constructor(first_pass=first_pass, **method.keywords).settings["first_pass"]


def _widened(result: hist.Hist[Any], ends: dict[str, Any]) -> hist.Hist[Any]:
    """Where the results cut an axis short, the events beyond take the nearest bin's numbers."""
    axes = [
        hist.axis.Variable([-_BEYOND_ANY_EVENT, *a.edges[1:-1], _BEYOND_ANY_EVENT], name=a.name)
        if a.traits.ordered and ends.get(a.name) not in (None, a.edges[[0, -1]].tolist())
        else a
        for a in result.axes
    ]
    return hist.Hist(*axes, data=result.values())


def _with_first_pass(label: str, analysis: Analysis, outcome: Any) -> Analysis:
    methods = (
        replace(m, keywords={**m.keywords, "first_pass": outcome}) if m.label == label else m
        for m in analysis.methods
    )
    return replace(analysis, methods=tuple(methods))


def smallest_main() -> Method:
    """Every job has main sums, which count its events and tracks."""
    return Method(MAIN, MAIN, {"max_order": 2, "max_differential_order": 0, "subsamples": 2})
