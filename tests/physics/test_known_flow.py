"""Toys whose truth is known: nonflow, fluctuations, wide classes and varying multiplicity."""

import awkward as ak
import hist
import numpy as np
import pytest
from numpy.testing import assert_allclose

import anisoflow as af
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.errors.FlowWarning")


def pull(estimate, truth):
    return (estimate.value - truth) / estimate.error


def test_differential_flow_in_pt_and_rapidity():
    pt, rapidity = [0, 0.2, 0.5, 3], [-1, -0.5, 0, 0.5, 1]
    model = ToyModel(v1=0.08, v2=0.12, odd_v1=True)
    tracks = model.sample(6000).tracks
    flow = af.Cumulants(
        hist.axis.Variable(pt, name="pt"),
        hist.axis.Variable(rapidity, name="rapidity"),
        harmonics=[1, 2],
        mixed=[(2, 1)],
    ).fill(tracks, flow_weight={1: np.sign(tracks.eta)})
    for p, order, wrt in [(1, 2, 1), (1, 4, 1), (2, 2, 2), (2, 4, 2), (2, 3, 1)]:
        result = flow.vn_differential(p, order, wrt=wrt)
        assert np.abs(pull(result, model.truth(p, pt=pt, rapidity=rapidity))).max() < 4
        assert result.error.max() < 0.02


def test_bessel_gaussian_fluctuations():
    v, sigma = 0.12, 0.04
    tracks = af.toy(8000, v2=v, fluctuations={2: sigma}, flat=True)
    flow = af.Cumulants(max_order=8).fill(tracks)
    assert abs(pull(flow.vn(2, 2), np.sqrt(v**2 + 2 * sigma**2))) < 3.5
    assert pull(flow.vn(2, 2), v) > 10
    for order in (4, 6, 8):
        assert abs(pull(flow.vn(2, order), v)) < 3.5


def test_higher_orders_and_a_gap_remove_nonflow_pairs():
    tracks = af.toy(8000, v2=0.1, pairs=100, pair_width=0.4, flat=True)
    plain, gapped = (af.Cumulants(eta_gap=gap).fill(tracks) for gap in (None, 0.4))
    assert abs(pull(plain.cn(2, 2), 0.01 + 0.99 / 199)) < 3.5
    for flow, order in ((plain, 4), (plain, 6), (gapped, 2), (gapped, 4)):
        assert abs(pull(flow.vn(2, order), 0.1)) < 3.5
    assert abs(pull(gapped.vn_differential(2, 2), 0.1)) < 3.5


def test_a_fixed_reaction_plane_needs_uniform_acceptance():
    flow = af.Cumulants().fill(af.toy(2000, v2=0.1, reaction_plane=0))
    assert abs(pull(flow.vn(2, 4, acceptance="uniform"), 0.1)) < 3.5
    with pytest.warns(af.AcceptanceWarning, match="uniform"):
        assert abs(pull(flow.cn(2, 2), 0)) < 3.5


def test_combining_narrow_classes_removes_the_bias_of_a_wide_one():
    v, slope = 0.15, 0.6
    events = ToyModel(300, v2=v, centrality_slope=slope, flat=True).sample(12000)
    flow = af.Cumulants(event_axes=[hist.axis.Regular(20, 0, 100, name="centrality")])
    flow.fill(events.tracks, centrality=events.centrality)
    each = v * (1 + slope * (ak.to_numpy(events.centrality) - 50) / 50)
    biased = (2 * np.mean(each**2) ** 2 - np.mean(each**4)) ** 0.25

    wide = flow[{"centrality": sum}].vn(2, 4)
    assert abs(pull(wide, biased)) < 3.5
    combined = flow.vn(2, 4).combine(centrality=[0, 100])
    assert abs(pull(combined, each.mean())) < 3.5
    assert each.mean() - biased > 6 * combined.error

    of_cumulants = flow.vn(2, 4).combine(centrality=[0, 100], average="cumulant")
    assert abs(pull(of_cumulants, np.mean(each**4) ** 0.25)) < 3.5


def test_a_fixed_multiplicity_removes_the_papers_bias():
    bow_tie = [(-np.pi / 4, np.pi / 4), (3 * np.pi / 4, 5 * np.pi / 4)]
    tracks = af.toy(20000, (8, 40), v2=0, windows=bow_tie, fixed="detected")
    varying = af.Cumulants(estimator="paper").fill(tracks)
    fixed = af.Cumulants(estimator="paper", fixed_multiplicity=8).fill(tracks)
    assert abs(pull(varying.cn(2, 2), 0)) > 5
    assert abs(pull(fixed.cn(2, 2), 0)) < 3.5
    assert fixed.tracks == 8 * 20000


def test_the_fixed_subset_is_a_fair_one():
    # Sorted tracks: a subset that favoured some positions or angles would show.
    tracks = af.toy(6000, (40, 120), v2=0.15)
    for key in (tracks.pt, tracks.phi):
        flow = af.Cumulants(fixed_multiplicity=40).fill(tracks[ak.argsort(key)])
        for result in (flow.vn, flow.vn_differential):
            assert abs(pull(result(2, 2, acceptance="uniform"), 0.15)) < 3.5
            assert abs(pull(result(2, 4, acceptance="uniform"), 0.15)) < 3.5


def test_a_fixed_subset_of_every_track_changes_nothing():
    tracks = af.toy(200, 30, v2=0.25)
    plain, subset = (af.Cumulants(fixed_multiplicity=size).fill(tracks) for size in (None, 30))
    assert_allclose(subset.cn(2, 6).value, plain.cn(2, 6).value, rtol=1e-9)
    assert_allclose(subset.dn(2, 4).value, plain.dn(2, 4).value, rtol=1e-9)


def test_advice_describes_the_sample():
    advice = af.Cumulants().fill(af.toy(5000, (150, 250), v2=0.1)).advice(2)
    assert advice.chi == pytest.approx(0.1 * np.sqrt(200), rel=0.03)
    assert advice.optimal_order == pytest.approx(2 + np.log(5000) / np.log(200), rel=0.002)
