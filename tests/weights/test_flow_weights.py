"""Flow weights, track by track."""

import awkward as ak
import hist
import numpy as np
import pytest

import anisoflow as af
from anisoflow.weights import flow_weight, optimal_weight
from anisoflow.weights.table import Weights

TRACKS = ak.zip(
    {
        "pt": [[0.3, 2.0], [], [1.0]],
        "rapidity": [[-0.5, 0.1], [], [1.2]],
        "eta": [[-0.7, 0.1], [], [2.0]],
        "mass": [[0.14, 0.94], [], [1.88]],
    }
)


@pytest.mark.parametrize(
    ("name", "parameters", "expected"),
    [
        ("sign_rapidity", {}, [-1, 1, 1]),
        ("sign_rapidity", {"gap": 0.9}, [-1, 0, 1]),
        ("sign_rapidity", {"rapidity_cm": 1.0, "gap": 0.5}, [-1, -1, 0]),
        ("rapidity", {"rapidity_cm": 0.5}, [-1, -0.4, 0.7]),
        ("sign_eta", {"gap": 1.5}, [0, 0, 1]),
        ("eta", {}, [-0.7, 0.1, 2]),
        ("pt", {}, [0.3, 2, 1]),
        ("pt2", {}, [0.09, 4, 1]),
        ("kinetic_pt", {"p0": 0.4}, [0.1, 4.16**0.5 - 0.4, 1.16**0.5 - 0.4]),
        ("rapidity*pt * mass", {}, [-0.021, 0.188, 2.256]),
    ],
)
def test_named_weights(tmp_path, name, parameters, expected):
    assert ak.flatten(flow_weight(name, TRACKS, **parameters)).tolist() == pytest.approx(expected)
    weights = Weights.from_table({"flow": {"v1": {"name": name, **parameters}}}, tmp_path, [1, 2])
    flat = ak.flatten(TRACKS).to_numpy()
    result = weights.apply(flat.__getitem__, flat["pt"] > 0, weights.monitors())
    assert (result.weight, list(result.flow_weight)) == (None, [1])
    assert result.flow_weight[1].tolist() == pytest.approx(expected)


def test_eta_is_never_taken_for_rapidity():
    with pytest.raises(af.InputError, match="needs a mass"):
        flow_weight("rapidity", TRACKS[["pt", "eta"]])


def test_spelling_does_not_change_the_settings(tmp_path):
    def settings(value):
        return Weights.from_table({"flow": {"v1": value}}, tmp_path, [1]).settings

    assert settings("pt*rapidity") == settings({"name": "rapidity * pt", "gap": 0})
    assert settings("rapidity") != settings({"name": "rapidity", "rapidity_cm": 0.7})
    assert Weights.from_table({}, tmp_path, [1]).settings == {}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"flwo": {}}, "Did you mean 'flow'"),
        ({"flow": "pt"}, "table"),
        ({"flow": {"v3": "pt"}}, "v1, v2"),
        ({"flow": {"v1": "sign_rapidty"}}, "Did you mean 'sign_rapidity'"),
        ({"flow": {"v1": "pt**2"}}, "expression"),
        ({"flow": {"v1": {"name": "pt", "gap": 1}}}, "gap has no meaning"),
        ({"flow": {"v1": {"name": "eta", "rapidity_cm": 1}}}, "rapidity_cm has no meaning"),
        ({"flow": {"v1": {"name": "rapidity", "gap": -1}}}, "0 or more"),
        ({"flow": {"v1": {"expression": "rapidity", "rapidity_cm": 1}}}, "no meaning"),
        ({"flow": {"v1": {"name": "pt", "expression": "pt"}}}, "exactly one"),
        ({"flow": {"v1": {"optimal": "none.root"}}}, "no such file"),
    ],
)
def test_mistakes(tmp_path, table, words):
    with pytest.raises(af.InputError, match=words):
        Weights.from_table(table, tmp_path, [1, 2])


def test_optimal_weight_in_undefined_bins_and_outside():
    flow = hist.Hist.new.StrCat(["p", "K"], name="species").Var([0, 1, 1.5], name="pt").Double()
    flow[...] = [[np.nan, 0.1], [0.2, 0.3]]
    with pytest.warns(af.DataWarning) as caught:
        weight = optimal_weight(flow, TRACKS, species=[["p", "K"], [], ["d"]])
    assert weight.tolist() == [[0, 0.3], [], [0]]
    assert [str(w.message)[:6] for w in caught] == ["1 of 3", "2 of 3"]
    with pytest.raises(af.InputError, match="Pass it as species="):
        optimal_weight(flow, TRACKS)
    with pytest.raises(af.InputError, match="undefined in every bin"):
        optimal_weight(flow * np.nan, TRACKS, species="p")
