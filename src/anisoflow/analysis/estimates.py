"""Every estimate of a job's accumulators, in its classes, under its name in a result file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from anisoflow.analysis.choices import Choices
from anisoflow.analysis.derived import derive, names_used
from anisoflow.analysis.event_classes import Classes
from anisoflow.analysis.methods import MAIN, table_of
from anisoflow.analysis.reshaping import projections, summed_over
from anisoflow.analysis.signals import check_mass_fit, with_signals
from anisoflow.errors import AcceptanceWarning, InputError, warn
from anisoflow.estimate.acceptance import UncorrectableError
from anisoflow.methods.correlators import Correlators
from anisoflow.methods.observables.accumulator import Observables
from anisoflow.methods.pairs import PairCorrelations
from anisoflow.methods.ridge import Ridge

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator
    from anisoflow.estimate.estimate import Estimate

#: What stands for the method of a result of ``[results.derived]``. No label can be this.
DERIVED = "results.derived"
_HIGHER_ORDER = re.compile(r"(v\d+)_(?!2$)\d+")


class Named(NamedTuple):
    """One result. Those of one job may be mixed, since an event is in one subsample in all."""

    name: str
    estimate: Estimate
    #: The same in the fine bins, before they were averaged into classes; None if it is no average.
    fine: Estimate | None
    #: The label of the method; None for a ratio of orders, and for the mean pT.
    method: str | None = None
    integrated: bool = False
    #: Any more that a result file is to keep of it.
    details: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Estimates:
    """The estimates of accumulators by label, which ``reshaped`` has been applied to."""

    accumulators: Mapping[str, Accumulator]
    choices: Choices
    classes: Classes
    acceptance: Any

    def __iter__(self) -> Iterator[Named]:
        # A job's estimates may not fit in memory together, so only those still needed are kept.
        needed = names_used(self.choices.derived)
        results: dict[str, Named | None] = {}

        def entered(result: Named) -> Named:
            if result.name in results:
                remedy = "the derived one" if result.method == DERIVED else "an axis or a method"
                raise InputError(f"Two results would be named {result.name!r}. Rename {remedy}.")
            results[result.name] = result if result.name in needed else None
            return result._replace(estimate=result.estimate._of_any_events())

        yield from map(entered, self._measured())
        event_axes = {axis.name for sums in self.accumulators.values() for axis in sums.event_axes}
        for name, text in self.choices.derived:
            used = {k: found for k in names_used(((name, text),)) if (found := results.get(k))}
            wide = any(found.fine is None for found in used.values())
            operands = {k: (r.estimate if wide else r.fine or r.estimate) for k, r in used.items()}
            mixable = {key: operand._of_any_events() for key, operand in operands.items()}
            made = derive(name, text, dict.fromkeys(results) | mixable)
            integrated = all(axis.name in event_axes for axis in made.axes)
            estimate = made if wide else self.classes.after_estimating(made)
            fine, details = None if wide else made, {"definition": text}
            yield entered(Named(name, estimate, fine, DERIVED, integrated, details))

    def integrated(self) -> Iterator[Named]:
        """Give only the methods' results that have no track axis."""
        for label, fine in self.accumulators.items():
            yield from self._of_method(label, self.classes.before_estimating(fine), None)

    def if_possible_corrected(self, label: str, make: Callable[..., Any]) -> tuple[Any, list[str]]:
        """Call ``make(acceptance=...)``, with "subtract" if need be. Return any note on that."""
        try:
            return make(acceptance=self.acceptance), []
        except UncorrectableError as error:
            if isinstance(self.accumulators[label], PairCorrelations | Ridge):
                return make(acceptance="subtract"), []  # Dividing by mixed events corrects them.
            section = "flow" if label == MAIN else f"methods.{table_of(label)}"
            note = f"[{section}] is NOT corrected for the acceptance, and has 'subtract'. {error}"
            warn(note, AcceptanceWarning)
            return make(acceptance="subtract"), [note]

    def _measured(self) -> Iterator[Named]:
        check_mass_fit(self.accumulators, self.choices)
        has_track_axes = bool(next(iter(self.accumulators.values())).track_axes)
        signals = partial(with_signals, choices=self.choices, unlike=set())
        for label, fine in self.accumulators.items():
            sums = self.classes.before_estimating(fine)
            yield from self._of_method(label, sums, None)
            for kept in projections(sums, self.choices) if sums._differential else ():
                projected = summed_over(sums, {axis.name for axis in sums.track_axes} - set(kept))
                yield from signals(self._of_method(label, projected, kept), kept)
                if "rapidity" in kept and 1 in sums._harmonics and hasattr(sums, "dv1dy"):
                    rest = tuple(name for name in kept if name != "rapidity")
                    yield from signals(self._slopes(label, projected, kept), rest)
                if label == MAIN and "pt" in kept:
                    mean_pt = self.classes.pooled(projected).mean_pt()
                    named = Named("mean_pt" + _suffix(kept), mean_pt, projected.mean_pt())
                    yield from signals([named], kept)
            if sums._differential and not (sums.track_axes or has_track_axes):
                # The particles of interest all together. The suffix tells them from the reference.
                yield from self._of_method(label, sums, ("poi",))

    def _slopes(self, label: str, sums: Any, kept: tuple[str, ...]) -> Iterator[Named]:
        others = tuple(name for name in kept if name != "rapidity")
        for scalar_product in (False, True):
            make = partial(sums.dv1dy, scalar_product=scalar_product, **dict(self.choices.dv1dy))
            fine, _ = self.if_possible_corrected(label, make)
            name = f"{label}_{fine.name}{_suffix(others)}"
            yield Named(name, self.classes.after_estimating(fine), fine, label, not others)

    def _of_method(
        self, label: str, sums: Accumulator, kept: tuple[str, ...] | None
    ) -> Iterator[Named]:
        try:
            make = partial(sums._results, kept is not None, errors=self.choices.errors)
            fine, notes = self.if_possible_corrected(label, make)
        except InputError as error:
            if label == MAIN:
                raise
            raise InputError(f"[methods.{table_of(label)}]: {error}") from None
        fine = {name: x.named(x.name, x.title, x.label, notes) for name, x in fine.items()}
        # The ridge is fitted in its classes already.
        average = (lambda same: same) if isinstance(sums, Ridge) else self.classes.after_estimating
        wide = {name: average(fine[name]) for name in fine}
        if isinstance(sums, Observables):
            yield from _observables(table_of(label), sums, wide, fine, kept)
            return
        prefix, suffix = "" if label == MAIN else f"{label}_", _suffix(kept or ())
        if isinstance(sums, Correlators):  # Their names are the user's, and say nothing of them.
            for name, x in fine.items():
                details = {"definition": x.title}
                yield Named(prefix + name + suffix, wide[name], x, label, kept is None, details)
            return
        for name in fine:
            yield Named(prefix + name + suffix, wide[name], fine[name], label, kept is None)
        # What is drawn as a curve also gets its ratio to order 2.
        is_curve = kept is None or sum(axis.traits.ordered for axis in sums.track_axes) < 2
        for name in fine if is_curve else ():
            if (match := _HIGHER_ORDER.fullmatch(name)) and (second := f"{match[1]}_2") in fine:
                ratios = (found[name] / found[second] for found in (wide, fine))
                yield Named(f"{prefix}{name}_over_{second}{suffix}", next(ratios), next(ratios))


def _observables(
    label: str,
    sums: Observables,
    wide: Mapping[str, Estimate],
    fine: Mapping[str, Estimate],
    kept: tuple[str, ...] | None,
) -> Iterator[Named]:
    """An observable's name leaves out the axis that it is always measured against."""
    for observable in (x for x in sums._definitions if x.name in fine):
        name, row = observable.name, observable.row
        suffix = _suffix(tuple(axis for axis in kept or () if axis != row.axis))
        details = {"definition": f"{row.called()} = {row.definition}"}
        averaged = None if row.component else fine[name]  # A class has modes of its own.
        yield Named(f"{label}_{name}{suffix}", wide[name], averaged, label, kept is None, details)


def _suffix(axes: tuple[str, ...]) -> str:
    return "".join(f"_{name}" for name in axes)
