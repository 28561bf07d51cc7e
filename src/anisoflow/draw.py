"""Drawing values and errors on matplotlib axes, with undefined bins marked."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from anisoflow.errors import InputError
from anisoflow.labels import axis_label, drawn_edges, name_and_unit
from anisoflow.measured import LIMIT_SIGMAS, Floats, Measured

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A stroke that is taller than any panel. It has no height that could be read as a value.
STRIPE: dict[str, Any] = {"marker": "|", "markeredgewidth": 5, "color": "0.89", "linestyle": "none"}
#: The outline of a bar with an arrow down from it, which starts at the centre of the marker.
LIMIT = [(-4, 0), (4, 0), (0, 0), (0, -14), (-2.5, -10), (0, -14), (2.5, -10), (0, -14), (0, 0)]
LIMIT_GID = "anisoflow: upper limit"


class PointArtists(NamedTuple):
    """What one series of points drew."""

    errorbar: Any
    #: Grey stripes, one for each undefined bin.
    undefined: Any
    #: Dotted lines through the values whose error is undefined, or whose interval has no end.
    no_error: Any


class MapArtists(NamedTuple):
    """What a map drew."""

    pcolormesh: Any
    cbar: Any
    #: Crosses in the undefined bins.
    undefined: Any


def plot_estimate(
    estimate: Any, ax: Axes | None = None, **kwargs: Any
) -> list[PointArtists] | MapArtists:
    """Draw an estimate over up to two axes, as points or as a map.

    Parameters
    ----------
    estimate
        Anything with ``value``, ``error``, ``axes`` and ``label``.
    ax
        By default, the current axes.
    overlay : str, optional
        The axis whose bins each become a series of points. By default a category axis, if one of
        two axes is; otherwise two axes are drawn as a map.
    x : array or Estimate, optional
        Where the points stand, such as ``flow.mean_pt()``. By default at the bin centres.
    **kwargs
        For matplotlib's ``errorbar``, or ``pcolormesh``. A map also takes ``cbar=False``.

    Returns
    -------
    list of (errorbar, undefined, no_error), or (pcolormesh, cbar, undefined)
    """
    overlay, x = kwargs.pop("overlay", None), kwargs.pop("x", None)
    axes = list(estimate.axes)
    names = [axis.name for axis in axes]
    if overlay is not None and overlay not in names:
        raise InputError(f"Cannot overlay {overlay!r}: the axes are {', '.join(names) or 'none'}.")
    shown = [axis for axis in axes if axis.size != 1 or axis.name == overlay] or axes[-1:]
    if len(shown) > 2:
        raise InputError(
            f"Cannot draw the {len(shown)} axes {', '.join(axis.name for axis in shown)} at once. "
            "Project or slice the accumulator to one or two first."
        )
    shape = [axis.size for axis in shown]
    numbers = _numbers(estimate).map(lambda array: array.reshape(shape))
    value = numbers.value
    if x is not None:
        x = np.asarray(getattr(x, "value", x), float)
        if not shown or x.size not in (value.size, shape[-1]):
            raise InputError(f"x has {x.size} positions, but there are {value.size} bins to draw.")
        x = x.reshape(shape) if x.size == value.size else np.broadcast_to(x.ravel(), shape)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.gca()

    label = safe_text(estimate.label)
    if len(shown) < 2:
        kwargs["label"] = safe_text(kwargs.get("label", label))
        along = shown[0] if shown else None
        drawn = [_draw_along(ax, along, numbers, x=x if shown else label, **kwargs)]
    else:
        categories = [axis.name for axis in shown if not axis.traits.ordered]
        overlay = overlay or next(iter(categories), None)
        if overlay is None:
            return draw_map(ax, shown, value, label, **kwargs)
        index = [axis.name for axis in shown].index(overlay)
        prefix = f"{safe_text(kwargs.pop('label'))}, " if "label" in kwargs else ""
        drawn = [
            _draw_along(
                ax,
                shown[1 - index],
                numbers[:, i] if index else numbers[i],
                x=None if x is None else x.take(i, index),
                label=prefix + bin_label(shown[index], i),
                **kwargs,
            )
            for i in range(shape[index])
        ]
        ax.legend()
    if not ax.get_ylabel():
        ax.set_ylabel(label)
    return drawn


def _numbers(estimate: Any) -> Measured:
    known = {}
    if hasattr(estimate, "interval"):
        known["low"], known["high"] = estimate.interval()
        low, high = estimate.interval(LIMIT_SIGMAS)
        known["upper_limit"] = np.where(np.equal(low, 0), high, np.nan)
    return Measured.of(estimate.value, estimate.error, known)


def _draw_along(
    ax: Axes, axis: Any, numbers: Measured, *, x: Any = None, **style: Any
) -> PointArtists:
    """Draw one series along ``axis``. With no axis, it is one point above the tick named ``x``."""
    if axis is None or not axis.traits.ordered:
        ticks = [x] if axis is None else [safe_text(str(label)) for label in axis]
        ax.xaxis.update_units(ticks)
        at = np.asarray(ax.xaxis.convert_units(ticks), float)
        ax.update_datalim([(at.min() - 0.5, 0), (at.max() + 0.5, 0)], updatey=False)
        ax.tick_params(axis="x", which="minor", bottom=False, top=False)
    else:
        at = centers(axis) if x is None else np.where(np.isfinite(x), x, centers(axis))
        if not axis.traits.continuous:
            at = at - 0.5  # The bin of the integer i spans i to i + 1.
        elif x is None:
            style.setdefault("xerr", np.abs(np.diff(drawn_edges(axis))) / 2)
        ax.update_datalim([(at.min(), 0), (at.max(), 0)], updatey=False)
    if axis is not None:
        ax.set_xlabel(safe_text(axis_label(axis)))
    return draw_points(ax, at, numbers.map(np.atleast_1d), **style)


def draw_points(ax: Axes, at: Floats, numbers: Measured, **style: Any) -> PointArtists:
    """Draw values with their intervals, and the upper limit where there is no value."""
    style = {"fmt": "o", "yerr": True, **style}
    if style["yerr"] is True:
        style["yerr"] = numbers.bars
    points = ax.errorbar(at, numbers.value, **style)
    colour = (points[0].get_color() if points[0] else None) or "black"

    defined = np.isfinite(numbers.value)
    limited = ~defined & np.isfinite(numbers.upper_limit)
    if limited.any():
        limits = at[limited], numbers.upper_limit[limited]
        ax.plot(*limits, ls="none", marker=LIMIT, markersize=28, color=colour, gid=LIMIT_GID)
    whole: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "scaley": False}
    lost = at[~defined & ~limited]
    (stripes,) = ax.plot(
        lost, np.full(len(lost), 0.5), markersize=2000, zorder=-1, **STRIPE, **whole
    )
    stripes.set_in_layout(False)
    unknown = at[defined & np.isnan(numbers.error + numbers.bars.sum(axis=0))]
    lines = np.repeat(unknown, 3), np.tile([0, 1, np.nan], len(unknown))
    (no_error,) = ax.plot(*lines, ":", linewidth=0.8, color=colour, **whole)
    return PointArtists(points, stripes, no_error)


def draw_map(
    ax: Axes, axes: list[Any], value: Floats, label: str, *, cbar: bool = True, **style: Any
) -> MapArtists:
    """Draw values over two numerical axes in colour, with a cross in each undefined bin."""
    mesh = ax.pcolormesh(*map(drawn_edges, axes), np.ma.masked_invalid(value.T), **style)
    i, j = np.nonzero(~np.isfinite(value))
    x, y = map(centers, axes)
    (crosses,) = ax.plot(x[i], y[j], "x", markersize=3, color="0.55", linestyle="none")
    labels = [axis_label(axis) for axis in axes]
    if axes[1].name == f"{axes[0].name}2":
        labels = [f"{labels[0]}, {which} particle" for which in ("first", "second")]
    ax.set(xlabel=safe_text(labels[0]), ylabel=safe_text(labels[1]))
    bar = ax.figure.colorbar(mesh, ax=ax, label=label) if cbar else None
    return MapArtists(mesh, bar, crosses)


def centers(axis: Any) -> Floats:
    edges = drawn_edges(axis)
    return np.where(np.isfinite(axis.centers), axis.centers, (edges[:-1] + edges[1:]) / 2)


def bin_label(axis: Any, index: int) -> str:
    """Name one bin, for a legend or a title."""
    if isinstance(content := axis[index], str):
        return safe_text(content)
    name, unit = name_and_unit(axis)
    if not isinstance(content, tuple):
        return safe_text(f"{name} = {content}")
    low, high = (f"{round(edge, 12):g}".replace("-", "\N{MINUS SIGN}") for edge in content)
    if unit == "%":
        # A bare range in per cent is read as one of centrality.
        ranked = f"{name.removesuffix(' percentile')} " * name.endswith(" percentile")
        return safe_text(f"{ranked}{low}\N{EN DASH}{high}%")
    return safe_text(f"{low} \N{LESS-THAN OR EQUAL TO} {name} < {high} {unit}".strip())


def safe_text(text: str) -> str:
    """Return ``text`` as it is if matplotlib can typeset it, else escaped to stand literally."""
    from matplotlib.mathtext import MathTextParser

    dollars = text.count("$") - text.count(r"\$")
    try:
        if dollars % 2 == 0:
            for line in text.splitlines() if dollars else ():
                MathTextParser("path").parse(line)
            # A legend leaves out a label that starts with an underscore.
            return f" {text}" if text.startswith("_") and text != "_nolegend_" else text
    except (ValueError, RecursionError):
        pass
    return safe_text(text.replace(r"\$", "$").replace("$", r"\$"))
