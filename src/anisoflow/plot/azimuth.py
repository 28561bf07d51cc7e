"""The distribution of phi in the laboratory, and its Fourier coefficients."""

from __future__ import annotations

from typing import Any

import hist
import mplhep
import numpy as np
from matplotlib.figure import Figure

from anisoflow.estimate.diagnostics import UNEVEN
from anisoflow.plot.style import COLOURS

_HARMONICS = np.arange(1, 9)


def azimuth_figure(phi: hist.Hist[Any]) -> Figure:
    """Draw the tracks' azimuth beside |a_p| = |<exp(-i p phi)>|."""
    (axis,), counts = phi.axes, phi.values()
    figure = Figure(figsize=(11, 4))
    left, right = figure.subplots(1, 2, width_ratios=[3, 2], gridspec_kw={"wspace": 0.25})

    density = counts / counts.mean()
    mplhep.histplot(density, axis.edges, ax=left, color=COLOURS[0], yerr=False, flow="none")
    left.axhline(1, color="0.6", linewidth=0.6, zorder=0)
    left.set(xlim=axis.edges[[0, -1]], ylim=(0, 1.25 * density.max()))
    left.set(xlabel=r"$\varphi$ [rad]", ylabel=r"$(2\pi/N)\;\mathrm{d}N/\mathrm{d}\varphi$")

    # A bin's width damps harmonic p by sinc(p width / 2), which is divided out.
    waves = np.exp(-1j * np.outer(_HARMONICS, axis.centers))
    sizes = np.abs(waves @ counts) / counts.sum() / np.sinc(_HARMONICS / axis.size)
    bars = right.bar(_HARMONICS, sizes, width=0.65, color=COLOURS[0])
    right.bar_label(bars, fmt="%.3f", fontsize=8, padding=2)
    right.axhline(UNEVEN, color=COLOURS[1], linestyle="--", zorder=0, label="Limit for subtraction")
    right.set(xlabel="Harmonic $p$", ylabel="$|a_p|$", xticks=_HARMONICS)
    right.set_ylim(0, 1.35 * max(sizes.max(), UNEVEN))
    right.tick_params(axis="x", which="both", bottom=False, top=False)
    right.legend(loc="upper right", fontsize=10)
    return figure
