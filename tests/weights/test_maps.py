"""Efficiency maps, track by track, against values worked out by hand."""

import gzip
import json
import pickle
import subprocess
import sys

import awkward as ak
import hist
import numpy as np
import pytest
import uproot

import anisoflow as af
from anisoflow.weights import efficiency_weight, maps
from anisoflow.weights.table import Weights, weight_warnings

# In a bin, in the empty bin, above the map; no tracks; on an edge, below the map.
COLUMNS = {
    "pt": ak.Array([[0.5, 1.5, 9.0], [], [1.0, -1.0]]),
    "vz": ak.Array([-5.0, 0.0, 5.0]),
}
EVERY = ak.ones_like(COLUMNS["pt"], dtype=bool)


def efficiency_map():
    h = hist.Hist.new.Var([0, 1, 2, 4]).Reg(2, -10, 10).Double()
    h.view(flow=True)[...] = 0.01  # Flow bins must not be used.
    h.view()[...] = [[0.5, 0.4], [0.0, 0.25], [0.8, 0.1]]
    return h


@pytest.fixture
def folder(tmp_path):
    with uproot.recreate(tmp_path / "eff.root") as file:
        file["maps/pt_vz"] = efficiency_map()
        file["note"] = "text"
    return tmp_path


def configured(folder, **changes):
    table = {"file": "eff.root", "histogram": "maps/pt_vz", "axes": ["pt", "vz"]}
    table = {**table, "holds": "efficiency", **changes}
    table = {key: value for key, value in table.items() if value is not None}
    return Weights.from_table({"efficiency": table}, folder, [2])


def applied(weights, selected=EVERY, columns=COLUMNS):
    monitors = weights.monitors()
    flat = {
        name: ak.flatten(ak.broadcast_arrays(x, selected)[0]).to_numpy()
        for name, x in columns.items()
    }
    result = weights.apply(flat.__getitem__, ak.flatten(selected).to_numpy(), monitors)
    return result, [message for message, _ in weight_warnings(monitors, "subtract")]


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({}, [2, 0, 1.25, 4, 2.5]),
        ({"outside": "one"}, [2, 0, 1, 4, 1]),
        ({"outside": "drop", "empty": "one"}, [2, 1, 0, 4, 0]),
        ({"holds": "weight"}, [0.5, 0, 0.8, 0.25, 0.4]),
    ],
)
def test_rules(folder, rules, expected):
    result, messages = applied(pickle.loads(pickle.dumps(configured(folder, **rules))))
    assert result.weight.tolist() == pytest.approx(expected)
    assert result.keep.tolist() == [weight > 0 for weight in expected]
    outside, empty = messages
    assert outside.startswith("2 of 5 tracks (40%) lie outside")
    assert empty.startswith("1 of 5 tracks (20%) have an efficiency that is zero")


@pytest.mark.parametrize(("rule", "track"), [("outside", "pt = 9.0"), ("empty", "pt = 1.5")])
def test_error_rule_names_the_track_and_spares_those_that_are_cut(folder, rule, track):
    weights = configured(folder, **{rule: "error"})
    with pytest.raises(af.InputError, match=f"{track}, vz = -5.0"):
        applied(weights)
    result, messages = applied(weights, (COLUMNS["pt"] > 0) & (COLUMNS["pt"] < 1.2))
    assert result.weight.tolist() == [2, 1, 1, 4, 1]
    assert (result.keep, messages) == (None, [])


def test_a_nan_coordinate_has_no_nearest_bin(folder):
    result, _ = applied(
        configured(folder), columns={**COLUMNS, "vz": ak.Array([np.nan, 0, np.nan])}
    )
    assert not ak.any(result.keep)


def test_a_chunk_with_no_selected_track(folder):
    result, messages = applied(configured(folder), ~EVERY)
    assert (len(result.weight), messages) == (5, [])


def test_weights_mistaken_for_efficiencies_are_reported(tmp_path):
    table = {"efficiency": {"expression": "w", "holds": "efficiency"}}
    _, messages = applied(Weights.from_table(table, tmp_path, [2]), columns={"w": 1.3})
    assert "5 of 5 tracks (100%) have an efficiency above 1" in messages[0]


def test_settings_follow_content_and_not_path(folder):
    changed = efficiency_map()
    changed[0, 0] = 0.51
    with uproot.recreate(folder / "other.root") as file:
        file["same"], file["changed"] = efficiency_map(), changed
        moved = hist.Hist.new.Var([0, 1, 3, 4]).Reg(2, -10, 10).Double()
        file["moved"] = moved + efficiency_map().values()
    first = configured(folder).settings
    assert first == json.loads(json.dumps(first))
    assert first == configured(folder, file="other.root", histogram="same").settings
    assert first != configured(folder, file="other.root", histogram="changed").settings
    assert first != configured(folder, file="other.root", histogram="moved").settings
    assert first != configured(folder, holds="weight").settings
    assert first != configured(folder, outside="drop").settings
    assert configured(folder).files == (folder / "eff.root",)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"holds": None}, "holds"),
        ({"holds": "efficency"}, "efficiency"),
        ({"outsde": "one"}, "Did you mean 'outside'"),
        ({"file": "none.root"}, "no such file"),
        ({"file": "text.root"}, "not a whole, readable ROOT file"),
        ({"histogram": "maps/pt_z"}, "Did you mean 'maps/pt_vz'"),
        ({"histogram": "note"}, "not a histogram"),
        ({"histogram": "maps"}, "not a histogram"),
        ({"axes": ["pt"]}, "x, y"),
        ({"axes": "pt"}, "list"),
        ({"expression": "1"}, "exactly one"),
        ({"fixed": {"a": 1}}, "no meaning"),
    ],
)
def test_mistakes(folder, changes, words):
    (folder / "text.root").write_text("not ROOT\n" * 100)
    with pytest.raises(af.InputError, match=words):
        configured(folder, **changes)


@pytest.mark.parametrize("dimensions", [1, 3])
def test_python_function_agrees_with_the_histogram_itself(tmp_path, dimensions):
    rng = np.random.default_rng(1)
    h = hist.Hist(*(hist.axis.Regular(3 + i, 0, 1) for i in range(dimensions)))
    h[...] = rng.uniform(0.2, 1, h.shape)
    values = rng.uniform(0, 1, (dimensions, 4, 5))
    expected = [1 / h[tuple(map(hist.loc, track))] for track in values.reshape(dimensions, -1).T]
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"] = h
        for source in (h, file["h"]):
            weight = efficiency_weight(source, *values, holds="efficiency")
            assert ak.flatten(weight).tolist() == pytest.approx(expected)


def test_python_function_warns_and_checks_shapes():
    with pytest.warns(af.DataWarning) as caught:
        efficiency_weight(efficiency_map(), *COLUMNS.values(), holds="efficiency")
    assert len(caught) == 2
    with pytest.raises(af.InputError, match="2 axes"):
        efficiency_weight(efficiency_map(), COLUMNS["pt"], holds="efficiency")
    with pytest.raises(af.InputError, match="neither one value per track"):
        efficiency_weight(efficiency_map(), COLUMNS["pt"], COLUMNS["pt"][::-1], holds="weight")


def write_correction(path, flow):
    def bins(content):
        edges = [[0.0, 1.0, 4.0], {"n": 2, "low": -10.0, "high": 10.0}]
        node = {"nodetype": "multibinning", "inputs": ["momentum", "z"], "edges": edges}
        return {**node, "content": content, "flow": flow}

    inputs = {"momentum": "real", "variation": "string", "z": "real"}
    variations = {"nominal": [0.5, 0.4, 0.8, 0.25], "up": [1.0, 1.0, 1.0, 1.0]}
    correction = {
        "name": "tracking",
        "version": 1,
        "inputs": [{"name": name, "type": kind} for name, kind in inputs.items()],
        "output": {"name": "efficiency", "type": "real"},
        "data": {
            "nodetype": "category",
            "input": "variation",
            "content": [{"key": key, "value": bins(value)} for key, value in variations.items()],
        },
    }
    text = json.dumps({"schema_version": 2, "corrections": [correction]}).encode()
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)
    table = {"file": path.name, "histogram": None, "correction": "tracking"}
    return {**table, "fixed": {"variation": "nominal"}}


def test_correctionlib(tmp_path):
    pytest.importorskip("correctionlib")
    plain = write_correction(tmp_path / "c.json", "clamp")
    weights = pickle.loads(pickle.dumps(configured(tmp_path, **plain)))
    result, messages = applied(weights)
    assert result.weight.tolist() == pytest.approx([2, 1.25, 1.25, 4, 2.5])
    assert messages[0].startswith("2 of 5 tracks (40%) lie outside the bins of the correction")

    zipped = write_correction(tmp_path / "c.json.gz", "clamp")
    assert configured(tmp_path, **zipped).settings == weights.settings
    up = {**plain, "fixed": {"variation": "up"}}
    assert configured(tmp_path, **up).settings != weights.settings
    with pytest.raises(af.InputError, match="takes text for 'variation'"):
        configured(tmp_path, **{**plain, "fixed": None})
    with pytest.raises(af.InputError, match="refused a track"):
        applied(configured(tmp_path, **write_correction(tmp_path / "strict.json", "error")))


def test_without_correctionlib(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "correctionlib", None)
    maps._compiled.cache_clear()
    with pytest.raises(af.InputError, match=r"\[correctionlib\] extra"):
        configured(tmp_path, **write_correction(tmp_path / "c.json", "clamp"))


WRITE_MAPS = """
import ROOT
file = ROOT.TFile("eff.root", "recreate")
shape = (2, 0, 2, 2, -10, 10)
efficiency, ratio = ROOT.TEfficiency("efficiency", "", *shape), ROOT.TH2F("ratio", "", *shape)
for pt, vz, passed in ((0.5, -5, 2), (1.5, 5, 1)):
    ratio.Fill(pt, vz, passed / 4)
    for track in range(4):
        efficiency.Fill(track < passed, pt, vz)
efficiency.Write()
ratio.Write()
file.Close()
"""


@pytest.mark.root
def test_maps_written_by_root(tmp_path):
    subprocess.run([sys.executable, "-c", WRITE_MAPS], cwd=tmp_path, check=True)
    for name in ("efficiency", "ratio"):
        result, _ = applied(configured(tmp_path, histogram=name))
        assert result.weight.tolist() == [2, 0, 0, 4, 0]


@pytest.mark.parametrize("kind", [np.int32, np.float32, np.float64])
def test_whole_numbers_are_found_in_the_bins_that_root_gives_them(tmp_path, kind):
    # boost-histogram's arithmetic puts 29, 57 and 58 one bin too low.
    with uproot.recreate(tmp_path / "eff.root") as file:
        file["h"] = np.arange(1.0, 101), np.arange(101.0)
    centrality = ak.Array([np.arange(100).astype(kind)])
    with uproot.open(tmp_path / "eff.root") as file:
        weight = efficiency_weight(file["h"], centrality, holds="weight")
    assert weight.tolist() == [list(range(1, 101))]


@pytest.mark.filterwarnings("ignore::anisoflow.DataWarning")
def test_a_map_of_any_axes_gives_the_bin_that_hist_would_fill():
    h = hist.Hist(
        hist.axis.Regular(7, 0.1, 3, transform=hist.axis.transform.log),
        hist.axis.Regular(5, -1, 1, flow=False),
        hist.axis.Regular(4, 0, 2, circular=True),
        hist.axis.Integer(2, 5),
        hist.axis.IntCategory([321, 211]),
    )
    rng = np.random.default_rng(3)
    h.view()[...] = rng.uniform(1, 2, h.shape)
    columns = [*rng.uniform([0.01, -2, -3], [4, 2, 5], (300, 3)).T, rng.integers(0, 7, 300)]
    columns += [rng.choice([211, 321, 13], 300)]
    bins = [np.clip(a.index(x), 0, a.size - 1) for a, x in zip(h.axes[:4], columns, strict=False)]
    expected = np.where(columns[4] == 13, 0, h.values()[(*bins, 1 * (columns[4] == 211))])
    columns[1][7], expected[7] = np.nan, 0
    # Sliced, so that the first event does not start the buffer.
    jagged = [ak.unflatten(x, [5, 0, 295])[1:] for x in columns]
    weight = efficiency_weight(h, *jagged, holds="weight")
    assert weight.tolist() == [[], expected[5:].tolist()]
