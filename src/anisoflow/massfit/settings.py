"""What is fitted: the keys of ``[results.mass_fit]``, which are the keywords in Python too."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from anisoflow.errors import InputError
from anisoflow.toml_table import NUMBER, TEXT, Table, list_of

SIGNALS = ("gaussian", "double_gaussian", "breit_wigner", "voigt")
POLYNOMIALS = tuple(f"pol{degree}" for degree in range(5))
_RANGE = list_of(NUMBER, "a pair of masses, such as [1.09, 1.14]", length=2)


@dataclass(frozen=True)
class Settings:
    """See :class:`~anisoflow.MassFit`."""

    signal: str = "gaussian"
    background: str = "pol1"
    flow_background: str = "pol1"
    axis: str = "mass"
    range: tuple[float, float] | None = None
    peak: float | None = None
    width: float | None = None
    natural_width: float | None = None

    @classmethod
    def read(cls, table: Table) -> Settings:
        table.allow(field.name for field in dataclasses.fields(cls))
        ends = table.get("range", _RANGE)
        if ends and ends[0] >= ends[1]:
            raise table.mistake("range", f"must rise, not {list(ends)}.")
        settings = cls(
            table.choice("signal", SIGNALS, cls.signal),
            table.choice("background", (*POLYNOMIALS, "exponential"), cls.background),
            table.choice("flow_background", POLYNOMIALS, cls.flow_background),
            table.get("axis", TEXT, cls.axis),
            (ends[0], ends[1]) if ends else None,
            *(table.get(key, NUMBER) for key in ("peak", "width", "natural_width")),
        )
        for key in ("width", "natural_width"):
            if table.get(key, NUMBER, 1) <= 0:
                raise table.mistake(key, "must be positive.")
        if settings.natural_width and settings.signal != "voigt":
            raise table.mistake("natural_width", 'is for signal = "voigt". Remove it, or use that.')
        return settings

    def bins_of(self, axis: Any) -> slice:
        """Return the bins of the axis of mass that are fitted: those wholly within the range."""
        if not axis.traits.continuous:
            raise InputError(f"The mass fit needs a range of values on the axis {axis.name!r}.")
        edges, slack = axis.edges, 1e-6 * axis.widths.min()
        low, high = self.range or edges[[0, -1]]
        first, last = edges.searchsorted(low - slack), edges.searchsorted(high + slack) - 1
        needed = 3 + max(self.spectrum_parameters, self.flow_degree + 2)
        if last - first < needed:
            raise InputError(
                f"The mass fit has {max(last - first, 0)} bins of {axis.name!r} from {low:g} to "
                f"{high:g}, and these shapes need {needed}. Use finer bins or a wider range."
            )
        if self.peak is not None and not edges[first] < self.peak < edges[last]:
            raise InputError(
                f"The mass fit's peak is {self.peak:g}, but it fits {axis.name!r} from "
                f"{edges[first]:g} to {edges[last]:g}. Give the peak in the units of that axis."
            )
        return slice(int(first), int(last))

    @property
    def background_parameters(self) -> int:
        return 2 if self.background == "exponential" else int(self.background[3:]) + 1

    @property
    def spectrum_parameters(self) -> int:
        further = {"double_gaussian": 2, "voigt": int(not self.natural_width)}
        return 3 + further.get(self.signal, 0) + self.background_parameters

    @property
    def flow_degree(self) -> int:
        return int(self.flow_background[3:])
