"""The monitor of a plane: its angles before and after each step of its calibration."""

from __future__ import annotations

from typing import Any

import hist
import numpy as np
from matplotlib.figure import Figure

from anisoflow.draw import safe_text
from anisoflow.labels import axis_label, drawn_edges
from anisoflow.plot.style import COLOURS

_MOST_TICKS = 12


def plane_figure(name: str, monitor: hist.Hist[Any]) -> Figure:
    """Draw the distribution of the angle, and how uneven it is in each bin of ``calibrate_by``.

    Runs that are off in different ways can add up to a flat distribution, but not hide there.
    """
    *by, steps, angle = monitor.axes
    figure = Figure(figsize=(12 if by else 6.5, 4.4))
    panels = figure.subplots(1, 1 + len(by), squeeze=False, gridspec_kw={"wspace": 0.28})[0]
    counts = monitor.values(flow=True).reshape(-1, steps.size, angle.size).sum(axis=0)
    density = counts / np.maximum(counts.mean(axis=1, keepdims=True), 1e-300)
    labels = ["raw", *(f"after {step}" for step in list(steps)[1:])]
    for own, label, colour in zip(density, labels, COLOURS, strict=False):
        panels[0].stairs(own, angle.edges, baseline=None, label=label, color=colour, linewidth=1.5)
    noise = counts[-1].mean() ** -0.5 if counts[-1].any() else 0
    panels[0].axhspan(1 - noise, 1 + noise, color="0.88", zorder=0, label="flat, with its noise")
    panels[0].set(xlim=angle.edges[[0, -1]], ylim=(0, 1.45 * density.max()))
    panels[0].set(xlabel=f"{angle.label} [rad]", ylabel="Events / mean")
    panels[0].legend(loc="upper center", ncols=3, fontsize=9, columnspacing=1)
    if by:
        _unevenness(panels[1], by[0], monitor.values())
    figure.suptitle(f"The plane {safe_text(name)}")
    return figure


def _unevenness(panel: Any, axis: Any, counts: Any) -> None:
    """Draw the root of |<exp(i n Psi)>|^2 + |<exp(2 i n Psi)>|^2 in each bin."""
    if axis.traits.ordered:
        edges = drawn_edges(axis)
        x = (edges[1:] + edges[:-1]) / 2
    else:
        order = np.argsort(list(axis))
        x, counts, every = np.arange(axis.size), counts[order], axis.size // _MOST_TICKS + 1
        ticks = [safe_text(str(axis[int(i)])) for i in order[::every]]
        panel.set_xticks(x[::every], ticks, rotation=45 * (max(map(len, ticks), default=0) > 3))
        panel.tick_params(axis="x", which="minor", bottom=False, top=False)
        panel.set_xlim(-0.5, axis.size - 0.5)
    events = np.where(counts.any(axis=-1), counts.sum(axis=-1), np.nan)
    turns = np.arange(counts.shape[-1]) / counts.shape[-1]
    waves = np.exp(2j * np.pi * np.outer(turns, [1, 2]))
    sizes = np.linalg.norm(counts @ waves, axis=-1) / events
    for own, colour, marker in zip(sizes.T, COLOURS, "os^vDP", strict=False):
        panel.plot(x, own, marker, color=colour, markersize=7, fillstyle="none")
    panel.plot(x, np.sqrt(2 / events[:, 0]), "_", color="0.5", markersize=14, label="noise")
    panel.set(yscale="log", xlabel=safe_text(axis_label(axis)))
    panel.set_ylabel("Unevenness (first two Fourier terms)")
    panel.legend(fontsize=9)
