"""Statistical errors, kept in a form that carries correlations through arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from anisoflow.errors import InputError
from anisoflow.estimate.series import Array


class ErrorSource(NamedTuple):
    """A set of unit random numbers. Along the axes ``independent_over``, each bin has its own."""

    name: str
    independent_over: tuple[str, ...] = ()


JACKKNIFE = ErrorSource("jackknife")
Source = ErrorSource  # its name in the pickles of release 0.1


class Uncertainty:
    """A quantity's linear response to each number of each source, as [number, *bins].

    For the jackknife the numbers are the subsamples, and the responses the replicas' deviations.
    """

    def __init__(self, responses: Mapping[ErrorSource, Array]) -> None:
        self.responses = dict(responses)

    @classmethod
    def from_covariance(cls, source: ErrorSource, covariance: Array, index: int) -> Uncertainty:
        """Return the errors of one of several quantities whose covariance is ``[..., i, j]``."""
        with np.errstate(divide="ignore", invalid="ignore"):
            sigma = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
            correlation = covariance / (sigma[..., :, None] * sigma[..., None, :])
        variances, modes = np.linalg.eigh(np.where(np.isfinite(correlation), correlation, 0))
        response = sigma[..., index, None] * modes[..., index, :] * np.sqrt(variances.clip(0))
        return cls({source: np.moveaxis(response, -1, 0)})

    def map(self, function: Callable[[Array], Array]) -> Uncertainty:
        """Apply a linear function to every response."""
        return Uncertainty({source: function(r) for source, r in self.responses.items()})

    def __mul__(self, slope: Array | float) -> Uncertainty:
        return self.map(lambda response: response * slope)

    def __add__(self, other: Uncertainty) -> Uncertainty:
        self._refuse_mixture(other)
        total = dict(self.responses)
        for source, response in other.responses.items():
            total[source] = total[source] + response if source in total else response
        return Uncertainty(total)

    def _refuse_mixture(self, other: Uncertainty) -> None:
        if not (self.responses and other.responses):
            return
        mine, theirs = (len(u.responses.get(JACKKNIFE, ())) for u in (self, other))
        if mine != theirs:
            kinds = [f"{n} subsamples" if n else "analytic errors" for n in (mine, theirs)]
            raise InputError(
                f"One estimate has {kinds[0]} and the other {kinds[1]}, so their correlation is "
                "unknown. Make both in the same way."
            )

    def variance(self) -> Array:
        """Return the variance in each bin."""
        return np.asarray(sum((response**2).sum(axis=0) for response in self.responses.values()))

    def covariance(
        self, other: Uncertainty, names: Sequence[str], other_names: Sequence[str]
    ) -> Array:
        """Return the covariance as [*own bins, *the other's bins], given the axes' names."""
        self._refuse_mixture(other)
        total = np.zeros(())
        for source in self.responses.keys() & other.responses.keys():
            term = np.tensordot(self.responses[source], other.responses[source], axes=(0, 0))
            bins = np.indices(term.shape, sparse=True)
            for name in source.independent_over:
                same: Array = bins[names.index(name)] == bins[len(names) + other_names.index(name)]
                term = np.where(same, term, 0)
            total = total + term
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
                source = ErrorSource(f"{source.name}, by {name}", rest)
            else:
                last = last @ membership
            summed[source] = np.moveaxis(last, -1, position + 1)
        return Uncertainty(summed)
