"""The mass fit on independent toys with decays: does it find the truth, with the right error?"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterator
from typing import Any

import awkward as ak
import hist
import numpy as np

import anisoflow as af
from anisoflow.simulate import ToyModel

V2, EVENTS = 0.2, 2000
MODEL = ToyModel((60, 180), v2=0.15, flat=True, decays={"signal": 1.5, "background": 3, "v2": V2})
MASS = hist.axis.Regular(40, 0.99, 1.07, name="mass")
CLASSES = hist.axis.Variable([0, 100, 130, 160, 250], name="multiplicity")


def fits(seed: int) -> Iterator[tuple[str, af.MassFit]]:
    events, rng = MODEL.sample(EVENTS, seed), np.random.default_rng(seed)
    tracks, candidates = events.tracks, events.candidates
    is_signal = ak.to_numpy(ak.flatten(candidates.signal))
    size = len(is_signal)

    def jagged(values: Any) -> ak.Array:
        return ak.unflatten(values, ak.num(candidates))

    def flow(**changes: Any) -> af.Cumulants:
        sums = af.Cumulants(MASS, max_order=4, **changes.pop("booking", {}))
        given = {"candidates": candidates, "daughters": [candidates.d1, candidates.d2]}
        return sums.fill(tracks, **given | changes)

    def two(**changes: Any) -> af.Estimate:
        return flow(**changes).vn_differential(2)

    plain = flow()
    yield "v2{2}", af.MassFit(plain.vn_differential(2))
    yield "v2{4}", af.MassFit(plain.vn_differential(2, order=4))
    yield "v2{2}, daughters left in", af.MassFit(two(daughters=None))
    yield "v2{2} with a gap", af.MassFit(two(booking={"eta_gap": 0.2}))
    yield "uneven weights", af.MassFit(two(candidate_weight=jagged(rng.lognormal(0, 0.7, size))))
    yield "a tenth of the candidates", af.MassFit(two(poi=jagged(rng.random(size) < 0.1)))
    yield "no background", af.MassFit(two(poi=candidates.signal))
    fine = two(booking={"event_axes": [CLASSES]})
    yield "one class of four fine bins", af.MassFit(fine.combine(multiplicity=[0, 250]))
    combinatorial = jagged(rng.random(size)) < (ak.num(tracks) / 190) ** 2
    yield "background that rises as M^2", af.MassFit(two(poi=candidates.signal | combinatorial))
    cauchy, normal = 0.0021 * rng.standard_cauchy(size), rng.normal(size=size)
    for signal, peak, background, beneath in (
        ("double_gaussian", normal * rng.choice([0.002, 0.002, 0.005], size), "pol1", None),
        ("breit_wigner", cauchy, "exponential", 0.99 + rng.exponential(0.05, size)),
        ("voigt", cauchy + 0.002 * normal, "pol2", 0.99 + 0.08 * rng.beta(2, 2, size)),
    ):
        beneath = ak.flatten(candidates.mass) if beneath is None else beneath
        mass = jagged(np.where(is_signal, 1.02 + peak, beneath))
        fit = af.MassFit(two(mass=mass), signal=signal, background=background)
        yield f"`{signal}` on `{background}`", fit


def pulls(samples: int) -> None:
    rows: dict[str, list[list[float]]] = {}
    for seed in range(samples):
        for name, fit in fits(seed):
            numbers = fit.signal.value, fit.signal.error, fit.chi2 / fit.ndf
            rows.setdefault(name, []).append([np.ravel(x)[0] for x in numbers])
    print(f"The true v2 is {V2}.\n")
    print("| | mean | mean pull | width of the pulls | chi2/ndf | failed |\n" + "|---" * 6 + "|")
    for name, measured in rows.items():
        value, error, quality = np.transpose([row for row in measured if np.isfinite(row[0])])
        pull, mean_error = (value - V2) / error, value.std(ddof=1) / np.sqrt(len(value))
        print(
            f"| {name} | {value.mean():.4f} ± {mean_error:.4f} | {pull.mean():.2f} "
            f"| {pull.std(ddof=1):.2f} | {quality.mean():.2f} | {samples - len(value)} |"
        )


def speed() -> None:
    print("| tracks, candidates | without daughters, ms | with, ms |\n|---|---|---|")
    for multiplicity, number in ((30, 1), (1000, 10), (1000, 500)):
        model = ToyModel(multiplicity, decays={"signal": 0, "background": number})
        events, times = model.sample(1_000_000 // (multiplicity + 2 * number)), []
        for daughters in (None, [events.candidates.d1, events.candidates.d2]):
            for _ in range(2):
                start = time.process_time()
                af.Cumulants(MASS).fill(
                    events.tracks, candidates=events.candidates, daughters=daughters
                )
            times.append(f"{1e3 * (time.process_time() - start):.0f}")
        print(f"| {multiplicity + 2 * number}, {number} | {' | '.join(times)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=70)
    parser.add_argument("--speed", action="store_true", help="time a million tracks instead")
    args = parser.parse_args()
    warnings.simplefilter("ignore", af.FlowWarning)
    speed() if args.speed else pulls(args.samples)
