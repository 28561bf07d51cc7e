"""A result: values in bins, with errors that stay correlated through arithmetic."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import hist
import numpy as np
from numpy.typing import ArrayLike

from anisoflow.errors import InputError, StatisticsWarning, warn
from anisoflow.estimate import bins, display
from anisoflow.estimate.series import Array
from anisoflow.estimate.uncertainty import JACKKNIFE, Uncertainty

if TYPE_CHECKING:
    from anisoflow.estimate.advice import Advice

_FEWEST_EVENTS_IN_A_FINE_BIN = 100
_NO_ERROR = "no error: the value does not survive leaving out one subsample of the events"
_NOT_FINITE = "the arithmetic has no finite result"
_UNDEFINED_IN_CLASS = (
    "undefined in a fine bin of this class: use wider fine bins, or average='cumulant'"
)

# Each operation's derivatives by its arguments, and its spelling in a title and in a label.
_OPERATIONS: dict[Any, tuple[Callable[..., tuple[Any, ...]], str]] = {
    np.add: (lambda a, b: (1, 1), "{} + {}"),
    np.subtract: (lambda a, b: (1, -1), "{} - {}"),
    np.multiply: (lambda a, b: (b, a), "{} * {}"),
    np.divide: (lambda a, b: (1 / b, -a / b**2), "{} / {}"),
    np.power: (lambda a, b: (b * a ** (b - 1), a**b * np.log(a)), "{} ** {}"),
    np.negative: (lambda a: (-1,), "-{}"),
    np.absolute: (lambda a: (np.copysign(1, a),), "|{}|"),
    np.square: (lambda a: (2 * a,), "{} ** 2"),
    np.sqrt: (lambda a: (0.5 / np.sqrt(a),), "sqrt({})"),
    np.log: (lambda a: (1 / a,), "ln({})"),
    np.exp: (lambda a: (np.exp(a),), "exp({})"),
}


class Population(NamedTuple):
    """How much each bin counts in an average over bins, and how many events lie behind it."""

    weight: Estimate
    events: Array


class Recipe(NamedTuple):
    """Flow as a ``function`` of ``cumulants``; ``root`` is n if it is the n-th root of one."""

    function: Callable[..., Estimate]
    cumulants: tuple[Estimate, ...]
    root: int = 0


def _operator(ufunc: Any, reflected: bool = False) -> Callable[..., Estimate]:
    def method(self: Estimate, *others: Any) -> Estimate:
        return _apply(ufunc, (*others, self) if reflected else (self, *others))

    return method


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Values with statistical errors, over the event axes and then the track axes.

    Accumulators make these. Compute with them, and not with their values, wherever the answer
    needs an error. They take ``+ - * / **``, ``abs``, ``np.sqrt``, ``np.log`` and ``np.exp``, with
    numbers or each other; axes are matched by name. Each subsample's deviation is carried through
    to first order, so a ratio of two results has the right, correlated error.

    Attributes
    ----------
    axes : tuple of hist axes
    name : str
        As in a result file, such as ``v2_4``.
    title, label : str
        Such as ``v2{4}``, in plain text and in LaTeX.
    notes : tuple of str
        What a reader of the numbers must know, such as an assumption of the acceptance correction.
    advice : Advice or None
        For v_n{k}: the resolution, the expected nonflow and the optimal order.

    Examples
    --------
    v{4} and v{2} come from the same events, so their ratio is known better than either:

    >>> import anisoflow as af
    >>> flow = af.Cumulants().fill(af.toy(3000, 400, v2=0.15))
    >>> four = flow.vn(2, order=4)
    >>> ratio = four / flow.vn(2, order=2)
    >>> print(f"{ratio.title} = {ratio.value:.1f}", ratio.error < four.error / four.value)
    v2{4} / v2{2} = 1.0 True
    """

    _value: Array
    _uncertainty: Uncertainty
    _reason: Array
    axes: tuple[Any, ...] = ()
    name: str = ""
    title: str = ""
    label: str = ""
    notes: tuple[str, ...] = ()
    advice: Advice | None = field(default=None, kw_only=True)
    _population: Population | None = field(default=None, kw_only=True)
    _recipe: Recipe | None = field(default=None, kw_only=True)

    @property
    def value(self) -> Any:
        """The value in each bin, without flow bins. It is NaN where there is a :attr:`reason`."""
        return np.array(self._value)[()]

    @property
    def error(self) -> Any:
        """The standard error in each bin."""
        error = np.sqrt(self._uncertainty.variance())
        return np.where(np.isfinite(self._value) & np.isfinite(error), error, np.nan)[()]

    @property
    def reason(self) -> Any:
        """Why the value or the error of each bin is NaN, and "" where neither is."""
        return bins.first_reason(self._reason, np.isnan(self.error), _NO_ERROR)[()]

    def interval(self, sigmas: float = 1) -> tuple[Any, Any]:
        """Return the lower and upper ends of an interval of so many standard deviations.

        For v_n{2k} it is the 2k-th root of the interval of v^(2k), which is the quantity that
        fluctuates as a Gaussian (Appendix D), and so is asymmetric. Where that is compatible with
        zero, it runs from 0 to an upper limit, even if the value is NaN; a negative v^(2k) is then
        taken as zero, so that it does not tighten the limit.
        """
        if not sigmas > 0:
            raise InputError(f"sigmas must be a positive number, not {sigmas!r}.")
        if self._recipe is None or not self._recipe.root:
            return self.value - sigmas * self.error, self.value + sigmas * self.error
        (power,), root = self._recipe.cumulants, self._recipe.root
        reach = np.where(power.value + sigmas * power.error > 0, sigmas * power.error, np.nan)
        ends = (np.maximum(power.value - reach, 0), np.maximum(power.value, 0) + reach)
        return ends[0] ** (1 / root), ends[1] ** (1 / root)

    def covariance(self, other: Estimate | None = None) -> Any:
        """Return the covariance of each bin with each bin of ``other``, by default of itself.

        Its shape is that of ``value`` followed by that of ``other.value``.
        """
        other = self if other is None else other
        names = ([axis.name for axis in estimate.axes] for estimate in (self, other))
        covariance = self._uncertainty.covariance(other._uncertainty, *names)
        defined = np.isfinite(np.multiply.outer(self.error, other.error))
        return np.where(defined, covariance, np.nan)[()]

    def to_hist(self) -> hist.Hist[Any]:
        """Return the values and variances in ``Weight`` storage; in one bin if there is no axis."""
        axes = self.axes or (hist.axis.Regular(1, 0, 1, name="all", flow=False),)
        histogram = hist.Hist(*map(copy.copy, axes), storage=hist.storage.Weight())
        histogram.name, histogram.label = self.name, self.label
        histogram.view().value = self.value
        histogram.view().variance = self.error**2
        return histogram

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw on the matplotlib axes ``ax``, and return the artists. Undefined bins are marked."""
        from anisoflow.draw import plot_estimate

        return plot_estimate(self, ax, **options)

    def combine(self, *, average: str = "flow", **classes: Sequence[float]) -> Estimate:
        """Average fine bins into wide classes, now that the cumulants have been taken.

        Adding the sums of a wide class makes the variation of flow across it look like a
        fluctuation, which lowers v{4}. This does not. Bins are weighted by their events, or for
        differential flow by their particles of interest.

        Parameters
        ----------
        average : {"flow", "cumulant"}
            "flow" gives the mean of v, and needs it to be defined in every fine bin. "cumulant"
            averages the cumulants, of either sign, and gives <v^4>^(1/4) for v{4}.
        **classes
            The edges of the classes, by axis name. Each must be an edge of the fine bins.
        """
        if average not in ("flow", "cumulant"):
            raise InputError(f"average must be 'flow' or 'cumulant', not {average!r}.")
        if self._population is None:
            raise InputError(f"{self.title} has no count of events by which to weight its bins.")
        weight, events = self._population
        sparse = np.broadcast_to(events < _FEWEST_EVENTS_IN_A_FINE_BIN, weight._value.shape)
        if weight._value[sparse].sum() > 0.1 * weight._value.sum():
            warn(
                f"Many fine bins have fewer than {_FEWEST_EVENTS_IN_A_FINE_BIN} events. A cumulant "
                "of N events is biased at order 1/N, and averaging does not remove that. Rebin.",
                StatisticsWarning,
            )
        total = weight._summed(classes)
        if average == "cumulant" and self._recipe is not None:
            parts = (part._averaged(weight, classes) for part in self._recipe.cumulants)
            combined = self._recipe.function(*parts)
        else:
            combined = self._averaged(weight, classes)
        return replace(
            combined.named(self.name, self.title, self.label, self.notes),
            _population=Population(total, np.array(np.inf)),
        )

    def _averaged(self, weight: Estimate, classes: dict[str, Sequence[float]]) -> Estimate:
        fine, counted = self._on(weight.axes), weight._value != 0
        undefined = counted & np.isnan(fine._value)
        # A bin that one subsample fills alone has no error of its own: its weight's carries it.
        uncertainty = fine._uncertainty.map(lambda r: np.where(np.isfinite(r), r, 0))
        if JACKKNIFE not in uncertainty.responses:
            weight = replace(weight, _uncertainty=Uncertainty({}))
        known = Estimate(np.nan_to_num(fine._value), uncertainty, weight._reason, weight.axes)
        mean = (known * weight)._summed(classes) / (total := weight._summed(classes))
        has_error = counted & np.isfinite(fine.error)
        spoilt, vouched = (
            replace(known, _value=1.0 * flags)._summed(classes)._value > 0
            for flags in (undefined, has_error)
        )
        mean = replace(
            mean,
            _uncertainty=mean._uncertainty * np.where(vouched, 1, np.nan),
            _reason=np.where(total._value == 0, "no events or tracks in this class", mean._reason),
        )
        return mean.undefined_where(spoilt, _UNDEFINED_IN_CLASS)

    def _summed(self, classes: dict[str, Sequence[float]]) -> Estimate:
        axes, value, uncertainty = list(self.axes), self._value, self._uncertainty
        for name, edges in classes.items():
            position, axes[position], membership = bins.classes(axes, name, edges)
            value = np.moveaxis(np.moveaxis(value, position, -1) @ membership, -1, position)
            uncertainty = uncertainty.summed(name, position, membership)
        return Estimate(value, uncertainty, bins.no_reason(value.shape), tuple(axes))

    def named(self, name: str, title: str, label: str, notes: Sequence[str] = ()) -> Estimate:
        """Return the same numbers under another name, with any further notes."""
        notes = tuple(dict.fromkeys((*self.notes, *notes)))
        return replace(self, name=name, title=title, label=label, notes=notes)

    def undefined_where(self, where: ArrayLike, reason: str) -> Estimate:
        """Return the same, but NaN for this reason in these bins. An earlier reason stands."""
        return replace(
            self,
            _value=np.where(where, np.nan, self._value),
            _reason=bins.first_reason(self._reason, where, reason),
        )

    def _on(self, axes: Sequence[Any]) -> Estimate:
        """Broadcast to more axes."""
        return replace(
            self,
            _value=bins.broadcast(self._value, self.axes, axes),
            _uncertainty=self._uncertainty.map(lambda r: bins.broadcast(r, self.axes, axes)),
            _reason=bins.broadcast(self._reason, self.axes, axes),
            axes=tuple(axes),
        )

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in _OPERATIONS:
            return NotImplemented
        return _apply(ufunc, operands)

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __neg__, __abs__ = _operator(np.negative), _operator(np.absolute)

    def __repr__(self) -> str:
        return display.as_text(
            self.title, self.axes, self.value, self.error, self.reason, self.notes
        )

    def _repr_html_(self) -> str:
        return display.as_html(
            self.title, self.axes, self.value, self.error, self.reason, self.notes
        )


def _apply(ufunc: Any, operands: Sequence[Any]) -> Estimate:
    estimates = [operand for operand in operands if isinstance(operand, Estimate)]
    widest = max(estimates, key=lambda estimate: len(estimate.axes))
    aligned = [x._on(widest.axes) if isinstance(x, Estimate) else x for x in operands]
    values = [
        x._value if isinstance(x, Estimate) else np.broadcast_to(np.float64(x), widest._value.shape)
        for x in aligned
    ]
    slopes, spelling = _OPERATIONS[ufunc]
    uncertainty, reason = Uncertainty({}), bins.no_reason(widest._value.shape)
    with np.errstate(all="ignore"):
        value = np.asarray(ufunc(*values))
        for operand, slope in zip(aligned, slopes(*values), strict=True):
            if isinstance(operand, Estimate):
                uncertainty += operand._uncertainty * slope
                reason = bins.first_reason(reason, True, operand._reason)
    title, label = (
        display.spelled(spelling, [getattr(x, kind, x) for x in operands])
        for kind in ("title", "label")
    )
    notes = tuple(dict.fromkeys(note for estimate in estimates for note in estimate.notes))
    result = Estimate(value, uncertainty, reason, widest.axes, "", title, label, notes)
    result = result.undefined_where((reason != "") | ~np.isfinite(value), _NOT_FINITE)
    return replace(result, _population=widest._population)
