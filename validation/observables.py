"""Each observable on independent toys: does it find its truth, and with the right error?

A truth is the observable's meaning, worked out from the toy's own flow vectors and spectrum by
quadrature. It uses neither tracks nor the catalogue.
"""

from __future__ import annotations

import argparse
import warnings
from typing import Any, NamedTuple

import hist
import numpy as np
from numpy.polynomial import hermite_e, legendre

import anisoflow as af
from anisoflow.simulate import ToyModel

TEMPERATURE = 0.25
PT = hist.axis.Variable([0, 0.35, 0.7, 8], name="pt")
ETA = hist.axis.Regular(2, -1 / 3, 1 / 3, name="eta")
PLAIN = {"flat": True, "pdg": 11}


class Case(NamedTuple):
    """A toy, and by name the true value of each observable in the bins of ``axes``."""

    model: ToyModel
    events: int
    truths: dict[str, Any]
    axes: tuple[Any, ...] = ()

    def filled(self, seed: int, **settings: Any) -> af.Observables:
        sums = af.Observables(list(self.truths), *self.axes, eta=(-1, 1), **settings)
        for chunk in self.model.chunks(self.events, seed):
            planes = {"reaction_plane": chunk.reaction_plane} if "dgamma_rp" in self.truths else {}
            sums.fill(chunk.tracks, **planes)
        return sums


def gaussians(count: int, nodes: int) -> tuple[Any, Any]:
    """Independent unit Gaussians, and the function that averages over them."""
    x, w = hermite_e.hermegauss(nodes)
    index = np.indices([nodes] * count).reshape(count, -1)
    weight = (w / w.sum())[index].prod(axis=0)
    return x[index], lambda values: np.real(values @ weight)


def share_of_bins(scale: Any = 1.0) -> Any:
    x = np.multiply.outer(PT.edges, 1 / (TEMPERATURE * scale))
    return -np.diff((1 + x) * np.exp(-x), axis=0)


def flow_from_moments(mean: Any, v: Any) -> list[float]:
    """v{2} to v{8}, from the moments of the event's v."""
    m2, m4, m6, m8 = (mean(abs(v) ** k) for k in (2, 4, 6, 8))
    c6 = m6 - 9 * m4 * m2 + 12 * m2**3
    c8 = m8 - 16 * m6 * m2 - 18 * m4**2 + 144 * m4 * m2**2 - 144 * m2**4
    return [m2**0.5, (2 * m2**2 - m4) ** 0.25, (c6 / 4) ** (1 / 6), (-c8 / 33) ** 0.125]


def harmonics() -> Case:
    """Correlated v2, v3 and v4, with nonlinear v4 to v6."""
    v2, v3, sigma, r = 0.15, 0.1, 0.02, 0.9
    z, mean = gaussians(6, 5)
    common = np.array([[1, r, r], [r, 1, r], [r, r, 1]])
    noise = sigma * np.linalg.cholesky(common) @ (z[:3] + 1j * z[3:])
    V = {2: v2 + noise[0], 3: v3 + noise[1]}
    V |= {4: 0.04 + noise[2] + V[2] ** 2, 5: V[2] * V[3], 6: V[3] ** 2 + 2 * V[2] ** 3}
    square = {n: abs(V[n]) ** 2 for n in V}
    centred = {n: square[n] - mean(square[n]) for n in V}
    sc, sc3 = mean(centred[2] * centred[3]), mean(centred[2] * centred[3] * centred[4])
    nsc = sc / mean(square[2]) / mean(square[3])
    ac3 = mean(V[2] ** 2 * V[4].conj())
    truths = {
        "Vn(2)": v2**2 + 2 * sigma**2,
        **dict.fromkeys(["c4_3sub(2)", "c4_4sub(2)"], -(v2**4)),
        "c6_2sub(2)": 4 * v2**6,
        "c8_2sub(2)": -33 * v2**8,
        **{f"vn{form}(2)": v2 for form in ("4", "6", "8", "4_3sub", "4_4sub", "6_2sub", "8_2sub")},
        **{f"sc_{k}sub(2, 3)": sc for k in (2, 3, 4)},
        **{f"nsc_sub{form}(2, 3)": nsc for form in ("", "_2sub", "_4sub")},
        "sc_klm(2, 3, 4)": sc3,
        "nsc_klm(2, 3, 4)": sc3 / mean(square[2]) / mean(square[3]) / mean(square[4]),
        **dict.fromkeys(["ac3", "ac3_standard"], ac3),
        **dict.fromkeys(
            ["nac3", "nac3_standard"], ac3 / np.sqrt(mean(square[2] ** 2) * mean(square[4]))
        ),
    }
    for n, lower in ((4, "22"), (5, "23"), (6, "33"), (6, "222")):
        source = np.prod([V[int(k)] for k in lower], axis=0)
        overlap, size = mean(V[n] * source.conj()), mean(abs(source) ** 2)
        truths |= {f"v{n}_{lower}{form}": overlap / size**0.5 for form in ("", "_pt")}
        truths[f"chi{n}_{lower}"] = overlap / size
    truths["rho4_22"] = truths["v4_22"] / mean(square[4]) ** 0.5
    model = ToyModel(
        1000,
        **{"v2": v2, "v3": v3, "v4": 0.04, **PLAIN},
        fluctuations=dict.fromkeys((2, 3, 4), sigma),
        correlations=dict.fromkeys([(2, 3), (2, 4), (3, 4)], r),
        nonlinear={(2, 2): 1, (2, 3): 1, (3, 3): 1, (2, 2, 2): 2},
    )
    return Case(model, 1000, truths, (PT,))


def linear_modes() -> Case:
    """A v4 that is partly linear, and a v5 with a second source, V1 V4."""
    v1, v2, v3, sigma = 0.1, 0.15, 0.1, 0.03
    z, mean = gaussians(2, 5)
    linear = sigma * (z[0] + 1j * z[1])
    model = ToyModel(
        1000,
        **{"v1": v1, "v2": v2, "v3": v3, **PLAIN},
        fluctuations={4: sigma},
        nonlinear={(2, 2): 1, (2, 3): 2, (1, 4): 7},
    )
    rest = 7 * v1 * mean(abs(linear) ** 2) ** 0.5
    truths = {"v4_linear": 2**0.5 * sigma, "v5_linear": rest}
    return Case(model, 400, truths | {"rho5_23": 2 * v2 * v3 / np.hypot(2 * v2 * v3, rest)})


def shape() -> Case:
    """A v2 that is uniform from 0.15 to 0.45."""
    x, w = legendre.leggauss(5)
    two, four, six, eight = flow_from_moments(lambda y: y @ w / 2, 0.3 * (1 + 0.5 * x))
    truths = {
        "fluctuation(2)": np.sqrt((two**2 - four**2) / (two**2 + four**2)),
        "skewness(2)": -6 * 2**0.5 * four**2 * (four - six) / (two**2 - four**2) ** 1.5,
        "kurtosis(2)": -1.5 * (four**4 - 12 * six**4 + 11 * eight**4) / (two**2 - four**2) ** 2,
    }
    return Case(ToyModel(200, v2=0.3, centrality_slope=0.5, **PLAIN), 2000, truths)


def mean_pt() -> Case:
    """A scale of pT that fluctuates with v2."""
    v2, sigma, width, r = 0.2, 0.04, 0.2, 0.7
    z, mean = gaussians(3, 12)
    square = abs(v2 + sigma * (z[0] + 1j * z[1])) ** 2
    spread = np.sqrt(np.log1p(width**2))
    scale = np.exp(spread * (r * z[0] + np.sqrt(1 - r**2) * z[2]) - spread**2 / 2)
    excess, share = 2 * TEMPERATURE * (scale - 1), share_of_bins(scale)
    c2, c3, m4 = (mean(excess**k) for k in (2, 3, 4))
    covariance, variance = mean(square * excess), mean(square**2) - mean(square) ** 2
    truths = {
        "cov_vn_pt(2)": covariance,
        **dict.fromkeys(["var_vn(2)", "var_vn_atlas(2)"], variance),
        **dict.fromkeys(["ck", "ck_atlas", "pt_c2", "pt_cov"], c2),
        **dict.fromkeys(
            ["rho_vn_pt(2)", "rho_vn_pt_atlas(2)"], covariance / (variance * c2) ** 0.5
        ),
        "pt_c3": c3,
        "pt_c4": m4 - 3 * c2**2,
        "pt_skew": c3 / c2**1.5,
        "pt_kurt": m4 / c2**2,
        "pt_skew_intensive": c3 * 2 * TEMPERATURE / c2**2,
        "v0": width,
        "v0_pt": mean(share * excess) / mean(share) / c2**0.5,
    }
    model = ToyModel(
        150, v2=v2, fluctuations={2: sigma, "pt": width}, correlations={(2, "pt"): r}, **PLAIN
    )
    return Case(model, 5000, truths, (PT,))


def twist_in_pt() -> Case:
    """A plane that turns with pT."""
    v2, twist = 0.3, 0.4
    (z,), mean = gaussians(1, 40)
    # The integral of pT exp(-k pT) is elementary for a complex k too.
    k = 1 / TEMPERATURE - 2j * twist * z
    x = np.multiply.outer(PT.edges, k)
    share = share_of_bins()
    V = -v2 * np.diff((1 + x) * np.exp(-x), axis=0) / (k * TEMPERATURE) ** 2 / share[:, None]
    whole = share @ V
    matrix = mean(V[:, None] * V.conj())
    alone = np.sqrt(np.diag(matrix))
    values, vectors = np.linalg.eigh(matrix * np.outer(share, share))
    modes = vectors * np.sqrt(values.clip(0)) / share[:, None] * np.sign(vectors[-1])
    truths = {
        "vn_matrix(2)": matrix,
        "rn_pt(2)": matrix / np.outer(alone, alone),
        "vn_pca(2, 1)": modes[:, -1],
        "vn_pca(2, 2)": modes[:, -2],
        "vn_factorisation(2)": mean(V * whole.conj()) / mean(abs(whole) ** 2) ** 0.5 / alone,
        "flow_angle(2)": mean((V * whole.conj()) ** 2) / mean(abs(V * whole) ** 2),
    }
    return Case(ToyModel(300, v2=v2, twist={"pt": twist}, **PLAIN), 1000, truths, (PT,))


def twist_in_eta() -> Case:
    """A plane that turns with eta."""
    twist, steps = 0.5, np.linspace(0, 1, 201)[1::2]
    forward = 1 / 3 + 2 / 3 * steps
    near, far = (
        np.exp(-2 * (twist * np.subtract.outer(forward, side * steps / 3)) ** 2).mean()
        for side in (1, -1)
    )
    model = ToyModel(300, v2=0.3, twist={"eta": twist}, **PLAIN)
    return Case(model, 500, {"rn_eta(2)": np.array([near / far, far / near])}, (ETA,))


def charges() -> Case:
    """Charges that are separated across the reaction plane."""
    a1, v1 = 0.1, 0.05
    same, opposite = v1**2 - a1**2, v1**2 + a1**2
    truths = {"delta_ss": opposite, "delta_os": same}
    for form in ("", "_rp"):
        truths |= {f"gamma_ss{form}": same, f"gamma_os{form}": opposite, f"dgamma{form}": 2 * a1**2}
    return Case(ToyModel(300, v1=v1, v2=0.15, a1=a1, **PLAIN), 500, truths)


CASES = (harmonics, linear_modes, shape, mean_pt, twist_in_pt, twist_in_eta, charges)


def pulls(samples: int) -> None:
    print("| observable | truth | all samples | pull | scatter / error |\n|---|---|---|---|---|")
    for case in (make() for make in CASES):
        parts = [case.filled(seed) for seed in range(samples)]
        each, whole = [part.results() for part in parts], sum(parts).results()
        for estimate in whole.values():
            # The last bin; of a matrix, the corner that is farthest from the diagonal.
            at = (0, -1) if len(estimate.axes) == 2 else (-1,) * len(estimate.axes)
            truth = np.broadcast_to(case.truths[estimate.title], np.shape(estimate.value))[at]
            found = (results[estimate.name] for results in each)
            values, errors = np.transpose([(x.value[at], x.error[at]) for x in found])
            value, error = estimate.value[at], estimate.error[at]
            scatter = np.nanstd(values, ddof=1) / np.sqrt(np.nanmean(errors**2))
            lost = f" ({n} undefined)" if (n := np.isnan(values).sum()) else ""
            print(
                f"| `{estimate.title}` | {truth:.4g} | {value:.4g} ± {error:.2g} "
                f"| {(value - truth) / error:.1f} | {scatter:.2f}{lost} |",
                flush=True,
            )


def with_and_without_sub_events(chunks: Any, eta: tuple[float, float], *event_axes: Any) -> Any:
    """c2{4} from one, two, three and four sub-events."""
    plain, gap = (af.Cumulants(max_order=4, eta_gap=g, event_axes=event_axes) for g in (None, 0))
    named = af.Observables(["c4_3sub(2)", "c4_4sub(2)"], eta=eta, event_axes=event_axes)
    for tracks, values in chunks:
        af.fill_together([plain, gap, named], tracks, **values)
    return [plain.cn(2, order=4), gap.cn(2, order=4), *named.results().values()]


def jets(events: int) -> None:
    print("| true $c_2\\{4\\}$, $10^{-6}$ | plain | two sub-events | three | four |")
    print("|---|---|---|---|---|")
    for v2 in (0, 0.1):
        model = ToyModel(200, v2=v2, jets={"share": 0.1, "tracks": 10}, rapidity_max=2.4, **PLAIN)
        chunks = ((chunk.tracks, {}) for chunk in model.chunks(events))
        found = with_and_without_sub_events(chunks, (-2.4, 2.4))
        cells = (f"{1e6 * x.value:.1f} ± {1e6 * x.error:.1f}" for x in found)
        print(f"| {0 - 1e6 * (0.9 * v2) ** 4:.1f} | {' | '.join(cells)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--jets", action="store_true", help="compare sub-events on jets instead")
    args = parser.parse_args()
    warnings.simplefilter("ignore", af.StatisticsWarning)
    jets(100_000) if args.jets else pulls(args.samples)
