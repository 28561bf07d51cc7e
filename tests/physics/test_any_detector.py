"""The acceptance correction with sub-events, flow weights and regions, and for every method.

Two sides of a few counters each have few possible events. Filling each once, with its probability
as the event weight, gives an infinite sample: the truth is then known to the last digit.
"""

import itertools
import pickle

import awkward as ak
import hist
import numpy as np
import pytest
from analyses import succeeds, summary

import anisoflow as af
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.errors.FlowWarning")

#: Each side lacks a quarter of the counters.
COUNTERS = np.arange(16) * np.pi / 8 + 0.1
SEEN = [np.arange(4, 16), np.delete(np.arange(16), [1, 2, 3, 9])]
REGIONS = {"A": "eta < 0", "C": "eta > 0"}
SIDE = hist.axis.Regular(2, -2, 2, name="eta")
#: Equally likely sizes of v2 and v3, which are correlated.
V2, V3 = np.array([0.07, 0.1, 0.13]), np.array([0.06, 0.045, 0.03])
PLANES = np.linspace(0, 2 * np.pi, 7, endpoint=False)


def infinite_sample(*, emitted=True, v2=V2, v3=V3, species=((1, 1),)):
    """Two tracks a side, emitted or else detected. A species is its pT, and its relative flow."""
    size, psi2, psi3 = (x.reshape(-1, 1) for x in np.meshgrid(range(len(v2)), PLANES, PLANES))
    sides = []
    for seen, eta in zip(SEEN, (-1.0, 1.0), strict=True):
        phi, (pt, scale) = np.tile(COUNTERS[seen], len(species)), np.repeat(species, len(seen), 0).T
        flow = v2[size] * np.cos(2 * phi - psi2) + v3[size] * np.cos(3 * phi - psi3)
        chances = (1 + 2 * scale * flow) / (16 * len(species))
        total = chances.sum(axis=1, keepdims=True)
        chances = np.hstack([chances, 1 - total]) if emitted else chances / total
        hits = np.array(list(itertools.combinations_with_replacement(range(chances.shape[1]), 2)))
        ways = np.where(hits[:, 0] == hits[:, 1], 1, 2)
        columns = (np.append(x, np.nan)[hits] for x in (phi, pt, eta + 0 * phi))
        sides.append((chances[:, hits].prod(axis=2) * ways, np.stack(list(columns))))
    (first, a), (second, b) = sides
    columns = np.concatenate([a.repeat(b.shape[1], axis=1), np.tile(b, (1, a.shape[1], 1))], axis=2)
    detected = np.isfinite(columns[0])
    flat = dict(zip(("phi", "pt", "eta"), columns[:, detected], strict=True))
    return ak.unflatten(ak.zip(flat), detected.sum(axis=1)), (first.T @ second).ravel()


def filled(sums, sample, **keywords):
    tracks, probability = sample
    for key in range(2):  # identical subsamples, so that the jackknife is defined
        sums.fill(tracks, event_weight=probability, subsample_key=key, **keywords)
    return sums


def roots(v):
    """v{2} and v{4}."""
    return np.mean(v**2) ** 0.5, (2 * np.mean(v**2) ** 2 - np.mean(v**4)) ** 0.25


@pytest.mark.parametrize("estimator", ["tuples", "events"])
def test_cumulants_with_a_gap_and_fluctuating_flow(estimator):
    flow = af.Cumulants(SIDE, harmonics=[2, 3], max_order=4, eta_gap=0, estimator=estimator)
    independent = {"v2": V2.repeat(3), "v3": np.tile(V3, 3)}
    filled(flow, infinite_sample(emitted=estimator == "tuples", **independent))
    biases = []
    for n, v in ((2, V2), (3, V3)):
        for order, truth in zip((2, 4), roots(v), strict=True):
            biases.append(flow.vn(n, order).value / truth - 1)
            # Particles of interest must be emitted, and then detected or lost.
            for result in (flow.vn, flow.vn_differential)[: 1 + (estimator == "tuples")]:
                found = result(n, order, acceptance="correct").value
                assert found == pytest.approx(truth, rel=0.01), (n, order, result)
    assert np.abs(biases).max() > 0.02


@pytest.mark.parametrize("gap", [None, 0])
def test_flow_weights(gap):
    species = ((10, 0.5), (30, 1.5))
    sample = infinite_sample(v2=V2[1:2], v3=V3[1:2], species=species)
    weight = {2: sample[0].pt}
    flow = filled(
        af.Cumulants(harmonics=[2, 3], max_order=2, max_differential_order=2, eta_gap=gap),
        sample,
        flow_weight=weight,
        **({} if gap == 0 else {"reference": sample[0].eta < 0, "poi": sample[0].eta > 0}),
    )
    plane = filled(af.EventPlane(harmonics=[2, 3], eta_gap=0), sample, flow_weight=weight)
    assert abs(plane.vn(2, scalar_product=True).value / (25 * V2[1]) - 1) > 0.03
    for n, mean_weight, v in ((2, 25, V2[1]), (3, 1, V3[1])):
        for sums, how in ((flow, {}), (plane, {"scalar_product": True})):
            found = sums.vn(n, acceptance="correct", **how).value
            assert found == pytest.approx(mean_weight * v, rel=0.005), (n, how)
            found = sums.vn_differential(n, acceptance="correct", **how).value
            assert found == pytest.approx(v, rel=0.005), (n, how)


def test_the_scalar_product_finds_the_root_mean_square():
    plane = filled(af.EventPlane(SIDE, harmonics=[2, 3], eta_gap=0), infinite_sample())
    for n, v in ((2, V2), (3, V3)):
        for result in (plane.vn, plane.vn_differential):
            found = result(n, scalar_product=True, acceptance="correct").value
            assert found == pytest.approx(roots(v)[0], rel=0.003)


@pytest.mark.parametrize(("estimator", "tolerance"), [("tuples", 0.001), ("events", 0.02)])
def test_correlators_over_regions(estimator, tolerance):
    written = ["A{2 3} C{-2 -3}", "A{3' 3} C{-3 -3}"]
    sums = af.Correlators(written, SIDE, regions=REGIONS, estimator=estimator)
    filled(sums, infinite_sample(emitted=estimator == "tuples"))
    symmetric = np.mean((V2 * V3) ** 2) - np.mean(V2**2) * np.mean(V3**2)
    assert abs(sums.cumulant(written[0]).value / symmetric - 1) > 0.05
    for found, truth in (
        (sums.cumulant(written[0], acceptance="correct").value, symmetric),
        (sums.correlator(written[0], acceptance="correct").value, np.mean((V2 * V3) ** 2)),
        (sums.cumulant(written[1], acceptance="correct").value[0], -(roots(V3)[1] ** 4)),
        (sums.correlator("A{3'} C{-3}", acceptance="correct").value[0], np.mean(V3**2)),
    ):
        assert found == pytest.approx(truth, rel=tolerance)


@pytest.mark.parametrize("estimator", ["tuples", "events"])
def test_a_hole_makes_no_fluctuation_of_the_mean_pt(estimator):
    species = ((0.3, 0.5), (0.9, 1.5))
    sample = infinite_sample(emitted=estimator == "tuples", v3=0 * V3, species=species)
    sums = af.Correlators(["A{pt pt}", "A{pt 0}"], regions=REGIONS, estimator=estimator)
    filled(sums, sample)

    def variance(acceptance):
        both, one, mean = (
            sums.correlator(written, acceptance=acceptance).value
            for written in ("A{pt pt}", "A{pt 0}", "A{pt}")
        )
        return both - 2 * mean * one + mean**2

    assert variance("subtract") > 1e-5
    assert abs(variance("correct")) < 0.02 * variance("subtract")


def dense_sample(holes):
    """Each counter is a track, weighted by its rate. v4 follows v2, and pT follows its size."""
    size, psi = (x.reshape(-1, 1) for x in np.meshgrid(range(3), PLANES))
    columns = []
    for eta, seen in zip((-1, 0, 1), (SEEN[0], SEEN[0], SEEN[0] - 1), strict=True):
        for pt, scale, rate in ((0.3, 0.5, 1), (0.9, 1.5, np.array([0.8, 0.9, 1.3])[size])):
            angle = 2 * (phi := COUNTERS[seen] if holes else COUNTERS) - psi
            flow = V2[size] * np.cos(angle) + 2 * V2[size] ** 2 * np.cos(2 * angle)
            columns.append(np.broadcast_arrays(phi, pt, eta, rate * (1 + 2 * scale * flow)))
    phi, pt, eta, weight = np.concatenate(columns, axis=-1)
    weight = weight / (1 + np.array([0.8, 0.9, 1.3])[size])
    # An event with no track in any region makes the multiplicity vary.
    tracks = ak.zip({"phi": phi, "pt": pt, "eta": eta, "weight": weight})
    return ak.concatenate([tracks, ak.zip({name: [[9.0]] for name in tracks.fields})])


@pytest.mark.parametrize(
    "written",
    ["A{2} B{pt} C{-2}", "A{pt} B{pt} C{pt}", "A{5} B{-2} C{-3}", "A{1} B{1} C{-2}"],
)
def test_three_factors_are_freed_of_the_v4_that_v2_drives(written):
    regions = {"A": "eta == -1", "B": "eta == 0", "C": "eta == 1"}
    perfect, holed = (
        filled(
            af.Correlators([written, "A{4} C{-4}"], regions=regions),
            (tracks, 1.0),
            weight=tracks.weight,
        )
        for tracks in map(dense_sample, (False, True))
    )
    truth = perfect.cumulant(written).value
    bias = holed.cumulant(written).value - truth
    assert abs(bias) > 1e-6
    assert abs(holed.cumulant(written, acceptance="correct").value - truth) < 0.02 * abs(bias)


def test_what_the_correction_leaves_is_warned_of():
    flow = filled(af.Cumulants(harmonics=[2, 3], max_order=4, eta_gap=0), infinite_sample())
    with pytest.warns(af.AcceptanceWarning, match="mixes v2 into v3. If their sizes"):
        found = flow.vn(3, 4, acceptance="correct")
    assert abs(found.value / roots(V3)[1] - 1) > 0.01
    assert not any("sizes" in note for note in flow.vn(2, 4, acceptance="correct").notes)

    written = ["{pt pt pt pt}", "A{2'} C{-2''}", "A{3} C{-3}"]
    sums = af.Correlators(written, SIDE, regions=REGIONS).fill(behind_holes(af.toy(200, 100)))
    for name, words in zip(written, ("four or more factors", "matrix of two bins"), strict=False):
        with pytest.warns(af.AcceptanceWarning, match=f"only partial for (a )?{words}"):
            sums.correlator(name, acceptance="correct")


def behind_holes(tracks):
    turned = (tracks.phi - 0.3) % (2 * np.pi)
    return tracks[ak.where(tracks.eta < 0, turned, turned % np.pi * 2) > np.pi / 2]


@pytest.mark.parametrize("gap", [None, 0])
def test_the_event_plane_finds_fixed_flow(gap):
    tracks = af.toy(6000, 250, v2=0.15, flat=True, windows=None if gap == 0 else [(1.6, 6.28)])
    tracks = behind_holes(tracks) if gap == 0 else tracks
    plane = af.EventPlane(SIDE, eta_gap=gap).fill(tracks, eta=np.sign(tracks.eta))
    recentred = af.EventPlane(SIDE, eta_gap=gap, first_pass=plane)
    assert plane.vn(2).value < 0.95 * 0.15
    for sums in (plane, recentred.fill(tracks, eta=np.sign(tracks.eta))):
        for result in (sums.vn, sums.vn_differential):
            found = result(2, acceptance="correct")
            assert np.all(np.abs(found.value - 0.15) < 3 * found.error)
            assert np.all(3 * found.error < 0.05 * 0.15)


def test_holes_that_cancel_in_the_whole_event_are_warned_of():
    tracks = af.toy(500, 200, v2=0.1)
    tracks = tracks[np.sin(tracks.phi) * tracks.eta > 0]
    with pytest.warns(af.AcceptanceWarning, match="uneven"):
        af.Cumulants(eta_gap=0).fill(tracks).vn(2)


def test_events_without_a_survey_are_not_corrected():
    """An older anisoflow wrote the same pickle, less the survey."""
    run = hist.axis.IntCategory([], growth=True, name="run")
    new, old = (
        af.Cumulants(event_axes=[run], eta_gap=0).fill(af.toy(300, v2=0.2, seed=i), run=i)
        for i in (1, 2)
    )
    state = old.__getstate__()
    del state["sums"]["events_survey"]
    old.__setstate__(state)
    both = pickle.loads(pickle.dumps(old + new))
    with pytest.raises(af.InputError, match="300 of the 600 events were filled by an older"):
        both.vn(2, acceptance="correct")
    wanted = new.vn(2, acceptance="correct").value
    assert both[{"run": hist.loc(1)}].vn(2, acceptance="correct").value == pytest.approx(wanted)
    assert np.isfinite(both.vn(2, acceptance=af.Acceptance.from_windows([(0, 6)])).value).all()


def test_a_method_that_cannot_be_corrected_warns_and_the_others_are(tmp_path):
    events, config, job = (tmp_path / name for name in ("toy.root", "c.toml", "job.root"))
    ToyModel(200, v2=0.15, flat=True, windows=[(0.8, 3.1), (3.9, 6.2)]).write(events, events=3000)
    config.write_text(
        "axes = {}\nflow.eta_gap = 0.1\nweights.flow.v2 = 'pt'\n"
        "[methods.flow_vector]\n[methods.event_plane]\n"
    )
    succeeds("fill", events, "-c", config, "-o", job)
    found = summary("results", job, "--acceptance", "correct")
    (warning,) = (line for line in found["warnings"] if "NOT corrected" in line)
    assert warning.startswith("[methods.flow_vector]")
    for name in ("v2_2_poi", "event_plane_v2_sp_poi"):
        result = found["results"][name]
        assert abs(result["value"] - 0.15) < 3 * result["error"] < 0.03 * 0.15
