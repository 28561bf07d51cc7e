"""Quoted errors against the scatter of independent toys."""

import awkward as ak
import hist
import numpy as np
import pytest
from numpy.testing import assert_allclose

import anisoflow as af
from anisoflow.estimate.analytic import flow_covariance
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.errors.FlowWarning")

# The scatter of 250 toys is itself known to 4.5%.
TOYS, EVENTS, M, V = 250, 400, 100, 0.12


@pytest.fixture(scope="module")
def repeated():
    """One event bin for each toy. The particles of interest are few, as Appendix D assumes."""

    flow = af.Cumulants(
        event_axes=[hist.axis.Integer(0, TOYS, name="toy")], harmonics=[1, 2], mixed=[(2, 1)]
    )
    model = ToyModel(M, v1=V, v2=V, flat=True, second={"multiplicity": 1, "v2": V})
    done = 0
    for chunk in model.chunks(TOYS * EVENTS):
        proton = abs(chunk.tracks.pdg) == 2212
        toy = (done + np.arange(len(chunk))) // EVENTS
        flow.fill(chunk.tracks, reference=~proton, poi=proton, toy=toy)
        done += len(chunk)
    return flow


def quoted_over_scatter(estimate):
    assert np.isfinite(estimate.error).all()
    return np.sqrt(np.mean(estimate.error**2)) / np.std(estimate.value, ddof=1)


RESULTS = [
    *[(name, {"order": order}) for name in ("cn", "vn") for order in (2, 4, 6)],
    *[
        (name, how)
        for name in ("dn", "vn_differential")
        for how in ({"order": 2}, {"order": 4}, {"order": 3, "wrt": 1})
    ],
]


@pytest.mark.parametrize("errors", ["jackknife", "analytic"])
@pytest.mark.parametrize(("name", "how"), RESULTS, ids=str)
def test_errors_match_the_scatter(repeated, name, how, errors):
    estimate = getattr(repeated, name)(2, **how, errors=errors)
    assert quoted_over_scatter(estimate) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("name", "how"), RESULTS, ids=str)
def test_analytic_and_jackknife_errors_agree(repeated, name, how):
    analytic, jackknife = (
        np.median(getattr(repeated, name)(2, **how, errors=errors).error)
        for errors in ("analytic", "jackknife")
    )
    assert analytic == pytest.approx(jackknife, rel=0.2)


@pytest.mark.parametrize("errors", ["jackknife", "analytic"])
def test_a_ratio_of_orders_has_the_correlated_error(repeated, errors):
    two, four = (repeated.vn(2, order, errors=errors) for order in (2, 4))
    assert quoted_over_scatter(four / two) == pytest.approx(1, abs=0.2)
    assert np.median(np.hypot(two.error, four.error) / V) > 1.2 * np.std((four / two).value)


def test_the_covariance_of_orders_is_that_of_appendix_d(repeated):
    values = [repeated.vn(2, order).value for order in (2, 4, 6)]
    assert_allclose(np.cov(values), flow_covariance(V, M, EVENTS, 3), rtol=0.35)


@pytest.mark.parametrize("errors", ["jackknife", "analytic"])
@pytest.mark.parametrize("order", [2, 4, 6])
def test_intervals_cover_the_truth(repeated, order, errors):
    low, high = repeated.vn(2, order, errors=errors).interval()
    assert np.mean((low < V) & (high > V)) == pytest.approx(0.68, abs=0.1)  # 3.4 sigma


def test_analytic_errors_hold_where_the_particles_of_interest_are_the_reference():
    phi = af.toy(TOYS * 300, 80, v2=0.15, flat=True).phi
    flow = af.Cumulants(
        hist.axis.Variable([0, 4, 40, 80], name="number"),
        event_axes=[hist.axis.Integer(0, TOYS, name="toy")],
        max_order=4,
    ).fill(phi=phi, number=ak.local_index(phi), toy=np.arange(len(phi)) % TOYS)
    binned = flow.vn_differential(2, 4, errors="analytic")
    whole = flow[{"number": sum}].vn_differential(2, 4, errors="analytic")
    np.testing.assert_allclose(whole.error, flow.vn(2, 4, errors="analytic").error, rtol=1e-6)
    for estimate in (whole, binned, binned.combine(number=[0, 80])):
        ratio = np.sqrt(np.mean(estimate.error**2, axis=0)) / np.std(estimate.value, axis=0)
        assert ratio == pytest.approx(1, abs=0.15)


@pytest.fixture(scope="module")
def noisy():
    """300 toys of three fine bins, in each of which c{4} is about one error from zero."""
    axes = [hist.axis.Integer(0, 300, name="toy"), hist.axis.Regular(3, 0, 3, name="fine")]
    number = np.arange(900 * 40)
    phi = af.toy(len(number), 60, v2=0.11, flat=True).phi
    return af.Cumulants(event_axes=axes, max_order=4, subsamples=20).fill(
        phi=phi, poi=ak.local_index(phi) < 20, toy=number % 300, fine=number // 300 % 3
    )


def test_a_class_of_noisy_roots_has_an_interval_that_covers_the_truth(noisy):
    wide = noisy.vn(2, 4).combine(fine=[0, 3])
    low, high = wide.interval(2)
    assert np.mean(abs(wide.value - 0.11) > 2 * wide.error) > 0.12
    assert np.mean((low > 0.11) | (high < 0.11)) < 0.06 + 3 * 0.013  # 19 degrees of freedom


def test_differential_flow_with_a_noisy_reference_has_a_lopsided_interval(noisy):
    v, d, c = noisy.vn_differential(2, 4), noisy.dn(2, 4), noisy.cn(2, 4)
    low, high = v.interval()
    bounded = -c.value > c.error
    assert np.array_equal(np.isfinite(high - low), bounded)

    # The extremes of -d / (-c)^(3/4) on the ellipse of the two cumulants.
    both = ((d + c).error ** 2 - d.error**2 - c.error**2) / 2
    u, w = (f(np.linspace(0, 2 * np.pi, 2000))[:, None, None] for f in (np.cos, np.sin))
    moved = d.value + both / c.error * u + np.sqrt(abs(d.error**2 - (both / c.error) ** 2)) * w
    steady = -c.value > 1.2 * c.error
    ellipse = -moved[:, steady] / (-c.value - c.error * u)[:, steady] ** 0.75
    ends = np.array([ellipse.min(0), ellipse.max(0)])
    assert_allclose(([low[steady], high[steady]] - ends) / np.ptp(ends, axis=0), 0, atol=0.002)


def test_no_flow_gives_an_upper_limit():
    flow = af.Cumulants().fill(af.toy(2000, 100, v2=0))
    cumulant = flow.cn(2, 4)
    low, high = flow.vn(2, 4).interval(3)
    assert low == 0
    assert high == pytest.approx((3 * cumulant.error - cumulant.value) ** 0.25)


def test_related_events_kept_together_do_not_shrink_the_error():
    tracks = af.toy(500, 100, v2=0.15)
    key = np.arange(len(tracks))
    copies = ak.concatenate([tracks.phi + 0.1 * turn for turn in range(9)])
    once = af.Cumulants().fill(tracks, subsample_key=key).vn(2, acceptance="uniform")
    kept = af.Cumulants().fill(phi=copies, subsample_key=np.tile(key, 9))
    assert kept.vn(2, acceptance="uniform").error == pytest.approx(once.error, rel=1e-6)
    assert af.Cumulants().fill(phi=copies).vn(2).error < 0.6 * once.error


@pytest.mark.parametrize(
    ("settings", "acceptance", "toy"),
    [
        ({"eta_gap": 0.2}, "subtract", {"multiplicity": 60}),
        ({}, "correct", {"multiplicity": 80, "windows": [(0.1, 1.6), (2.2, 3.0), (3.7, 5.6)]}),
    ],
    ids=["gap", "corrected"],
)
def test_errors_hold_with_a_gap_or_a_correction(settings, acceptance, toy):
    tracks = af.toy(TOYS * 150, v2=0.25, **toy)
    flow = af.Cumulants(
        event_axes=[hist.axis.Integer(0, TOYS, name="toy")], max_order=4, subsamples=16, **settings
    ).fill(tracks, toy=np.arange(len(tracks)) % TOYS)
    for result in (flow.vn, flow.vn_differential):
        estimate = result(2, 4, acceptance=acceptance)
        assert quoted_over_scatter(estimate) == pytest.approx(1, abs=0.2)
