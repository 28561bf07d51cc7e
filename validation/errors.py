"""Quoted errors over the scatter of independent toys, and the bias of classes, as Markdown."""

from __future__ import annotations

import warnings
from typing import Any

import hist
import numpy as np

import anisoflow as af
from anisoflow.simulate import ToyModel

TOYS, EVENTS = 400, 1000
LOPSIDED = [(0.1, 1.6), (2.2, 3.0), (3.7, 5.6)]
# Integrated flow is judged on the cumulant: the error of a root diverges where that nears zero.
RESULTS = [("cn", 2), ("cn", 4), ("cn", 6), ("vn_differential", 2), ("vn_differential", 4)]


def repeated(protons: bool = True, eta_gap: float | None = None, **toy: Any) -> af.Cumulants:
    """One event bin for each toy. The particles of interest are one proton, or every track."""
    second = {"multiplicity": 1, "v2": 0.12} if protons else None
    model = ToyModel(100, v2=0.12, flat=True, second=second, **toy)
    flow = af.Cumulants(event_axes=[hist.axis.Integer(0, TOYS, name="toy")], eta_gap=eta_gap)
    for number in range(TOYS):
        tracks = model.sample(EVENTS, seed=number).tracks
        proton = abs(tracks.pdg) == 2212
        flow.fill(tracks, reference=~proton, poi=proton if protons else None, toy=number)
    return flow


def row(name: str, flow: af.Cumulants, **choices: str) -> None:
    estimates = [getattr(flow, result)(2, order, **choices) for result, order in RESULTS]
    ratios = [np.sqrt(np.nanmean(e.error**2)) / np.nanstd(e.value, ddof=1) for e in estimates]
    cells = [name, choices.get("errors", "jackknife"), *(f"{ratio:.2f}" for ratio in ratios)]
    print("| " + " | ".join(cells) + " |", flush=True)


def classes(events: int, v: float, bins: int = 8, toys: int = 300) -> None:
    """The mean over fine bins of so many events: plain, and as ``combine`` takes it."""
    axes = [hist.axis.Integer(0, toys, name="toy"), hist.axis.Regular(bins, 0, 1, name="fine")]
    flow, rng = af.Cumulants(event_axes=axes, max_order=4), np.random.default_rng(events)
    for chunk in ToyModel(100, v2=v, flat=True).chunks(toys * bins * events, seed=events):
        size = len(chunk)
        flow.fill(chunk.tracks, toy=rng.integers(toys, size=size), fine=rng.random(size))
    for order in (2, 4):
        fine = flow.vn(2, order)
        wide = fine.combine(fine=[0, 1])
        defined = np.isfinite(wide.value[:, 0])
        plain = fine.value.mean(axis=1), np.sqrt((fine.error**2).sum(axis=1)) / bins
        cells = [str(events), str(v), f"v{{{order}}}", f"{defined.mean():.0%}"]
        for value, error in (plain, (wide.value, wide.error)):
            scatter = value[defined].std(ddof=1)
            bias, noise = value[defined].mean() / v - 1, scatter / v / np.sqrt(defined.sum())
            ratio = scatter / np.sqrt(np.mean(error[defined] ** 2))
            cells += [f"{100 * bias:+.2f}({1e4 * noise:.0f})", f"{ratio:.2f}"]
        print("| " + " | ".join(cells) + " |", flush=True)


def main() -> None:
    warnings.simplefilter("ignore", af.FlowWarning)
    print("| toy | errors | c{2} | c{4} | c{6} | v'{2} | v'{4} |\n|---|---|---|---|---|---|---|")
    for name, settings in {
        "plain": {},
        "every track of interest": {"protons": False},
        "fluctuations, sigma = 0.04": {"fluctuations": {2: 0.04}},
        "25 nonflow pairs": {"pairs": 25},
    }.items():
        flow = repeated(**settings)
        row(name, flow)
        row(name, flow, errors="analytic")
    row("eta gap of 0.2", repeated(eta_gap=0.2))
    row("three windows, corrected", repeated(False, windows=LOPSIDED), acceptance="correct")

    head = ["events in a bin", "v", "result", "defined", "plain: bias, %", "scatter / error"]
    print("\n| " + " | ".join([*head, "`combine`: bias, %", head[-1]]) + " |\n|" + "---|" * 8)
    for events, v in ((20, 0.2), (50, 0.2), (50, 0.14), (150, 0.11)):
        classes(events, v)


if __name__ == "__main__":
    main()
