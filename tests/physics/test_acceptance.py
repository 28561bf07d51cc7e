"""The acceptance correction, on samples that have no statistical noise.

A detector that sees only a few angles has few possible events. Filling each of them once, with its
probability as the event weight, gives the moments of an infinite sample.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import factorial

import awkward as ak
import hist
import numpy as np
import pytest

import anisoflow as af
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.errors.FlowWarning")

PLANES = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None]
BOW_TIE = [(-np.pi / 4, np.pi / 4), (3 * np.pi / 4, 5 * np.pi / 4)]
NARROW = [(-np.pi / 8, np.pi / 8)]
LOPSIDED = [(0.1, 1.6), (2.2, 3.0), (3.7, 5.6)]
OTHER = [(0.5, 2.0), (2.9, 5.0)]


@dataclass
class Detector:
    """Counters at the Gauss-Legendre nodes of some windows."""

    windows: list
    nodes: int = 3

    def __post_init__(self):
        x, w = np.polynomial.legendre.leggauss(self.nodes)
        low, high = np.array(self.windows).T[:, :, None]
        self.phi = (low + (high - low) * (x + 1) / 2).ravel()
        self.efficiency = ((high - low) * w / (4 * np.pi)).ravel()

    def a(self, p):
        return np.average(np.exp(-1j * p * self.phi), weights=self.efficiency)

    def acceptance(self, **poi):
        return af.Acceptance.from_coefficients([self.a(p) for p in range(1, 17)], **poi)

    def chances(self, v1, v2):
        """Planes x counters: the chance that an emitted particle hits."""
        angle = self.phi - PLANES
        return self.efficiency * (1 + 2 * v1 * np.cos(angle) + 2 * v2 * np.cos(2 * angle))


def infinite_sample(estimator, detector, v, poi_detector, poi_v, tracks=6):
    """Six pions, emitted for "tuples" and detected otherwise, and one emitted proton."""
    chances = detector.chances(*v)
    lost = len(detector.phi)
    if estimator == "tuples":
        chances = np.column_stack([chances, 1 - chances.sum(axis=1)])
    else:
        chances = chances / chances.sum(axis=1, keepdims=True)
    hits = np.array(list(combinations_with_replacement(range(chances.shape[1]), tracks)))
    factorials = np.array([factorial(k) for k in range(tracks + 1)])
    repeats = (hits[:, :, None] == np.arange(lost + 1)).sum(axis=1)
    pions = chances[:, hits].prod(axis=2) * factorial(tracks) / factorials[repeats].prod(axis=1)
    protons = poi_detector.chances(*poi_v)
    protons = np.column_stack([protons, 1 - protons.sum(axis=1)])

    angles = np.append(detector.phi, np.nan)[hits].repeat(protons.shape[1], axis=0)
    angles = np.column_stack([angles, np.tile(np.append(poi_detector.phi, np.nan), len(hits))])
    seen = np.isfinite(angles)
    is_proton = np.broadcast_to(np.arange(tracks + 1) == tracks, angles.shape)
    phi, poi = (ak.unflatten(column[seen], seen.sum(axis=1)) for column in (angles, is_proton))
    flow = af.Cumulants(
        harmonics=[1, 2],
        mixed=[(2, 1)],
        max_order=tracks,
        max_differential_order=tracks,
        estimator=estimator,
    )
    for key in range(4):  # identical subsamples, so that the jackknife is defined
        flow.fill(
            phi=phi,
            poi=poi,
            reference=~poi,
            event_weight=(pions.T @ protons).ravel(),
            subsample_key=np.full(len(phi), key),
        )
    return flow


def printed_formulas(detector, poi_detector, v1, v2, w1, w2):
    """Appendix C as printed, with w for v'."""
    a1, a2, a3, a4 = (detector.a(p) for p in (1, 2, 3, 4))
    b1, b2, b3, b4 = (poi_detector.a(p) for p in (1, 2, 3, 4))
    conj = np.conj
    one, two = (1 - abs(a1) ** 2, a2 - a1**2), (1 - abs(a2) ** 2, a4 - a2**2)
    cross = (a1 - a2 * conj(a1), a3 - a1 * a2)

    def c2(x, y):
        return abs(x) ** 2 + abs(y) ** 2

    def c4(x, y):
        return -(abs(x) ** 4 + 4 * abs(x * y) ** 2 + abs(y) ** 4)

    def d2(x, y, bx, by):
        return (conj(bx) * x + conj(by) * y).real

    def d4(x, y, bx, by):
        x2, y2 = abs(x) ** 2, abs(y) ** 2
        return -(conj(bx) * x * (x2 + 2 * y2) + conj(by) * y * (2 * x2 + y2)).real

    d3 = (one[0] ** 2 + conj(b4) * one[1] ** 2).real * w2 * v1**2
    d3_cross = conj(b1) * conj(cross[0]) * one[1] + conj(b3) * cross[1] * one[0]
    return {
        ("cn", 1, 2): c2(*one) * v1**2 + c2(*cross) * v2**2,
        ("cn", 1, 4): c4(*one) * v1**4 + c4(*cross) * v2**4,
        ("cn", 2, 2): c2(*cross) * v1**2 + c2(*two) * v2**2,
        ("cn", 2, 4): c4(*cross) * v1**4 + c4(*two) * v2**4,
        ("dn", 1, 2): d2(*one, 1, b2) * w1 * v1 + d2(*cross, b1, b3) * w2 * v2,
        ("dn", 1, 4): d4(*one, 1, b2) * w1 * v1**3 + d4(*cross, b1, b3) * w2 * v2**3,
        ("dn", 2, 2): d2(*two, 1, b4) * w2 * v2 + d2(*cross, b1, b3) * w1 * v1,
        ("dn", 2, 4): d4(*two, 1, b4) * w2 * v2**3 + d4(*cross, b1, b3) * w1 * v1**3,
        ("dn", 2, 3, 1): d3 + 2 * d3_cross.real * w1 * v1 * v2,
    }


def assert_corrected(flow, acceptance, v, poi_v, tolerance, orders=(2, 4, 6)):
    for n in (1, 2):
        for order in orders:
            measured = flow.vn(n, order, acceptance=acceptance).value
            assert measured == pytest.approx(v[n - 1], rel=tolerance), (n, order)
            measured = flow.vn_differential(n, order, acceptance=acceptance).value
            assert measured == pytest.approx(poi_v[n - 1], rel=tolerance), (n, order)
    for order in orders[:2]:
        measured = flow.vn_differential(2, order + 1, wrt=1, acceptance=acceptance).value
        assert measured == pytest.approx(poi_v[1], rel=tolerance), order + 1


@pytest.mark.parametrize(
    "windows",
    [(BOW_TIE, BOW_TIE), ([(-2.3, 2.3)], [(-1.5, 1.5)]), (LOPSIDED, OTHER)],
    ids=["bow tie", "mirror symmetry", "lopsided"],
)
def test_the_small_v_limit_is_the_papers(windows):
    detector, poi_detector = (Detector(w, 6 // len(w)) for w in windows)
    v, poi_v = (0.002, 0.003), (0.004, 0.002)
    flow = infinite_sample("events", detector, v, poi_detector, poi_v, tracks=4)
    for (name, *how), printed in printed_formulas(detector, poi_detector, *v, *poi_v).items():
        assert getattr(flow, name)(*how).value == pytest.approx(printed, rel=0.01, abs=0), how
    # The correction maps those same cumulants back to the truth.
    acceptance = detector.acceptance(poi=poi_detector.acceptance())
    assert_corrected(flow, acceptance, v, poi_v, 1e-3, orders=(2,))
    assert flow.vn(2, 4, acceptance=acceptance).value == pytest.approx(v[1], rel=1e-3)


@pytest.mark.parametrize(
    ("estimator", "poi_windows", "integrated", "differential"),
    [
        ("events", BOW_TIE, [0.518, -0.3845, 4 * 0.3196], [0.595, -0.406, 1]),
        ("events", NARROW, [], [0.337, -0.181, 1.258]),
        ("tuples", BOW_TIE, [0.671, -0.837, 4 * 0.909], [0.671, -0.837]),
        ("tuples", NARROW, [], [0.343, -0.675]),
    ],
)
def test_small_v_response_of_the_papers_detectors(estimator, poi_windows, integrated, differential):
    acceptance = af.Acceptance.from_windows(BOW_TIE, poi=af.Acceptance.from_windows(poi_windows))

    def responses(n, v):
        """Measured cumulants over the corrected flows that they are proportional to."""
        flows = (v, 0) if n == 1 else (0, v)
        flow = infinite_sample(estimator, Detector(BOW_TIE), flows, Detector(poi_windows), (0, v))
        orders = (2, 4, 6) if integrated and n == 2 else (2, 4)
        flows = {k: flow.vn(n, k, acceptance=acceptance).value for k in orders}
        ratios = [flow.cn(n, k).value / flows[k] ** k for k in orders]
        for order in (3,) if n == 1 else (2, 4):
            poi_v = flow.vn_differential(2, order, wrt=n, acceptance=acceptance).value
            product = poi_v * flows[2 * (order // 2)] ** (order - 1)
            ratios.append(flow.dn(2, order, wrt=n).value / product)
        return np.array(ratios)

    def limit(n):
        # Extrapolated in v^2: at a smaller v, c{6} would be lost in rounding.
        return list((4 * responses(n, 0.02) - responses(n, 0.04)) / 3)

    elliptic = limit(2)
    assert elliptic[: len(integrated)] == pytest.approx(integrated, rel=0.003)
    assert elliptic[-2:] == pytest.approx(differential[:2], rel=0.003)
    if estimator == "events":
        assert limit(1)[1:] == pytest.approx([-2.785, differential[2]], rel=0.003)


@pytest.mark.parametrize("estimator", ["tuples", "events", "paper"])
@pytest.mark.parametrize("source", ["described", "measured"])
def test_a_lopsided_detector_is_corrected(estimator, source):
    detector, poi_detector = Detector(LOPSIDED, 2), Detector(OTHER)
    v, poi_v = (0.1, 0.14), (0.07, 0.16)
    flow = infinite_sample(estimator, detector, v, poi_detector, poi_v)
    assert flow.vn(1, 2).value != pytest.approx(v[0], rel=0.03)
    if source == "described":
        assert_corrected(flow, detector.acceptance(poi=poi_detector.acceptance()), v, poi_v, 1e-6)
    else:
        assert_corrected(flow, "correct", v, poi_v, 0.01)


def test_a_lopsided_detector_on_the_toy():
    # Every track is both reference and of interest, and the acceptance is measured from them.
    model = ToyModel(600, v1=0.1, v2=0.14, windows=LOPSIDED, flat=True)
    flows = [af.Cumulants(mixed=[(2, 1)], estimator=name) for name in ("tuples", "events")]
    for chunk in model.chunks(30000):
        for flow in flows:
            flow.fill(chunk.tracks)
    for flow in flows:
        results = [flow.vn(2, order, acceptance="correct") for order in (2, 4, 6)]
        results += [flow.vn_differential(2, order, acceptance="correct") for order in (2, 4)]
        results += [flow.vn_differential(2, 3, wrt=1, acceptance="correct")]
        for result in results:
            assert abs(result.value - 0.14) < min(3.5 * result.error, 0.0014), result
        assert flow.vn(1, 2, acceptance="correct").value == pytest.approx(0.1, rel=0.01)
        assert flow.vn(1, 2).value != pytest.approx(0.1, rel=0.03)


@pytest.mark.parametrize(
    ("poi_windows", "factor", "biased"), [(BOW_TIE, 1, 0.0547), (NARROW, 1.258, 0.0531)]
)
def test_the_bias_of_table_iv_is_removed(poi_windows, factor, biased):
    v = (0.06, 0.06)
    flow = infinite_sample("events", Detector(BOW_TIE, 4), v, Detector(poi_windows, 4), v, 4)
    assert flow.dn(2, 3, wrt=1).value / (factor * v[0] ** 2) == pytest.approx(biased, abs=1e-4)
    acceptance = af.Acceptance.from_windows(BOW_TIE, poi=af.Acceptance.from_windows(poi_windows))
    corrected = flow.vn_differential(2, 3, wrt=1, acceptance=acceptance)
    assert corrected.value == pytest.approx(0.06, abs=1e-4)


@pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")
def test_a_solution_is_not_reused_after_another_fill():
    flow = af.Cumulants().fill(af.toy(300, 100, v2=0.1))
    before = flow.vn(2, acceptance="correct").value
    flow.fill(af.toy(300, 100, v2=0.2, seed=1))
    assert flow.vn(2, acceptance="correct").value == pytest.approx(flow.vn(2).value, rel=0.01)
    assert flow.vn(2, acceptance="correct").value > 1.3 * before


def test_a_growing_axis_with_no_bins_yet():
    runs = hist.axis.IntCategory([], growth=True, name="run")
    flow = af.Cumulants(hist.axis.Regular(3, 0, 3, name="pt"), event_axes=[runs])
    assert flow.vn_differential(2, acceptance="correct").value.shape == (0, 3)
