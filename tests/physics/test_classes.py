"""Means over fine bins of few events: their bias, and their error against the scatter of toys."""

import hist
import numpy as np
import pytest
from scipy.special import j1

import anisoflow as af

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.errors.FlowWarning")

# The scatter of 300 toys is itself known to 4%.
TOYS, BINS, EVENTS, M = 300, 8, 25, 100
V = j1(0.4)
AXES = [hist.axis.Integer(0, TOYS, name="toy"), hist.axis.Regular(BINS, 0, 1, name="fine")]


@pytest.fixture(scope="module")
def methods():
    rng, size = np.random.default_rng(1), TOYS * BINS * EVENTS
    x = rng.uniform(-np.pi, np.pi, (size, M)).astype("f4")
    phi = x - 0.2 * np.sin(2 * x) + rng.uniform(0, 2 * np.pi, (size, 1)).astype("f4")
    booked = [
        af.Cumulants(event_axes=AXES, max_order=4),
        af.EventPlane(event_axes=AXES),
        af.Correlators([(2, -2)], event_axes=AXES),
    ]
    af.fill_together(booked, phi=phi, toy=np.arange(size) % TOYS, fine=rng.random(size))
    return booked


@pytest.mark.parametrize(
    ("result", "average", "truth"),
    [
        (lambda flow, *_: flow.vn(2), "flow", V),
        (lambda flow, *_: flow.vn(2), "cumulant", V),
        (lambda flow, *_: flow.vn(2, errors="analytic"), "flow", V),
        (lambda flow, *_: flow.vn(2, 4), "flow", V),
        (lambda flow, *_: flow.vn_differential(2, 4), "flow", V),
        (lambda _, plane, __: plane.vn(2, scalar_product=True), "flow", V),
        (
            lambda flow, _, sums: sums.cumulant((2, -2)) * np.log(flow.vn(2)),
            "flow",
            V**2 * np.log(V),
        ),
    ],
    ids=["v{2}", "of cumulants", "analytic", "v{4}", "v'{4}", "SP", "derived"],
)
def test_a_class_has_no_bias_and_the_error_of_its_scatter(methods, result, average, truth):
    fine = result(*methods)
    wide = fine.combine(fine=[0, 1], average=average)
    defined = np.isfinite(wide.value)
    value, error = wide.value[defined], wide.error[defined]
    noise = value.std() / np.sqrt(len(value))
    assert defined.mean() > 0.95
    assert abs(np.nanmean(fine.value) - truth) > 6 * noise
    assert abs(value.mean() - truth) < 3 * noise
    assert value.std() / np.sqrt(np.mean(error**2)) == pytest.approx(1, abs=0.13)


def test_lee_yang_zeros_in_fine_bins_agree_with_those_of_all_events():
    sums = af.LeeYangZeros(event_axes=[hist.axis.Regular(200, 0, 1, name="fine")], subsamples=16)
    sums.fill(af.toy(8000, 100, v2=0.22, flat=True), fine=np.arange(8000) / 8000)
    whole, wider = sums.project().vn(2), sums[{"fine": hist.rebin(5)}].vn(2)
    assert wider.combine(fine=[0, 1]).value == pytest.approx(whole.value, abs=whole.error)
    # Some bins of 40 events have no zero, and the mean of the others would be too high.
    assert "use wider fine bins" in sums.vn(2).combine(fine=[0, 1]).reason[0]


def test_the_bias_is_removed_once(methods):
    fine = methods[0].vn(2)
    in_steps = fine.combine(fine=[0, 0.125, 0.5, 1]).combine(fine=[0, 1])
    assert in_steps.value.mean() == pytest.approx(fine.combine(fine=[0, 1]).value.mean(), rel=1e-3)


def test_a_class_without_flow_has_the_upper_limit_of_its_mean_cumulant():
    flow = af.Cumulants(event_axes=AXES[1:])
    fine = flow.fill(af.toy(2000, 50, v2=0), fine=np.arange(2000) / 2000).vn(2, 4)
    wide, cumulant = fine.combine(fine=[0, 1]), flow.cn(2, 4).combine(fine=[0, 1])
    assert np.isnan(wide.value).all()
    limit = (np.maximum(-cumulant.value, 0) + 3 * cumulant.error) ** 0.25
    np.testing.assert_allclose(wide.interval(3), [[0], limit])
    np.testing.assert_allclose(fine.combine(fine=AXES[1].edges).interval(), fine.interval())
