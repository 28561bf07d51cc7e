"""Statistical errors, kept in a form that carries correlations through arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from anisoflow.errors import InputError, StatisticsWarning, warn
from anisoflow.estimate.series import Array

_OTHER_EVENTS = (
    "These results are not of the same events in the same jackknife subsamples. The error of what "
    "you make of them holds if they share no event, or if each shared event is in one subsample "
    "in both. Other track cuts move an event to another, which loses the correlation: give both "
    "fills the same subsample_key."
)
_OTHER_SUMS = (
    "Analytic errors of different sums are taken as independent, which is wrong if they share "
    "events. Use errors='jackknife' then."
)


class ErrorSource(NamedTuple):
    """A set of unit random numbers. Along the axes ``independent_over``, each bin has its own."""

    name: str
    independent_over: tuple[str, ...] = ()
    #: -1 for a source that takes back variance which others count twice.
    sign: int = 1


JACKKNIFE = ErrorSource("jackknife")
#: Not an error: what removes the bias, which sums and slices change as they do a response.
SHIFT = ErrorSource("shift")
Source = ErrorSource  # its name in the pickles of release 0.1


def modes(covariance: Array, index: int) -> Array:
    """Return the responses of one of several quantities whose covariance is ``[..., i, j]``."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
        correlation = covariance / (sigma[..., :, None] * sigma[..., None, :])
    variances, vectors = np.linalg.eigh(np.where(np.isfinite(correlation), correlation, 0))
    response = sigma[..., index, None] * vectors[..., index, :] * np.sqrt(variances.clip(0))
    return np.moveaxis(response, -1, 0)


class Uncertainty:
    """A quantity's linear response to each number of each source, as [number, *bins].

    For the jackknife the numbers are the subsamples, and the responses the replicas' deviations.
    """

    # The pickles of release 0.1 have neither of these two.
    #: Tells one set of events and subsamples from another. None goes with any.
    events: int | None = None
    #: The same for the quantity less its bias of order 1/N, with the SHIFT that leads to it.
    unbiased: Uncertainty | None = None

    def __init__(
        self,
        responses: Mapping[ErrorSource, Array],
        events: int | None = None,
        unbiased: Uncertainty | None = None,
    ) -> None:
        self.responses, self.events, self.unbiased = dict(responses), events, unbiased

    @property
    def plain(self) -> Uncertainty:
        """The errors alone."""
        return Uncertainty(self.responses, self.events)

    @property
    def shift(self) -> Array | float:
        return self.responses[SHIFT][0] if SHIFT in self.responses else 0.0

    def replaced_by(self, errors: Uncertainty) -> Uncertainty:
        """Return other errors for the same quantity. Its bias still comes from the jackknife."""
        unbiased = Uncertainty((self.unbiased or self).responses | errors.responses)
        return Uncertainty(errors.responses, errors.events, unbiased)

    def without_bias(self, where: Array) -> tuple[Array, Uncertainty]:
        """Return what to add to the value to remove its bias in these bins, and the errors then."""
        unbiased = self.unbiased or self
        responses = {
            source: np.where(where, unbiased.responses[source], response)
            for source, response in self.responses.items()
        }
        left = Uncertainty(unbiased.responses | {SHIFT: np.where(where, 0, unbiased.shift)[None]})
        return np.where(where, unbiased.shift, 0), Uncertainty(responses, self.events, left)

    def map(self, function: Callable[[Array], Array]) -> Uncertainty:
        """Apply a linear function to every response."""
        responses = {source: function(r) for source, r in self.responses.items()}
        return Uncertainty(responses, self.events, self.unbiased and self.unbiased.map(function))

    def __mul__(self, slope: Array | float) -> Uncertainty:
        return self.map(lambda response: response * slope)

    def __add__(self, other: Uncertainty) -> Uncertainty:
        total = dict(self.responses)
        for source, response in other.responses.items():
            total[source] = total[source] + response if source in total else response
        known = {self.events, other.events} - {None}
        result = Uncertainty(total, known.pop() if len(known) == 1 else None)
        if self.unbiased or other.unbiased:
            result.unbiased = (self.unbiased or self.plain) + (other.unbiased or other.plain)
        return result

    def check_mixture(self, other: Uncertainty) -> None:
        """Refuse errors whose correlation with these is unknown, and warn if it may be lost."""
        if not (self.responses and other.responses):
            return
        mine, theirs = (len(u.responses.get(JACKKNIFE, ())) for u in (self, other))
        if mine != theirs:
            kinds = [f"{n} subsamples" if n else "analytic errors" for n in (mine, theirs)]
            raise InputError(
                f"One estimate has {kinds[0]} and the other {kinds[1]}, so their correlation is "
                "unknown. Make both in the same way."
            )
        if len({self.events, other.events} - {None}) > 1:
            warn(_OTHER_EVENTS if mine else _OTHER_SUMS, StatisticsWarning)

    def variance(self) -> Array:
        """Return the variance in each bin."""
        return self.shared(self).clip(0)

    def shared(self, other: Uncertainty) -> Array:
        """Return the covariance of each bin with the same bin of another quantity."""
        both = (item for item in self.responses.items() if item[0] in other.responses)
        return np.asarray(sum(s.sign * (r * other.responses[s]).sum(axis=0) for s, r in both))

    def covariance(
        self, other: Uncertainty, names: Sequence[str], other_names: Sequence[str]
    ) -> Array:
        """Return the covariance as [*own bins, *the other's bins], given the axes' names."""
        self.check_mixture(other)
        total = np.zeros(())
        for source in self.responses.keys() & other.responses.keys():
            term = np.tensordot(self.responses[source], other.responses[source], axes=(0, 0))
            bins = np.indices(term.shape, sparse=True)
            for name in source.independent_over:
                same: Array = bins[names.index(name)] == bins[len(names) + other_names.index(name)]
                term = np.where(same, term, 0)
            total = total + source.sign * term
        return total

    def summed(self, name: str, position: int, membership: Array) -> Uncertainty:
        """Add the bins of one axis into classes, where ``membership[bin, class]`` is 1 or 0."""
        summed = {}
        for source, response in self.responses.items():
            last = np.moveaxis(response, position + 1, -1)
            if name in source.independent_over:
                # Each bin's numbers become numbers of their own.
                apart = np.moveaxis(last[..., None] * membership, -2, 0)
                last = apart.reshape(-1, *apart.shape[2:])
                rest = tuple(axis for axis in source.independent_over if axis != name)
                source = ErrorSource(f"{source.name}, by {name}", rest, source.sign)
            else:
                last = last @ membership
            summed[source] = np.moveaxis(last, -1, position + 1)
        unbiased = self.unbiased and self.unbiased.summed(name, position, membership)
        return Uncertainty(summed, self.events, unbiased)
