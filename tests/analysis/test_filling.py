"""Cuts, axes, weights and monitors, against the same selections made by hand."""

from concurrent.futures import ThreadPoolExecutor

import awkward as ak
import hist
import numpy as np
import pytest
import uproot
from analyses import two_particle, write_tree

import anisoflow as af
from anisoflow.analysis import cutflow

UNIFORM = {"results": {"acceptance": "uniform"}}
CUTS = {
    "events": "abs(vz) < 10 and b > 2",
    "tracks": ["nhits > 15", "abs(eta) < 2"],
    "reference": "0.2 < pt < 3",
    "poi": "pt > 1",
}


def assert_same(result, estimate):
    np.testing.assert_allclose(result.values().ravel(), np.ravel(estimate.value), rtol=1e-9)
    np.testing.assert_allclose(result.variances().ravel(), np.ravel(estimate.error) ** 2, rtol=1e-6)


def test_cuts_their_flow_and_the_monitors(run, branches):
    results = run({"cuts": CUTS, "axes": {"pt": {"edges": [0, 2, 5]}}, **UNIFORM})
    all_events = ak.zip(branches, depth_limit=1)
    in_vertex = all_events[abs(all_events.vz) < 10]
    e = in_vertex[in_vertex.b > 2]
    good = (e.nhits > 15) & (abs(e.eta) < 2)
    reference, poi = good & (e.pt > 0.2) & (e.pt < 3), good & (e.pt > 1)
    assert results["c2_2"].values()[0] == pytest.approx(two_particle(e.phi, reference))
    expected = two_particle(e.phi, reference, poi & (e.pt < 2))
    assert results["d2_2_pt"].values()[0] == pytest.approx(expected)

    assert results["cutflow_events"].values().tolist() == [300, len(in_vertex), len(e)]
    removed = {step.cut: step.removed for step in cutflow.steps(results["cutflow_tracks"])}
    assert removed["of selected events"] == ak.count(all_events.pt) - ak.count(e.pt)
    assert removed["abs(eta) < 2"] == ak.sum((e.nhits > 15) & ~good)
    assert removed["reference: pt < 3"] == ak.sum(good & (e.pt >= 3))
    assert removed["poi: pt > 1"] == ak.sum(good & ~poi)

    wrapped = (e.phi + np.pi) % (2 * np.pi) - np.pi
    plain = {"phi": wrapped[reference], "pt": e.pt[reference], "eta": e.eta[reference]}
    for name, values in (plain | {"multiplicity": ak.sum(reference, axis=1)}).items():
        monitor = results[f"monitor_{name}"]
        expected = hist.Hist(*monitor.axes).fill(ak.ravel(values))
        np.testing.assert_array_equal(monitor.values(flow=True), expected.values(flow=True))


def test_monitors_put_unusual_values_in_the_flow_bins(tmp_path):
    eta = [[-np.inf, -7, 6, np.inf, np.nan, 1e30, 0, 0]]
    phi = [[0, 1, 2, 3, 4, 1e12, np.nan, -np.pi]]
    file = write_tree(tmp_path / "odd.root", phi=phi, eta=eta)
    with pytest.warns(af.FlowWarning):
        results = af.run(file)
    counts = results["monitor_eta"].values(flow=True)
    assert (counts[0], counts[1:-1].sum(), counts[-1]) == (2, 1, 4)
    assert results["monitor_phi"].values().sum() == 7


def test_species_and_charge_as_axes(run, branches):
    phi, pdg, pt = (branches[name] for name in ("phi", "pdg", "pt"))
    axes = {
        "species": {"value": "abs(pdg)", "categories": [211, 321]},
        "kind": {"select": {"hard": "pt > 2", "firm": "pt > 1"}},
        "charge": {"categories": [-1, 1]},
    }
    results = run({"axes": axes, **UNIFORM})
    firm = (pt > 1) & (pt <= 2)
    found = results["d2_2_charge_kind_species"][hist.loc(-1), "firm", hist.loc(321)].value
    assert found == pytest.approx(two_particle(phi, pt > 0, firm & (pdg == -321)))
    found = results["d2_2_kind"]["firm"].value
    assert found == pytest.approx(two_particle(phi, pt > 0, firm & (abs(pdg) < 1000)))


def test_a_fraction_is_in_no_category(run, branches):
    results = run({"axes": {"half": {"value": "nhits / 2", "categories": [10]}}, **UNIFORM})
    expected = two_particle(branches["phi"], branches["pt"] > 0, branches["nhits"] == 20)
    assert results["d2_2_half"].values()[0] == pytest.approx(expected)


def test_event_axes_from_a_branch_a_selection_and_the_multiplicity(run, branches):
    event_axes = {
        "centrality": {"value": "100 * (b / 15)**2", "edges": [0, 50, 100]},
        "multiplicity": {"edges": [0, 20, 60]},
        "side": {"select": {"east": "vz < 0", "west": "vz > 0"}},
    }
    config = {"cuts": {"reference": "pt > 1"}, "axes": {}, "event_axes": event_axes, **UNIFORM}
    reference = branches["pt"] > 1
    chosen = (branches["b"] ** 2 >= 112.5) & (ak.sum(reference, axis=1) < 20) & (branches["vz"] > 0)
    expected = two_particle(branches["phi"][chosen], reference[chosen])
    assert run(config)["c2_2"][1, 0, "west"].value == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")
def test_flow_settings_weights_and_methods_reach_the_accumulators(run, branches, tmp_path):
    with uproot.recreate(tmp_path / "map.root") as file:
        file["h"] = hist.Hist(hist.axis.Variable([0, 1, 99]), data=np.array([0.5, 0.8]))
    efficiency = {"file": str(tmp_path / "map.root"), "histogram": "h", "axes": ["pt"]}
    efficiency["holds"] = "efficiency"
    results = run(
        {
            "cuts": {"events": "vz > -5"},
            "axes": {"pt": {"edges": [0, 1, 3]}},
            "flow": {"harmonics": [2], "mixed": [[4, 2]], "subsample_key": "number"},
            "weights": {"event": "1 + b", "efficiency": efficiency, "flow": {"v2": "pt"}},
            "methods": {
                "gap": {"method": "cumulants", "eta_gap": 1},
                "sides": {"method": "cumulants", "subevents": ["nhits < 20", "nhits > 22"]},
                "fixed": {"method": "cumulants", "fixed_multiplicity": 30, "differential": False},
            },
        }
    )
    e = ak.zip(branches, depth_limit=1)[branches["vz"] > -5]

    def by_hand(subevents=None, **settings):
        return af.Cumulants(hist.axis.Variable([0, 1, 3], name="pt"), **settings).fill(
            ak.zip({"phi": e.phi, "pt": e.pt, "eta": e.eta}),
            weight=ak.where(e.pt < 1, 2, 1.25),
            flow_weight=e.pt,
            event_weight=1 + e.b,
            subsample_key=e.number,
            subevents=subevents,
        )

    assert_same(results["d4wrt2_3_pt"], by_hand(mixed=[(4, 2)]).dn(4, 3, wrt=2))
    assert_same(results["gap_d2_4_pt"], by_hand(eta_gap=1).dn(2, 4))
    assert_same(results["sides_c2_2"], by_hand((e.nhits < 20, e.nhits > 22), eta_gap=0).cn(2))
    assert_same(results["fixed_c2_4"], by_hand(fixed_multiplicity=30).cn(2, 4))
    assert not any(name.startswith("fixed_d") for name in results)
    assert results["v2_2"].metadata["weighted"]
    assert "weighted" not in results["v2_2_pt"].metadata


@pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")
def test_every_way_to_give_the_acceptance_and_the_errors(run, events, tmp_path):
    profile = hist.Hist(hist.axis.Regular(4, 0, 2 * np.pi), data=np.array([1.0, 0.8, 1.0, 0.9]))
    with uproot.recreate(tmp_path / "phi.root") as file:
        file["h"] = profile
    base = {"axes": {"pt": {"edges": [0, 5]}}, "flow": {"max_order": 4}}
    flow = af.fill(events, base)
    narrow = af.Acceptance.from_windows([(0, 5)])
    for table, acceptance in [
        ("correct", "correct"),
        (narrow, narrow),
        ({"file": tmp_path / "phi.root", "histogram": "h"}, af.Acceptance.from_histogram(profile)),
        (
            {"coefficients": [0.1, [0, 0.2]], "poi": {"windows": [[0, 5]]}},
            af.Acceptance.from_coefficients([0.1, 0.2j], poi=narrow),
        ),
    ]:
        results = run({**base, "results": {"acceptance": table}}, output=tmp_path / "flow.root")
        assert_same(results["v2_2_pt"], flow.vn_differential(2, acceptance=acceptance))
    results = run({**base, "results": {"errors": "analytic"}})
    assert_same(results["v2_4"], flow.vn(2, 4, errors="analytic"))
    assert_same(
        results["v2_4_over_v2_2"], flow.vn(2, 4, errors="analytic") / flow.vn(2, errors="analytic")
    )


def test_fill_returns_what_it_writes_on_any_executor(events, tmp_path):
    with ThreadPoolExecutor(2) as executor:
        flow = af.fill(events, {"cuts": CUTS}, output=tmp_path / "job.root", executor=executor)
    assert flow == af.load(tmp_path / "job.root")
    alone = af.fill(events, {"cuts": CUTS})
    assert flow.cn(2, 4).error == pytest.approx(alone.cn(2, 4).error)
    with pytest.raises(af.InputError, match="twice"):
        flow + alone
    with pytest.raises(af.InputError, match="Did you mean 'workers'"):
        af.run(events, worker=2)


def test_particles_of_interest_outside_the_reference_are_weighed_too(run, branches):
    phi, pt, eta = (branches[name] for name in ("phi", "pt", "eta"))
    config = {
        "cuts": {"reference": "eta < 0", "poi": "eta > 0"},
        "axes": {"pt": {"edges": [0, 100]}},
        "weights": {"efficiency": {"expression": "pt", "holds": "weight"}},
    }
    (x, y, w), (px, py, pw) = (
        [ak.to_numpy(ak.sum(pt * side * f, axis=1)) for f in (np.cos(2 * phi), np.sin(2 * phi), 1)]
        for side in (eta < 0, eta > 0)
    )
    found = run(config | UNIFORM)["d2_2_pt"][0].value
    assert found == pytest.approx((x @ px + y @ py) / (w @ pw))


def test_a_sum_of_accumulators_remembers_the_entries_of_both(events):
    first, second = (af.fill(events, shard=(part, 2)) for part in range(2))
    with pytest.raises(af.InputError, match="counted twice"):
        first + second + second


def test_the_multiplicity_is_counted_again_without_the_tracks_that_have_no_weight(tmp_path):
    file = write_tree(tmp_path / "in.root", phi=[[0.1, 0.7, 1.9, 2.4, 3.0]] * 4)
    efficiency = {"expression": "1.0 * (phi < 2)", "holds": "efficiency"}
    config = {
        "event_axes": {"multiplicity": {"edges": [0, 4, 8]}},
        "weights": {"efficiency": efficiency, "flow": {"v2": {"expression": "multiplicity"}}},
    }
    flow = af.fill(file, config)
    assert [flow[{"multiplicity": i}].events for i in range(2)] == [4, 0]
