"""The flow weights of the paper's Section II E, by name or by expression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError, suggestion
from anisoflow.weights.columns import Columns, columns_of
from anisoflow.weights.options import Options
from anisoflow.weights.tally import Tally

PARAMETERS = {"rapidity_cm": 0.0, "gap": 0.0, "p0": 0.1}


class _Factor(NamedTuple):
    column: str
    parameters: tuple[str, ...]
    formula: Callable[..., NDArray[np.float64]]


def _odd(x: NDArray[np.float64], gap: float, rapidity_cm: float = 0.0) -> NDArray[np.float64]:
    return np.where(np.abs(x - rapidity_cm) < gap / 2, 0.0, x - rapidity_cm)


def _sign(x: NDArray[np.float64], **parameters: float) -> NDArray[np.float64]:
    return np.sign(_odd(x, **parameters))


# rapidity_cm does not apply to eta, which a boost does not simply shift.
_FACTORS = {
    "sign_rapidity": _Factor("rapidity", ("rapidity_cm", "gap"), _sign),
    "rapidity": _Factor("rapidity", ("rapidity_cm", "gap"), _odd),
    "sign_eta": _Factor("eta", ("gap",), _sign),
    "eta": _Factor("eta", ("gap",), _odd),
    "pt": _Factor("pt", (), np.positive),
    "pt2": _Factor("pt", (), np.square),
    "kinetic_pt": _Factor("pt", ("p0",), lambda pt, p0: np.hypot(pt, p0) - p0),
    "mass": _Factor("mass", (), np.positive),
}


@dataclass(frozen=True)
class NamedWeight:
    """A product of named factors."""

    factors: tuple[str, ...]
    parameters: dict[str, float]

    @classmethod
    def from_options(cls, options: Options) -> NamedWeight:
        name = options.text("name")
        factors = sorted(factor.strip() for factor in name.split("*"))
        for factor in factors:
            if factor not in _FACTORS:
                raise InputError(
                    f"{options.where}: no flow weight is named {factor!r}."
                    f"{suggestion(factor, _FACTORS)} The names are {', '.join(_FACTORS)}, and "
                    'their products, such as "rapidity * pt".'
                )
        used = {key for factor in factors for key in _FACTORS[factor].parameters}
        options.refuse(*(key for key in PARAMETERS if key not in used), beside=repr(name))
        parameters = {
            key: options.number(key, default, minimum=-np.inf if key == "rapidity_cm" else 0)
            for key, default in PARAMETERS.items()
            if key in used
        }
        return cls(tuple(factors), parameters)

    @property
    def expressions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_FACTORS[factor].column for factor in self.factors))

    @property
    def settings(self) -> dict[str, Any]:
        return {"name": " * ".join(self.factors), **self.parameters}

    def __call__(self, columns: Columns, tally: Tally) -> NDArray[np.float64]:
        weight = np.ones(columns.size)
        for column, keys, formula in map(_FACTORS.__getitem__, self.factors):
            factor = formula(columns.numbers(column), **{key: self.parameters[key] for key in keys})
            # A track along the beam has infinite rapidity and no pT; fill skips it.
            with np.errstate(invalid="ignore"):
                weight *= factor
        return weight


@dataclass(frozen=True)
class ExpressionWeight:
    """A flow weight that the user writes out."""

    expression: str

    @property
    def expressions(self) -> tuple[str, ...]:
        return (self.expression,)

    @property
    def settings(self) -> dict[str, Any]:
        return {"expression": self.expression}

    def __call__(self, columns: Columns, tally: Tally) -> NDArray[np.float64]:
        return columns.numbers(self.expression)


def flow_weight(name: str, tracks: Any, **parameters: float) -> ak.Array:
    """Return one of the usual flow weights f, for ``fill(flow_weight=...)``.

    Integrated flow then measures <f cos n(phi - Psi)>, and takes that to be positive. So with
    an odd weight, differential v_1 is positive on average where f is, at forward rapidity.

    Parameters
    ----------
    name
        One of these, or a product such as ``"rapidity * pt"``:

        ========================  ==============================
        ``sign_rapidity``         sign(y - ``rapidity_cm``)
        ``rapidity``              y - ``rapidity_cm``
        ``sign_eta``, ``eta``     the same in eta, with no shift
        ``pt``, ``pt2``           pT and its square
        ``kinetic_pt``            sqrt(pT^2 + p0^2) - p0
        ``mass``                  the mass
        ========================  ==============================
    tracks
        Events x tracks, as for ``fill``.
    **parameters
        ``rapidity_cm`` (0), the rapidity of the centre of mass in the frame of the tracks;
        ``gap`` (0), the full width around it in which an odd weight is 0; ``p0`` (0.1 GeV/c).

    Returns
    -------
    awkward.Array
        Events x tracks.
    """
    options = Options({"name": name, **parameters}, "flow_weight", ("name", *PARAMETERS))
    named = NamedWeight.from_options(options)
    columns = columns_of(tracks, {}, named.expressions)
    return columns.unflatten(named(columns, Tally()))
