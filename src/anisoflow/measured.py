"""Values with their intervals and systematic errors, as figures and tables show them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.labels import details, real_axes

Floats = NDArray[np.float64]

#: An upper limit is given where a value is within this many standard deviations of zero.
LIMIT_SIGMAS = 2
#: A table gives two errors where they differ by more than this fraction of their mean.
_LOPSIDED = 0.1


@dataclass(frozen=True)
class Measured:
    """Arrays of one shape, with NaN for what is undefined or was not measured."""

    value: Floats
    #: The statistical error to first order, and the interval of one standard deviation.
    error: Floats
    low: Floats
    high: Floats
    upper_limit: Floats
    #: The size of the systematic error on either side. Only a published one may differ.
    systematic_below: Floats
    systematic_above: Floats
    sources: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, value: Any, error: Any, known: Mapping[str, Any]) -> Measured:
        """Complete values and errors with what is ``known``, by the keys of a result's metadata."""
        value = np.asarray(value, float)

        def shaped(numbers: Any) -> Floats:
            array = np.array(numbers, float)
            array = array.reshape(value.shape) if array.size == value.size else array
            return np.broadcast_to(np.where(np.isfinite(array), array, np.nan), value.shape)

        def of_value(numbers: Any) -> Floats:
            return np.where(np.isfinite(value), shaped(numbers), np.nan)

        value, error = shaped(value), of_value(error)
        systematic = of_value(known.get("systematic"))
        return cls(
            value,
            error,
            shaped(known.get("low", value - error)),
            shaped(known.get("high", value + error)),
            shaped(known.get("upper_limit")),
            systematic,
            systematic,
            {name: of_value(x) for name, x in (known.get("systematic_sources") or {}).items()},
        )

    def map(self, change: Callable[[Floats], Any]) -> Measured:
        """Apply one function to every array."""
        arrays = (np.asarray(change(getattr(self, entry.name))) for entry in fields(self)[:-1])
        sources = {name: np.asarray(change(x)) for name, x in self.sources.items()}
        return Measured(*arrays, sources=sources)  # type: ignore[misc, arg-type]

    def __getitem__(self, index: Any) -> Measured:
        return self.map(lambda array: array[index])

    @property
    def shown(self) -> NDArray[np.bool_]:
        """Where there is a value or a limit to show."""
        return np.isfinite(self.value) | np.isfinite(self.upper_limit)

    @property
    def bars(self) -> Floats:
        """How far the statistical interval reaches below and above the value; NaN if no end."""
        return np.maximum([self.value - self.low, self.high - self.value], 0)

    @property
    def total(self) -> Floats:
        """Below and above, the statistical and the known systematic errors in quadrature."""
        return np.hypot(self.bars, np.nan_to_num(self.box))

    @property
    def box(self) -> Floats:
        """The systematic error below and above. Where a source is undefined, that of the rest."""
        whole = np.array([self.systematic_below, self.systematic_above])
        if not self.sources:
            return whole
        known = np.sqrt(np.nansum(np.square(list(self.sources.values())), axis=0))
        return np.where(np.isnan(whole), known, whole)

    @property
    def lopsided(self) -> NDArray[np.bool_]:
        below, above = self.bars
        return np.isfinite(self.error) & ~(np.abs(above - below) <= _LOPSIDED * (above + below) / 2)

    @property
    def systematic(self) -> Floats:
        return np.maximum(self.systematic_below, self.systematic_above)

    @property
    def systematic_parts(self) -> dict[str, Floats]:
        """The systematic errors under HEPData's labels: by source, or else their total."""
        return {f"sys,{name}": x for name, x in self.sources.items()} or {"sys": self.systematic}


def measured(result: Any, where: Mapping[str, int] | None = None) -> Measured:
    """Return the numbers of a result in the bins ``where``, over the axes that remain."""
    axes, variances = real_axes(result), result.variances()
    with np.errstate(invalid="ignore"):
        error = np.sqrt(np.nan if variances is None else variances)
    whole = Measured.of(result.values().reshape([a.size for a in axes]), error, details(result))
    return whole[tuple(where.get(axis.name, slice(None)) for axis in axes)] if where else whole
