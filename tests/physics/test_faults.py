"""Faults that other flow codes have had, and the invariances that rule more of them out."""

import random
import subprocess
import sys

import awkward as ak
import hic.flow
import hist
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import anisoflow as af

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.errors.FlowWarning")


@pytest.fixture(scope="module")
def tracks():
    return af.toy(400, (40, 80), v2=0.2)


def pt_axis(bins=4):
    return hist.axis.Regular(bins, 0, 2, name="pt")


def assert_same(first, second, orders=(2, 4)):
    for order in orders:
        for result in ("cn", "vn", "dn", "vn_differential"):
            a, b = (getattr(flow, result)(2, order) for flow in (first, second))
            assert_allclose(a.value, b.value, rtol=1e-9, atol=1e-13)
            assert_allclose(a.error, b.error, rtol=1e-7, atol=1e-13)


def assert_within_errors(estimate, truth):
    assert np.all(np.abs(estimate.value - truth) < 3.5 * estimate.error), estimate


@given(
    order=st.permutations(range(60)),
    cuts=st.lists(st.integers(0, 60), max_size=4),
    threads=st.sampled_from([None, 2, 3]),
    estimator=st.sampled_from(["tuples", "events", "paper"]),
    subset=st.sampled_from([None, 12]),
    add=st.booleans(),
)
def test_any_split_order_or_thread_count(tracks, order, cuts, threads, estimator, subset, add):
    tracks = tracks[:60]
    tracks = tracks[ak.local_index(tracks) < np.arange(60)]

    def book():
        return af.Cumulants(pt_axis(2), estimator=estimator, fixed_multiplicity=subset)

    def fill(flow, part, **how):
        return flow.fill(part, reference=part.pt > 0.2, weight=1 + part.pt, **how)

    pieces = book()
    for indices in np.split(np.array(order), sorted(cuts)):
        if add:
            pieces = fill(book(), tracks[indices], threads=threads) + pieces
        else:
            fill(pieces, tracks[indices], threads=threads)
    assert pieces.events == 60
    assert_same(pieces, fill(book(), tracks))


def test_threads_on_a_sample_large_enough_to_share():
    tracks = af.toy(3000, (100, 300))
    assert_same(*(af.Cumulants(pt_axis()).fill(tracks, threads=threads) for threads in (None, 4)))


@pytest.mark.parametrize("estimator", ["tuples", "events"])
def test_events_too_small_for_an_order_leave_its_moment_alone(tracks, estimator):
    def moment_and_errors(events):
        flow = af.Cumulants(pt_axis(), estimator=estimator).fill(events)
        two, four = (flow.cn(2, order, acceptance="uniform") for order in (2, 4))
        return four.value + 2 * two.value**2, [four.error, *flow.vn_differential(2, 4).error]

    tiny = [af.toy(30, size, seed=size) for size in (0, 1, 3)]
    moment, errors = moment_and_errors(ak.concatenate([*tiny, tracks]))
    assert moment == pytest.approx(moment_and_errors(tracks)[0], rel=1e-10)
    assert np.isfinite(errors).all()


@pytest.mark.parametrize("estimator", ["tuples", "events", "paper"])
def test_a_bin_that_most_events_miss(tracks, estimator):
    assert np.mean(ak.any(tracks.pt > 1.8, axis=1)) < 0.5
    flow = af.Cumulants(hist.axis.Variable([0, 1.8, 50, 60], name="pt"), estimator=estimator)
    result = flow.fill(tracks).vn_differential(2, 4)
    assert np.isfinite([result.value[:2], result.error[:2]]).all()
    assert np.isnan(result.value[2])
    assert [bool(reason) for reason in result.reason] == [False, False, True]


@pytest.mark.parametrize("in_reference", [True, False])
def test_kaons_with_their_own_flow(in_reference):
    tracks = af.toy(3000, 170, v2=0.1, second={"multiplicity": 30, "v2": 0.04, "pdg": 321})
    kaon = abs(tracks.pdg) == 321
    flow = af.Cumulants().fill(tracks, poi=kaon, reference=None if in_reference else ~kaon)
    for order in (2, 4):
        result = flow.vn_differential(2, order)
        assert_within_errors(result, 0.04)
        assert 0.04 + 7 * result.error < 0.1  # the pions' flow would not pass


@pytest.mark.parametrize("size", [16, 50])
@pytest.mark.parametrize("estimator", ["tuples", "events"])
def test_all_tracks_at_one_angle(estimator, size):
    phi = np.linspace(0, 2 * np.pi, 101, endpoint=False)[:, None] * np.ones(size)
    flow = af.Cumulants(
        harmonics=[1, 2],
        mixed=[(2, 1)],
        max_order=16,
        max_differential_order=8,
        estimator=estimator,
    ).fill(phi=phi)
    assert_allclose([flow.vn(2, order).value for order in range(2, 17, 2)], 1, rtol=1e-9)
    assert_allclose([flow.vn_differential(2, k).value for k in (2, 4, 6, 8)], 1, rtol=1e-9)
    assert_allclose([flow.vn_differential(2, k, wrt=1).value for k in (3, 5, 7)], 1, rtol=1e-9)


@pytest.mark.parametrize(
    "settings",
    [{}, {"estimator": "events"}, {"estimator": "paper"}, {"eta_gap": 0.4}],
    ids=str,
)
def test_an_order_does_not_depend_on_what_else_is_booked(settings):
    tracks = af.toy(300, (0, 30), v2=0.3)
    alone = af.Cumulants(pt_axis(), max_order=2, max_differential_order=2, **settings)
    more = af.Cumulants(
        pt_axis(), harmonics=[3, 2], max_order=8, max_differential_order=8, **settings
    )
    assert_same(alone.fill(tracks), more.fill(tracks), orders=[2])


def test_any_order_of_adding(tracks):
    def filled(events, **weights):
        return af.Cumulants(pt_axis()).fill(events, **weights)

    first, second = tracks[:150], tracks[150:]
    a, b = filled(first), filled(second, weight=1 + second.pt)
    whole = filled(tracks, weight=1 + tracks.pt * (np.arange(len(tracks)) >= 150))
    for total in (a + b, b + a, af.Cumulants(pt_axis()) + a + b, sum([b, filled(tracks[:0]), a])):
        assert_same(total, whole)


def test_rebinned_equals_coarse(tracks):
    fine = af.Cumulants(pt_axis(12), hist.axis.Regular(3, -0.5, 0.5, name="rapidity")).fill(tracks)
    coarse = af.Cumulants(pt_axis(4)).fill(tracks)
    assert_same(fine.project("pt")[{"pt": hist.rebin(3)}], coarse)


def test_a_cumulant_of_the_wrong_sign():
    # Flow in one event out of five: <v^4> is well above 2 <v^2>^2.
    events = ak.concatenate([af.toy(200, 100, v2=0.3), af.toy(800, 100, v2=0, seed=1)])
    flow = af.Cumulants().fill(events)
    assert flow.cn(2, 4).value > 5 * flow.cn(2, 4).error
    for result in (flow.vn(2, 4), flow.vn_differential(2, 4)):
        assert np.isnan(result.value)
        assert "sign" in str(result.reason)


def test_a_hole_in_the_detector_is_not_flow():
    flow = af.Cumulants().fill(af.toy(3000, v2=0, windows=[(np.pi / 2, 2 * np.pi)]))
    assert flow.vn(2, acceptance="uniform").value == pytest.approx(2 / (3 * np.pi), rel=0.02)
    assert_within_errors(flow.cn(2, 2), 0)
    assert_within_errors(flow.cn(2, 4), 0)
    assert_within_errors(flow.dn(2, 2), 0)
    assert flow.cn(2, 2).error < 2e-4


def test_filling_leaves_the_global_random_state(tracks):
    def state():
        _, key, position, *_ = np.random.get_state()  # noqa: NPY002
        return random.getstate(), key.tolist(), position

    before = state()
    af.Cumulants(pt_axis(), fixed_multiplicity=20).fill(tracks).vn(2, 4)
    assert state() == before


def test_importing_leaves_the_global_random_state():
    script = (
        "import random, numpy as np; random.seed(1); np.random.seed(1)\n"
        "from anisoflow import *\n"
        "assert random.random() == random.Random(1).random()\n"
        "assert np.random.random() == np.random.RandomState(1).random()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("n", [2, 3])
def test_agreement_with_hic(n):
    phi = af.toy(300, (5, 150), v2=0.12, v3=0.1).phi
    vectors = [np.asarray(hic.flow.qn(ak.to_numpy(event), n, 2 * n)) for event in phi]
    theirs = hic.flow.Cumulant(
        ak.to_numpy(ak.num(phi)),
        **dict(zip((f"q{n}", f"q{2 * n}"), np.transpose(vectors), strict=True)),
    )
    ours = af.Cumulants(harmonics=[n]).fill(phi=phi)
    for order in (2, 4):
        expected = theirs.cumulant(n, order), theirs.flow(n, order)
        measured = (result(n, order, acceptance="uniform").value for result in (ours.cn, ours.vn))
        assert_allclose(list(measured), expected, rtol=1e-9)
