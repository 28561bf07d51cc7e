"""Weights restore a toy's true flow, from Python and through a configuration."""

import awkward as ak
import hist
import numpy as np
import pytest
import uproot

import anisoflow as af
from anisoflow import weights
from anisoflow.cli import main
from anisoflow.simulate import ToyModel

EFFICIENCY = hist.Hist.new.Var([0, 0.3, 0.6, 100], name="pt").Reg(2, -10, 10, name="vz").Double()
EFFICIENCY[...] = [[0.2, 0.3], [0.6, 0.5], [1.0, 0.9]]
AXES = """
[flow]
harmonics = [{n}]
max_order = 4
[axes.pt]
edges = [0, 0.3, 0.6, 1, 100]
[axes.rapidity]
bins = 4
range = [-1, 1]
"""


def pull(estimate, truth):
    return (estimate.value - truth) / estimate.error


def survivors(tracks, probability):
    luck = np.random.default_rng(5).random(ak.count(probability))
    return tracks[ak.unflatten(luck, ak.num(tracks)) < probability]


def run(folder, tracks, config, output="flow.root", **event_columns):
    with uproot.recreate(folder / "in.root", compression=None) as file:
        columns = {name: tracks[name] for name in tracks.fields} | event_columns
        types = {name: ak.Array(values).type.content for name, values in columns.items()}
        file.mktree("events", types).extend(columns)
    (folder / "a.toml").write_text(config)
    files = [str(folder / name) for name in ("in.root", "a.toml", output)]
    assert main(["run", files[0], "-c", files[1], "-o", files[2]]) == 0
    return af.load_results(files[2])


def measured(result):
    return np.squeeze(result.values()), np.squeeze(np.sqrt(result.variances()))


@pytest.fixture(scope="module")
def sample():
    tracks = af.toy(3000, 200, v2=0.12, seed=3)
    return tracks, np.random.default_rng(4).uniform(-10, 10, len(tracks))


def test_efficiency_weights_restore_integrated_flow(sample, tmp_path):
    tracks, vz = sample
    row = 1 * (tracks.pt > 0.3) + 1 * (tracks.pt > 0.6)
    chance = EFFICIENCY.values()[ak.flatten(row), ak.flatten(0 * row + (vz > 0))]
    seen = survivors(tracks, ak.unflatten(chance, ak.num(tracks)))

    weight = weights.efficiency_weight(EFFICIENCY, seen.pt, vz, holds="efficiency")
    corrected = af.Cumulants().fill(seen, weight=weight).vn(2)
    assert pull(af.Cumulants().fill(seen).vn(2), 0.12) > 8
    assert abs(pull(corrected, 0.12)) < 3

    with uproot.recreate(tmp_path / "eff.root") as file:
        file["map"] = EFFICIENCY
    config = """
        [weights.efficiency]
        file = "eff.root"
        histogram = "map"
        axes = ["pt", "vz"]
        holds = "efficiency"
    """
    value, _ = measured(run(tmp_path, seen, config, vz=vz)["v2_2"])
    assert value == pytest.approx(corrected.value, rel=1e-9)


def test_phi_weights_undo_an_acceptance_that_moves_with_the_vertex(sample, tmp_path, capsys):
    tracks, vz = sample
    seen = survivors(tracks, 0.7 + 0.3 * np.sign(vz) * np.cos(2 * tracks.phi))
    config = "[weights.phi]\n{}\naxes.vz = {{ bins = 2, range = [-10, 10] }}\n"
    config += "axes.eta.edges = [-20, 0, 20]"
    first = run(tmp_path, seen, config.format(""), "first.root", vz=vz)
    second = run(tmp_path, seen, config.format('file = "first.root"'), vz=vz)

    value, error = measured(run(tmp_path, seen, "", "plain.root", vz=vz)["v2_2"])
    assert value > 0.12 + 20 * error  # The two halves cancel in the mean, so none is subtracted.
    for name in ("v2_2", "v2_4"):
        value, error = measured(second[name])
        assert abs(value - 0.12) < 3 * error < 0.01
        assert first[name].values().item() == pytest.approx(value)  # run made both passes
    assert "hole" not in capsys.readouterr().err

    halved = '\n[weights.efficiency]\nexpression = "0.5"\nholds = "efficiency"'
    run(tmp_path, seen[:100], config.format('file = "first.root"') + halved, vz=vz[:100])
    assert "made with other efficiency weights" in capsys.readouterr().err

    weight = weights.phi_weight(first["phi_counts"], seen, vz=vz)
    in_python = af.Cumulants().fill(seen, weight=weight).vn(2)
    assert in_python.value == pytest.approx(measured(second["v2_2"])[0], rel=1e-9)


def test_a_hole_is_reported_by_the_first_pass(tmp_path, capsys):
    run(tmp_path, af.toy(300, 100, windows=[(0, 1.5 * np.pi)]), "[weights.phi]")
    assert "hole in phi, up to 90 degrees" in capsys.readouterr().err


def test_odd_weight_in_the_laboratory_frame_gives_v1_its_sign(tmp_path):
    model = ToyModel(200, v1=0.1, v2=0, odd_v1=True)
    tracks = model.sample(1500, seed=6).tracks
    mt = np.hypot(tracks.pt, tracks.mass)
    eta = np.arcsinh(mt * np.sinh(tracks.rapidity + 1.5) / tracks.pt)
    boosted = ak.zip({"pt": tracks.pt, "phi": tracks.phi, "eta": eta, "mass": tracks.mass})
    config = AXES.format(n=1).replace("[-1, 1]", "[0.5, 2.5]") + "[weights.flow]\n"
    results = run(tmp_path, boosted, config + 'v1 = { name = "sign_rapidity", rapidity_cm = 1.5 }')

    value, error = measured(results["v1_2"])
    assert abs(value - 0.1) < 3 * error
    value, error = measured(results["v1_2_rapidity"])
    assert np.all(np.abs(value - model.truth(1, rapidity=np.linspace(-1, 1, 5))) < 3.5 * error)
    assert value[0] < -0.1 < 0.1 < value[-1]

    flipped = run(tmp_path, boosted, config + 'v1 = { expression = "-sign(rapidity - 1.5)" }')
    np.testing.assert_allclose(flipped["v1_2_rapidity"].values(), -value)


def test_optimal_weight_shrinks_the_error(tmp_path):
    model = ToyModel(100, v1=0.04, v2=0, odd_v1=True)
    tracks = model.sample(10_000, seed=7).tracks
    config = (
        AXES.format(n=1).replace("[axes.pt]", "subsamples = 200\n[axes.pt]") + "[weights.flow]\n"
    )
    first = run(tmp_path, tracks, config + 'v1 = "sign_rapidity"', "first.root")
    second = run(tmp_path, tracks, config + 'v1 = { optimal = "first.root" }')

    # The weight raises chi^2 = M <f v>^2 / <f^2>, which sets the relative error.
    (before, error_before), (after, error_after) = measured(first["v1_2"]), measured(second["v1_2"])
    assert error_after / after < 0.85 * error_before / before
    value, error = measured(second["v1_2_rapidity"])
    assert np.all(np.abs(value - model.truth(1, rapidity=np.linspace(-1, 1, 5))) < 3.5 * error)

    weight = weights.optimal_weight(first["v1_2_pt_rapidity"], tracks)
    in_python = af.Cumulants(harmonics=[1]).fill(tracks, flow_weight=weight).vn(1)
    assert in_python.value == pytest.approx(after, rel=1e-6)


def test_optimal_weight_in_percentiles_is_refused(tmp_path):
    percentiles = '[event_axes.centrality]\npercentiles_of = "multiplicity"\nbins = 2\n'
    config = percentiles + "range = [50, 150]\n[results.classes]\ncentrality = [0, 50, 100]\n"
    run(tmp_path, af.toy(400, (50, 149), v2=0.15), config, "first.root")
    second = {"weights": {"flow": {"v2": {"optimal": tmp_path / "first.root"}}}}
    with pytest.raises(af.InputError, match="sum_over"):
        af.run(tmp_path / "in.root", second)


def test_optimal_weight_is_looked_up_in_what_the_first_pass_binned(tmp_path):
    tracks = af.toy(400, 100, v2=0.15)
    axis = '[axes.side]\nvalue = "abs(eta)"\nedges = [0, 0.7, 50]\n'
    flow = run(tmp_path, tracks, axis, "first.root")["v2_2_side"].values()
    weight = '[weights.flow]\nv2 = { optimal = "first.root", result = "v2_2_side" }'
    by_hand = np.where(abs(tracks.eta) < 0.7, *flow)
    expected = af.Cumulants().fill(tracks, flow_weight=by_hand).vn(2).value
    assert measured(run(tmp_path, tracks, weight)["v2_2"])[0] == pytest.approx(expected)


def test_phi_weights_and_the_correction_together_handle_a_hole(tmp_path, capsys):
    tracks = af.toy(4000, 200, v2=0.12, windows=[(0, 1.5 * np.pi)], seed=8)
    seen = survivors(tracks, 0.75 + 0.25 * np.sin(tracks.phi))
    correct = '[results]\nacceptance = "correct"\n[weights.phi]\n'
    run(tmp_path, seen, correct, "first.root")
    results = run(tmp_path, seen, correct + 'file = "first.root"')
    for name in ("v2_2", "v2_4"):
        value, error = measured(results[name])
        assert abs(value - 0.12) < 3 * error < 0.012
    assert "hole" not in capsys.readouterr().err


def test_counts_merge_with_the_jobs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    config = """
        [weights.phi.axes."abs(eta)"]
        edges = [0, 1, 2]
        [weights.phi.axes.charge]
        categories = [-1, 1]
        [weights.efficiency]
        expression = "pt - 0.1"
        holds = "weight"
    """
    tracks = af.toy(200, 100, v2=0.2)
    whole = run(tmp_path, tracks, config)
    for shard in "01":
        assert (
            main(
                ["fill", "in.root", "-c", "a.toml", "--shard", f"{shard}/2", "-o", f"j{shard}.root"]
            )
            == 0
        )
    capsys.readouterr()
    assert main(["results", "j0.root", "j1.root", "-o", "merged.root"]) == 0
    assert f"{ak.sum(tracks.pt <= 0.1)} of 20000 tracks" in capsys.readouterr().err
    merged = af.load_results("merged.root")
    np.testing.assert_allclose(merged["phi_counts"].values(), whole["phi_counts"].values())
    assert whole["phi_counts"].sum(flow=True).value == pytest.approx(
        ak.sum(np.maximum(tracks.pt - 0.1, 0))
    )
    run(tmp_path, tracks, '[weights.phi]\nfile = "merged.root"')
