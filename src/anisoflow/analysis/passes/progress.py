"""An analysis on its way through its passes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from anisoflow import store
from anisoflow.analysis.choices import Choices
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.passes import stored
from anisoflow.analysis.passes.needs import Need, needs_of, smallest_main
from anisoflow.analysis.passes.stored import Calibration
from anisoflow.analysis.varied_results import one_variation
from anisoflow.errors import DataWarning, InputError, collecting, warn
from anisoflow.outputs import PathLike
from anisoflow.read.standard import MOMENTA, STANDARD
from anisoflow.store.coverage import what_is_missing
from anisoflow.store.passes import PASS
from anisoflow.store.settings import VARIATIONS, fingerprint, settings_difference
from anisoflow.store.variations import nominal_job

# The settings in which a job must be the pass that it is taken for.
_DECISIVE = ("cuts", "event_axes", "weights", "planes")


@dataclass(frozen=True)
class Passes:
    """``analysis`` has had ``calibration`` applied."""

    analysis: Analysis
    choices: Choices
    calibration: Calibration = field(default_factory=dict)

    def _parts(self) -> dict[str | None, Analysis]:
        return {None: self.analysis} | {v.name: v.analysis for v in self.analysis.variations}

    def _ready(self) -> Iterator[tuple[str | None, str, Need]]:
        """Give each need that waits for no other, with its variation and its name.

        Variations that need the same thing of the same events share it, under the first's name.
        """
        names: dict[str, str] = {}
        for variation, analysis in self._parts().items():
            needs = needs_of(analysis)
            for need in needs:
                if not any(other.key.startswith(need.after) for other in needs):
                    own = need.key if variation is None else f"{need.key} of {variation}"
                    same = fingerprint([need.key, need.definition, need.context])
                    yield variation, names.setdefault(same, own), need

    @property
    def pending(self) -> list[str]:
        """What the next pass calibrates; nothing if it is the last."""
        return list(dict.fromkeys(name for _, name, _ in self._ready()))

    def to_fill(self, *, whole: bool = False) -> Analysis:
        """Return what the next pass fills. That is the ``whole`` analysis, if that has results."""
        needs = [need for analysis in self._parts().values() for need in needs_of(analysis)]
        if not needs or (whole and not self.calibration and all(n.optional for n in needs)):
            return self.analysis
        wanted: dict[str | None, dict[str, Any]] = {None: {}}
        for variation, name, need in self._ready():
            if variation is None or name != need.key:
                wanted.setdefault(variation, {}).update((m.label, m) for m in need.methods)

        def reduced(variation: str | None, analysis: Analysis) -> Analysis:
            main = smallest_main()
            return replace(analysis, methods=(*({main.label: main} | wanted[variation]).values(),))

        return replace(
            reduced(None, self.analysis),
            variations=tuple(
                replace(v, analysis=reduced(v.name, v.analysis))
                for v in self.analysis.variations
                if v.name in wanted
            ),
            calibrating={"makes": self.pending, "calibration": self.calibration},
        )

    def after(self, job: store.Job, place: object = "The job") -> Passes:
        """Take the outcomes of the next pass from its sums."""
        found: Calibration = {}
        for variation, name, need in self._ready():
            if name in found:
                continue
            if variation is not None and variation not in job.settings.get(VARIATIONS, {}):
                raise _other_pass(place, f"it lacks the variation {variation!r}")
            own, choices = nominal_job(job), self.choices
            if variation is not None:
                own, choices = one_variation(job, choices, variation)
            if difference := _difference(self._parts()[variation], need, own):
                raise _other_pass(place, difference)
            with collecting([]):  # Its warnings are about results that are not the final ones.
                found[name] = stored.entry(
                    need, need.outcome(own, choices), _columns(own.settings, need)
                )
        if not found:
            raise _other_pass(place, "this configuration needs no further pass")
        return self.applying(found, place)

    def applying(self, calibration: Calibration, place: object) -> Passes:
        """Meet every need that a calibration can. The rest of it is not used."""
        usable = [item for item in self._ready() if item[1] in calibration]
        if not usable:
            return self
        parts = self._parts()
        for variation, name, need in usable:
            entry = calibration[name]
            if difference := settings_difference(entry["definition"], need.definition):
                raise InputError(
                    f"{place} has a calibration of {name} (one) for other settings than these (the "
                    f"other): {difference}. Make the calibration again."
                )
            # A layout adds columns once a file is known, so only those that both have can differ.
            then, now = entry["columns"], _columns(_without_methods(parts[variation]), need)
            shared = ({key: own[key] for key in then.keys() & now.keys()} for own in (then, now))
            difference = settings_difference(entry["context"], need.context)
            if difference := difference or settings_difference(*shared):
                warn(
                    f"{place} has a calibration of {name} (one) that was made of other events or "
                    f"tracks than these (the other): {difference}.",
                    DataWarning,
                )
            parts[variation] = need.applied(parts[variation], entry["outcome"])
        variations = (replace(v, analysis=parts[v.name]) for v in self.analysis.variations)
        analysis = replace(parts[None], variations=tuple(variations))
        used = self.calibration | {name: calibration[name] for _, name, _ in usable}
        return Passes(analysis, self.choices, used).applying(calibration, place)

    def taking(self, source: PathLike | store.Job | None) -> Passes:
        """Go on from a calibration file, or from the merged jobs of a pass."""
        if source is None:
            return self
        if not isinstance(source, store.Job):
            place: object = stored.require_file(source)
            if store.stored_kind(source) != "job":
                taken = self.applying(stored.read_calibration(Path(source)), place)
                if not taken.calibration:
                    warn(f"{place} has nothing that this configuration needs.", DataWarning)
                return taken
            job = store.read_job(source)
        else:
            job, place = source, "The calibration's job"
        for message in what_is_missing(job):
            warn(f"{place}, from which the calibration is made: {message}", DataWarning)
        earlier = job.settings.get(PASS, {}).get("calibration", {})
        return self.applying(earlier, place).after(job, place)


def _without_methods(analysis: Analysis) -> dict[str, Any]:
    return replace(analysis, methods=(smallest_main(),), variations=()).settings()


def _columns(settings: dict[str, Any], need: Need) -> dict[str, str]:
    """Return the formulas of the columns that ``[input]`` names and the analysis uses."""
    source = settings["analysis"]["input"]
    columns = {**source.get("track_columns", {}), **source.get("event_columns", {})}
    if need.key.startswith("planes."):  # Another detector does not see the tracks.
        return columns
    if "px" in source and "py" in source:
        columns["phi"] = f"atan2({source['py']}, {source['px']})"
    for name in source.keys() & STANDARD:
        unit = source.get("angle_unit" if name == "phi" else "momentum_unit" * (name in MOMENTA))
        columns[name] = f"{source[name]} in {unit}" if unit else source[name]
    return columns


def _difference(analysis: Analysis, need: Need, job: store.Job) -> str | None:
    if (theirs := job.settings["analysis"]) is None:
        return "it was filled in Python"
    if lacking := [m.section for m in need.methods if m.label not in job.settings["accumulators"]]:
        return f"it has no sums of [{lacking[0]}]"
    mine = _without_methods(analysis)["analysis"]
    return settings_difference(
        *({key: own.get(key) for key in _DECISIVE} for own in (theirs, mine))
    )


def _other_pass(place: object, reason: str) -> InputError:
    return InputError(
        f"{place} is not a pass of this configuration, and gives no calibration: {reason}. Give "
        "the merged job of the last round, which was filled with the same configuration."
    )
