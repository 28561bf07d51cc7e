"""Maps in another range, unit or class than the tracks, and bins that they do not cover."""

import json
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import pytest
import uproot
from analyses import collisions, write_tree

import anisoflow as af
from anisoflow import weights
from anisoflow.errors import collecting
from anisoflow.weights.table import Applied, Weights, weight_warnings

TAU = 2 * np.pi
SIGNED = np.array([0.5, 2.0, -2.0, -0.5, -1e-17, 1.0])
QUADRANT = np.array([1, 2, 3, 4, 4, 1])
MAPS = {
    "positive": (0, TAU, [1, 2, 3, 4]),
    "rounded": (0, 6.2832, [1, 2, 3, 4]),
    "signed": (-np.pi, np.pi, [3, 4, 1, 2]),
    "degrees": (0, 360, [1, 2, 3, 4]),
    "signed degrees": (-180, 180, [3, 4, 1, 2]),
    "half used": (-TAU, TAU, [0, 0, 0, 0, 1, 2, 3, 4]),
}


def quadrants(kind, name=""):
    low, high, values = MAPS[kind]
    histogram = hist.Hist.new.Reg(len(values), low, high, name=name).Double()
    histogram[...] = values
    return histogram


def weigh(folder, table, **columns):
    """The weights of one event's tracks, and every warning."""
    with collecting(notes := []):
        made = Weights.from_table(table, folder, [2])
        monitors = made.monitors()
        columns = {name: np.asarray(values) for name, values in columns.items()}
        every = np.ones_like(next(iter(columns.values())), dtype=bool)
        weight = made.apply(columns.__getitem__, every, monitors).weight.tolist()
    return weight, " ".join([*notes, *(text for text, _ in weight_warnings(monitors, "subtract"))])


@pytest.mark.parametrize("kind", MAPS)
@pytest.mark.parametrize("positive", [False, True])
def test_an_azimuth_finds_its_bin(tmp_path, kind, positive):
    keep = np.arange(6) != (4 if "positive" not in kind or positive else -1)
    phi, expected = (SIGNED % TAU if positive else SIGNED)[keep], QUADRANT[keep].tolist()
    with uproot.recreate(tmp_path / "map.root") as file:
        file["map"] = quadrants(kind)
    columns = {"phi": phi, "angle": phi.astype(np.float32), "deg": np.degrees(phi)}
    for axis in columns if kind != "half used" else ["phi", "angle"]:
        table = {"file": "map.root", "histogram": "map", "axes": [axis], "holds": "weight"}
        assert weigh(tmp_path, {"efficiency": table}, **columns) == (expected, "")
    tracks = ak.zip({"px": [np.cos(phi)], "py": [np.sin(phi)]})
    named = quadrants(kind, "phi")
    assert weights.efficiency_weight(named, [phi], holds="weight").tolist() == [expected]
    assert weights.optimal_weight(named, tracks).tolist() == [expected]


def test_an_azimuth_beyond_a_sector_takes_the_nearer_end():
    sector = hist.Hist.new.Reg(2, 0, 2, name="phi").Double()
    sector[...] = [1, 2]
    with pytest.warns(af.DataWarning, match="outside"):
        found = weights.efficiency_weight(sector, [[-0.5, 6.0, 2.5, -3.0]], holds="weight")
    assert found.tolist() == [[1, 1, 2, 2]]


def test_only_azimuths_are_wrapped():
    assert weights.efficiency_weight(quadrants("positive"), [[-0.5]], holds="weight")[0, 0] == 4
    momenta = hist.Hist.new.Reg(2, 0, 6.3, label="p_{T} of the #phi meson").Double()
    momenta[...] = [1, 2]
    for histogram, value, expected in ((momenta, 7.0, 2), (quadrants("positive"), -999.0, 1)):
        with pytest.warns(af.DataWarning, match="outside"):
            assert weights.efficiency_weight(histogram, [[value]], holds="weight")[0, 0] == expected
    with pytest.warns(af.DataWarning, match="look like radians"):
        weights.efficiency_weight(quadrants("degrees"), [[0.5, 2.0]], holds="weight")


@pytest.mark.filterwarnings("ignore::anisoflow.StatisticsWarning")
def test_a_run_wraps_as_one_would_by_hand(tmp_path):
    branches = collisions(30)
    path = write_tree(tmp_path / "in.root", px=np.cos(branches["phi"]), py=np.sin(branches["phi"]))
    with uproot.recreate(tmp_path / "map.root") as file:
        file["map"] = quadrants("positive")
    table = {"file": str(tmp_path / "map.root"), "histogram": "map", "holds": "weight"}
    configs = (
        {"weights": {"efficiency": table | {"axes": [axis]}}, "results": {"acceptance": "subtract"}}
        for axis in ("phi", "phi % (2*pi)")
    )
    with collecting(notes := []):
        plain, by_hand = (af.run(path, config)["c2_2"].values() for config in configs)
    assert plain == pytest.approx(by_hand, rel=1e-12)
    assert not [note for note in notes if "outside" in note or "TTree" in note]


@pytest.mark.parametrize(
    ("name", "from_root"),
    [
        ("weighted", [6 / 7, 0.5, 1]),
        ("jeffrey", [0.625, 0.375, 0.75]),
        ("uniform_weighted", [9 / 13, 0.5, 2 / 3]),
        ("mode", [0.5, 1 / 3, 0.5]),
        ("jeffrey_mode", [0.75, 0.25, 1]),
        ("per_bin", [0.5, 0.4, 0.5]),
        ("profile", [6 / 7, 0.5, 1]),
    ],
)
def test_efficiencies_are_roots_and_a_prior_alone_is_none(name, from_root):
    table = {"file": "efficiencies.root", "histogram": name, "axes": ["x"], "holds": "weight"}
    folder = Path(__file__).parent / "fixtures"
    weight, notes = weigh(folder, {"efficiency": table}, x=[0.5, 1.5, 2.5, 3.5])
    assert weight == pytest.approx([*from_root, 0])
    assert notes.startswith("1 of 4 tracks (25%) have an efficiency that is zero")


def correction(folder, data, axes, fixed=None, **inputs):
    pytest.importorskip("correctionlib")
    one = {"name": "c", "version": 1, "data": data, "output": {"name": "w", "type": "real"}}
    one["inputs"] = [{"name": name, "type": kind} for name, kind in inputs.items()]
    (folder / "c.json").write_text(json.dumps({"schema_version": 2, "corrections": [one]}))
    table = {"file": "c.json", "correction": "c", "axes": axes, "fixed": fixed, "holds": "weight"}
    return {"efficiency": table}


def binning(name, edges, content):
    return {
        "nodetype": "binning",
        "input": name,
        "edges": edges,
        "content": content,
        "flow": "clamp",
    }


def test_correction_over_azimuth_with_a_whole_constant(tmp_path):
    data = binning(
        "cent", [0.0, 10.0], [binning("a", {"n": 4, "low": 0.0, "high": TAU}, [1.0, 2.0, 3.0, 4.0])]
    )
    tables = [
        correction(tmp_path, data, ["phi"], {"cent": x}, cent="real", a="real")
        for x in (5, 5.0, 50, "5")
    ]
    assert weigh(tmp_path, tables[0], phi=SIGNED) == (QUADRANT.tolist(), "")
    whole, real = (Weights.from_table(table, tmp_path, [2]).settings for table in tables[:2])
    assert whole == real
    assert weigh(tmp_path, tables[2], phi=SIGNED)[1].startswith("6 of 6 tracks")
    with pytest.raises(af.InputError, match="cent must be a number"):
        weigh(tmp_path, tables[3], phi=SIGNED)


def test_correction_with_a_default_and_uneven_reach(tmp_path):
    runs = [{"key": run, "value": binning("pt", [0.0, 5.0 * run], [1.0 * run])} for run in (1, 2)]
    data = {"nodetype": "category", "input": "run", "content": runs, "default": 9.0}
    table = correction(tmp_path, data, ["run", "pt"], run="int", pt="real")
    weight, notes = weigh(tmp_path, table, run=[1, 1, 2, 3], pt=[1.0, 7.0, 7.0, 1.0])
    assert weight == [1, 1, 2, 9]
    assert notes.startswith("2 of 4 tracks")
    swapped = correction(tmp_path, data, ["pt", "run"], run="int", pt="real")
    notes = weigh(tmp_path, swapped, run=[1], pt=[1.5])[1]
    assert "matched by position" in notes
    assert "fractions were dropped" in notes


def test_counts_in_the_other_range_are_refused():
    counts = hist.Hist.new.Reg(8, 0, TAU, name="phi").Double().fill(np.linspace(-3, 3, 1000))
    with pytest.raises(af.InputError, match="own range"):
        weights.phi_weight(counts, phi=[[1.0]])
    with pytest.raises(af.InputError, match="own range"):
        af.Acceptance.from_histogram(counts)
    with pytest.raises(af.InputError, match="in radians"):
        af.Acceptance.from_histogram(hist.Hist.new.Reg(2, 0, 360).Double().fill([90, 270]))
    counts[0] = -5
    with pytest.raises(af.InputError, match="negative"):
        weights.phi_weight(counts, phi=[[1.0]])


def test_phi_weights_of_other_runs(tmp_path):
    rng = np.random.default_rng(1)
    for name, top, run in (("first", 2, 1), ("whole", np.pi, 1), ("later", 2, 2)):
        phi = ak.from_regular(rng.uniform(-np.pi, top, (20, 100)))
        write_tree(tmp_path / f"{name}.root", phi=phi, run=np.full(20, run))

    first = {"weights": {"phi": {"bins": 12, "axes": {"run": {"categories": [1, 2]}}}}}
    said = {}
    with collecting([]):
        af.run(tmp_path / "first.root", first, output=tmp_path / "pass.root")
    for name in ("first", "whole", "later"):
        with collecting(notes := []):
            af.run(
                tmp_path / f"{name}.root", {"weights": {"phi": {"file": tmp_path / "pass.root"}}}
            )
        said[name] = " ".join(notes)
    assert "first pass" not in said["first"]
    assert "nearly empty in the first pass" in said["whole"]
    assert "2000 of 2000 tracks (100%) lie in slices where the first pass saw" in said["later"]


def test_weights_derive_their_kinematics():
    tracks = ak.Array([[{"px": 3.0, "py": -4.0, "pz": 12.0, "mass": 0.0}], []])
    assert weights.flow_weight("pt", tracks).tolist() == [[5], []]
    for name in ("eta", "rapidity"):
        assert weights.flow_weight(name, tracks)[0, 0] == pytest.approx(np.log(5))


def test_a_track_that_only_a_variation_selects_can_be_left_out():
    nominal, own = (Applied(keep=np.array(x, bool)) for x in ([0, 1, 1], [1, 1, 0]))
    assert nominal.joined(own).keep.tolist() == [False, True, False]
    assert Applied().joined(own).keep.tolist() == [True, True, False]
