"""c2{4} of Pythia's pp events, which have jets and no flow, with and without sub-events."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator
from importlib.metadata import files
from typing import Any

import awkward as ak
import hist
import numpy as np
import pythia8mc
from observables import with_and_without_sub_events

ETA, PT = 2.5, (0.3, 3.0)
# Each cumulant is formed in narrow classes of the number of tracks above 0.2 GeV, and averaged.
SOFTEST, CLASSES = 0.2, [10, 20, 40, 160]
FINE = hist.axis.Variable([*range(10, 40, 2), *range(40, 161, 10)], name="activity")


def generated(events: int, seed: int) -> Iterator[tuple[ak.Array, dict[str, Any]]]:
    """Give the charged particles of non-diffractive collisions at 13 TeV, in chunks."""
    # The wheel looks for its settings in the working directory, unless it is told where they are.
    index = next(f for f in files("pythia8mc") or () if f.name == "Index.xml")
    os.environ["PYTHIA8DATA"] = str(index.locate().parent)
    pythia = pythia8mc.Pythia("", False)
    for setting in (
        *("Beams:eCM = 13000", "SoftQCD:nonDiffractive = on", "ParticleDecays:limitTau0 = on"),
        *("Random:setSeed = on", f"Random:seed = {seed}", "Print:quiet = on", "Check:event = off"),
    ):
        pythia.readString(setting)
    if not pythia.init():
        raise SystemExit("Pythia did not start.")
    for start in range(0, events, 1000):
        found = [
            [(p.pT(), p.eta(), p.phi()) for p in pythia.event if p.isFinal() and p.isCharged()]
            for _ in range(min(1000, events - start))
            if pythia.next()
        ]
        pt, eta, phi = np.transpose([track for event in found for track in event])
        tracks = ak.unflatten(ak.zip({"pt": pt, "eta": eta, "phi": phi}), [*map(len, found)])
        tracks = tracks[abs(tracks.eta) < ETA]
        activity = ak.sum(tracks.pt > SOFTEST, axis=1)
        yield tracks[(tracks.pt > PT[0]) & (tracks.pt < PT[1])], {"activity": activity}


def compare(chunks: Iterator[tuple[ak.Array, dict[str, Any]]]) -> None:
    found = with_and_without_sub_events(chunks, (-ETA, ETA), FINE)
    wide = [estimate.combine(activity=CLASSES) for estimate in found]
    print(
        "| tracks | plain $c_2\\{4\\}$, $10^{-6}$ | two sub-events | three | four | plain - three |"
    )
    print("|---|---|---|---|---|---|")
    for i, low in enumerate(CLASSES[:-1]):
        shown = (*wide, wide[0] - wide[2])
        cells = (f"{1e6 * x.value[i]:.0f} ± {1e6 * x.error[i]:.0f}" for x in shown)
        print(f"| {low} to {CLASSES[i + 1] - 1} | {' | '.join(cells)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=220_000)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    compare(generated(args.events, args.seed))
