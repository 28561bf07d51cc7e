"""Trying the choices on empty sums, so that a mistake in them does not wait for a long run."""

from __future__ import annotations

from typing import TYPE_CHECKING

from anisoflow.analysis import covariance, ridge
from anisoflow.analysis.choices import Choices
from anisoflow.analysis.estimates import Estimates
from anisoflow.analysis.event_classes import Classes
from anisoflow.analysis.percentiles import check_percentiles
from anisoflow.analysis.reshaping import check_axis_names, edge_indices, reshaped
from anisoflow.analysis.variations import naming
from anisoflow.analysis.varied_results import choices_under
from anisoflow.cumulants import Cumulants
from anisoflow.errors import collecting

if TYPE_CHECKING:
    from anisoflow.analysis.config import Analysis


def rehearse(analysis: Analysis, choices: Choices) -> None:
    """Raise what making the results of this analysis would raise, whatever its events."""
    _rehearse(analysis, choices)
    choices.systematics.grouped({v.name: v.group for v in analysis.variations})
    for variation in analysis.variations:
        if variation.changes.keys() <= {"cuts"}:  # Those leave the empty sums as they are.
            continue
        with naming(variation.name):
            _rehearse(variation.analysis, choices_under(variation.changes, choices))


def _rehearse(analysis: Analysis, choices: Choices) -> None:
    accumulators = analysis.accumulators()
    check_axis_names(choices, accumulators.values())
    acceptance = choices.acceptance_or(analysis.default_acceptance)
    for binning in analysis.axes:
        # One axis at a time, with the smallest sums: a copy of the real ones might not fit.
        alone = Cumulants(event_axes=[binning.axis()], max_order=2, subsamples=2)
        axes = reshaped(alone, choices).axes
        if binning.name in choices.classes and binning.most_central:
            check_percentiles(binning.name, choices.classes[binning.name])
        elif binning.name in choices.classes:
            edge_indices(axes[0], choices.classes[binning.name], "classes")

    # The names of differential results are slower to find, and matter only if some are used.
    by_name = bool(choices.derived or choices.covariance or choices.mass_fit)
    empty = {
        method.label: method.build(accumulators[method.label].track_axes if by_name else [], [])
        for method in analysis.methods
    }
    empty = {label: reshaped(sums, choices) for label, sums in empty.items()}
    empty |= ridge.rehearsed(analysis, empty, choices)
    estimates = Estimates(empty, choices, Classes({}, {}, choices.average), acceptance)
    with collecting([]):
        names = [result.name for result in (estimates if by_name else estimates.integrated())]
    covariance.chosen(choices.covariance, dict.fromkeys(names))
