"""The ridge on independent toys with jets: do results find the truth, with the right error?"""

from __future__ import annotations

import argparse
import time

import hist
import numpy as np

import anisoflow as af

V2, SHARE, JET_TRACKS = 0.12, 0.2, 4
ACTIVITY = hist.axis.Variable([0, 30, 60, 100], name="activity")
PT = hist.axis.Variable([0.5, 10], name="pt")
LOW = {"activity": (0, 30)}


def one_class(multiplicity: int, events: int, v2: float, seed: int) -> af.Ridge:
    jets = {"share": SHARE, "tracks": JET_TRACKS}
    tracks = af.toy(events, multiplicity, v2=v2, flat=True, pdg=11, jets=jets, seed=seed)
    ridge = af.Ridge(PT, eta=(-1, 1), eta_bins=10, event_axes=[ACTIVITY])
    return ridge.fill(tracks, activity=multiplicity)


def pulls(samples: int) -> None:
    diluted, tracks = ((1 - SHARE) * V2) ** 2, 80 / (1 - SHARE)
    # Subtraction leaves the jets' own pairs in the denominator.
    subtracted = V2**2 * 80 * 79 / (tracks**2 - 80 + JET_TRACKS * SHARE * tracks)
    rows: dict[tuple[str, float], list[tuple[float, float]]] = {}
    chi2 = []
    for seed in range(0, 4 * samples, 4):
        high = one_class(80, 3000, V2, seed)
        flowing = high + one_class(50, 3000, V2, seed + 1) + one_class(15, 8000, V2, seed + 2)
        found = flowing.results(low=LOW)
        in_pt = flowing.results(low=LOW, differential=True)
        still = (high + one_class(15, 8000, 0, seed + 3)).results(low=LOW)
        chi2.append(found["template_chi2"].value[-1])
        for name, truth, estimate in (
            ("`vnn_2`", diluted, found["vnn_2"]),
            ("`vnn_template_2`", diluted, found["vnn_template_2"]),
            ("`vnn_template_2_pt`", diluted, in_pt["vnn_template_2"]),
            ("`vnn_template_improved_2`", diluted, found["vnn_template_improved_2"]),
            ("`vnn_subtracted_2`", subtracted, still["vnn_subtracted_2"]),
            ("`vnn_subtracted_jet_2`", subtracted, still["vnn_subtracted_jet_2"]),
        ):
            last = estimate.value.flat[-1], estimate.error.flat[-1]
            rows.setdefault((name, truth), []).append(last)
    print("| result | truth, $10^{-3}$ | mean, $10^{-3}$ | mean pull | width of the pulls |")
    print("|---|---|---|---|---|")
    for (name, truth), measured in rows.items():
        value, error = np.transpose(measured)
        pull = (value - truth) / error
        mean = f"{1e3 * value.mean():.2f} ± {1e3 * value.std(ddof=1) / np.sqrt(samples):.2f}"
        print(
            f"| {name} | {1e3 * truth:.2f} | {mean} | {pull.mean():.2f} | {pull.std(ddof=1):.2f} |"
        )
    print(f"\nThe mean chi2/ndf is {np.mean(chi2):.2f} ± {np.std(chi2) / np.sqrt(samples):.2f}.")


def speed() -> None:
    print("| million tracks a second | no track axis | 5 bins of pT |\n|---|---|---|")
    for multiplicity in (20, 200, 2000, 20_000):
        tracks, rates = af.toy(400_000 // multiplicity, multiplicity, pdg=11), []
        for axes in ([], [hist.axis.Regular(5, 0, 2, name="pt")]):
            ridge = af.Ridge(*axes, eta=(-1, 1)).fill(tracks)
            start = time.process_time()
            ridge.fill(tracks)
            rates.append(f"{0.4 / (time.process_time() - start):.1f}")
        print(f"| M = {multiplicity} | {' | '.join(rates)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--speed", action="store_true", help="measure the speed instead")
    args = parser.parse_args()
    speed() if args.speed else pulls(args.samples)
