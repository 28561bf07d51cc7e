"""Pulls of the flow against the toy's forward detectors, with and without their calibration.

Each of many samples is calibrated on its own events, so the pulls include what that costs.
"""

import sys

import hist
import numpy as np

import anisoflow as af
from anisoflow.errors import collecting
from anisoflow.simulate import ToyModel

SAMPLES, EVENTS = 100, 3000
STEPS = {
    "calibrate": ["recentre", "twist", "rescale", "flatten"],
    "calibrate_by": ["run", "repeat"],
}
SIDES = ("east", "west", "third")
RAW = {
    **{f"{s}1": {"harmonic": 1, "x": f"qx_{s}", "y": f"qy_{s}"} for s in SIDES},
    **{f"{s}2": {"harmonic": 2, "x": f"q2x_{s}", "y": f"q2y_{s}"} for s in SIDES},
    "ring": {"harmonic": 2, "phi": "east_phi", "weight": "east_signal"},
}
RAW["west1"]["sign"] = -1
METHODS = {
    "two halves, first order": (["east1", "west1"], {"harmonics": [1, 2]}),
    "three detectors, first order": (
        ["east1", "west1", "third1"],
        {"harmonics": [1, 2], "resolution": ["west1", "third1"]},
    ),
    "two halves, second order": (["east2", "west2"], {}),
    "channels, detector and region": (
        ["ring", "third2"],
        {"resolution": ["third2", "A"], "regions": {"A": "eta > 0"}},
    ),
}
# The toy's detectors see v2, which stretches their noise along the plane.
NOT_GAUSSIAN = "two halves, first order: v2{EP}"


def results(planes, events):
    axes = {"event_axes": [hist.axis.Integer(0, SAMPLES, name="repeat")]}
    y = hist.axis.Regular(4, -1, 1, name="rapidity")
    methods = {
        label: af.EventPlane(y, planes={name: planes[name] for name in names}, **axes, **settings)
        for label, (names, settings) in METHODS.items()
    }
    columns = {name: events[name] for name in [*af.PlaneCalibration(planes).columns, "repeat"]}
    af.fill_together(list(methods.values()), events.tracks, **columns)
    for label, sums in methods.items():
        for tag, options in (("EP", {}), ("SP", {"scalar_product": True})):
            yield f"{label}: v2{{{tag}}}", sums.vn(2, **options)
            if 1 in sums.settings["harmonics"]:
                yield f"{label}: dv1/dy{{{tag}}}", sums.dv1dy(**options)
        for part in "xy":
            yield f"{label}: v2{{SP, {part}}}", sums.vn(2, scalar_product=True, component=part)


def main():
    detectors = {"v1": 0.15, "v2": 0.15, "runs": 2}
    model = ToyModel(20, v1=0.1, v2=0.15, odd_v1=True, detectors=detectors)
    events = model.sample(SAMPLES * EVENTS, seed=1)
    events["repeat"] = np.arange(len(events)) % SAMPLES
    wanted = {name: plane | STEPS for name, plane in RAW.items()}
    wanted["ring"]["calibrate"] = ["equalise"]
    calibration = af.PlaneCalibration(wanted)
    while calibration.pending:
        calibration = calibration.fill(events).solved()
    with collecting([]):
        raw = dict(results(RAW, events))
    with collecting(warned := []):
        found = dict(results(calibration.planes, events))

    print(f"{'':45}mean pull  width  result / truth  uncalibrated")
    failed = False
    for name, estimate in found.items():
        truth = 0.2 if "dv1" in name else float(model.truth(2))
        pulls = (estimate.value - truth) / estimate.error
        ratios = (np.nanmedian(each.value) / truth for each in (estimate, raw[name]))
        off = (
            abs(pulls.mean()) > 4 / SAMPLES**0.5 or abs(pulls.std() - 1) > 4 / (2 * SAMPLES) ** 0.5
        )
        row = "{:45}{:9.2f}{:7.2f}{:16.3f}{:14.3f}".format(name, pulls.mean(), pulls.std(), *ratios)
        known = name == NOT_GAUSSIAN and any("Gaussian scatter" in message for message in warned)
        print(row + ("  warned of" if known else "  off" * bool(off)))
        failed |= off and not known
    return failed


if __name__ == "__main__":
    sys.exit(int(main()))
