"""An analysis: everything that decides what goes into the sums, and nothing else."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anisoflow import read, store
from anisoflow.analysis import binning
from anisoflow.analysis.binning import MULTIPLICITY, Binning
from anisoflow.analysis.cuts import Cuts
from anisoflow.analysis.methods import MAIN, Method
from anisoflow.errors import DataWarning, InputError, suggestion, warn
from anisoflow.read.standard import STANDARD
from anisoflow.store.passes import PASS
from anisoflow.store.settings import VARIATIONS, to_json
from anisoflow.weights.table import Weights

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator
    from anisoflow.analysis.candidates import Candidates
    from anisoflow.analysis.variations import Variation
    from anisoflow.planes.plane import Plane

_INPUT_EXPRESSIONS = (*STANDARD, "event_index", "counts", "step", "ensemble", "keep")
_NAMED_COLUMNS = ("track_columns", "event_columns")


@dataclass(frozen=True)
class Analysis:
    """What to read, select, weigh and fill. It pickles, so workers can be sent one."""

    source: read.Source = field(default_factory=read.Source)
    cuts: Cuts = field(default_factory=Cuts)
    #: None stands for the default axes, which depend on the columns that the source has.
    track_axes: tuple[Binning, ...] | None = None
    event_axes: tuple[Binning, ...] = ()
    methods: tuple[Method, ...] = (Method(MAIN, MAIN),)
    weights: Weights = field(default_factory=Weights)
    event_weight: str | None = None
    subsample_key: str | None = None
    #: What the layout advises, for results that choose no acceptance themselves.
    default_acceptance: str | None = None
    #: What was found from the file, in sentences for the user. None until it has been resolved.
    chosen: tuple[str, ...] | None = None
    #: Other analyses, which the same reading fills. They have this one's source.
    variations: tuple[Variation, ...] = ()
    #: Each is calibrated and monitored. The methods that use one hold its settings too.
    planes: tuple[Plane, ...] = ()
    #: The particles of interest, if they are not tracks. The track axes are then theirs.
    candidates: Candidates | None = None
    #: Set if this is only a pass that calibrates: what it makes, and the calibration so far.
    calibrating: dict[str, Any] | None = None

    def resolved(self, inputs: Sequence[read.Input], *, skip_bad: bool = False) -> Analysis:
        """Complete the source from the first input. The rest must then be read in the same way."""
        first_error = None
        for item in inputs:
            try:
                analysis = self.with_resolution(read.resolve(item, self.source))
            except InputError as error:
                first_error = first_error or _mistaken_output(item) or error
                if not skip_bad:
                    break
            else:
                analysis._warn_of_two_multiplicities(item)
                others = read.choices_of_other_kinds(inputs, item, self.source)
                return replace(analysis, chosen=(*(analysis.chosen or ()), *others))
        raise first_error or InputError("No input was given. Name at least one file.")

    def _warn_of_two_multiplicities(self, item: read.Input) -> None:
        if not any(map(self.is_counted, self._values)):
            return
        try:
            read.survey(item, self.source, [MULTIPLICITY])
        except InputError:
            return
        warn(
            f"An axis or a weight takes {MULTIPLICITY!r} to be the number of reference tracks, and "
            "not the input's branch of that name, as a cut does. For the branch, set "
            f'event_columns = ["{MULTIPLICITY}"] under [input].',
            DataWarning,
        )

    def warn_of_unused_weights(self, chunk: read.Chunk) -> None:
        """A generator that weighs its events needs the weights, but only the user applies them."""
        is_unused = not self.event_weight and "event_weight" in chunk.source.event_columns
        if (
            is_unused
            and chunk.source.layout == "model"
            and any(chunk.per_event("event_weight") != 1)
        ):
            warn(
                'The events have weights, which are not applied. Set event = "event_weight" under '
                '[weights] to apply them, or event = "1" to do without.',
                DataWarning,
            )

    def with_resolution(self, resolution: read.Resolution) -> Analysis:
        """Take the complete source and its layout's advice, and settle the default axes."""
        axes, methods, chosen = self.track_axes, self.methods, list(resolution.choices)
        if axes is None:
            wanted = any(method.fills_track_axes for method in self.methods)
            source = self.candidates.source if self.candidates else resolution.source
            axes = binning.default_axes(source.available) if wanted else ()
            chosen += [binning.default_axes_in_words(axes)] if axes else []
            # Summing over the other would not give its result against the first, or for the ridge
            # would take gigabytes.
            if len(axes) > 1:
                methods = tuple(
                    m
                    if m.axes or (m.method != "ridge" and m.build((), ())._rebins_exactly)
                    else replace(m, axes=(axes[0].name,))
                    for m in methods
                )
        for method in methods:
            for name in {*(method.axes or ())} - (known := {axis.name for axis in axes}):
                raise InputError(
                    f"[{method.section}] axes: there is no track axis {name!r}."
                    + (suggestion(name, known) or f" Define it as [axes.{name}].")
                )
        return replace(
            self,
            methods=methods,
            source=resolution.source,
            subsample_key=read.oversampling.subsample_key(resolution.source, self.subsample_key),
            track_axes=axes,
            default_acceptance=resolution.acceptance,
            chosen=tuple(chosen),
        ).varying(lambda varied: varied.with_resolution(resolution))

    def varying(self, change: Callable[[Analysis], Analysis]) -> Analysis:
        """Make a change to the analysis of each variation."""
        changed = (replace(v, analysis=change(v.analysis)) for v in self.variations)
        return replace(self, variations=tuple(changed))

    @property
    def with_variations(self) -> tuple[Analysis, ...]:
        return (self, *(variation.analysis for variation in self.variations))

    @property
    def axes(self) -> tuple[Binning, ...]:
        return (*self.event_axes, *(self.track_axes or ()))

    @property
    def axes_of_tracks(self) -> tuple[Binning, ...]:
        """Those that are filled from the events and their tracks, and not from candidates."""
        return self.event_axes if self.candidates else self.axes

    @property
    def shape_axes(self) -> tuple[Binning, ...]:
        return tuple(axis for axis in self.event_axes if axis.shape)

    @property
    def shape_regions(self) -> list[str]:
        """The cuts on the tracks that make the shapes of events."""
        return [a.shape.region for a in self.event_axes if a.shape and a.shape.region]

    @property
    def _binnings(self) -> tuple[Binning, ...]:
        within = (each for axis in self.event_axes if axis.shape for each in axis.shape.within)
        return (*self.axes_of_tracks, *within)

    @property
    def files(self) -> tuple[Path, ...]:
        """The maps and first passes that were read."""
        first_passes = (method.first_pass for method in self.methods if method.first_pass)
        return (*self.weights.files, *first_passes)

    @property
    def expressions(self) -> tuple[str, ...]:
        """What the configuration asks to have evaluated on the events and their tracks."""
        expressions = [
            *self.cuts.expressions,
            *(text for text in self._values if not self.is_counted(text)),
            *(cut for axis in self._binnings for _, cut in axis.select),
            *self.shape_regions,
            # A region may be for candidates alone, so its branches are read when it is used.
            *(cut for method in self.methods if not self.candidates for cut in method.expressions),
        ]
        return tuple(dict.fromkeys(expressions))

    @property
    def all_expressions(self) -> tuple[str, ...]:
        """The same, with those for the candidates."""
        if self.candidates is None:
            return self.expressions
        return (*replace(self, candidates=None).expressions, *self.candidates.expressions)

    @property
    def _values(self) -> list[str]:
        """The expressions that are binned or that weigh, as opposed to cuts."""
        names = {axis.name for axis in self.axes_of_tracks}
        weights = (text for text in self.weights.expressions if text not in names)
        values = (*(a.value for a in self._binnings), self.event_weight, self.subsample_key)
        of_events = {axis.name for axis in self.event_axes}
        planes = (text for plane in self.planes for text in plane.columns if text not in of_events)
        return [*filter(None, values), *weights, *planes]

    def is_counted(self, value: str) -> bool:
        """Whether a value is the number of reference tracks, and not a column of the user's."""
        return value == MULTIPLICITY and value not in self.source.event_columns

    def accumulators(self) -> dict[str, Accumulator]:
        """Book an empty accumulator for each method, by its label."""
        track_axes = [axis.axis() for axis in self.track_axes or ()]
        event_axes = [axis.axis() for axis in self.event_axes]
        return {method.label: method.build(track_axes, event_axes) for method in self.methods}

    def settings(self) -> dict[str, Any]:
        """The settings of a job: equal exactly when two jobs may be added."""
        weights = self.weights.settings | {"event": self.event_weight}
        analysis: dict[str, Any] = {
            "input": _input_settings(self.source, self.all_expressions),
            "cuts": self.cuts.settings,
            "axes": {axis.name: axis.settings for axis in self.track_axes or ()},
            "event_axes": {axis.name: axis.settings for axis in self.event_axes},
            "weights": {key: value for key, value in weights.items() if value},
            "subevents": {m.label: list(m.subevents) for m in self.methods if m.subevents},
            "subsample_key": self.subsample_key,
            "default_acceptance": self.default_acceptance,
            **(
                {"planes": {plane.name: plane.summary for plane in self.planes}}
                if self.planes
                else {}
            ),
        }
        if own := {m.label: {"cuts": m.cuts.settings} for m in self.methods if m.cuts.expressions}:
            analysis["of_methods"] = own
        if declined := [m.label for m in self.methods if m.declines_zeros]:
            analysis["without_first_pass"] = declined
        if self.candidates:
            analysis["candidates"] = self.candidates.settings
            analysis["cuts"] = self.cuts.settings | {"candidates": list(self.candidates.cuts)}
        accumulators = {label: booked.settings for label, booked in self.accumulators().items()}
        nominal = {"analysis": json.loads(to_json(analysis)), "accumulators": accumulators}
        varied = {variation.name: variation.settings(nominal) for variation in self.variations}
        more = {VARIATIONS: varied, PASS: self.calibrating}
        return nominal | {key: value for key, value in more.items() if value}


def _mistaken_output(item: read.Input) -> InputError | None:
    """The error for one of this package's own files, given in place of tracks."""
    try:
        kind = store.stored_kind(item.path)
    except InputError:
        return None
    if kind == "job":
        return InputError(f"{item} is a job file, with no tracks. Give it to 'anisoflow results'.")
    if kind == "results":
        return InputError(f"{item} is a result file, with no tracks. Give it to 'anisoflow plot'.")
    return None


def _input_settings(source: read.Source, expressions: Iterable[str]) -> dict[str, Any]:
    """The source in one spelling, without the columns that nothing uses."""
    table = source.to_dict()
    named = {name: text for key in _NAMED_COLUMNS for name, text in table.pop(key, {}).items()}
    if "charge" in table:
        named["charge"] = table.pop("charge")
    for key, default in (("momentum_unit", "GeV"), ("angle_unit", "rad"), ("gather", False)):
        if table.get(key) == default:
            del table[key]
    formulas = {key: read.Expression(table[key]) for key in _INPUT_EXPRESSIONS if key in table}
    numbering = [read.Expression(text) for text in source.event_number]
    if numbering:
        table["event_number"] = [expression.canonical for expression in numbering]

    pending = [*map(read.Expression, expressions), *formulas.values(), *numbering]
    used: dict[str, read.Expression] = {}
    while pending:
        for name in pending.pop().names & named.keys() - used.keys():
            used[name] = read.Expression(named[name])
            pending.append(used[name])
    if "charge" in used:
        formulas["charge"] = used.pop("charge")
    table |= {key: expression.canonical for key, expression in formulas.items()}
    for key in _NAMED_COLUMNS:
        names = sorted(used.keys() & getattr(source, key).keys())
        table |= {key: {name: used[name].canonical for name in names}} if names else {}
    return table
