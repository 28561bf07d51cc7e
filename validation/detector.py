"""Every method behind holes that hide a quarter of the azimuth, as a Markdown table."""

from __future__ import annotations

import warnings
from typing import Any

import awkward as ak
import hist
import numpy as np

import anisoflow as af
from anisoflow.simulate import ToyModel

TOYS, EVENTS, TRACKS = 40, 2500, 400
V2, V3, SIGMA2, SIGMA3, CORRELATION = 0.1, 0.05, 0.025, 0.015, -0.7
SQUARES = {2: V2**2 + 2 * SIGMA2**2, 3: V3**2 + 2 * SIGMA3**2}
_SHARED = CORRELATION * SIGMA2 * SIGMA3
SC = 4 * _SHARED * (V2 * V3 + _SHARED)
THREE, FOUR = "A{2 2} B{-2} C{-2}", "A{2 3} B{-2} C{-3}"
REGIONS = {"A": "eta < -0.3", "B": "abs(eta) < 0.3", "C": "eta > 0.3"}
AXES: dict[str, Any] = {"event_axes": [hist.axis.Integer(0, TOYS, name="toy")]}


def behind_holes(tracks: ak.Array) -> ak.Array:
    """One hole of 90 degrees at negative eta; at positive eta, one of 60 and one of 30."""
    degrees = np.degrees(tracks.phi) % 360
    forward = (abs(degrees - 60) < 30) | (abs(degrees - 235) < 15)
    return tracks[~ak.where(tracks.eta < 0, abs(degrees - 50) < 45, forward)]


def filled(model: ToyModel, plain: list[Any], weighted: list[Any]) -> None:
    for toy in range(TOYS):
        tracks = behind_holes(model.sample(EVENTS, seed=toy).tracks)
        af.fill_together(plain, tracks, toy=toy)
        if weighted:
            af.fill_together(weighted, tracks, toy=toy, flow_weight=tracks.pt)


def row(name: str, sums: Any, truth: float, result: str, *arguments: Any, **how: Any) -> None:
    cells = [name]
    for acceptance in ("subtract", "correct"):
        found = getattr(sums.project(), result)(*arguments, acceptance=acceptance, **how)
        cells.append(
            f"{100 * (found.value / truth - 1):+.1f}({1e3 * found.error / abs(truth):.0f})"
        )
    each = getattr(sums, result)(*arguments, acceptance="correct", **how)
    cells.append(f"{np.nanstd(each.value, ddof=1) / np.sqrt(np.nanmean(each.error**2)):.2f}")
    print("| " + " | ".join(cells) + " |", flush=True)


def main() -> None:
    warnings.simplefilter("ignore", af.FlowWarning)
    both = {"harmonics": [2, 3], **AXES}
    gap, weighted = (af.Cumulants(max_order=4, eta_gap=0.2, **both) for _ in range(2))
    events = af.Cumulants(max_order=4, eta_gap=0.2, estimator="events", **both)
    product, regions = (
        af.EventPlane(eta_gap=0.2, **both),
        af.Correlators([THREE, FOUR], regions=REGIONS, **AXES),
    )
    model = ToyModel(
        TRACKS,
        v2=V2,
        v3=V3,
        flat=True,
        fluctuations={2: SIGMA2, 3: SIGMA3},
        correlations={(2, 3): CORRELATION},
    )
    filled(model, [gap, events, product, regions], [weighted])
    planes = af.EventPlane(eta_gap=0.2, **both), af.EventPlane(**both)
    filled(ToyModel(TRACKS, v2=V2, v3=V3, flat=True), list(planes), [])

    print('| result | "subtract": bias, % | "correct": bias, % | scatter / error |\n|' + "---|" * 4)
    rms = {n: np.sqrt(square) for n, square in SQUARES.items()}
    row("v2{2}, gap", gap, rms[2], "vn", 2)
    row("v3{2}, gap", gap, rms[3], "vn", 3)
    row("v2{4}, gap", gap, V2, "vn", 2, 4)
    row("v3{4}, gap", gap, V3, "vn", 3, 4)
    row("v2'{4}, gap", gap, V2, "vn_differential", 2, 4)
    row("v3'{2}, gap", gap, rms[3], "vn_differential", 3)
    row('v2{4}, gap, `"events"`', events, V2, "vn", 2, 4)
    row("v2'{4}, gap, weighted with pT", weighted, V2, "vn_differential", 2, 4)
    row("v3'{2}, gap, weighted with pT", weighted, rms[3], "vn_differential", 3)
    for n in (2, 3):
        row(f"v{n}'{{SP}}, gap", product, rms[n], "vn_differential", n, scalar_product=True)
    row("c2{4}, three regions", regions, -(V2**4), "cumulant", THREE)
    row("SC(2, 3), three regions", regions, SC, "cumulant", FOUR)
    for sums, words in zip(planes, ("gap", "random halves"), strict=True):
        for n, v in ((2, V2), (3, V3)):
            row(f"v{n}{{EP}}, {words}, fixed flow", sums, v, "vn", n)


if __name__ == "__main__":
    main()
