"""Observables by name, against the toy's truths and against formulas written out by hand."""

import pickle
import runpy
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import pytest
from numpy.testing import assert_allclose

import anisoflow as af
from anisoflow.methods.observables.catalogue import read_observable, rows

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.StatisticsWarning")

ROOT = Path(__file__).parents[2]
CASES = {f.__name__: f for f in runpy.run_path(str(ROOT / "validation/observables.py"))["CASES"]}
PT = hist.axis.Variable([0, 0.3, 0.5, 0.8, 9], name="pt")
ETA = hist.axis.Regular(6, -0.9, 0.9, name="eta")
THIRDS = {"A": "-0.9 <= eta < -0.3", "B": "-0.3 <= eta < 0.3", "C": "0.3 <= eta <= 0.9"}
PLAIN = {"flat": True, "pdg": 11}


@pytest.fixture(scope="module")
def tracks():
    settings = {"fluctuations": {"pt": 0.1}, "twist": {"pt": 0.3}, "jets": {}, **PLAIN}
    return af.toy(600, (40, 120), v2=0.25, v3=0.1, **settings)


def booked(names, *axes, **settings):
    return af.Observables(names, *axes, **{"eta": (-0.9, 0.9), "subsamples": 16, **settings})


def assert_same(a, b):
    assert np.isfinite(a.error).any()
    assert_allclose([a.value, a.error], [b.value, b.error], rtol=1e-8, atol=1e-15)


@pytest.mark.parametrize("name", CASES)
def test_each_observable_finds_its_truth(name):
    case = CASES[name]()
    for estimate in case.filled(seed=7).results().values():
        off = abs(estimate.value - case.truths[estimate.title])
        assert np.all(off < 4 * estimate.error + 1e-14), estimate  # r_n(a, a) is exactly 1.


def test_every_row_has_a_truth():
    assert {read_observable(x).kind for make in CASES.values() for x in make().truths} == {*rows()}


def test_the_whole_catalogue_can_be_booked_together_and_put_into_classes():
    names = [row.called([2, 3, 4][: len(row.takes.split())]) for row in rows().values()]
    names = [name for name in names if name != "flow_angle(2)"]
    axes = [hist.axis.Variable([0, 0.5, 9], name="pt"), hist.axis.Regular(2, -0.3, 0.3, name="eta")]
    sums = booked(names, *axes, event_axes=[hist.axis.Integer(0, 3, name="x")], subsamples=3)
    for fine in sums.results().values():
        wide = pickle.loads(pickle.dumps(fine)).combine(x=[0, 3], average="cumulant")
        assert np.isnan(wide.value).all()
        assert np.all(wide.reason != "")


def test_the_manual_has_every_row_as_it_is():
    page = (ROOT / "docs/reference/observables.md").read_text(encoding="utf-8")
    expected = [
        f"| `{row.called()}` | {row.about} | `{row.definition}` | {row.reference} |"
        for row in rows().values()
    ]
    missing = [line for line in expected if line not in page]
    assert not missing, "Put these in the manual's table:\n" + "\n".join(missing)


def test_the_published_formulas_from_plain_flow_vectors(tracks):
    weight = 0.5 + tracks.pt
    sides = [(tracks.eta >= low) & (tracks.eta < low + 0.6) for low in (-0.9, -0.3, 0.3)]

    def summed(side, n=0, power=1, value=1):
        terms = (weight**power * value * np.exp(1j * n * tracks.phi))[sides[side]]
        return ak.to_numpy(ak.sum(terms, axis=1))

    def two(a, b, n=2):
        return (summed(a, n) * summed(b, -n)).sum() / (summed(a) * summed(b)).sum()

    cumulants, tuples = [], []
    for a, b, c in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):
        four = (summed(a, 2) ** 2 - summed(a, 4, 2)) * summed(b, -2) * summed(c, -2)
        tuples.append(((summed(a) ** 2 - summed(a, 0, 2)) * summed(b) * summed(c)).sum().real)
        cumulants.append((four.sum() / tuples[-1] - 2 * two(a, b) * two(a, c)).real)
    pt = summed(1, value=tracks.pt)
    centred = pt - summed(1) * pt.sum() / summed(1).sum()
    triplets = (summed(0) * summed(1) * summed(2)).sum()
    expected = {
        "Vn_3": two(0, 2, 3).real,
        "c4_3sub_2": np.average(cumulants, weights=tuples),
        "cov_vn_pt_2": ((summed(0, 2) * centred * summed(2, -2)).sum() / triplets).real,
    }
    sums = booked(["Vn(3)", "c4_3sub(2)", "cov_vn_pt(2)"]).fill(tracks, weight=weight)
    found = {name: x.value for name, x in sums.results(acceptance="uniform").items()}
    assert found == pytest.approx(expected, rel=1e-9)


def test_own_regions_count_in_their_order(tracks):
    names = ["rho_vn_pt(2)", "chi4_22"]
    expected = booked(names).fill(tracks).results()
    for regions in (dict(zip("zyx", THIRDS.values(), strict=True)), [*THIRDS.values()]):
        sums = pickle.loads(pickle.dumps(booked(names, eta=None, regions=regions).fill(tracks)))
        for name, estimate in sums.results().items():
            assert_same(estimate, expected[name])


def test_a_difference_between_regions_is_no_correlation():
    tracks = af.toy(5000, 150, fluctuations={"pt": 0.05}, **PLAIN)
    harder = tracks.pt * ak.where(tracks.eta > 0, 1.5, 1)
    wide = hist.axis.Variable([0, 0.6, 50], name="pt")
    found = booked(["v0"]).fill(tracks, pt=harder).observable("v0")
    assert abs(found.value - 0.05) < 4 * found.error
    # Each side's share below 0.6 GeV follows from the spectrum pT exp(-pT / T).
    x = 0.6 / (0.25 * np.array([1, 1.5]))
    slopes, shares = -(x**2) * np.exp(-x), 1 - (1 + x) * np.exp(-x)
    truth = 0.05 * (slopes * [1.5, 1]).sum() / shares.sum() / 1.5**0.5
    found = booked(["v0_pt"], wide).fill(tracks, pt=harder).observable("v0_pt")
    assert abs(found.value[0] - truth) < 4 * found.error[0] < 0.3 * abs(truth)


@pytest.mark.parametrize("estimator", ["tuples", "events"])
def test_cumulants_of_pt_are_centred(estimator):
    """[pT] rises with the multiplicity, and all tracks of an event have the same pT."""
    counts = np.random.default_rng(1).integers(80, 121, 300)
    mean, phi = 0.5 + 0.0005 * (counts - 100), np.random.default_rng(2).random(counts.sum())
    sums = af.Observables(["pt_c2", "pt_c3"], estimator=estimator)
    found = sums.fill(phi=ak.unflatten(2 * np.pi * phi, counts), pt=mean).results()
    for k in (2, 3):
        weights = np.prod([counts - i for i in range(k)], axis=0) ** (estimator == "tuples")
        centred = mean - np.average(mean, weights=weights)
        assert found[f"pt_c{k}"].value == pytest.approx(np.average(centred**k, weights=weights))


def test_v0_pt_is_of_the_share_among_the_particles_of_interest(tracks):
    sums = booked(["v0_pt"], PT).fill(tracks, poi=tracks.pt > 0.5)
    found = sums.observable("v0_pt").value
    assert np.isnan(found[:2]).all()
    assert found[2] < 0 < found[3]
    assert sums[{"pt": slice(2, 4, hist.rebin(2))}].observable("v0_pt").value == pytest.approx(
        [0], abs=1e-12
    )


def test_joined_bins_warn_only_where_they_are_wrong(tracks):
    exact = ["v0_pt", "rn_pt(2)", "vn_factorisation(2)", "vn_pca(2, 1)", "v4_22_pt"]
    joined = booked([*exact, "flow_angle(2)"], PT).fill(tracks)[{"pt": hist.rebin(2)}]
    direct = booked(exact, *joined.track_axes).fill(tracks)
    for name in exact:
        assert_same(joined.observable(name), direct.observable(name))
    with pytest.warns(af.DataWarning, match="joined after the fill"):
        results = joined.results()
    assert [k for k, x in results.items() if "joined" in "".join(x.notes)] == ["flow_angle_2"]


def test_rn_eta_leaves_out_the_bins_in_its_reference(tracks):
    found = booked(["rn_eta(2)"], ETA).fill(tracks).observable("rn_eta(2)")
    assert np.isfinite(found.value).tolist() == [False, False, True, True, False, False]
    assert "reaches into the region R" in found.reason[0]
    own = booked(["rn_eta(2)"], ETA, regions={"R": "eta > 0.6"}).fill(tracks)
    assert np.isfinite(own.observable("rn_eta(2)").value).sum() == 4


def test_the_modes_add_up_to_the_matrix_and_its_error():
    tracks = af.toy(1500, 200, v2=0.3, twist={"pt": 0.6}, **PLAIN)
    names = ["vn_matrix(2)", "vn_pca(2, 1)", "vn_pca(2, 2)", "vn_pca(2, 3)"]
    axis, parity = hist.axis.Variable([0, 0.5, 9], name="pt"), hist.axis.Integer(0, 2, name="x")
    sums = booked(names, axis, event_axes=[parity]).fill(tracks, x=np.arange(1500) % 2)
    fine = list(sums.results().values())
    for matrix, first, second, third in (fine, [x.combine(x=[0, 2]) for x in fine]):
        both = first**2 + second**2
        assert_allclose(both.value, np.diagonal(matrix.value, axis1=1, axis2=2))
        assert_allclose(both.error, np.diagonal(matrix.error, axis1=1, axis2=2))
        assert np.all(first.value > 0)
        assert np.all(np.diff(second.value) > 0)
        assert "fewer than 3 positive" in third.reason[0, 0]


def test_noise_makes_no_mode():
    """The flow factorises, so the matrix has one mode."""
    axis, parts = hist.axis.Regular(10, 0, 1.2, name="pt"), hist.axis.Integer(0, 8, name="x")
    sums = booked(["vn_pca(2, 1)", "vn_pca(2, 2)"], axis, event_axes=[parts])
    sums.fill(af.toy(2400, 150, v2=0.25, **PLAIN), x=np.arange(2400) % 8)
    first, second = sums.results().values()
    assert np.all(abs(first.value - 0.25) < 4 * first.error)
    assert all("noise alone" in reason for reason in second.reason.flat)


def test_a_mean_pt_that_follows_the_multiplicity_is_warned_of():
    """v2 and [pT] are independent, so their covariance is zero."""
    tracks = af.toy(2000, (100, 200), v2=0.2, fluctuations={2: 0.03}, **PLAIN)
    pt = tracks.pt * (1 + 0.002 * (ak.num(tracks) - 150))
    with pytest.warns(af.DataWarning, match="changes with the multiplicity"):
        biased = booked(["cov_vn_pt(2)"]).fill(tracks, pt=pt).observable("cov_vn_pt(2)")
    assert biased.value > 3 * biased.error
    for sums in (
        booked(["cov_vn_pt(2)"], estimator="events").fill(tracks, pt=pt),
        booked(["cov_vn_pt(2)"]).fill(tracks),
    ):
        found = sums.observable("cov_vn_pt(2)")
        assert abs(found.value) < 3 * found.error
        assert "multiplicity" not in "".join(found.notes)


def test_a_fixed_reaction_plane_is_not_subtracted_in_silence():
    tracks = af.toy(300, 200, v2=0, a1=0.1, reaction_plane=0.0, **PLAIN)
    sums = booked(["dgamma_rp"]).fill(tracks, reaction_plane=np.zeros(300))
    with pytest.warns(af.AcceptanceWarning, match="reaction plane prefers"):
        sums.observable("dgamma_rp")
    found = sums.observable("dgamma_rp", acceptance="uniform")
    assert abs(found.value - 0.02) < 4 * found.error < 0.01


@pytest.mark.parametrize("average", ["flow", "cumulant"])
def test_fine_classes_come_first(average):
    """v2 and [pT] are correlated only through the class."""
    axis = hist.axis.Integer(0, 2, name="x")
    sums = booked(["rho_vn_pt(2)"], event_axes=[axis])
    for x in (0, 1):
        spreads = {2: 0.03, "pt": 0.1}
        tracks = af.toy(1500, 300, v2=0.2 + 0.1 * x, fluctuations=spreads, seed=x, **PLAIN)
        sums.fill(tracks, x=x, pt=tracks.pt * (1 + x))
    fine = sums.observable("rho_vn_pt(2)").combine(x=[0, 2], average=average)
    assert abs(fine.value) < 4 * fine.error < 0.4
    assert sums[{"x": sum}].observable("rho_vn_pt(2)").value > 0.7


@pytest.mark.filterwarnings("ignore::anisoflow.AcceptanceWarning")
def test_a_hole_is_subtracted_or_corrected():
    holed = {"windows": [(0, 5.3)], **PLAIN}
    names = ["Vn(2)", "var_vn(2)", "c4_3sub(2)"]
    sums = booked(names).fill(af.toy(1000, 300, v2=0, **holed))
    assert sums.observable("Vn(2)", acceptance="uniform").value > 0.02
    assert all(abs(x.value) < 4 * x.error for x in sums.results().values())
    sums = booked(names).fill(af.toy(1500, 300, v2=0.25, **holed))
    found = sums.results(acceptance="correct").values()
    for x, truth in zip(found, [0.25**2, -(0.25**4), 0], strict=True):
        assert abs(x.value - truth) < 4 * x.error


def test_three_sub_events_remove_jets():
    tracks = af.toy(8000, 200, v2=0, jets={"share": 0.1, "tracks": 10}, rapidity_max=2.4, **PLAIN)
    plain = af.Cumulants(max_order=4).fill(tracks).cn(2, order=4)
    three = booked(["c4_3sub(2)"], eta=(-2.4, 2.4)).fill(tracks).observable("c4_3sub(2)")
    assert plain.value > 5 * plain.error
    assert abs(three.value) < 0.3 * plain.value


@pytest.mark.parametrize(
    ("text", "words", "at"),
    [
        ("c4_3sb(2)", "Did you mean 'c4_3sub'", 0),
        ("vnn_template", "methods.ridge", 0),
        ("c4_3sub", r"takes n. Write it as c4_3sub\(2\)", 7),
        ("nsc_sub(2, 2)", "must differ", 11),
        ("nsc_sub(2, x)", "whole number", 11),
        ("nsc_sub(2, 3, 4)", "takes m, n", 14),
        ("v0_pt(2)", "no argument", 6),
        ("c4_3sub(2", "parentheses", 7),
    ],
)
def test_a_mistyped_name_is_pointed_at(text, words, at):
    with pytest.raises(af.InputError, match=words) as caught:
        booked([text])
    assert str(caught.value).endswith(f"\n  {text}\n  {' ' * at}^")


@pytest.mark.parametrize(
    ("names", "axes", "settings", "words"),
    [
        ([], [], {}, "1 to 200"),
        (PT, [], {}, "before any track axes"),
        (["v0_pt"], [PT], {"estimator": "events"}, "needs estimator='tuples'"),
        (["v0_pt"], [ETA], {}, "axis named 'pt'"),
        (["v0_pt"], [hist.axis.Regular(2, 0, 1, name="pt", flow=False)], {}, "flow bins"),
        (["v0"], [], {"eta": None, "regions": ["eta < -1", "eta > 1", "abs(eta) < 1"]}, "rising"),
        (["v0_pt"], [], {}, "axis named 'pt'"),
        (["flow_angle(2)"], [PT, ETA], {}, "no such pair"),
        (["rn_eta(2)"], [hist.axis.Regular(2, 0, 1, name="eta")], {}, "symmetric"),
        (["v0"], [], {"eta": None}, "needs the regions A, C"),
        (["v0"], [], {"eta": (1, -1)}, "lower end first"),
        (["v0"], [], {"regions": THIRDS}, "Not both"),
        (["c4_4sub(2)"], [], {"eta": None, "regions": THIRDS}, "A, B, C, D, and has A, B, C"),
    ],
)
def test_what_cannot_be_right_is_refused(names, axes, settings, words, tracks):
    with pytest.raises(af.InputError, match=words):
        booked(names, *axes, **settings).fill(tracks)
