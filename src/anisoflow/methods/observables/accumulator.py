"""Published observables by name."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from anisoflow.engine.factors import Request
from anisoflow.errors import InputError, suggestion
from anisoflow.estimate.acceptance import corrects
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import ratio
from anisoflow.methods.correlator_sums import CorrelatorSums
from anisoflow.methods.moments import CorrelatorMoments
from anisoflow.methods.notation import Correlator, Particle, conjugate, ordered
from anisoflow.methods.observables.catalogue import Observable, read_observable, read_observables
from anisoflow.methods.observables.components import principal_component
from anisoflow.methods.observables.definition import Definition, Term, define
from anisoflow.methods.observables.evaluation import combined, pooled, without_harmonics
from anisoflow.methods.observables.regions import Regions
from anisoflow.planes.definition import REACTION_PLANE, read_planes
from anisoflow.tracks.flat import Array, Tracks

#: The share of a bin's particles in a region, above which it is more than a rounded edge.
_REACHES_INTO = 1e-3


class Observables(CorrelatorSums):
    """Published observables by name, each of which books the correlators that it needs.

    Use it for sub-event and symmetric cumulants, nonlinear flow modes, correlations with the mean
    pT, factorisation ratios and charge-dependent correlators. ``anisoflow observables`` lists the
    names with their definitions. For anything else, use :class:`~anisoflow.Correlators`.

    Parameters
    ----------
    names : list of str
        Such as ``["c4_3sub(2)", "nsc_sub(2, 3)", "v0_pt"]``.
    *track_axes, event_axes, fixed_multiplicity, subsamples
        As in :class:`~anisoflow.Cumulants`. An observable against pT or eta needs the track axis
        named ``pt`` or ``eta``.
    eta : (float, float), optional
        The range of the tracks to use. Its thirds are the regions A, B and C; an observable that
        also has a D takes its quarters.
    regions : dict or list of str, optional
        Your own cuts instead, in rising order of eta: two are A and C, three A to C, and four A to
        D. Those named R, P and N are the forward region and the two charges.
    estimator : {"tuples", "events"}
        Events are averaged by their number of tuples, or all alike.

    Examples
    --------
    >>> import anisoflow as af
    >>> sums = af.Observables(["vn4_3sub(2)", "chi4_22"], eta=(-1, 1))
    >>> sums = sums.fill(af.toy(2000, 400, v2=0.2, nonlinear={(2, 2): 1.0}, flat=True))
    >>> response = sums.observable("chi4_22")
    >>> print(f"{response.value:.2f} +- {response.error:.2f}")
    0.94 +- 0.04
    """

    _method = "observables"

    def __init__(
        self,
        names: Sequence[str],
        *track_axes: Any,
        eta: Sequence[float] | None = None,
        regions: Mapping[str, str] | Sequence[str] | None = None,
        event_axes: Sequence[Any] = (),
        estimator: str = "tuples",
        fixed_multiplicity: int | None = None,
        subsamples: int = 32,
    ) -> None:
        division = Regions(eta, regions)
        self._definitions: dict[Observable, Definition] = {}
        self._apart: dict[Observable, Correlator] = {}
        for observable in read_observables(names):
            row, definition = observable.row, define(observable)
            if row.estimator not in ("", estimator):
                raise InputError(
                    f"{observable} needs estimator={row.estimator!r}: with {estimator!r} its "
                    "signal cancels. Book it by itself."
                )
            meant = division.names(definition.regions, observable)
            self._definitions[observable] = definition.renamed(meant)
            if row.apart:
                self._apart[observable] = (Particle(0, meant.get(row.apart, row.apart), "", 1),)
        needed = {_booked(c) for own in self._definitions.values() for c in own.correlators}
        needed |= {without_harmonics(c) for c in needed if any(p.column for p in c)}
        in_use = {p.region for correlator in needed for p in correlator}
        self._book_correlators(
            needed | {*self._apart.values()},
            division.cuts,
            track_axes,
            event_axes,
            {"names": [*map(str, self._definitions)], **division.settings},
            estimator=estimator,
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
            planes=read_planes([*in_use & {REACTION_PLANE}] or {}),
        )
        for observable in self._definitions if track_axes else ():
            self._check_axes(observable)

    def _has_axis(self, observable: Observable) -> bool:
        return observable.row.axis in ("", *(axis.name for axis in self.track_axes))

    def _check_axes(self, observable: Observable) -> None:
        axes, name = {axis.name: axis for axis in self.track_axes}, observable.row.axis
        if not self._has_axis(observable):
            raise InputError(f"{observable} needs a track axis named {name!r}, and has none.")
        terms = self._definitions[observable].terms.values()
        operands = [x for term in terms for x in term.arrangements[0]]
        if any(x.taken == "mirrored" for x in operands) and not _is_symmetric(axes[name]):
            raise InputError(
                f"{observable} compares each bin with its mirror image, so the edges of the axis "
                f"{name!r} must be symmetric about zero."
            )
        if any(x.taken == "all_bins" for x in operands) and axes[name].extent < axes[name].size + 2:
            raise InputError(
                f"{observable} takes a bin's share of all the particles of interest, so the axis "
                f"{name!r} needs its flow bins. To leave particles out, cut them with poi."
            )
        longer = (x.correlator for x in operands if len(x.correlator) > 2)  # A pair is a matrix.
        in_one_bin = ({p.region for p in correlator if p.primes} for correlator in longer)
        if "eta" in axes and any(len(regions) > 1 for regions in in_one_bin):
            raise InputError(
                f"{observable} takes tracks of two regions from one bin, and a bin of eta has no "
                "such pair. Book it without that axis; fill_together fills both in one pass."
            )

    def _request(self, tracks: Tracks, subevents: Sequence[Array] | None) -> Request:
        for observable in self._definitions:
            self._check_axes(observable)
        return super()._request(tracks, subevents)

    def observable(self, name: str, *, acceptance: Any = "subtract") -> Estimate:
        """Return one observable, in the bins that were filled. ``combine`` makes wide classes.

        Parameters
        ----------
        name : str
            As it was booked, such as ``"nsc_sub(2, 3)"``.
        acceptance : {"subtract", "uniform", "correct"} or Acceptance
            "subtract" removes what an uneven detector adds to each correlator. "uniform" takes
            the published formula as it stands, as a model with a fixed reaction plane needs.
            "correct" also undoes the detector's response.
        """
        self._check_choices(acceptance)
        if (observable := read_observable(name)) not in self._definitions:
            booked = self._settings["names"]
            hint = suggestion(str(observable), booked) or f" There are: {', '.join(booked)}."
            raise InputError(f"{observable} was not booked.{hint}")
        return next(self._estimated([observable], acceptance))

    def results(self, *, acceptance: Any = "subtract") -> dict[str, Estimate]:
        """Return every :meth:`observable` whose axis is there, by names such as ``nsc_sub_2_3``."""
        return self._results(False, acceptance) | self._results(True, acceptance)

    def _estimates(self, differential: bool, acceptance: Any) -> Iterator[Estimate]:
        wanted = (x for x in self._definitions if bool(x.row.axis) == differential)
        return self._estimated([*filter(self._has_axis, wanted)], acceptance)

    def _estimated(self, observables: list[Observable], acceptance: Any) -> Iterator[Estimate]:
        sample, known = self._sample(), dict[Term, Estimate]()
        used = (p for x in observables for c in self._definitions[x].correlators for p in c)
        for n in sorted({abs(p.harmonic) for p in used if p.region not in self._planes} - {0}):
            if not corrects(acceptance):
                self._check_detector(sample, n, acceptance == "subtract")
        for observable in observables:
            self._check_axes(observable)
            row, (tree, terms) = observable.row, self._definitions[observable]
            for term in {*terms.values()} - known.keys():
                known[term] = pooled(self, term, row.axis, acceptance)
            estimate = combined(tree, {name: known[term] for name, term in terms.items()})
            if row.component:
                mode, yields = observable.given[row.component], sample._track_population.weight
                estimate = principal_component(mode, estimate, yields)
            if row.apart:
                estimate = self._kept_apart(observable, estimate)
            notes = self._notes(sample, acceptance)
            yield estimate.named(observable.name, str(observable), observable.label, notes)

    def _kept_apart(self, observable: Observable, estimate: Estimate) -> Estimate:
        moments = CorrelatorMoments(self)
        within = moments.tuples(self._apart[observable])[0].reshape(estimate._value.shape)
        within = ratio(within, moments.sample.track("particle_weight")[0]) > _REACHES_INTO
        within |= np.flip(within, self.axes.name.index(observable.row.axis))
        reason = f"this bin, or its mirror image, reaches into the region {observable.row.apart}"
        return estimate.undefined_where(within, reason)


def _booked(correlator: Correlator) -> Correlator:
    """Two binned tracks are booked as one matrix, whose diagonal is right in any wider bins."""
    if len(correlator) != 2 or not all(p.primes for p in correlator):
        return correlator
    first, second = correlator
    matrix = ordered([first._replace(primes=1), second._replace(primes=2)])
    return max(matrix, conjugate(matrix))


def _is_symmetric(axis: Any) -> bool:
    return axis.traits.continuous and np.allclose(axis.edges, -axis.edges[::-1], atol=1e-9)
