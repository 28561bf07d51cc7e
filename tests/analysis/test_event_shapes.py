"""Event axes on the percentiles of a flow vector, against NumPy on the same events."""

import json
import pickle
import warnings

import awkward as ak
import hist
import numpy as np
import pytest
from analyses import collisions, refusal, succeeds, two_particle, write_tree

import anisoflow as af
from anisoflow.analysis.variations import changed
from anisoflow.plot.panels import title
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.StatisticsWarning")

EVENTS, EDGES = 3000, [0, 20, 70, 100]
RNG = np.random.default_rng(5)
# v2 fluctuates, and rises with centrality, so that one pair of boundaries would not do for all.
CENTRALITY = RNG.uniform(0, 100, EVENTS)
V2 = (0.06 + 0.0012 * CENTRALITY) * RNG.uniform(0.2, 1.8, EVENTS)
B = collisions(EVENTS, flow=lambda _: V2, tracks=(90, 130)) | {"centrality": CENTRALITY}
B["gain"] = RNG.uniform(0.2, 2, EVENTS)
B["qx"], B["qy"] = 300 * (RNG.normal(size=(2, EVENTS)) + 2)
MIDDLE = abs(B["eta"]) < 1.5
CENTRAL = hist.axis.Variable([0, 40, 100], name="centrality")
Q2 = {"shape_of": "B", "harmonic": 2, "edges": EDGES}


def configured(q2=(), **more):
    return {
        "regions": {"A": "eta < -1.5", "B": "abs(eta) < 1.5", "C": "eta > 1.5"},
        "cuts": {"reference": "abs(eta) > 1.5", "poi": "abs(eta) > 1.5"},
        "event_axes": {"centrality": {"edges": [0, 40, 100]}, "q2": Q2 | dict(q2)},
        "axes": {"pt": {"edges": [0, 1, 20]}},
        "flow": {"max_order": 2, "max_differential_order": 2},
    } | more


def as_toml(config):
    def spelled(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {spelled(item)}" for key, item in value.items()) + "}"
        return json.dumps(value)

    return "".join(f"{key} = {spelled(value)}\n" for key, value in config.items())


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return write_tree(tmp_path_factory.mktemp("shapes") / "events.root", **B)


@pytest.fixture(scope="module")
def results(file):
    return af.run(file, configured())


def reduced(weight=1.0, chosen=MIDDLE):
    weight = weight * chosen
    x, y = (ak.sum(weight * f(2 * B["phi"]), axis=1) for f in (np.cos, np.sin))
    return ak.to_numpy(np.hypot(x, y) / np.sqrt(ak.sum(weight**2, axis=1)))


def assert_quantiles(table, q, row, weight=None):
    """Each boundary is NumPy's quantile, to the 1% of a fine bin."""
    weight = np.ones(EVENTS) if weight is None else weight
    for i, found in enumerate(table.values().reshape(-1, len(EDGES) - 2)):
        own = {"a": q[row == i], "weights": weight[row == i], "method": "inverted_cdf"}
        expected = np.quantile(q=np.array(EDGES[1:-1]) / 100, **own)
        np.testing.assert_allclose(found, expected, rtol=0.0093)


def test_each_class_holds_the_events_between_numpys_quantiles(file):
    results = af.run(file, configured(results={"acceptance": "uniform"}))
    q, row, table = reduced(), CENTRAL.index(CENTRALITY), results["monitor_q2_boundaries"]
    assert_quantiles(table, q, row)
    assert table.values()[1, 1] > 1.2 * table.values()[0, 1]
    for i, j in np.ndindex(2, 3):
        chosen = (row == i) & (np.searchsorted(table.values()[i], q) == j)
        assert chosen.sum() == pytest.approx(np.diff(EDGES)[j] / 100 * (row == i).sum(), abs=6)
        expected = two_particle(B["phi"][chosen], ~MIDDLE[chosen])
        assert results["c2_2"].values()[i, j] == pytest.approx(expected, rel=1e-9)


def test_the_classes_have_the_true_flow_of_their_events(results):
    q, row = reduced(), CENTRAL.index(CENTRALITY)
    table, measured = results["monitor_q2_boundaries"].values(), results["c2_2"]
    true = V2 - V2**3 / 2 + V2**5 / 12  # J_1(2 v)
    for i, j in np.ndindex(2, 3):
        expected = np.mean(true[(row == i) & (np.searchsorted(table[i], q) == j)] ** 2)
        assert abs(measured.values()[i, j] - expected) < 3.5 * measured.variances()[i, j] ** 0.5
    assert measured.values()[1, 2] > 2.5 * measured.values()[1, 0]


def test_weights_and_track_cuts_count_though_the_region_is_no_reference(file):
    weights = {"efficiency": {"expression": "pt", "holds": "weight"}, "event": "gain"}
    config = configured(weights=weights)
    config["cuts"]["tracks"] = "nhits > 15"
    table = af.run(file, config)["monitor_q2_boundaries"]
    q = reduced(B["pt"], MIDDLE & (B["nhits"] > 15))
    assert_quantiles(table, q, CENTRAL.index(CENTRALITY), B["gain"])


@pytest.mark.parametrize(
    ("within", "row"),
    [
        ([], np.zeros(EVENTS)),
        ({"centrality": {"bins": 5, "range": [0, 100]}}, CENTRALITY // 20),
        ({"side": {"select": {"in": "vz < 0", "out": "vz >= 0"}}}, B["vz"] >= 0),
    ],
)
def test_events_are_ranked_within_other_bins(file, within, row):
    table = af.run(file, configured({"within": within}))["monitor_q2_boundaries"]
    assert_quantiles(table, reduced(), row)


def test_a_plane_is_calibrated_before_it_is_ranked(file):
    plane = {"harmonic": 2, "x": "qx", "y": "qy"}
    config = configured({"shape_of": "far"}, planes={"far": plane})
    with pytest.warns(af.AcceptanceWarning, match="prefer one direction"):
        af.run(file, config)
    plane["calibrate"] = ["recentre"]
    q = np.hypot(B["qx"] - B["qx"].mean(), B["qy"] - B["qy"].mean())
    assert_quantiles(af.run(file, config)["monitor_q2_boundaries"], q, CENTRAL.index(CENTRALITY))


def test_arrays_give_what_a_configuration_gives(results):
    tracks = ak.zip({name: B[name] for name in ("phi", "pt", "eta")})
    parts = (
        af.EventShape("abs(eta) < 1.5", within=[CENTRAL]).fill(tracks[s], centrality=CENTRALITY[s])
        for s in (slice(700), slice(700, None))
    )
    shape = pickle.loads(pickle.dumps(sum(parts)))
    percentile = shape.percentile(tracks, centrality=CENTRALITY)
    central = CENTRALITY < 40
    rank = 100 * (reduced()[central].argsort().argsort() + 0.5) / central.sum()
    np.testing.assert_allclose(percentile[central], rank, atol=0.5)
    flow = af.Cumulants(event_axes=[CENTRAL, hist.axis.Variable(EDGES, name="q2")], max_order=2)
    flow.fill(tracks, reference=~MIDDLE, centrality=CENTRALITY, q2=percentile)
    np.testing.assert_allclose(flow.vn(2).value, results["v2_2"].values(), rtol=1e-9)

    assert np.isnan(shape.percentile(tracks[:2, :1], centrality=[5, 5])).all()
    assert np.isnan(shape.percentile(tracks[:2], centrality=[-5, 5])).tolist() == [True, False]
    with pytest.raises(af.InputError, match="Book them alike"):
        shape + af.EventShape("abs(eta) < 1.5", 3, within=[CENTRAL])
    with pytest.raises(af.InputError, match="no use for weights="):
        shape.fill(tracks, weights=1, centrality=CENTRALITY)


def test_two_rounds_of_jobs_give_what_run_gives(file, results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(as_toml(configured()))
    for name, flags in (("first", []), ("second", ["--calibration", "first.root"])):
        for i in range(2):
            succeeds("fill", file, "-c", "a.toml", "--shard", f"{i}/2", *flags, "-o", f"{name}{i}")
        succeeds("merge", f"{name}0", f"{name}1", "-o", f"{name}.root")
    assert "no results yet" in refusal("results", "first.root", "-o", "r.root")
    assert "arning" not in succeeds("results", "second.root", "-c", "a.toml", "-o", "r.root").err
    merged = af.load_results("r.root")
    for name in ("v2_2", "v2_2_pt", "monitor_q2_boundaries"):
        np.testing.assert_allclose(merged[name].values(), results[name].values(), rtol=1e-9)
        np.testing.assert_allclose(merged[name].variances(), results[name].variances(), rtol=1e-6)


def test_coffea_gives_what_run_gives(file, results):
    pytest.importorskip("coffea")
    from coffea import nanoevents, processor

    from anisoflow.coffea import FlowProcessor

    executor = processor.IterativeExecutor(status=False)
    runner = processor.Runner(
        executor, schema=nanoevents.BaseSchema, chunksize=1500, metadata_cache={}
    )
    output = None
    while output is None or output.pending:
        instance = FlowProcessor(configured(), calibration=output)
        output = runner({"a": {"files": {str(file): "events"}}}, processor_instance=instance)["a"]
    np.testing.assert_allclose(output.results()["v2_2"].values(), results["v2_2"].values())


def test_a_variation_has_its_own_percentiles(file):
    cut = {"cuts": {"tracks": "nhits > 20"}}
    varied = af.run(file, configured(variations={"tight": cut}))["c2_2"].metadata["variations"]
    alone = configured()
    alone["cuts"] |= cut["cuts"]
    np.testing.assert_allclose(varied["tight"]["value"], af.run(file, alone)["c2_2"].values())


def overlapping(path, config):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        af.run(path, config)
    return {str(w.message).split()[0] for w in caught if "selects events" in str(w.message)}


def test_only_methods_that_measure_the_selecting_tracks_are_warned_of(events):
    low = {"method": "cumulants", "max_order": 2, "max_differential_order": 2}
    apart = {"a": "A{2} B{pt} C{-2}", "b": "A{2'} C{-2}"}
    methods = {
        "wide": low | {"eta_gap": 3},
        "narrow": low | {"eta_gap": 2},
        "in_gap": low | {"eta_gap": 3, "poi_in_gap": True},
        "sides": low | {"subevents": ["A", "C"]},
        "own": low | {"reference": "A", "poi": "C"},
        "own_reference": low | {"reference": "A"},
        "integrated": {"method": "cumulants", "reference": "A", "differential": False},
        "apart": {"method": "correlators", "correlators": apart},
        "shared": {"method": "correlators", "correlators": {"a": "B{2'} C{-2}"}},
    }
    config = configured(cuts={}, event_axes={"q2": Q2}, methods=methods)
    names = ("narrow", "in_gap", "own_reference", "shared")
    assert overlapping(events, config) == {"[flow]", *(f"[methods.{name}]" for name in names)}


def test_a_daughter_in_the_region_is_warned_of(tmp_path):
    ToyModel(20, decays={}).write(path := tmp_path / "toy.root", events=100, seed=1)
    table = {name: f"cand_{name}" for name in ("phi", "pt", "eta")}
    config = configured(
        cuts={"reference": "eta > 0"}, event_axes={"q2": Q2 | {"shape_of": "eta < 0"}}
    )
    assert not overlapping(path, config | {"candidates": table})
    table["daughters"] = ["cand_d1", "cand_d2"]
    assert overlapping(path, config | {"candidates": table}) == {"[flow]"}


def test_events_that_cannot_be_ranked_are_counted(file, tmp_path):
    lost = ak.sum(ak.sum(abs(B["eta"]) < 0.1, axis=1) < 2)
    with pytest.warns(af.DataWarning, match=f"{lost} of {EVENTS} events .* no flow vector"):
        af.run(file, configured({"shape_of": "abs(eta) < 0.1"}))
    central = write_tree(tmp_path / "c.root", **{k: v[CENTRALITY < 40] for k, v in B.items()})
    with pytest.warns(af.DataWarning, match="calibrates event_axes.q2"):
        af.fill(central, configured(), output=tmp_path / "first.root")
    with pytest.warns(af.DataWarning, match=f"{(CENTRALITY >= 40).sum()} of .* saw no event"):
        af.run(file, configured(), calibration=tmp_path / "first.root")
    with pytest.warns(af.StatisticsWarning, match="ranked among fewer"):
        af.run(file, configured({"within": {"centrality": {"bins": 100, "range": [0, 100]}}}))


PLANES = {
    "unit": {"harmonic": 2, "x": "cos(vz)", "y": "sin(vz)"},
    "psi": {"harmonic": 2, "angle": "vz"},
}


@pytest.mark.parametrize(
    ("q2", "message"),
    [
        ({"harmonic": None}, "harmonic must be given"),
        ({"edges": [0, 50, 110]}, "from 0 to 100"),
        ({"edges": None}, "needs its percentiles"),
        ({"value": "b"}, "The keys are shape_of"),
        ({"within": ["centralty"]}, "no other event axis.*centrality"),
        ({"within": {"b": {"bins": 90_000, "range": [0, 1]}}}, "cannot be ranked within"),
        ({"shape_of": "eta > 9"}, "no event has a flow vector"),
        ({"shape_of": "psi"}, "only an angle"),
        ({"shape_of": "unit"}, "have the same q"),
        ({"shape_of": "unit", "harmonic": 3}, "that of the plane"),
    ],
)
def test_mistakes(file, q2, message):
    with pytest.raises(af.InputError, match=f"event_axes.q2.*{message}"):
        af.run(file, configured(q2, planes=PLANES))


def test_a_weight_cannot_depend_on_the_shape(file):
    weights = {"efficiency": {"expression": "q2", "holds": "weight"}}
    with pytest.raises(af.InputError, match="depends on 'q2'"):
        af.run(file, configured(weights=weights))


def test_every_method_and_its_own_passes_see_the_classes(tmp_path):
    """A column that holds the percentiles gives the same, also in percentiles of centrality."""
    tracks = ToyModel((250, 350), v2=0.2, fluctuations={2: 0.03}).sample(300, seed=1).tracks
    count = ak.sum(tracks.eta > -0.5, axis=1)
    shape = af.EventShape("eta < -0.5", within=hist.axis.Regular(2, 100, 330, name="count"))
    rank = shape.fill(tracks, count=count).percentile(tracks, count=count)
    columns = {name: tracks[name] for name in ("phi", "pt", "eta")}
    path = write_tree(tmp_path / "toy.root", rank=rank, **columns)
    methods = {name: {} for name in ("flow_vector", "interpolated", "lee_yang", "pairs")} | {
        "event_plane": {"first_pass": True},
        "correlators": {"correlators": {"four": "{2 2 -2 -2}"}},
        "observables": {"names": ["c4_3sub(2)"], "eta": [-0.5, 1]},
        "ridge": {"eta": [-0.5, 1], "eta_bins": 6},
    }
    centrality = {"percentiles_of": "multiplicity", "bins": 2, "range": [100, 330]}
    shaped, stored = (
        configured(
            cuts={"reference": "eta > -0.5", "poi": "eta > -0.5"},
            event_axes={"centrality": centrality, "q2": {"bins": 2} | q2},
            methods=methods,
            results={"ridge": {"min_delta_eta": 0.5}},
        )
        for q2 in ({"shape_of": "eta < -0.5", "harmonic": 2}, {"value": "rank", "range": [0, 100]})
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", af.FlowWarning)
        shaped, stored = af.run(path, shaped), af.run(path, stored)
    for name, result in stored.items():
        np.testing.assert_allclose(shaped[name].values(), result.values(), rtol=1e-9, err_msg=name)
    defined = [name for name in stored if np.isfinite(stored[name].values()).all()]
    assert all(any(name.startswith(method) for name in defined) for method in methods)


def test_phi_weights_come_first_and_even_out_the_selecting_region(tmp_path):
    lost = MIDDLE & (np.cos(2 * B["phi"]) > 0.5) & (B["nhits"] < 22)
    uneven = {name: B[name][~lost] for name in ("phi", "pt", "eta")}
    path = write_tree(tmp_path / "uneven.root", centrality=CENTRALITY, **uneven)
    with pytest.warns(af.AcceptanceWarning) as caught:
        af.run(path, configured())
    assert any("prefer one direction" in str(warning.message) for warning in caught)
    phi = {"bins": 12, "axes": {"eta": {"edges": [-3, -1.5, 1.5, 3]}}}
    assert (
        af.run(path, configured(weights={"phi": phi}))["monitor_q2_events"]["ranked"].value
        == EVENTS
    )


def test_a_panel_says_which_percentiles_it_has(results):
    assert (
        title(results["v2_2"].axes, {"centrality": 0, "q2": 2})
        == "0\N{EN DASH}40%, $q_{2}$ 70\N{EN DASH}100%"
    )


@pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")
def test_a_variation_is_calibrated_as_its_separate_run_is(file):
    nominal = configured(
        weights={"phi": {"bins": 8, "axes": {"centrality": {"edges": [0, 40, 100]}}}},
        methods={
            "own": {"method": "cumulants", "max_order": 2, "reference": "pt > 0.2"},
            "observables": {"names": ["Vn(2)"], "regions": ["A", "C"]},
        },
        axes={},
    )
    variations = {
        "region": {"regions": {"B": "abs(eta) < 1"}},
        "estimator": {"event_axes": {"centrality": {"value": "gain * 50"}}},
        "own": {"methods": {"own": {"reference": "pt > 0.5"}}, "regions": {"A": "eta < -2"}},
    }
    together = af.run(file, nominal | {"variations": variations})
    for variation, changes in variations.items():
        apart = af.run(file, changed(nominal, changes))
        for name in ("v2_2", "own_v2_2", "observables_Vn_2"):
            found = np.array(together[name].metadata["variations"][variation]["value"], float)
            np.testing.assert_allclose(found, apart[name].values(), rtol=1e-9, err_msg=variation)
