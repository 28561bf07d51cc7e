"""v2 of phi mesons from their candidates, and what it would be with their daughters left in.

It simulates its own input, so it runs as it is: ``python candidates.py``.
"""

import hist
import matplotlib.pyplot as plt

import anisoflow as af
from anisoflow.simulate import ToyModel

model = ToyModel(100, v2=0.12, decays={"signal": 2, "background": 4, "v2": 0.12})
pt = hist.axis.Variable([0, 0.4, 0.8, 2], name="pt")
mass = hist.axis.Regular(40, 0.99, 1.07, name="mass", label="$m_{KK}$ (GeV/$c^2$)")

right, wrong = af.Cumulants(pt, mass), af.Cumulants(pt, mass)
for events in model.chunks(20_000, seed=1):
    tracks, phis = events.tracks, events.candidates
    # The daughters are rows of the tracks, so those are cut with a mask and not sliced.
    reference = tracks.pt > 0.2
    right.fill(tracks, reference=reference, candidates=phis, daughters=[phis.d1, phis.d2])
    wrong.fill(tracks, reference=reference, candidates=phis)

fit = af.MassFit(right.vn_differential(2), signal="gaussian", background="pol1")
print(fit)
fit.plot().savefig("mass_fits.png")

figure, ax = plt.subplots(layout="constrained")
fit.signal.plot(ax, label="daughters left out")
af.MassFit(wrong.vn_differential(2)).signal.plot(ax, label="daughters left in")
ax.stairs(model.truth(2, pt=pt.edges, signal=True), pt.edges, baseline=None, label="truth")
ax.legend()
figure.savefig("phi_v2.png")
