"""An accumulator's sums, as every method needs them to make estimates with jackknife errors."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from anisoflow.cells import Cell
from anisoflow.errors import StatisticsWarning, warn
from anisoflow.estimate import bins, jackknife
from anisoflow.estimate.estimate import Estimate, Population
from anisoflow.estimate.series import Array
from anisoflow.estimate.uncertainty import JACKKNIFE, SHIFT, Uncertainty

_FEWEST_GROUPS = 10  # With fewer, an error is itself uncertain by a quarter or more.
_WIDE_MULTIPLICITY = 0.2


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """Divide, with NaN where the denominator is zero."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.multiply(numerator, 1 / np.where(denominator, denominator, np.nan))


@dataclass
class Sample:
    """Views of the sums without flow bins, as [subsample, *event bins, *track bins, double]."""

    event_axes: tuple[Any, ...]
    track_axes: tuple[Any, ...]
    event_cells: Array
    track_cells: Array
    event_cell: Cell
    track_cell: Cell
    #: The same number for all sums of the same events in the same subsamples.
    grouping: int

    @classmethod
    def of(
        cls, events: Any, tracks: Any, event_cell: Cell, track_cell: Cell, grouping: int
    ) -> Sample:
        """View two histograms: on (event axes, subsample), and with the track axes before those."""
        axes = tuple(map(copy.copy, tracks.axes))[:-1]
        split = tracks.ndim - events.ndim
        order = (-1, *range(split + 1, tracks.ndim), *range(1, split + 1), 0)
        event_cells = np.swapaxes(events.view(), 0, -1)
        track_cells = np.transpose(tracks.view(), order)
        return cls(
            axes[split:], axes[:split], event_cells, track_cells, event_cell, track_cell, grouping
        )

    def total(self, name: str) -> Array:
        """Return a field of the event cell, summed over the subsamples."""
        return np.asarray(self.event_cell.view(self.event_cells, name).sum(axis=0))

    def event(self, name: str) -> Array:
        """Return the replicas of a field of the event cell: [replica, *event bins, *field]."""
        return jackknife.replicas(self.event_cell.view(self.event_cells, name))

    def track(self, name: str) -> Array:
        """Return the replicas of a field of the track cell: [replica, *all bins, *field]."""
        return jackknife.replicas(self.track_cell.view(self.track_cells, name))

    def over_tracks(self, array: Array, leading: int = 1) -> Array:
        """Insert the track axes, with length 1, after ``leading`` dimensions and the event axes."""
        first = leading + len(self.event_axes)
        return np.expand_dims(array, tuple(range(first, first + len(self.track_axes))))

    @cached_property
    def used(self) -> Array:
        """Whether each subsample has any event with tracks, in each event bin."""
        return self._sizes > 0

    @property
    def _sizes(self) -> Array:
        return self.event_cell.view(self.event_cells, "occupied")

    def check_groups(self, *, in_each_bin: bool = False) -> None:
        """Warn if a key has put the events into far fewer subsamples than chance would."""
        sizes = self._sizes.reshape(len(self._sizes), -1)
        # Not the sum: the bins of an axis such as delta phi all hold the same events.
        sizes = sizes if in_each_bin else sizes.max(axis=1, keepdims=True, initial=0)
        groups = np.count_nonzero(sizes, axis=0)
        few = (groups < min(_FEWEST_GROUPS, len(sizes) / 2)) & (sizes.sum(axis=0) > 4 * groups)
        if few.any():
            warn(
                f"The errors are unreliable: the events{' of some bins' * (len(few) > 1)} fill "
                f"only {groups[few].min()} of {len(sizes)} subsamples, since those that share a "
                "subsample_key or a hydrodynamic event stay together. Use more independent events.",
                StatisticsWarning,
            )

    @cached_property
    def spread(self) -> float:
        """The largest relative spread of the multiplicity in an event bin, or 0 if it is small."""
        tracks, squares, events = map(self.total, ("tracks", "tracks_squared", "populated"))
        spread = np.sqrt(np.nan_to_num(ratio(squares * events, tracks**2) - 1).max(initial=0))
        return float(spread) if spread >= _WIDE_MULTIPLICITY else 0

    def _with_bias(
        self, replicas: Array, sizes: Array, axes: tuple[Any, ...], curved: Array | None = None
    ) -> Estimate:
        self.check_groups()
        estimate = _jackknifed(replicas, sizes > 0, axes)
        errors = estimate._uncertainty.responses
        bias = jackknife.bias(replicas if curved is None else curved, sizes)
        unbiased = Uncertainty(errors | {SHIFT: -bias[None]})
        return replace(estimate, _uncertainty=Uncertainty(errors, self.grouping, unbiased))

    def integrated(self, replicas: Array, reason: str, curved: Array | None = None) -> Estimate:
        """Make an estimate over the event axes. ``reason`` explains a value that is not finite.

        It must be a function of means, and not a count: what changes with the number of events is
        taken for bias. Replicas that are right only to first order need ``curved`` ones for that.
        """
        estimate = self._with_bias(replicas, self._sizes, self.event_axes, curved)
        empty = estimate.undefined_where(self.total("events") == 0, "no events in this bin")
        return _counted(empty, replicas, self._event_population, reason)

    def differential(
        self, replicas: Array, reason: str, tuples: Array | None = None, several_sizes: bool = False
    ) -> Estimate:
        """Make an estimate over all the axes. ``reason`` explains a value that is not finite.

        A mean over ``tuples`` gives their replicas: a mass fit must weight its spectrum alike.
        """
        axes = self.event_axes + self.track_axes
        estimate = self._with_bias(replicas, self.over_tracks(self._sizes), axes)
        empty = estimate.undefined_where(
            self.particles == 0, "no particles of interest in this bin"
        )
        population = self._track_population._replace(tuples=tuples, several_sizes=several_sizes)
        return _counted(empty, replicas, population, reason)

    @cached_property
    def particles(self) -> Array:
        """The number of particles of interest in each bin."""
        return np.asarray(self.track_cell.view(self.track_cells, "particles").sum(axis=0))

    def mean_pt(self) -> Estimate:
        """Return the mean pT of the particles of interest."""
        mean = ratio(self.track("weighted_pt"), self.track("particle_weight"))
        estimate = self.differential(mean, "the weights add up to zero")
        return estimate.named("mean_pt", "<pT>", r"$\langle p_T \rangle$ (GeV/$c$)")

    @cached_property
    def _event_population(self) -> Population:
        weight = self._weight(self.event("event_weight"), self.event_axes)
        return Population(weight, self.total("populated"))

    @cached_property
    def _track_population(self) -> Population:
        weight = self._weight(self.track("particle_weight"), self.event_axes + self.track_axes)
        events = self.over_tracks(self.total("populated"), leading=0)
        return Population(weight, events, spread=self.spread)

    def _weight(self, replicas: Array, axes: tuple[Any, ...]) -> Estimate:
        # That a subsample has nothing in one bin is itself a fluctuation of that bin's weight.
        used = self.used.reshape(len(self.used), -1).any(axis=1).reshape(-1, *[1] * len(axes))
        return _jackknifed(replicas, used, axes)


def _jackknifed(replicas: Array, used: Array, axes: tuple[Any, ...]) -> Estimate:
    uncertainty = Uncertainty({JACKKNIFE: jackknife.deviations(replicas, used)})
    return Estimate(np.array(replicas[0]), uncertainty, bins.no_reason(replicas.shape[1:]), axes)


def _counted(estimate: Estimate, replicas: Array, population: Population, reason: str) -> Estimate:
    """Give each bin its weight in an average: none, and ``reason``, where it is not finite."""
    if (undefined := ~np.isfinite(replicas[0])).any():
        population = population._replace(weight=population.weight * ~undefined)
    return replace(estimate.undefined_where(undefined, reason), _population=population)
