"""The ridge against enumerated pairs, a scan of the chi-squared, and the toy's jets."""

from functools import cache

import awkward as ak
import hist
import numpy as np
import pytest
from methods.checks import agrees
from numpy.testing import assert_allclose

import anisoflow as af
from anisoflow.simulate import ToyModel

PT = hist.axis.Variable([0, 0.5, 10], name="pt")
ACTIVITY = hist.axis.Variable([10, 25, 60, 101], name="activity")
LOW = {"activity": (10, 25)}
ROWS, BINS = 5, 16


def enumerated(events, triggers, partners, mixed):
    """Every ordered pair, one at a time, in the bins of the result."""
    pairs = np.zeros((ROWS, BINS))
    for e, (first, first_weight) in enumerate(events):
        for f, (second, second_weight) in enumerate(events):
            if (e != f) != mixed:
                continue
            for i, a in enumerate(first):
                for j, b in enumerate(second):
                    if triggers(a) and partners(b) and (mixed or i != j):
                        apart = abs((a["eta"] + 1) // 0.4 - (b["eta"] + 1) // 0.4)
                        turn = np.subtract(*np.floor(np.array([a["phi"], b["phi"]]) * 8 / np.pi))
                        weight = first_weight * (second_weight if mixed else 1) * a["w"] * b["w"]
                        for sign in (1, -1):
                            pairs[int(apart), int(sign * turn + 4) % BINS] += weight / 2
    return pairs


@pytest.mark.parametrize("kind", ["reference", "everything", "of interest"])
def test_against_enumerated_pairs(kind):
    rng = np.random.default_rng(1)
    tracks = af.toy(10, (0, 28), v2=0.2, seed=3)[["phi", "eta", "pt"]]
    tracks["w"] = ak.unflatten(rng.lognormal(size=ak.count(tracks.pt)), ak.num(tracks))
    event_weight, vertex = rng.uniform(0.2, 3, 10), np.array([0, 1] * 4 + [0, 2])
    axes = [PT] if kind == "of interest" else []
    masks = {} if kind == "everything" else {"reference": tracks.pt > 0.2, "poi": tracks.pt < 0.9}
    vertices = hist.axis.Integer(0, 3, name="vertex")
    ridge = af.Ridge(*axes, eta=(-1, 1), eta_bins=ROWS, phi_bins=BINS, event_axes=[vertices])
    ridge.fill(tracks, weight=tracks.w, event_weight=event_weight, vertex=vertex, **masks)
    found = ridge.results(sum_over="vertex", min_delta_eta=0.3, differential=kind != "reference")

    def partners(track):
        return abs(track["eta"]) < 1 and (kind == "everything" or track["pt"] > 0.2)

    def triggers(track):
        return abs(track["eta"]) < 1 and 0.5 <= track["pt"] < 0.9 if axes else partners(track)

    same = mixed = count = 0
    for pool in (0, 1):  # The last event has none to mix with.
        events = list(
            zip(tracks[vertex == pool].tolist(), event_weight[vertex == pool], strict=True)
        )
        own, other = (enumerated(events, triggers, partners, way) for way in (False, True))
        same, mixed = same + own, mixed + other * own.sum() / other.sum()
        count += sum(weight * t["w"] for event, weight in events for t in event if triggers(t))
    index = (1,) if axes else ()
    expected = same / np.where(mixed, mixed, np.nan)
    assert_allclose(found["correlation"].value[index], expected, rtol=1e-9, atol=1e-12)
    far = mixed[2:].sum() / (2 * np.pi * count) * same[2:].sum(axis=0) / mixed[2:].sum(axis=0)
    assert_allclose(found["yield"].value[index], far, rtol=1e-9)
    assert "Long-range pairs have |d eta| > 0.4." in found["yield"].notes


def test_a_lone_track_has_no_pair():
    tracks = af.toy(200, 1, pdg=11)
    ridge = af.Ridge(PT, eta=(-1, 1)).fill(tracks, weight=1 / 3 + tracks.pt)
    for differential in (False, True):
        assert np.isnan(ridge.results(differential=differential)["correlation"].value).all()


def with_jets(multiplicity, events, seed, **settings):
    settings = {"v2": 0.15, "v3": 0.1, "flat": True, "pdg": 11, "jets": {}} | settings
    return ToyModel(multiplicity, **settings).sample(events, seed)


def filled(samples, *axes, **keywords):
    keywords = {"eta_bins": 10, "phi_bins": 16, "harmonics": [2, 3]} | keywords
    ridge = af.Ridge(*axes, eta=(-1, 1), event_axes=[ACTIVITY], **keywords)
    for events in samples:
        ridge.fill(events.tracks, activity=events.activity)
    return ridge


@cache
def same_flow():
    return filled([with_jets((10, 100), 30_000, 1)], PT)


def finds(estimate, truth, precision=0.15):
    """The last class has the true value, within a small error."""
    assert np.all(abs(estimate.value[-1] - truth) < 3.5 * estimate.error[-1])
    assert np.all(estimate.error[-1] < precision * truth)


def misses(estimate, truth):
    assert np.all(abs(estimate.value[-1] - truth) > 5 * estimate.error[-1])


@pytest.mark.parametrize("differential", [False, True])
def test_the_template_finds_the_flow_that_the_plain_harmonic_misses(differential):
    found = same_flow().results(low=LOW, differential=differential)
    for n, truth in ((2, 0.8 * 0.15), (3, 0.8 * 0.1)):
        finds(found[f"v{n}_template"], truth)
        finds(found[f"v{n}_template_improved"], truth, precision=0.3)
        misses(found[f"vnn_{n}"], truth**2)
    assert "low class" in np.ravel(found["v2_template"].reason)[0]


def test_flow_that_changes_with_the_multiplicity():
    samples = [with_jets(20, 20_000, 2, v2=0.05), with_jets(50, 10_000, 3, v2=0.05)]
    found = filled([*samples, with_jets(70, 8000, 4, v2=0.2)]).results(low=LOW)
    finds(found["vnn_template_improved_2"], 0.16**2)
    misses(found["vnn_template_2"], 0.16**2)


def test_subtraction_where_the_low_class_has_only_jets():
    low, high = with_jets(20, 30_000, 5, v2=0), with_jets(80, 8000, 6)
    more = with_jets(80, 8000, 7, jets={"share": 0.4})
    found = filled([low, high]).results(low=LOW)
    # The pairs of one dijet add to those that flow dilutes: 4 for each of its tracks.
    truth = 0.15**2 * 80 * 79 / (100**2 - 80 + 4 * 20)
    for way in ("subtracted", "subtracted_jet"):
        finds(found[f"vnn_{way}_2"], truth)
    misses(found["vnn_2"], truth)
    # Only the jet yield notices that the high class has twice the jets per track.
    found = filled([low, more]).results(low=LOW)
    truth = 0.15**2 * 80 * 79 / ((80 / 0.6) ** 2 - 80 + 4 * 80 / 1.5)
    finds(found["vnn_subtracted_jet_2"], truth)
    misses(found["vnn_subtracted_2"], truth)


def test_the_fit_is_the_minimum_of_the_chi_squared_with_both_errors():
    found = same_flow().results(low=LOW)
    curves = found["yield"]
    low, _, high = curves.value
    waves = np.cos(np.outer([0, 2, 3, 4], curves.axes[-1].centers))
    outside = np.eye(BINS) - np.linalg.pinv(waves) @ waves
    low_noise, high_noise = (np.trace(outside @ curves.covariance()[i, :, i]) for i in (0, 2))

    scales = np.linspace(0.5, 1.5, 200_001)
    left = (high - scales[:, None] * low) @ outside
    scale = scales[((left**2).sum(axis=1) / (high_noise + scales**2 * low_noise)).argmin()]
    ridge = np.linalg.lstsq(waves.T, high - scale * low, rcond=None)[0]
    assert_allclose(found["template"].value[2], scale * low + ridge @ waves, rtol=1e-5)
    assert_allclose(found["template_pedestal"].value[2], scale * low + ridge[0], rtol=1e-5)
    vnn = ridge[1] / (2 * ridge[0] * np.sinc(2 / BINS) ** 2)
    assert_allclose(found["vnn_template_2"].value[2], vnn, rtol=1e-4)


def test_the_chi_squared_notices_jets_of_another_shape():
    wide, narrow = {"share": 0.5}, {"share": 0.5, "away_width": 0.1}
    samples = [
        with_jets(m, 2000, m, jets=jets) for m, jets in ((10, wide), (25, wide), (60, narrow))
    ]
    _, alike, unlike = filled(samples, phi_bins=32).results(low=LOW)["template_chi2"].value
    assert 0.2 < alike < 3 < 8 < unlike


@pytest.mark.filterwarnings("ignore::anisoflow.AcceptanceWarning")
def test_mixed_events_undo_a_detector_that_moves_with_the_vertex():
    vertices = hist.axis.Integer(0, 2, name="vertex")
    ridge = af.Ridge(eta=(-1, 1), eta_bins=6, harmonics=[2, 4], event_axes=[vertices])
    for vertex, windows in enumerate([[(0, 2), (3, 5)], [(1, 3.5), (4.5, 6)]]):
        tracks = af.toy(4000, 150, v2=0.15, v4=0.1, flat=True, windows=windows, seed=vertex)
        ridge.fill(tracks, vertex=vertex)
    found = ridge.results(sum_over=["vertex"])
    agrees(found["v2_2"], 0.15)
    agrees(found["v4_2"], 0.1)
    across = ridge[{"vertex": sum}].results()["v2_2"]
    assert abs(across.value - 0.15) > 10 * across.error


def test_a_fixed_reaction_plane():
    ridge = af.Ridge(eta=(-1, 1)).fill(af.toy(1000, 100, v2=0.15, flat=True, reaction_plane=0))
    agrees(ridge.results(acceptance="uniform")["v2_2"], 0.15)
    with pytest.warns(af.AcceptanceWarning, match="reaction plane"):
        ridge.results()


def test_without_jets_there_is_nothing_to_fit():
    found = filled([with_jets((10, 100), 2000, 1, jets={"share": 0})]).results(low=LOW)
    assert "no significant cos" in found["v2_template"].reason[2]
    assert "no significant near-side" in found["v2_subtracted_jet"].reason[2]
    assert np.isnan(found["template"].value).all()


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"low": (10, 25)}, "two edges of one event axis"),
        ({"low": {"activity": 25}}, "two edges of one event axis"),
        ({"low": {"activity": ("a", "b")}}, "two edges of one event axis"),
        ({"low": {"activty": (10, 25)}}, "activity"),
        ({"low": {"activity": (10, 30)}}, "30 is not a bin edge"),
        ({"low": {"activity": (10, 101)}}, "whole axis"),
        ({"min_delta_eta": 1.7}, "only 1.6 apart"),
        ({"min_delta_eta": -1}, "zero or more"),
        ({"sum_over": "pt"}, "event axes"),
        ({"acceptance": "correct"}, "does not support"),
    ],
    ids=str,
)
def test_mistaken_choices(choices, message):
    with pytest.raises(af.InputError, match=message):
        filled([], PT).results(**choices)


@pytest.mark.parametrize("eta", [2.4, (1, -1), (0, np.inf), "wide", (0, 1, 2)], ids=str)
def test_mistaken_range(eta):
    with pytest.raises(af.InputError, match="rising range"):
        af.Ridge(eta=eta)
