"""``[results.mass_fit]``: the signal's part of each result that has an axis of mass."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING

from anisoflow.analysis.choices import Choices
from anisoflow.analysis.reshaping import projections
from anisoflow.errors import DataWarning, InputError, suggestion, warn

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator
    from anisoflow.analysis.estimates import Named
    from anisoflow.estimate.estimate import Estimate

_RATIO = re.compile(r"(.*?)(v\d+_\d+)_over_(v\d+_2)")


def check_mass_fit(accumulators: Mapping[str, Accumulator], choices: Choices) -> None:
    """Refuse a fit that these sums, which have been reshaped, give nothing to."""
    if (settings := choices.mass_fit) is None:
        return
    axes = {axis.name: axis for sums in accumulators.values() for axis in sums.track_axes}
    if settings.axis not in axes:
        raise InputError(
            f"[results.mass_fit]: the results have no track axis {settings.axis!r}. Fill with "
            f"[axes.{settings.axis}] and do not sum over it, or name another with axis."
            + suggestion(settings.axis, axes)
        )
    if not any(
        settings.axis in kept for s in accumulators.values() for kept in projections(s, choices)
    ):
        raise InputError(f"[results.mass_fit] needs {settings.axis!r} in one of the projections.")
    if choices.errors != "jackknife":
        raise InputError(
            '[results.mass_fit] needs errors = "jackknife": the analytic ones leave out the error '
            "of the reference flow, which is common to all masses."
        )
    settings.bins_of(axes[settings.axis])


def with_signals(
    results: Iterable[Named], kept: tuple[str, ...], choices: Choices, unlike: set[tuple[str, ...]]
) -> Iterator[Named]:
    """Give one method's results on the track axes ``kept``, each followed by its signal's.

    The fit is made in the wide classes, since a fine bin seldom has the candidates for one.
    ``unlike`` collects the track axes on which some fit found its peak in events of another
    multiplicity, since only a method that counts tuples can see that.
    """
    if (settings := choices.mass_fit) is None or settings.axis not in kept:
        yield from results
        return
    from anisoflow.massfit.fits import MassFit
    from anisoflow.massfit.spectrum import UNLIKE_NOTE, has_a_resolution

    class Fit(MassFit):
        _is_alone = False

    suffix = "".join(f"_{name}" for name in kept)
    ending = "_signal" + "".join(f"_{name}" for name in kept if name != settings.axis)
    signals: dict[str, Estimate] = {}
    for result in results:
        yield result
        stem, names = result.name.removesuffix(suffix), [a.name for a in result.estimate.axes]
        if tuple(names[-len(kept) :]) != kept:  # A distribution, such as that of delta phi.
            continue
        if stem.endswith("_template_chi2"):  # It is no mean over candidates.
            continue
        if result.method is None and (ratio := _RATIO.fullmatch(stem)):
            signal, details = signals[ratio[1] + ratio[2]] / signals[ratio[1] + ratio[3]], None
        else:
            fit = Fit(result.estimate, **asdict(settings))
            signal, details = signals.setdefault(stem, fit.signal), fit._metadata()
            unlike |= {kept} if fit._has_unlike_events else set()
            if kept in unlike and has_a_resolution(result.estimate):
                warn(UNLIKE_NOTE, DataWarning)
                signal = signal.named(signal.name, signal.title, signal.label, [UNLIKE_NOTE])
        yield result._replace(name=stem + ending, estimate=signal, fine=None, details=details)
