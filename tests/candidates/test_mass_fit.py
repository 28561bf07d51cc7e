"""The simultaneous fit of a spectrum and v(mass), against known peaks and the toy's truth."""

import json

import awkward as ak
import hist
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import special, stats

import anisoflow as af
from anisoflow.analysis.choices import Choices
from anisoflow.analysis.estimates import Named
from anisoflow.analysis.signals import with_signals
from anisoflow.cli import main
from anisoflow.errors import collecting
from anisoflow.massfit import one_fit
from anisoflow.massfit.settings import Settings
from anisoflow.massfit.shapes import Shapes
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.AcceptanceWarning")

MASS = hist.axis.Regular(40, 0.99, 1.07, name="mass")
MODEL = ToyModel(
    80,
    v2=0.2,
    flat=True,
    centrality_slope=0,
    decays={"signal": 2, "background": 3, "v2": 0.2},
)


@pytest.fixture(scope="module")
def events():
    return MODEL.sample(4000, seed=1)


def filled(sums, events, **more):
    own = events.candidates
    return sums.fill(events.tracks, **{"candidates": own, "daughters": [own.d1, own.d2]} | more)


@pytest.fixture(scope="module")
def flow(events):
    return filled(af.Cumulants(MASS), events)


def pull(estimate, truth=0.2):
    return (estimate.value - truth) / estimate.error


PEAKS = {
    "gaussian": stats.norm(1115, 2).pdf,
    "double_gaussian": lambda m: (
        0.6 * stats.norm.pdf(m, 1115, 2) + 0.4 * stats.norm.pdf(m, 1115, 5)
    ),
    "breit_wigner": stats.cauchy(1115, 1).pdf,
    "voigt": lambda m: special.voigt_profile(m - 1115, 2, 1.5),
}
BACKGROUNDS = {
    "pol0": lambda m: 0.05 + 0 * m,
    "pol2": lambda m: 0.01 + 4e-5 * (m - 1130) ** 2,
    "exponential": lambda m: 0.1 * np.exp((1090 - m) / 15),
}


@pytest.mark.parametrize(
    ("signal", "background", "natural_width"),
    [
        ("gaussian", "exponential", None),
        ("double_gaussian", "pol0", None),
        ("breit_wigner", "pol2", None),
        ("voigt", "pol2", None),
        ("voigt", "exponential", 3),
    ],
)
def test_each_shape_recovers_its_exact_spectrum(signal, background, natural_width):
    edges = np.r_[1090:1106:2, 1106:1124, 1124:1151:2.0]  # in MeV, and uneven
    mass = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(200) + 0.5) / 200
    s, b = (
        1e6 * f(mass) * np.diff(edges)[:, None] for f in (PEAKS[signal], BACKGROUNDS[background])
    )
    counts = (s + b).mean(axis=1)
    v = (0.17 * s + (0.05 + 2e-5 * (mass - 1100) ** 2) * b).mean(axis=1) / counts
    noise = np.random.default_rng(0).normal(size=(2, 32, len(counts))) / np.sqrt(32)
    found = one_fit.fit(
        Shapes(Settings(signal, background, "pol2", natural_width=natural_width), edges),
        one_fit.Binned(counts, noise[0] * np.sqrt(counts)),
        one_fit.Binned(v, noise[1] / np.sqrt(counts)),
    )
    np.testing.assert_allclose(found.results.value[:2], [0.17, 0.0545], atol=1e-4)
    np.testing.assert_allclose(found.results.value[2:4], [1115, 2], atol=0.01)
    assert sum(found.chi2) < 0.1


def test_the_toys_flow_is_found_only_without_the_daughters(events, flow):
    for order in (2, 4):
        fit = af.MassFit(flow.vn_differential(2, order))
        pulls = [
            pull(fit.signal),
            pull(fit.background, 0.1),
            pull(fit.peak, 1.02),
            pull(fit.width, 0.004),
        ]
        assert np.abs(pulls).max() < 3
        assert fit.p_value > 0.01
    assert "chi2/ndf" in repr(fit)
    left_in = filled(af.Cumulants(MASS), events, daughters=None).vn_differential(2)
    assert pull(af.MassFit(left_in).signal) > 5


def test_an_error_that_all_masses_share_is_not_averaged_away(flow):
    reference, v = flow.vn(2), flow.vn_differential(2)
    noisy = 1 + (reference - reference.value) * (0.3 / reference.error)
    plain, scaled = af.MassFit(v), af.MassFit(v * noisy)
    assert scaled.signal.error > 5 * plain.signal.error
    assert scaled.signal.error == pytest.approx((plain.signal * noisy).error, rel=0.02)
    assert (scaled.signal / noisy).error == pytest.approx(plain.signal.error, rel=0.02)
    assert scaled.chi2 == pytest.approx(plain.chi2, rel=0.05)


def test_the_spectrum_is_weighted_as_the_flow_is():
    """Small events have the signal, and large ones, which have more pairs, the background."""
    written = "{2'} {-2}"
    all_sums = [af.Cumulants(MASS), af.EventPlane(MASS), af.PairCorrelations(MASS)]
    all_sums.append(af.Correlators([written], MASS))
    all_sums.append(af.Ridge(MASS, eta=(-4, 4), eta_bins=40, phi_bins=16))
    all_sums.append(
        af.Cumulants(MASS, event_axes=[hist.axis.Regular(2, 0, 400, name="multiplicity")])
    )
    all_sums.append(
        af.Cumulants(MASS, event_axes=[hist.axis.Regular(2, 0, 200, name="multiplicity")])
    )
    rng = np.random.default_rng(2)
    for size, v2, draw in ((30, 0.3, stats.norm(1.02, 0.004)), (180, 0, stats.uniform(0.99, 0.08))):
        second = {"multiplicity": 40, "v2": v2}
        tracks = af.toy(1000, size, v2=0.25, flat=True, second=second, seed=size)
        pions, candidates = (tracks[abs(tracks.pdg) == code] for code in (211, 2212))
        mass = draw.rvs((1000, 40), random_state=rng)
        af.fill_together(all_sums, pions, candidates=candidates, mass=mass)
    cumulants, plane, pairs, correlators, ridge, wide, narrow = all_sums
    for v in (
        cumulants.vn_differential(2),
        plane.vn_differential(2, scalar_product=True),
        pairs.vn_differential(2),
        correlators.correlator(written) / 0.25,
        ridge.results(differential=True, min_delta_eta=0)["v2_2"],
        wide.vn_differential(2).combine(multiplicity=[0, 400]),
        narrow.vn_differential(2).combine(multiplicity=[0, 200]),
    ):
        signal = af.MassFit(v).signal
        assert abs(pull(signal, 0.3)) < 3
        assert signal.error < 0.015  # A spectrum of plain counts would give 0.18.
    for v in (
        cumulants.vn_differential(2, order=4),
        wide.vn_differential(2, order=4).combine(multiplicity=[0, 400]),
    ):
        with collecting(said := []):
            af.MassFit(v)
        assert any("events of another multiplicity" in message for message in said)
    with collecting(said := []):
        af.MassFit(plane.vn_differential(2))
    assert any("counts here by its resolution" in message for message in said)
    flows = (s.vn_differential(2) for s in (cumulants, plane))
    choices = Choices(mass_fit=Settings())
    with collecting([]):
        found = with_signals((Named(v.name, v, v, "") for v in flows), ("mass",), choices, set())
        notes = {result.name: " ".join(result.estimate.notes) for result in found}
    assert "another multiplicity" in notes["v2_ep_signal"]
    assert "narrow bins" not in notes["v2_2_signal"]
    in_classes = af.MassFit(narrow.vn_differential(2, order=4).combine(multiplicity=[0, 200]))
    assert abs(pull(in_classes.signal, 0.3)) < 3
    assert not any("another multiplicity" in note for note in in_classes.signal.notes)


def masses(events, signal, background=None):
    own = events.candidates
    return ak.where(own.signal, signal(own.mass), own.mass if background is None else background)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda e: {"poi": ~e.candidates.signal}, "no peak"),
        (lambda e: {"poi": e.candidates.pt > 99}, "no particles of interest"),
        (lambda e: {"poi": e.candidates.pt > 2.7}, "too few candidates"),
        (lambda e: {"mass": masses(e, lambda m: m - 0.029)}, "no background on one side"),
        (lambda e: {"mass": masses(e, lambda m: 0 * m + 1.021)}, "within one bin"),
    ],
)
def test_a_fit_that_fails_says_why(events, change, reason):
    fit = af.MassFit(filled(af.Cumulants(MASS), events, **change(events)).vn_differential(2))
    assert np.isnan([fit.signal.value, fit.signal.error, fit.peak.value, fit.chi2]).all()
    assert reason in fit.signal.reason
    assert any(reason in text.get_text().replace("\n", " ") for text in fit.plot().axes[0].texts)
    plt.close("all")


def test_a_second_peak_makes_a_poor_fit_and_the_settings_choose_between_them(events):
    mass = masses(events, lambda m: m + 0.03 * (events.candidates.pt > 0.7))
    v = filled(af.Cumulants(MASS), events, mass=mass).vn_differential(2)
    with pytest.warns(af.StatisticsWarning, match="do not describe"):
        first, second = af.MassFit(v), af.MassFit(v, peak=1.05, width=0.003)
    assert [first.peak.value, second.peak.value] == pytest.approx([1.02, 1.05], abs=0.001)
    assert af.MassFit(v, range=(0.99, 1.036)).p_value > 0.01


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"signal": "gauss"}, "Did you mean.*gaussian"),
        ({"flow_background": "exponential"}, "must be one of"),
        ({"peak": 1020}, "units of that axis"),
        ({"width": 0}, "must be positive"),
        ({"natural_width": 0.004}, "voigt"),
        ({"range": (1.0, 1.01)}, "has 5 bins"),
        ({"axis": "mas"}, "no axis 'mas'"),
    ],
)
def test_mistakes_are_named(flow, settings, message):
    with pytest.raises(af.InputError, match=message):
        af.MassFit(flow.vn_differential(2), **settings)


def test_analytic_errors_are_refused(flow):
    with pytest.raises(af.InputError, match="jackknife"):
        af.MassFit(flow.vn_differential(2, errors="analytic"))


CONFIG = """
[candidates]
phi = "cand_phi"
pt = "cand_pt"
mass = "cand_mass"
daughters = ["cand_d1", "cand_d2"]
[axes.pt]
edges = [0, 0.5, 2.8, 9]
[axes.mass]
bins = 40
range = [0.99, 1.07]
[event_axes.centrality]
bins = 4
range = [0, 100]
[flow]
max_order = 2
max_differential_order = 2
[planes.true]
angle = "reaction_plane"
harmonic = 1
[methods.plane]
method = "event_plane"
planes = ["true"]
resolution = 1
[results]
classes = { centrality = [0, 50, 100] }
projections = [["pt", "mass"]]
[results.mass_fit]
[results.derived]
relative = "v2_2_signal_pt / v2_2"
twice = "2 * relative"
[variations.curved]
results.mass_fit.flow_background = "pol2"
"""


def test_the_command_line_fits_in_classes_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    MODEL.write("toy.root", events=3000, seed=3)
    (tmp_path / "a.toml").write_text(CONFIG)
    assert main(["run", "toy.root", "-c", "a.toml", "-o", "flow.root", "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)["results"]["v2_2_signal_pt"]
    assert [axis["name"] for axis in shown["axes"]] == ["centrality", "pt"]
    assert np.array(shown["p_value"], float)[:, :2].min() > 0.001
    results = af.load_results("flow.root")
    for name in ("v2_2_signal_pt", "plane_v2_ep_signal_pt"):
        found = results[name]
        assert (abs(found.values() - 0.2) < 3 * np.sqrt(found.variances()))[:, :2].all()
        assert np.isnan(found.values()[:, 2]).all()
    assert (np.array(shown["systematic"], float)[:, :2] > 0).all()
    relative = results["v2_2_signal_pt"].values() / results["v2_2"].values()[:, None]
    np.testing.assert_allclose(results["twice"].values(), 2 * relative)
    assert 0.2 < results["mean_pt_signal_pt"].values()[0, 0] < 0.4
    drawn = af.write_figures("flow.root", "figures", select="v2_2_signal_pt_fit*")
    assert [path.name for path in drawn] == ["v2_2_signal_pt_fit.png"]


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ({"sum_over": ["mass"]}, "no track axis 'mass'"),
        ({"rebin": {"mass": 10}}, "has 4 bins"),
        ({"projections": [["pt"]]}, "in one of the projections"),
        ({"errors": "analytic"}, "jackknife"),
        ({"mass_fit": {"sigma": 1}}, r"Unknown key 'sigma' in \[results.mass_fit\]"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(tmp_path, results, message):
    MODEL.write(tmp_path / "toy.root", events=10)
    axes = {"pt": {"edges": [0, 9]}, "mass": {"bins": 40, "range": [0.99, 1.07]}}
    with pytest.raises(af.InputError, match=message):
        af.run(tmp_path / "toy.root", {"axes": axes, "results": {"mass_fit": {}} | results})
