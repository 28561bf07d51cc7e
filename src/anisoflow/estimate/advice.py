"""Which order to trust: the orders of magnitude of the paper's Section II D."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from anisoflow.estimate.analytic import Floats, flow_covariance

# The paper asks for v >> 1/M (Eq. flowlimit), and its Table II succeeds at M v = 4.
_SMALLEST_FLOW_TIMES_MULTIPLICITY = 3


@dataclass(frozen=True, eq=False)
class Advice:
    """What can be expected of v_n at a given flow, multiplicity and number of events.

    Read it to choose an order: a higher one has less nonflow and a larger statistical error.
    ``Cumulants.advice`` returns one, and each v_n{k} carries one as its ``advice``.

    Every array has the shape of the event bins, and NaN where a bin has no events or no defined v.

    Attributes
    ----------
    harmonic, v, multiplicity, events
        What the advice rests on.
    chi : array
        The resolution, v sqrt(M). Below 1, the errors grow quickly with the order.
    nonflow : dict of arrays
        By order 2k, the shift of v{2k} if nonflow adds M^(1-2k) to v^(2k). An order of magnitude.
    statistical : dict of arrays
        By order, the statistical error of v{2k} from Appendix D.
    optimal_order : array
        2 + ln N / ln M: the order at which those two are alike.
    too_small : array of bool
        Where v < 3 / M, so that no order tells flow from nonflow.

    Examples
    --------
    >>> import anisoflow as af
    >>> advice = af.Cumulants().fill(af.toy(1000, 400, v2=0.1)).advice(2)
    >>> print(f"chi = {advice.chi:.0f}, optimal order {advice.optimal_order:.1f}")
    chi = 2, optimal order 3.2
    >>> print(advice.nonflow[4] < advice.statistical[4] < advice.nonflow[2])
    True
    """

    harmonic: int
    v: Floats
    multiplicity: Floats
    events: Floats
    chi: Floats
    nonflow: dict[int, Floats]
    statistical: dict[int, Floats]
    optimal_order: Floats
    too_small: NDArray[np.bool_]

    @property
    def warning(self) -> str:
        """What to tell the user if v is too small for the multiplicity anywhere; else ""."""
        if not self.too_small.any():
            return ""
        where = f" in {self.too_small.sum()} of {self.v.size} event bins" if self.v.ndim else ""
        return (
            f"v{self.harmonic} is below {_SMALLEST_FLOW_TIMES_MULTIPLICITY}/M{where}, where M is "
            "the number of reference tracks in an event, so no order can tell it from nonflow. "
            "Use more reference tracks, or flow weights."
        )

    def to_dict(self) -> dict[str, Any]:
        """The advice as plain numbers and lists, for JSON, with None for NaN."""

        def plain(values: Floats) -> Any:
            return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()

        arrays = ("v", "multiplicity", "events", "chi", "optimal_order")
        return {
            "harmonic": self.harmonic,
            **{name: plain(getattr(self, name)) for name in arrays},
            "nonflow": {str(order): plain(x) for order, x in self.nonflow.items()},
            "statistical": {str(order): plain(x) for order, x in self.statistical.items()},
            "too_small": self.too_small.tolist(),
        }

    def __str__(self) -> str:
        return "\n".join(self._line(index) for index in np.ndindex(self.v.shape))

    def _line(self, index: tuple[int, ...]) -> str:
        name = f"v{self.harmonic}"
        head = f"{name}, event bin {', '.join(map(str, index))}" if index else name
        if not self.events[index] > 0:
            return f"{head}: no events"
        parts = []
        if np.isfinite(self.chi[index]):
            shifts = (f"{x[index]:.1g} in {name}{{{order}}}" for order, x in self.nonflow.items())
            parts += [f"chi = {self.chi[index]:.2f}", "nonflow of order " + ", ".join(shifts)]
        else:
            parts.append("the flow is undefined")
        if np.isfinite(self.optimal_order[index]):
            parts.append(f"optimal order {self.optimal_order[index]:.1f}")
        if self.too_small[index]:
            parts.append(f"too small to measure at M = {self.multiplicity[index]:.3g}")
        return f"{head}: {'; '.join(parts)}"


def advise(
    harmonic: int,
    v: ArrayLike,
    multiplicity: ArrayLike,
    events: ArrayLike,
    orders: Sequence[int],
    mean_square_weight: ArrayLike = 1,
) -> Advice:
    """Advise on the even ``orders``, for flow ``v`` in events of a mean ``multiplicity``.

    With flow weights w, ``v`` is the weighted flow, and is measured against sqrt(<w^2>).
    """
    flow, tracks, count, square = (
        np.array(values, dtype=float)
        for values in np.broadcast_arrays(v, multiplicity, events, mean_square_weight)
    )
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        covariance = flow_covariance(flow, tracks / square, count, max(orders) // 2)
        size = np.abs(flow) / np.sqrt(square)
        # Eq. errsyst, in units of the typical weight.
        shifted = {k: (size**k + tracks ** (1.0 - k)) ** (1 / k) for k in orders}
        optimal = 2 + np.log(count) / np.log(tracks)
        return Advice(
            harmonic=harmonic,
            v=flow,
            multiplicity=tracks,
            events=count,
            chi=np.asarray(size * np.sqrt(tracks)),
            nonflow={
                k: np.asarray(np.maximum(shifted[k] - size, 0) * np.sqrt(square)) for k in orders
            },
            statistical={
                k: np.asarray(np.sqrt(covariance[..., k // 2 - 1, k // 2 - 1])) for k in orders
            },
            optimal_order=np.where((tracks > 1) & (count > 0), optimal, np.nan),
            too_small=np.asarray(size * tracks < _SMALLEST_FLOW_TIMES_MULTIPLICITY),
        )
