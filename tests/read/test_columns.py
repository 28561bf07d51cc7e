"""Finding the branches, and the columns that follow from them."""

import subprocess
import sys
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import pytest
import uproot
import vector
from ntuples import sample, values, write

import anisoflow as af
from anisoflow import read
from anisoflow.read.root.trees import LeafReader
from anisoflow.tracks import kinematics

COUNTS = [3, 0, 5, 2, 1]
TRACKS = sample(COUNTS)
P4 = vector.zip({**TRACKS, "mass": ak.full_like(TRACKS["pt"], 0.5)})
CONTAINERS = Path(__file__).parent / "fixtures" / "containers.root"


def assert_close(found, expected, rtol=1e-12):
    assert ak.num(found).tolist() == ak.num(expected).tolist()
    np.testing.assert_allclose(ak.flatten(found), ak.flatten(expected), rtol=rtol, atol=rtol)


@pytest.fixture
def make(tmp_path):
    return lambda branches, **options: write(tmp_path / "a.root", {"t": branches}, **options)


@pytest.mark.parametrize("rntuple", [False, True])
@pytest.mark.parametrize(
    "names",
    [
        {"Track_pt": "pt", "Track_phi": "phi", "Track_eta": "eta", "Track_mass": "mass"},
        {"trkPt": "pt", "trkPhi": "phi", "trkPz": "pz", "trkE": "energy"},
        {"Px": "px", "Py": "py", "Pz": "pz", "E": "energy"},
        {"fPx": "px", "fPy": "py", "fPz": "pz", "fM": "mass"},
        {"pt_reco": "pt", "phi_reco": "phi", "rapidity_reco": "rapidity", "m_reco": "mass"},
    ],
    ids=lambda names: next(iter(names)),
)
def test_every_column_follows_from_any_form(make, names, rntuple):
    branches = {branch: getattr(P4, column) for branch, column in names.items()}
    path = make(branches | {"MET_phi": [0.0] * 5, "MET_pt": [1.0] * 5}, rntuple=rntuple, basket=2)
    source = read.resolve(path).source
    assert read.resolve(path, source).source == source
    columns = ["pt", "phi", "eta", "rapidity", "px", "py", "pz", "energy", "mass"]
    [first, *_] = chunks = list(af.iterate(path, track_columns={f"_{c}": c for c in columns}))
    tracks = ak.concatenate([chunk.tracks for chunk in chunks])
    assert isinstance(first.tracks, vector.Momentum)
    for column in columns:
        assert_close(tracks[f"_{column}"], getattr(P4, column))
        assert_close(getattr(tracks, column), getattr(P4, column))


@pytest.mark.parametrize(
    ("tree", "settings"),
    [
        *((tree, {}) for tree in ("vectors", "rvecs", "lorentz", "math", "split", "padded")),
        *((tree, {}) for tree in ("leaflist", "ntuple")),
        ("counted", {"pt": "p[0]", "phi": "p[][1]", "eta": "p[2]"}),
    ],
)
def test_branches_that_root_wrote(tree, settings):
    events = [i for i in range(40) if i % 4 or tree not in ("leaflist", "ntuple")]
    found = values(CONTAINERS, "pt * cos(phi) + eta", tree=tree, cuts=[5, 23], **settings)
    expected = [[(1 + j) * np.cos(0.1 * i + j) + j / 4 for j in range(i % 4)] for i in events]
    assert_close(found, expected, 2e-6)


def test_rapidities_are_precise_from_zero_to_the_beam():
    size = np.array([0, 1e-200, 1e-9, 0.3, 1 - 1e-9, 1, 7, 300, np.inf, np.nan])
    x = np.concatenate([size, -size])
    with np.errstate(all="ignore"):
        for found, expected in (
            (kinematics.eta_from_pz(1, x), np.asinh(x)),
            (kinematics.pz_from_eta(1, x), np.sinh(x)),
            (kinematics.rapidity_from_energy(x, 1), np.atanh(x)),
        ):
            np.testing.assert_allclose(found, expected, rtol=1e-15)


def test_leaf_lists_and_booleans_that_root_wrote():
    [chunk] = af.iterate(
        f"{CONTAINERS}:vectors", cut="good", event_cut="header.vz < 2", event_columns="run"
    )
    assert chunk.tracks.pt.tolist() == [[], [1], [1], [1, 3]]
    assert chunk.run.tolist() == [7] * 4
    with pytest.raises(af.InputError, match="'label' holds std::string"):
        values(CONTAINERS, "label", tree="vectors")


def test_records_of_an_rntuple(make):
    path = make({"tracks": ak.zip(TRACKS), "vertex": np.arange(15.0).reshape(5, 3)}, rntuple=True)
    assert values(path, cuts=[3]) == TRACKS["phi"].tolist()
    assert values(path, "vertex[2]") == [2, 5, 8, 11, 14]


@pytest.mark.parametrize("compression", [None, uproot.ZLIB(4), uproot.LZ4(1), uproot.ZSTD(1)])
def test_any_compression(make, compression):
    tracks = {key: np.round(column, 1) for key, column in sample([40] * 50).items()}
    path = make(tracks, compression=compression, basket=17)
    assert values(path, cuts=[20], chunk_size=100) == tracks["phi"].tolist()


def test_a_basket_of_several_compressed_blocks(make):
    phi = ak.unflatten(np.arange(2_200_000) % 7 / 2, [1000] * 2200)
    chunks = list(af.iterate(make({"phi": phi})))
    assert max(map(len, chunks)) < 1000
    assert np.array_equal(ak.concatenate([chunk.tracks.phi for chunk in chunks]), phi)


def test_only_the_needed_branches_are_read_and_none_is_converted(make, monkeypatch):
    single = {key: ak.values_astype(column, np.float32) for key, column in TRACKS.items()}
    path, names = make(single | {"chi2": TRACKS["pt"], "dca": TRACKS["pt"]}), []
    source, original = read.resolve(path).source, LeafReader._read
    monkeypatch.setattr(LeafReader, "_read", lambda f, *s: names.append(f.name) or original(f, *s))
    [chunk] = read.chunks(read.survey(path, source)[0], source, expressions=["chi2 < pt"])
    assert chunk.track_mask("chi2 < pt").shape == (11,)
    assert sorted(names) == ["chi2", "nchi2", "nphi", "npt", "phi", "pt"]  # each with its count
    assert chunk.per_track("phi").dtype == np.float32
    assert np.shares_memory(chunk.evaluate("phi").layout.content.data, chunk.per_track("phi"))


def test_reading_imports_nothing_that_it_does_not_need(make):
    code = (
        "import sys; from anisoflow import read; s = read.resolve(sys.argv[1]).source;"
        "list(read.chunks(read.survey(sys.argv[1], s)[0], s));"
        "assert not {'particle', 'vector', 'numba', 'hist'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, make(TRACKS)], check=True)


def test_eta_is_not_called_rapidity(make):
    path = make(TRACKS)
    assert "rapidity" not in read.resolve(path).source.available
    with pytest.raises(af.InputError, match="needs a mass or an energy"):
        values(path, "rapidity")
    assert_close(values(path, "rapidity", mass=0.5), P4.rapidity)


def test_rapidity_is_accurate_near_zero_and_along_the_beam(make):
    path = make({"pt": [[1.0, 1e-3]], "phi": [[0.0, 0.0]], "eta": [[1e-12, -25.0]]})
    expected = [1e-12 / np.sqrt(2), -25 - np.log(1e-3 / np.hypot(1, 1e-3))]
    np.testing.assert_allclose(values(path, "rapidity", mass=1)[0], expected, rtol=1e-12)


def test_what_the_user_sets_replaces_what_is_found(make):
    path = make({**TRACKS, "px": P4.py, "py": P4.px, "energy": P4.energy * 2})
    assert_close(values(path, "rapidity", mass=0.5), P4.rapidity)
    assert_close(values(path, "phi", px="px", py="py"), np.arctan2(P4.px, P4.py))
    assert_close(values(path, "pt", pt="2 * pt"), 2 * P4.pt)
    assert_close(values(path, "`pt`", pt="2 * pt"), P4.pt)


def test_a_track_along_the_beam_has_no_azimuth(make):
    [[along, ordinary]] = values(make({"px": [[0.0, 0.0]], "py": [[0.0, 1.0]]}))
    assert np.isnan(along)
    assert ordinary == np.pi / 2


def test_mass_and_charge_from_the_pdg_code(make):
    path = make({"phi": [[0.0] * 5], "pdg": [[-211, 2212, 22, 14, 1000020040]]})
    assert values(path, "charge") == [[-1, 1, 0, 0, 2]]
    assert_close(values(path, "mass"), [[0.13957, 0.93827, 0, 0, 3.728]], 1e-3)
    with pytest.warns(af.DataWarning, match="PDG code 12345678 is unknown"):
        [[unknown, _]] = values(make({"phi": [[0.0, 0.0]], "pdg": [[12345678, 211]]}), "mass")
    assert np.isnan(unknown)


def test_threads_that_ask_for_the_first_masses_at_once_all_get_them():
    code = """
import sys, time
from concurrent.futures import ThreadPoolExecutor
import particle
from anisoflow.read import pdg
sys.setswitchinterval(1e-5)
def mass(delay):
    time.sleep(delay / 100)
    return pdg.mass([2212])[0]
assert all(0.938 < m < 0.939 for m in ThreadPoolExecutor(8).map(mass, range(8)))
"""
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


def test_units(make):
    path = make({**TRACKS, "pt": P4.pt * 1000, "phi": np.degrees(P4.phi), "m": P4.mass * 1000})
    units = {"momentum_unit": "MeV", "angle_unit": "deg"}
    assert_close(values(path, "px + rapidity", **units), P4.px + P4.rapidity)
    assert_close(values(path, "rapidity", mass=0.5, **units), P4.rapidity)
    with pytest.warns(af.DataWarning, match="looks like MeV"):
        values(path, angle_unit="deg")
    with pytest.warns(af.DataWarning, match="looks like degrees"):
        values(path, momentum_unit="MeV")
    with pytest.warns(af.DataWarning, match="constant is always taken as GeV"):
        values(path, mass=139.57, **units)
    with pytest.raises(af.InputError, match="already converted"):
        values(path, energy="pz", **units)


def test_several_collections_are_listed_and_one_can_be_named(make):
    jets = {f"Jet_{key}": column[:, :1] for key, column in TRACKS.items()}
    path = make({f"Track_{key}": column for key, column in TRACKS.items()} | jets)
    with pytest.raises(af.InputError, match=r"Track_phi, Jet_phi.*--phi"):
        values(path)
    assert values(path, "eta", phi="Jet_phi") == jets["Jet_eta"].tolist()
    assert values(path, "count(Jet_pt)", phi="Track_phi") == [1, 0, 1, 1, 1]
    with pytest.raises(af.InputError, match="'Track_phi' and 'Jet_pt' have unequal lengths"):
        values(path, "pt", phi="Track_phi", pt="Jet_pt")
    with pytest.raises(af.InputError, match="unequal lengths"):
        values(path, "Jet_pt > pt", phi="Track_phi")
    with pytest.raises(af.InputError, match=r"no branch 'Track_ptt'\. Did you mean 'Track_pt'"):
        values(path, "Track_ptt", phi="Track_phi")


@pytest.mark.parametrize(
    ("names", "chosen"),
    [
        ("phi jet_phi jet_pt", None),
        ("phi_trk pt_trk jet_phi jet_pt", None),
        ("phi pt phi_gen pt_gen", None),
        ("trk_phi trk_pt trk_dphi trk_phi_err trk_pt_err", "trk_phi"),
    ],
)
def test_what_counts_as_a_second_candidate(make, names, chosen):
    found = read.describe(make(dict.fromkeys(names.split(), TRACKS["phi"])))
    assert (found.resolution and found.resolution.source.phi) == chosen
    assert ("several candidates" in found.problem) == (chosen is None)


def test_missing_values_of_an_rntuple_are_nan(make):
    path = make({"phi": [[1.0, None], None, [2.0]], "b": [None, 1, 2]}, rntuple=True)
    assert values(path, "isnan(phi)") == [[False, True], [], [False]]
    assert values(path, "isnan(b)") == [True, False, False]


def test_an_azimuth_of_an_unusual_name(make):
    path = make({"trk_angle": P4.phi, "trk_pt": P4.pt, "jet_pt": P4.eta, "jet_phi": P4.eta})
    assert values(path, "pt", phi="trk_angle") == P4.pt.tolist()


def test_several_trees_are_listed(tmp_path):
    path = write(tmp_path / "a.root", {"reco": TRACKS, "truth": TRACKS, "info": {"run": [1]}})
    with pytest.raises(af.InputError, match=r"reco, truth\. Choose one with --tree"):
        values(path)
    with pytest.raises(af.InputError, match="Did you mean 'truth'"):
        values(path, tree="true")
    description = read.describe(path)
    assert description.resolution is None
    assert "--tree" in description.problem
    assert "  truth: 5 entries, 6 branches" in description.lines
    assert values(f"{path}:truth") == TRACKS["phi"].tolist()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"track_columns": {"a": "b", "b": "a"}}, "in a circle"),
        ({"event_columns": ["pt"]}, "one value for each event"),
        ({"event_cut": "pt > 1"}, "one value for each event"),
        ({"cut": "pt[0][1] > 1"}, "indices"),
        ({"track_columns": {"x": "pt"}}, "Rename it"),
        ({"phi": "1"}, "must name a branch"),
        ({"layout": "smsah"}, "Did you mean 'smash'"),
        ({"layout": "smash"}, "does not have the layout"),
        ({"event_index": "npt"}, "one row per track"),
        ({"chunk_size": 0}, "at least 1"),
    ],
)
def test_a_mistake_is_refused(make, settings, message):
    with pytest.raises(af.InputError, match=message):
        list(af.iterate(make(TRACKS), **settings))


def test_iterate_applies_cuts_and_feeds_an_accumulator(make):
    centrality = np.array([5.0, 5, 15, 70, 15])
    path = make({**TRACKS, "Centrality": centrality})
    axes = [hist.axis.Regular(2, 0, 20, name="centrality")]
    flow, direct = (af.Cumulants(event_axes=axes, max_order=2) for _ in range(2))
    for chunk in af.iterate(path, cut="eta > -1", event_cut="centrality < 20", chunk_size=3):
        flow.fill(chunk.tracks, centrality=chunk.centrality)
    direct.fill(P4[P4.eta > -1][centrality < 20], centrality=centrality[centrality < 20])
    assert (flow.events, flow.tracks) == (4, direct.tracks)
    np.testing.assert_allclose(flow._sums["events"].view(), direct._sums["events"].view())
