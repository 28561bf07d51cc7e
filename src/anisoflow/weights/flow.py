"""The flow weights of the paper's Section II E, by name or by expression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError, suggestion
from anisoflow.toml_table import NUMBER, TEXT, Table
from anisoflow.weights.columns import weigh
from anisoflow.weights.selected import Selected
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
    def from_table(cls, table: Table) -> NamedWeight:
        name = table.get("name", TEXT, "")
        factors = sorted(factor.strip() for factor in name.split("*"))
        for factor in factors:
            if factor not in _FACTORS:
                raise InputError(
                    f"No flow weight is named {name!r}.{suggestion(factor, _FACTORS)} The names "
                    f"are {', '.join(_FACTORS)}, and products such as 'rapidity * pt'. In a "
                    'configuration, write any other as { expression = "..." }.'
                )
        used = {key for factor in factors for key in _FACTORS[factor].parameters}
        table.refuse(*(key for key in PARAMETERS if key not in used), beside=repr(name))
        parameters = {key: float(table.get(key, NUMBER, PARAMETERS[key])) for key in sorted(used)}
        for key in ("gap", "p0"):
            if parameters.get(key, 0) < 0:
                raise table.mistake(key, "must be 0 or more.")
        return cls(tuple(factors), parameters)

    @property
    def expressions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_FACTORS[factor].column for factor in self.factors))

    @property
    def settings(self) -> dict[str, Any]:
        return {"name": " * ".join(self.factors), **self.parameters}

    def __call__(self, columns: Selected, tally: Tally) -> NDArray[np.float64]:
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

    def __call__(self, columns: Selected, tally: Tally) -> NDArray[np.float64]:
        return columns.numbers(self.expression)


def flow_weight(
    name: str,
    tracks: Any,
    *,
    rapidity_cm: float | None = None,
    gap: float | None = None,
    p0: float | None = None,
) -> ak.Array:
    """Return one of the usual flow weights f, for ``fill(flow_weight=...)``.

    Use one to favour the tracks that flow most, and always for v_1, which is odd in rapidity.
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
    rapidity_cm : float, default 0
        The rapidity of the centre of mass, in the frame of the tracks.
    gap : float, default 0
        The full width around midrapidity in which an odd weight is 0.
    p0 : float, default 0.1
        In GeV/c: where ``kinetic_pt`` turns from quadratic to linear.

    Returns
    -------
    awkward.Array
        Events x tracks.

    Examples
    --------
    >>> import awkward as ak
    >>> tracks = ak.Array([[{"px": 3.0, "py": 4.0, "pz": -1.0}]])
    >>> flow_weight("sign_eta * pt", tracks).tolist()
    [[-5.0]]
    """
    given = {"rapidity_cm": rapidity_cm, "gap": gap, "p0": p0}
    named = NamedWeight.from_table(Table("", {"name": name, **given}))
    return weigh(named, tracks, {})
