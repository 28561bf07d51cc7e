"""Estimates: the jackknife, arithmetic, intervals and histograms."""

import pickle

import hist
import numpy as np
import pytest

import anisoflow as af
from anisoflow.estimate import jackknife, series
from anisoflow.estimate.arithmetic import OPERATIONS
from anisoflow.kernels import hashing

PT = hist.axis.Variable([0, 0.6, 5, 50, 51], name="pt", label="momentum")
HALF = hist.axis.Integer(0, 2, name="half")
pytestmark = pytest.mark.filterwarnings("ignore:The errors are unreliable")  # Few keys, by design.
TRACKS = af.toy(6000, 150, v2=0.15, seed=3)
KEYS = np.arange(6000) // 600


def filled(chosen=slice(None)):
    flow = af.Cumulants(PT, event_axes=[HALF])
    return flow.fill(TRACKS[chosen], half=(np.arange(6000) % 2)[chosen], subsample_key=KEYS[chosen])


@pytest.fixture(scope="module")
def flow():
    return filled()


@pytest.fixture(scope="module")
def left_out():
    """The analysis done again without each subsample that has any events."""
    event_bin, subsample, row = np.zeros((3, len(KEYS)), np.int32)
    hashing.sort_events(KEYS.astype(float).view(np.uint64), event_bin, 1, 32, subsample, row)
    return [filled(subsample != group) for group in np.unique(subsample)]


def jackknife_covariance(values):
    centred = np.array(values) - np.mean(values, axis=0)
    return np.tensordot(centred, centred, (0, 0)) * (len(values) - 1) / len(values)


def test_errors_are_those_of_leaving_each_occupied_subsample_out(flow, left_out):
    expected = jackknife_covariance([part.cn(2, 4).value for part in left_out])
    np.testing.assert_allclose(flow.cn(2, 4).covariance(), expected, rtol=1e-7)
    np.testing.assert_allclose(flow.cn(2, 4).error ** 2, np.diag(expected), rtol=1e-7)


@pytest.mark.parametrize(
    "quantity",
    [
        lambda f: f.vn(2, 4) / f.vn(2, 2),
        lambda f: np.sqrt(f.vn(2, 2) ** 2 + f.vn(2, 4) * f.vn(2, 6)),
        lambda f: 1 - abs(-f.vn_differential(2, 4)) / f.vn(2, 4),
        lambda f: np.hypot(np.arctan2(f.vn(2), f.vn(2, 4)), np.maximum(np.cos(f.vn(2)), 0.5)),
        lambda f: np.log(2 * f.vn(2)) + np.exp(f.vn(2, 4)) + 2 ** f.vn(2, 6) - np.array([1, 2]),
    ],
)
def test_arithmetic_keeps_the_correlations(flow, left_out, quantity):
    values = np.array([quantity(part).value for part in left_out])
    expected = np.sqrt(values.var(axis=0) * (len(values) - 1))
    # The two differ at second order in the replicas' spread, which is under 1% of the flow.
    np.testing.assert_allclose(quantity(flow).error, expected, rtol=0.05)


@pytest.mark.parametrize("ufunc", OPERATIONS, ids=lambda ufunc: ufunc.__name__)
def test_each_function_has_the_slopes_of_its_differences(ufunc):
    point = np.array([1.3 if ufunc is np.acosh else 0.3, 0.7][: ufunc.nin])
    steps = 1e-6 * np.eye(ufunc.nin)
    wanted = [(ufunc(*point + step) - ufunc(*point - step)) / 2e-6 for step in steps]
    assert np.array(OPERATIONS[ufunc].slopes(*point), float) == pytest.approx(wanted, rel=1e-7)


def test_the_interval_is_the_root_of_the_cumulants(flow):
    c, (low, high) = flow.cn(2, 4), flow.vn(2, 4).interval(2)
    np.testing.assert_allclose([low**4, high**4], [-c.value - 2 * c.error, -c.value + 2 * c.error])


def test_a_cumulant_compatible_with_zero_gives_an_upper_limit():
    flows = [af.Cumulants().fill(af.toy(300, 50, v2=0, seed=seed)) for seed in range(6)]
    assert {flow.cn(2, 4).value > 0 for flow in flows} == {True, False}
    for flow in flows:
        c, (low, high) = flow.cn(2, 4), flow.vn(2, 4).interval(4)
        assert low == 0
        assert high**4 == pytest.approx(max(-c.value, 0) + 4 * c.error)


def test_an_empty_bin_is_nan_with_a_reason_through_arithmetic(flow):
    doubled = 2 * flow.vn_differential(2)
    assert np.isnan([doubled.value[:, -1], doubled.error[:, -1]]).all()
    assert set(doubled.reason[:, -1]) == {"no particles of interest in this bin"}
    assert set(doubled.reason[:, 0]) == {""}
    assert "no particles of interest" in repr(doubled)
    assert "<td>[0.6, 5)</td>" in doubled._repr_html_()


def test_one_event_gives_a_value_and_says_why_there_is_no_error():
    v = af.Cumulants().fill(TRACKS[:1]).cn(2, acceptance="uniform")
    assert np.isfinite(v.value)
    assert np.isnan(v.error)
    assert v.reason.startswith("no error")


def test_to_hist_and_pickle(flow):
    v = pickle.loads(pickle.dumps(flow.vn_differential(2, 4)))
    h = v.to_hist()
    assert (h.axes.name, h.axes[1].label) == (("half", "pt"), "momentum")
    assert (h.name, h.label, h.storage_type) == ("v2_4", r"$v_2\{4\}$", hist.storage.Weight)
    np.testing.assert_array_equal(h.values(), flow.vn_differential(2, 4).value)
    np.testing.assert_array_equal(h.variances(), v.error**2)
    assert flow.project().vn(2).to_hist().values().tolist() == [flow.project().vn(2).value]


def test_unlike_estimates_do_not_combine(flow):
    with pytest.raises(af.InputError, match="same bins"):
        flow.vn_differential(2) / flow[{"pt": hist.rebin(2)}].vn_differential(2)
    with pytest.raises(af.InputError, match="32 subsamples and the other analytic errors"):
        flow.vn(2) / flow.vn(2, errors="analytic")


@pytest.mark.parametrize("errors", ["jackknife", "analytic"])
def test_a_class_is_the_weighted_mean_of_its_bins(flow, errors):
    v, c = flow.vn(2, 4, errors=errors), flow.cn(2, 4, errors=errors)
    mean = v.combine(half=[0, 2])
    # Each bin has 3000 events, and loses a bias of that order.
    assert mean.value == pytest.approx([v.value.mean()], rel=1 / 1000)
    assert mean.error == pytest.approx([np.sqrt(v.covariance().sum()) / 2], rel=1 / 100)
    of_cumulants = v.combine(half=[0, 2], average="cumulant")
    assert of_cumulants.value**4 == pytest.approx(-c.combine(half=[0, 2]).value)
    assert v.combine(half=[0, 1, 2]).value == pytest.approx(v.value, rel=1e-12)
    with pytest.raises(af.InputError, match=r"0\.5 is not a bin edge"):
        v.combine(half=[0.5, 2])


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda f: f.vn(3), "Harmonic 3 was not booked"),
        (lambda f: f.vn(2, 8), r"choose one of \[2, 4, 6\].*max_order"),
        (lambda f: f.vn(2, 3), "no order 3"),
        (lambda f: f.dn(2, 6), "max_differential_order"),
        (lambda f: f.dn(2, 3, wrt=1), r"Add \(2, 1\) to `mixed`"),
        (lambda f: f.vn(2, acceptance="corect"), "Did you mean 'correct'"),
        (lambda f: f.vn(2, acceptance="correct", errors="analytic"), "does not support"),
        (lambda f: af.Cumulants(max_differential_order=0).dn(2), "turned off"),
        (lambda f: af.Cumulants(eta_gap=0).vn(2, errors="analytic"), "support eta_gap"),
    ],
)
def test_a_result_that_cannot_be_had_is_refused(flow, result, message):
    with pytest.raises(af.InputError, match=message):
        result(flow)


def test_the_responses_are_the_published_ones():
    published = [1, -1, 4, -33, 456, -9460, 274800, -10643745]
    assert [series.response(k) for k in range(1, 9)] == pytest.approx(published, rel=1e-12)
    terms = [(0, 1), (1, 1), (2, 1), (0, 2), (1, 2)]
    assert [series.differential_response(*term) for term in terms] == pytest.approx(
        [1, -1, 4, 1, -2]
    )


def test_the_bias_is_found_exactly_from_unequal_subsamples():
    sizes = np.array([70, 20, 10, 0])
    stack = 3 + 5 / np.append(100, 100 - sizes)  # A value that is too high by 5 / N.
    assert jackknife.bias(stack, sizes) == pytest.approx(5 / 100)


def test_categories_in_another_order_are_not_paired_by_position():
    def by_half(order):
        axis = hist.axis.IntCategory(order, name="half")
        return af.Cumulants(event_axes=[axis]).fill(TRACKS[:100], half=np.arange(100) % 2).cn(2)

    with pytest.raises(af.InputError, match="same bins"):
        by_half([0, 1]) / by_half([1, 0])
