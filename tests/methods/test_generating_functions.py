"""Flow-vector cumulants, Lee-Yang zeros, and the interpolation of Appendix B."""

import awkward as ak
import hist
import numpy as np
import pytest
from methods.checks import PT, agrees, all_results, differs, plain, two_passes
from scipy import optimize, special

import anisoflow as af
from anisoflow.methods import zeros
from anisoflow.simulate import ToyModel


@pytest.mark.parametrize("method", [af.FlowVectorCumulants, af.InterpolatedCumulants])
def test_known_flow(method):
    tracks, truth = plain()
    flow = method(PT).fill(tracks)
    for order in (2, 4, 6):
        agrees(flow.vn(2, order), 0.1, precision=0.02)
    for order in (2, 4):
        agrees(flow.vn_differential(2, order), truth, precision=0.03)


def test_flow_vector_cumulants_follow_their_definition():
    tracks = af.toy(50, (5, 30), v2=0.3, flat=True, seed=1)
    u = (1 + tracks.pt) * tracks.pt * np.exp(2j * tracks.phi)
    square, fourth, total = (ak.sum(x, axis=1) for x in (abs(u) ** 2, abs(u) ** 4, 1 + tracks.pt))
    q2 = abs(ak.sum(u, axis=1)) ** 2 / square
    c4 = ak.mean(q2**2) - 2 * ak.mean(q2) ** 2 + ak.mean(fourth / square**2)
    flow = af.FlowVectorCumulants().fill(tracks, weight=1 + tracks.pt, flow_weight=tracks.pt)
    truth = c4 / ak.mean(total**2 / square) ** 2
    assert flow.cn(2, 4, acceptance="uniform").value == pytest.approx(truth, rel=1e-9)


def test_a_large_v2_spoils_the_flow_vectors_v1_and_not_the_cumulants():
    tracks = af.toy(30_000, 100, v1=0.12, v2=0.25, flat=True, seed=2)
    settings = {"harmonics": [1], "max_order": 4, "max_differential_order": 0}
    agrees(af.Cumulants(**settings).fill(tracks).vn(1, 4), 0.12, precision=0.02)
    spoilt = af.FlowVectorCumulants(**settings).fill(tracks).cn(1, 4)
    differs(spoilt, -(0.12**4))
    # At a fixed plane, Q has the mean 10 v1, and its square has v2 - v1^2 more.
    excess = 0.25 - 0.12**2
    agrees(spoilt, -(0.12**4) + 2 * 0.12**2 * excess / 100 + excess**2 / 100**2)


@pytest.mark.parametrize("acceptance", ["subtract", "uniform"])
def test_interpolation_tends_to_the_exact_series(acceptance):
    tracks = af.toy(60, (0, 25), v1=0.1, v2=0.25, flat=True, seed=3)
    fill = {
        "weight": 1 + tracks.pt,
        "flow_weight": {1: tracks.eta},
        "event_weight": np.linspace(1, 2, 60),
        "reference": tracks.pt > 0.15,
        "poi": tracks.charge > 0,
    }
    settings = {"harmonics": [1, 2], "mixed": [(2, 1)], "subsamples": 4}
    exact = all_results(
        af.Cumulants(PT, estimator="paper", **settings).fill(tracks, **fill), acceptance
    )

    def distance(r0):
        flow = af.InterpolatedCumulants(PT, r0=r0, q_max=12, **settings).fill(tracks, **fill)
        found = all_results(flow, acceptance)
        assert exact.keys() <= found.keys()
        return max(
            np.abs(getattr(found[name], part) - getattr(exact[name], part)).max()
            for name in exact
            for part in ("value", "error")
            if name[0] in "cd"
        )

    assert distance(0.02) < 1e-4
    assert distance(0.2) / distance(0.02) == pytest.approx(100, rel=0.3)


def test_interpolation_follows_the_papers_printed_formulas():
    # With three tracks and r0 = 1.5, the factor of the track at pi / 2 vanishes at z = r0.
    rng, r0 = np.random.default_rng(4), 1.5
    phi = [np.array([np.pi / 2, 0.3, 0.1]), *rng.uniform(0, 2 * np.pi, (40, 12))]
    theta = np.arange(8) * np.pi / 4
    z = r0 * np.sqrt([[1], [2], [3]]) * np.exp(1j * theta)

    def product(angles, tracks):
        return (1 + 2 * (z[..., None] * np.exp(-2j * angles)).real / tracks).prod(axis=-1)

    mean, tracks = np.mean([product(a, len(a)) for a in phi], axis=0), 483 / 41
    c1, c2, c3 = (tracks * (mean ** (1 / tracks) - 1)).mean(axis=1)
    terms = [
        np.exp(2j * a[j]) * product(np.delete(a, j), len(a)) for a in phi for j in range(len(a))
    ]
    d1, d2, _ = (z.conj() * np.mean(terms, axis=0) / mean).real.mean(axis=1)
    found = all_results(af.InterpolatedCumulants(r0=r0).fill(phi=ak.Array(phi)))
    printed = {
        "c2_2": (3 * c1 - 1.5 * c2 + c3 / 3) / r0**2,
        "c2_4": 2 * (-5 * c1 + 4 * c2 - c3) / r0**4,
        "c2_6": 6 * (3 * c1 - 3 * c2 + c3) / r0**6,
        "d2_2_differential": (2 * d1 - d2 / 2) / r0**2,
        "d2_4_differential": (-2 * d1 + d2) / r0**4,
    }
    assert {name: found[name].value for name in printed} == pytest.approx(printed, rel=1e-9)


def test_the_second_radius_shows_a_radius_that_is_too_large():
    flow = af.InterpolatedCumulants(r0=8, check_r0=0.5, max_differential_order=0).fill(plain()[0])
    with pytest.warns(af.FlowWarning, match="differs between the radii"):
        large, small = (flow.vn(2, 6, check=check) for check in (False, True))
    differs(large, 0.1)
    agrees(small, 0.1)


def test_lee_yang_zeros_of_known_flow():
    tracks, truth = plain()
    zeros = two_passes(af.LeeYangZeros, tracks, PT)
    agrees(zeros.vn(2), 0.1, precision=0.015)
    agrees(zeros.vn_differential(2), truth, precision=0.03)


def test_differential_zeros_with_a_fixed_reaction_plane():
    model = ToyModel(200, v2=0.12, reaction_plane=0.4)
    zeros = two_passes(af.LeeYangZeros, model.sample(2000, seed=12).tracks, PT)
    agrees(zeros.vn_differential(2, acceptance="uniform"), model.truth(2, pt=PT.edges))


def test_differential_zeros_behind_a_small_hole():
    model = ToyModel(300, v2=0.1, windows=[(0.7, 6.6)])
    zeros = two_passes(af.LeeYangZeros, model.sample(3000, seed=13).tracks, PT)
    agrees(zeros.vn_differential(2), model.truth(2, pt=PT.edges), precision=0.03)


def test_the_zero_is_that_of_the_generating_function():
    tracks = af.toy(500, (100, 300), v2=0.12, seed=5)
    total = ak.to_numpy(ak.sum(1 + tracks.pt, axis=1))
    length = abs(ak.to_numpy(ak.sum((1 + tracks.pt) * np.exp(2j * tracks.phi), axis=1))) / total
    zero = optimize.brentq(lambda r: (total * special.j0(r * length)).sum(), 10, 28)
    found = af.LeeYangZeros().fill(tracks, weight=1 + tracks.pt).vn(2, acceptance="uniform")
    assert found.value == pytest.approx(special.jn_zeros(0, 1)[0] / zero, rel=1e-4)


@pytest.mark.parametrize(("multiplicity", "words"), [(100, "no significant zero"), (3, "too few")])
def test_no_flow_gives_no_zero(multiplicity, words):
    tracks = af.toy(4000, multiplicity, v2=0, pairs=multiplicity // 4, seed=6)
    with pytest.warns(af.DataWarning, match="have no zero"):
        zeros = two_passes(af.LeeYangZeros, tracks)
    with pytest.warns(af.DataWarning, match="have no zero"):
        estimates = zeros.vn(2), zeros.vn_differential(2)
    for estimate in estimates:
        assert np.isnan(estimate.value)
        assert words in estimate.reason


def test_noise_seldom_passes_for_a_zero():
    phi = np.random.default_rng(10).uniform(0, 2 * np.pi, (60_000, 20))
    zeros = af.LeeYangZeros(event_axes=[hist.axis.Integer(0, 300, name="repeat")], subsamples=16)
    zeros.fill(phi=phi, repeat=np.arange(len(phi)) % 300)
    with af.errors.collecting([]):
        assert np.isfinite(zeros.vn(2).value).mean() <= 0.01


def test_the_next_harmonic_lowers_the_zero_as_the_note_says():
    tracks = af.toy(20_000, 100, v1=0.12, v2=0.2, flat=True, seed=11)
    estimate = af.LeeYangZeros(harmonics=[1]).fill(tracks).vn(1)
    agrees(estimate, 0.12 * (1 - 0.2 / (2 * 100 * 0.12**2)), precision=0.015)
    assert "v2 / (2 M v1^2)" in " ".join(estimate.notes)


def test_flow_weights_that_put_the_zero_off_the_grid_give_a_reason():
    tracks = plain()[0][:1000]
    estimate = af.LeeYangZeros().fill(tracks, flow_weight=100 * tracks.pt).vn(2)
    assert np.isnan(estimate.value)
    assert "scale the flow weights" in estimate.reason


def test_each_event_bin_has_its_own_zero():
    model = ToyModel(200, v2=0.16, centrality_slope=0.5, flat=True)
    events = model.sample(3000, seed=7)
    tracks, centrality = events.tracks, np.where(events.centrality < 50, 25, 75)
    axes = [hist.axis.Regular(2, 0, 100, name="centrality"), hist.axis.Integer(0, 3, name="run")]
    values = {"centrality": centrality, "run": np.arange(3000) % 3}
    first = af.LeeYangZeros(event_axes=axes).fill(tracks, **values)
    second = af.LeeYangZeros(event_axes=axes[::-1], first_pass=first.project("centrality"))
    second.fill(tracks, **values)
    agrees(second[{"run": sum}].vn_differential(2), np.array([0.12, 0.2]))
    agrees(second[{"run": 1, "centrality": 1}].vn_differential(2), 0.2)
    assert "different zeros were added" in second.project().vn_differential(2).reason


def test_differential_zeros_need_a_first_pass_of_the_same_events():
    first = af.LeeYangZeros().fill(af.toy(500, 200, v2=0.2))
    with pytest.raises(af.InputError, match="second pass"):
        first.vn_differential(2)
    second = af.LeeYangZeros(first_pass=first).fill(plain()[0])
    with pytest.warns(af.DataWarning, match="elsewhere"):
        second.vn_differential(2)


def test_bessel_gaussian_fluctuations():
    tracks = af.toy(12_000, 200, v2=0.15, fluctuations={2: 0.05}, flat=True, seed=8)
    flow = af.Cumulants(max_order=8, max_differential_order=0).fill(tracks)
    rms = np.sqrt(0.15**2 + 2 * 0.05**2)
    agrees(flow.vn(2, 2), rms, precision=0.01)
    agrees(af.EventPlane().fill(tracks).vn(2, scalar_product=True), rms, precision=0.01)
    for estimate in (*(flow.vn(2, k) for k in (4, 6, 8)), af.LeeYangZeros().fill(tracks).vn(2)):
        agrees(estimate, 0.15, precision=0.01)


def test_which_methods_remove_nonflow_pairs_that_are_close_in_eta():
    model = ToyModel(200, v2=0.1, pairs=60, pair_width=0.4, flat=True)
    tracks = model.sample(10_000, seed=9).tracks
    for estimate in (
        af.EventPlane().fill(tracks).vn(2),
        af.PairCorrelations().fill(tracks).vn(2),
        af.FlowVectorCumulants().fill(tracks).vn(2, 2),
    ):
        differs(estimate, 0.1, sigmas=10)
    zeros = two_passes(af.LeeYangZeros, tracks)
    for estimate in (
        af.EventPlane(eta_gap=0.4).fill(tracks).vn(2, scalar_product=True),
        af.PairCorrelations(eta_gap=0.4).fill(tracks).vn(2),
        af.FlowVectorCumulants().fill(tracks).vn(2, 4),
        zeros.vn(2),
        zeros.vn_differential(2),
    ):
        agrees(estimate, 0.1, precision=0.02)


def test_a_later_dip_does_not_vouch_for_the_first_zero():
    def first_zero(depth):
        r = zeros.RADII
        curve = np.select([r < 10, r < 20, r < 40], [1, -depth, 0.5], -0.4)
        # With 10000 events the noise is 0.0025.
        return zeros.first_zero(np.tile(curve, (5, 1)), np.ones(4, bool), np.array(1e4))[0][0]

    assert 9 < first_zero(0.1) < 10
    assert np.isnan(first_zero(0.005))
