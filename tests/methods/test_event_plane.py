import awkward as ak
import hist
import numpy as np
import pytest
from methods.checks import PT, agrees, differs, plain, two_passes
from scipy import integrate, special

import anisoflow as af
from anisoflow.methods.resolution import angle_density, chi_squared, resolution
from anisoflow.simulate import ToyModel


@pytest.mark.parametrize("eta_gap", [None, 0])
@pytest.mark.parametrize("scalar_product", [False, True])
def test_known_flow(scalar_product, eta_gap):
    tracks, truth = plain()
    plane = af.EventPlane(PT, harmonics=[2, 3], eta_gap=eta_gap).fill(tracks)
    agrees(plane.vn(2, scalar_product=scalar_product), 0.1, precision=0.015)
    agrees(plane.vn(3, scalar_product=scalar_product), 0.05)
    agrees(plane.vn_differential(2, scalar_product=scalar_product), truth, precision=0.02)


def test_resolution_and_chi_are_those_of_the_true_plane():
    events = ToyModel(200, v2=0.08, flat=True).sample(5000, seed=2)
    plane = af.EventPlane().fill(events.tracks)
    vector = np.exp(2j * ak.to_numpy(events.tracks.phi)).sum(axis=1)
    agrees(plane.resolution(2), np.mean(np.cos(np.angle(vector) - 2 * events.reaction_plane)))
    agrees(plane.chi(2), 0.08 * np.sqrt(200), precision=0.03)


def test_no_particle_is_correlated_with_itself():
    # Particles without flow, which are a tenth of the reference.
    tracks = af.toy(4000, 45, v2=0.25, flat=True, second={"multiplicity": 5, "v2": 0}, seed=3)
    plane = af.EventPlane().fill(tracks, poi=abs(tracks.pdg) == 2212)
    for scalar_product in (False, True):
        estimate = plane.vn_differential(2, scalar_product=scalar_product)
        assert abs(estimate.value) < 4 * estimate.error < 0.03


def test_the_scalar_product_with_a_gap_is_the_two_particle_cumulant():
    tracks = af.toy(300, (20, 80), v1=0.1, v2=0.2, flat=True, seed=4)
    weights = {"weight": 1 + tracks.pt, "flow_weight": tracks.pt, "event_weight": np.arange(300.0)}
    plane, flow = (m(eta_gap=0.3).fill(tracks, **weights) for m in (af.EventPlane, af.Cumulants))
    ours = plane.vn(2, scalar_product=True, acceptance="uniform")
    theirs = flow.vn(2, acceptance="uniform")
    assert (ours.value, ours.error) == pytest.approx((theirs.value, theirs.error), rel=1e-9)


def test_unequal_subevents_get_their_own_resolutions():
    tracks = af.toy(5000, 200, v2=0.1, flat=True, seed=5)
    side = hist.axis.Variable([-9, -0.6, 9], name="eta")
    plane = af.EventPlane(side, eta_gap=0)
    plane.fill(tracks, subevents=(tracks.eta < -0.6, tracks.eta >= -0.6))
    agrees(plane.vn_differential(2), 0.1, precision=0.03)
    agrees(plane.chi(2), 0.1 * np.sqrt(200), precision=0.03)
    assert "2 sub-events" in plane.vn(2).title


def test_a_flow_weight_gives_odd_directed_flow():
    tracks = af.toy(3000, 200, v1=0.08, v2=0, odd_v1=True, flat=True, seed=6)
    plane = af.EventPlane(hist.axis.Regular(2, -9, 9, name="eta"), harmonics=[1])
    plane.fill(tracks, flow_weight=np.sign(tracks.eta))
    agrees(plane.vn_differential(1), np.array([-0.08, 0.08]))


def test_recentring_mends_a_detector_that_differs_between_event_bins():
    tracks = af.toy(8000, 400, v2=0.06, flat=True, seed=7)
    run = np.where(np.arange(len(tracks)) % 2, "a", "b")
    dead = np.abs(tracks.phi - np.where(run == "a", 1.0, -2.0)) < 0.25
    axes = [hist.axis.StrCategory([], name="run", growth=True)]
    first = af.EventPlane(event_axes=axes).fill(tracks[~dead], run=run)
    with af.errors.collecting(notes := []):
        first.vn(2)
    assert any("Recentre" in note for note in notes)
    # The categories now come in the other order.
    second = af.EventPlane(event_axes=axes, first_pass=first)
    second.fill(tracks[~dead][1::2], run="a").fill(tracks[~dead][::2], run="b")
    with af.errors.collecting(notes := []):
        agrees(second.vn(2, acceptance="uniform"), 0.06, precision=0.03)
        differs(first.vn(2, acceptance="uniform"), 0.06)
        assert "The flow vectors were recentred." in second.vn(2).notes
    assert not any("Recentre" in note for note in notes)


def test_recentring_a_fixed_plane_is_warned_of():
    plane = two_passes(af.EventPlane, af.toy(300, 200, v2=0.08, reaction_plane=0))
    with pytest.warns(af.AcceptanceWarning, match="no recentring"):
        plane.vn(2, acceptance="uniform")


def test_the_angle_between_subevents_tells_flow_from_nonflow():
    def chi_square(tracks):
        plane = af.EventPlane(angle_bins=8, subsamples=100).fill(tracks)
        measured = plane.subevent_angle(2)
        assert measured.value.sum() * np.pi / 8 == pytest.approx(1)
        difference = measured - plane.subevent_angle(2, flow_only=True)
        return ((difference.value / difference.error) ** 2).sum()

    assert chi_square(af.toy(20_000, 100, v2=0.1, flat=True, seed=8)) < 25
    assert chi_square(af.toy(60_000, 30, v2=0, pairs=15, seed=8)) > 50


@pytest.mark.parametrize("chi", [0.1, 1.0, 3.0])
def test_the_flow_only_curve_is_ollitraults_closed_form(chi):
    def density(angle):
        z = chi**2 * np.cos(angle)
        zeroth, first = (special.iv(k, z) + special.modstruve(k, z) for k in (0, 1))
        return np.exp(-(chi**2)) / 2 * (2 / np.pi * (1 + chi**2) + z * zeroth + chi**2 * first)

    edges = np.linspace(0, np.pi, 6)
    truth = [integrate.quad(density, low, low + np.pi / 5)[0] * 5 / np.pi for low in edges[:-1]]
    assert angle_density(np.array(chi), np.array(chi), edges) == pytest.approx(truth, abs=1e-9)
    assert chi_squared(resolution(chi) ** 2) == pytest.approx(chi**2)


def test_anticorrelated_subevents_have_no_resolution():
    phi = np.random.default_rng(9).uniform(0, 6.28, (500, 1)) + np.array([0, np.pi / 2])
    estimate = af.EventPlane().fill(phi=phi).vn(2)
    assert np.isnan(estimate.value)
    assert "not positively correlated" in estimate.reason
