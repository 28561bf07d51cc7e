"""The cuts that stand for the letters of the catalogue: a range of eta divided, or the user's."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np

from anisoflow.errors import InputError
from anisoflow.methods.correlator_sums import checked_regions
from anisoflow.read.expressions.evaluate import evaluate
from anisoflow.read.expressions.parse import parsed
from anisoflow.read.values import Values

_CHARGES = {"P": "charge > 0", "N": "charge < 0"}
_BY_NAME = ("R", *_CHARGES)
_IN_ORDER = ("", "R", "AC", "ABC", "ABCD")
_WHOLE = "all"


class Regions:
    """``cuts`` has every region, and :meth:`names` says which an observable's letters mean."""

    def __init__(self, eta: Any, regions: Any) -> None:
        self.eta = None if eta is None else _checked_range(eta)
        self.own = _by_letter({} if regions is None else regions)
        if self.eta and self.own.keys() - {*_BY_NAME}:
            raise InputError("Give eta, which is divided into regions, or your own. Not both.")
        self.cuts = dict(_CHARGES)
        if self.eta:
            whole = _divided(self.eta, [_WHOLE])
            self.cuts = {name: f"{cut} and {whole[_WHOLE]}" for name, cut in _CHARGES.items()}
            self.cuts |= whole | _divided(self.eta, list("ABC"))
            self.cuts |= _divided(self.eta, [f"{letter}4" for letter in "ABCD"])
        self.cuts |= self.own

    @property
    def settings(self) -> dict[str, Any]:
        own = {letter: parsed(cut).canonical for letter, cut in self.own.items()}
        return {"eta": self.eta, "regions": own or None}

    def names(self, letters: Collection[str], observable: object) -> dict[str, str]:
        """Return the region of each letter, where that has another name."""
        names = {"": _WHOLE} if self.eta else {}
        if self.eta and "D" in letters:
            names |= {letter: f"{letter}4" for letter in "ABCD"}
        if "R" not in self.cuts:
            names["R"] = "D" if "D" in self.cuts else "C"
        wanted = [letter for letter in "ABCDR" if letter in letters]
        if any(names.get(letter, letter) not in self.cuts for letter in wanted):
            given = ", ".join(self.own) or "none"
            raise InputError(
                f"{observable} needs the regions {', '.join(wanted)}, and has {given}. Give a "
                "range to divide, as eta = [-0.8, 0.8], or list your own regions in rising order "
                "of eta: two are A and C, three A to C, and four A to D."
            )
        return names


def _checked_range(eta: Any) -> list[float]:
    ends = list(eta) if isinstance(eta, list | tuple | np.ndarray) else []
    numbers = [float(x) for x in ends if isinstance(x, Real) and math.isfinite(x)]
    if not (len(numbers) == len(ends) == 2 and numbers[0] < numbers[1]):
        raise InputError(f"eta is a range, lower end first, such as [-0.8, 0.8]; not {eta!r}.")
    return numbers


def _divided(eta: list[float], names: list[str]) -> dict[str, str]:
    edges = np.linspace(eta[0], eta[1], len(names) + 1).round(12).tolist()
    return {
        name: f"{low!r} <= eta {'<=' if name == names[-1] else '<'} {high!r}"
        for name, low, high in zip(names, edges, edges[1:], strict=False)
    }


def _by_letter(regions: Any) -> dict[str, str]:
    if isinstance(regions, list | tuple):
        regions = {f"number_{i}": cut for i, cut in enumerate(regions, 1)}
    cuts: Mapping[str, str] = checked_regions(regions)
    listed = [name for name in cuts if name not in _BY_NAME]
    if len(listed) >= len(_IN_ORDER) or (len(listed) == 1 and "R" in cuts):
        raise InputError(
            f"regions takes two to four regions of eta, beside any named {', '.join(_BY_NAME)}; "
            f"it has {len(listed)}."
        )
    letters = _IN_ORDER[len(listed)]
    listed = list(letters) if {*listed} == {*letters} else listed
    by_letter = {letter: cuts[name] for letter, name in zip(letters, listed, strict=True)}
    _check_order({name: cuts[name] for name in listed})
    return by_letter | {name: cuts[name] for name in _BY_NAME if name in cuts}


def _check_order(cuts: Mapping[str, str]) -> None:
    """A middle region at the end of the list would close the gap between A and C."""
    eta, middles = np.linspace(-20, 20, 4001), []
    for expression in map(parsed, cuts.values()):
        if {*expression.names} != {"eta"}:
            return
        passes = evaluate(expression.tree, lambda _: Values(eta, np.array([0, len(eta)]))).data
        if len(inside := np.flatnonzero(passes)) < 2 or np.diff(inside).max() > 1:
            return
        middles.append(inside.mean())
    if middles not in (sorted(middles), sorted(middles, reverse=True)):
        raise InputError(
            "regions must be in rising order of eta, so that B lies between A and C. These are "
            f"not: {', '.join(map(repr, cuts.values()))}."
        )
