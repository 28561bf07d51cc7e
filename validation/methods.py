"""Compare the flow methods on toys whose flow is known, and measure their speed.

    python validation/methods.py [--events N]     the table in docs/explanation/methods.md
    python validation/methods.py --speed          the table of rates

The comparison fails if a method misses the value that it should return.
"""

import argparse
import sys
import time
import warnings

import hist
import numpy as np

import anisoflow as af
from anisoflow.simulate import ToyModel

V2, SIGMA, GAP = 0.08, 0.025, 0.4
RMS = np.sqrt(V2**2 + 2 * SIGMA**2)
WINDOWS = np.radians([(0, 120), (180, 300)])
TOYS = {
    "flow alone": ToyModel(200, v2=V2, flat=True),
    "nonflow pairs": ToyModel(200, v2=V2, flat=True, pairs=40, pair_width=GAP),
    "fluctuations": ToyModel(200, v2=V2, flat=True, fluctuations={2: SIGMA}),
    "two holes": ToyModel(300, v2=V2, flat=True, windows=WINDOWS),
}
METHODS = {
    "cumulants": lambda: af.Cumulants(max_order=8, max_differential_order=0),
    "gap": lambda: af.Cumulants(max_order=2, max_differential_order=0, eta_gap=GAP),
    "pairs": af.PairCorrelations,
    "gap pairs": lambda: af.PairCorrelations(eta_gap=GAP),
    "vector": lambda: af.FlowVectorCumulants(max_differential_order=0),
    "circles": lambda: af.InterpolatedCumulants(max_differential_order=0),
    "zeros": af.LeeYangZeros,
}
# Each row: its accumulator, the arguments of vn, and what it must give on each toy.
ROWS = {
    "v{2}": ("cumulants", {"order": 2}, [V2, None, RMS, None]),
    "v{4}": ("cumulants", {"order": 4}, [V2, V2, V2, None]),
    "v{6}": ("cumulants", {"order": 6}, [V2, V2, V2, None]),
    "v{8}": ("cumulants", {"order": 8}, [V2, V2, V2, None]),
    'v{2}, `"correct"`': ("cumulants", {"acceptance": "correct"}, [V2, None, RMS, V2]),
    'v{4}, `"correct"`': ("cumulants", {"order": 4, "acceptance": "correct"}, [V2, V2, V2, V2]),
    "v{2}, gap": ("gap", {}, [V2, V2, RMS, None]),
    "event plane": ("plane", {}, [V2, None, None, None]),
    "event plane, gap": ("gap plane", {}, [V2, None, None, None]),
    "scalar product": ("plane", {"scalar_product": True}, [V2, None, RMS, None]),
    "scalar product, gap": ("gap plane", {"scalar_product": True}, [V2, V2, RMS, None]),
    "mixed-event pairs": ("pairs", {}, [V2, None, RMS, V2]),
    "mixed-event pairs, gap": ("gap pairs", {}, [V2, V2, RMS, V2]),
    "flow vector, order 2": ("vector", {"order": 2}, [None] * 4),
    "flow vector, order 4": ("vector", {"order": 4}, [None] * 4),
    "interpolated, order 4": ("circles", {"order": 4}, [V2, None, None, None]),
    "Lee-Yang zeros": ("zeros", {}, [V2, V2, V2, None]),
}
# The event plane's resolution, and Lee-Yang zeros, hold only to order 1/M.
ALLOWED_BIAS = 1 / 200


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(row) + " |")


def compare(events):
    cells, misses = {row: [] for row in ROWS}, []
    for column, (toy, model) in enumerate(TOYS.items()):
        filled = {name: book() for name, book in METHODS.items()}
        calibration = model.sample(20_000, seed=100 + column).tracks
        for name, gap in [("plane", None), ("gap plane", GAP)]:
            first_pass = af.EventPlane(eta_gap=gap).fill(calibration)
            filled[name] = af.EventPlane(eta_gap=gap, first_pass=first_pass)
        for chunk in model.chunks(events, seed=column):
            for accumulator in filled.values():
                accumulator.fill(chunk.tracks)
        for row, (method, arguments, truths) in ROWS.items():
            flow, truth = filled[method].vn(2, **arguments), truths[column]
            cells[row].append(f"{100 * flow.value:.2f} ± {100 * flow.error:.2f}")
            if truth and not abs(flow.value - truth) < 3 * flow.error + ALLOWED_BIAS * truth:
                misses.append(f"{row} on {toy}: {cells[row][-1]}, not {100 * truth:.2f}")
    print_table(["v2 in per cent", *TOYS], [[row, *values] for row, values in cells.items()])
    return "\n".join(misses) or None


def speed():
    pt = hist.axis.Regular(20, 0, 4, name="pt")
    zeros = af.LeeYangZeros().fill(af.toy(2000, 200, v2=0.2))
    methods = {
        "`Cumulants`": af.Cumulants(pt),
        "`Correlators([(2, 3, -2, -3)])`": af.Correlators([(2, 3, -2, -3)]),
        "`EventPlane`": af.EventPlane(pt),
        "`EventPlane`, gap": af.EventPlane(pt, eta_gap=0),
        "`PairCorrelations`": af.PairCorrelations(pt),
        "`FlowVectorCumulants`": af.FlowVectorCumulants(pt),
        "`LeeYangZeros`, first pass": af.LeeYangZeros(),
        "`LeeYangZeros`, second pass": af.LeeYangZeros(pt, first_pass=zeros),
        "`InterpolatedCumulants`": af.InterpolatedCumulants(pt),
    }
    tracks, multiplicities = 1_000_000, [50, 200, 2000, 20_000]
    rates = {name: [] for name in ["`np.exp(2j * phi)`", *methods]}
    for multiplicity in multiplicities:
        sample = af.toy(tracks // multiplicity, multiplicity)
        phi = np.asarray(sample.phi)
        fills = [lambda _, phi=phi: np.exp(2j * phi), *(m.fill for m in methods.values())]
        for row, fill in zip(rates.values(), fills, strict=True):
            seconds = []
            for _ in range(5):
                start = time.process_time()
                fill(sample)
                seconds.append(time.process_time() - start)
            row.append(f"{tracks / min(seconds) / 1e6:.0f}")
    header = ["million tracks a second", *(f"M = {m}" for m in multiplicities)]
    print_table(header, [[name, *row] for name, row in rates.items()])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=200_000, help="events of each toy")
    parser.add_argument("--speed", action="store_true", help="measure the rates instead")
    options = parser.parse_args()
    # The table is there to show the biases that the warnings speak of.
    warnings.simplefilter("ignore", af.FlowWarning)
    sys.exit(speed() if options.speed else compare(options.events))
