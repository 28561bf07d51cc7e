"""The ridge in a small system: v2 from the template fit, where jets spoil the plain harmonic.

It simulates its own input, so it runs as it is: ``python ridge.py``.
"""

import hist
import matplotlib.pyplot as plt

import anisoflow as af
from anisoflow.simulate import ToyModel

# A fifth of the tracks are in jets, which do not flow. Light particles have eta = rapidity.
model = ToyModel((10, 99), v2=0.12, flat=True, pdg=11, rapidity_max=2.4, jets={"share": 0.2})
truth = 0.8 * 0.12

activity = hist.axis.Variable([10, 25, 50, 75, 100], name="activity")
ridge = af.Ridge(eta=(-2.4, 2.4), eta_bins=12, event_axes=[activity])
for events in model.chunks(30_000, seed=1):
    ridge.fill(events.tracks, activity=events.activity)

# These choices need no new fill.
found = ridge.results(low={"activity": (10, 25)}, min_delta_eta=2)
print(f"The true v2 is {truth:.3f}.", found["v2_2"], found["v2_template"], sep="\n\n")

figure, (surface, flow) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
ridge[{"activity": -1}].results()["correlation"].plot(surface, vmax=1.08)
for name in ("v2_2", "v2_template"):
    found[name].plot(flow)
flow.axhline(truth, color="black", label="truth")
flow.set_ylabel("$v_2$")
flow.legend()
figure.savefig("ridge.png")
