"""Layouts of which there is no real file, on files written as their projects' sources describe."""

import awkward as ak
import numpy as np
import pytest
from ntuples import sample, values, write

import anisoflow as af
from anisoflow import read

TRACKS = sample([3, 0, 2])


def test_ao2d_raw(tmp_path):
    def directory(name, track="O2track"):
        return {
            f"{name}/{track}": {
                "fIndexCollisions": np.int32([0, -1, 2, 0, 2]),
                "fTrackType": np.uint8([1, 1, 254, 1, 255]),
                "fSnp": [0.5, 0, 0, -0.5, 0],
                "fAlpha": [1.0, 0, 2, 0, 0],
                "fTgl": [np.sinh(0.5), 0, 0, 0, 0],
                "fSigned1Pt": [-2.0, 1, 0.5, 4, 0],
            },
            f"{name}/O2trackextra_002": {"fTPCChi2NCl": [1.0, 2, 3, 4, 5]},
            f"{name}/O2collision_001": {"fPosZ": [1.0, 2, 3]},
            f"{name}/O2centft0c": {"fCentFT0C": [5.0, 105, 50]},
        }

    path = write(tmp_path / "a.root", directory("DF_1") | directory("DF_2"))
    events = ak.concatenate(list(af.iterate(path, track_columns="fTPCChi2NCl")))
    assert events.tracks.pt.tolist() == [[0.5, 0.25], [], [2]] * 2
    assert events.tracks.charge.tolist() == [[-1, 1], [], [1]] * 2
    assert events.tracks.fTPCChi2NCl.tolist() == [[1, 4], [], [3]] * 2
    assert events.tracks.phi[0].tolist() == pytest.approx([1 + np.pi / 6, 11 * np.pi / 6])
    assert events.tracks.eta[0, 0] == pytest.approx(0.5)
    assert events.centrality.tolist() == [5, 105, 50] * 2
    assert events.vertex_z.tolist() == [1, 2, 3] * 2
    with pytest.warns(af.DataWarning, match="not the emission angle"):
        read.resolve(write(tmp_path / "iu.root", directory("DF_1", "O2track_iu")))


def test_ao2d_correlation_format(tmp_path):
    columns = {"fPt": [1.0, 2], "fEta": [0.0, 0], "fPhi": [3.0, 4], "fSign": [1, -1]}
    trees = {
        "DF_7/O2cftrack": {"fIndexCFCollisions": [1, 1], **columns},
        "DF_7/O2cfcollision": {"fPosZ": [0.0, 1], "fMultiplicity": [10.0, 20]},
    }
    path = write(tmp_path / "a.root", trees)
    assert values(path, "charge * phi + fMultiplicity") == [[], [23, 16]]


def test_hiforest_asks_between_two_track_trees(tmp_path):
    tracks = {f"trk{key.title()}": column for key, column in TRACKS.items()}
    trees = {"ppTracks/trackTree": tracks, "PbPbTracks/trackTree": tracks}
    path = write(tmp_path / "a.root", trees | {"hiEvtAnalyzer/HiTree": {"hiBin": [4, 6]}})
    with pytest.raises(af.InputError, match=r"ppTracks/trackTree.*PbPbTracks/trackTree"):
        values(path)
    assert values(path, tree="PbPbTracks/trackTree") == TRACKS["phi"].tolist()
    with pytest.raises(af.InputError, match="not aligned"):
        values(path, "hiBin", tree="PbPbTracks/trackTree")


def test_picodst(tmp_path):
    branches = {
        "Track.mPMomentumX": [[1.0, 0, 0], [0.0]],
        "Track.mPMomentumY": [[0.0, 0, 2], [0.0]],
        "Track.mPMomentumZ": [[1.0, 0, 0], [0.0]],
        "Track.mNHitsFit": ak.values_astype([[-30, 20, 40], [20]], np.int8),
        "Event.mRefMultPos": ak.values_astype([[40000], [2]], np.uint16),
        "Event.mRefMultNeg": ak.values_astype([[40000], [3]], np.uint16),
    }
    path = write(tmp_path / "a.root", {"PicoDst": branches})
    [events] = af.iterate(path)
    assert (events.tracks.pt * events.tracks.charge).tolist() == [[-1, 2], []]
    assert events.refmult.tolist() == [80000, 5]
    assert values(path, "Track.mNHitsFit + Event.mRefMultPos") == [[39970, 40040], []]


def test_physlite_rntuple(tmp_path):
    members = {"phi": [[0.5, 1.0]], "theta": [[np.pi / 2, np.pi / 6]], "qOverP": [[-1e-3, 2.5e-4]]}
    fields = {f"InDetTrackParticlesAuxDyn:{key}": column for key, column in members.items()}
    [events] = af.iterate(write(tmp_path / "a.root", {"EventData": fields}, rntuple=True))
    assert (events.tracks.pt * events.tracks.charge)[0].tolist() == pytest.approx([-1, 2])
    assert events.tracks.pz[0].tolist() == pytest.approx([0, 4 * np.cos(np.pi / 6)])


def _smash(path, entries):
    """An entry is (ev, ens, tcounter, impact_b, its particles' px)."""
    ev, ens, tcounter, impact_b, px = zip(*entries, strict=True)
    px = ak.values_astype(list(px), np.float64)
    branches = {"ev": ev, "ens": ens, "tcounter": tcounter, "impact_b": impact_b}
    branches |= {"px": px, "py": px, "pz": px, "p0": 2 * px}
    return write(path, {"particles": {key: ak.Array(x) for key, x in branches.items()}}, basket=3)


@pytest.mark.parametrize("cuts", [(), range(20)])
@pytest.mark.parametrize("chunk_size", [1, 10**5])
def test_smash_steps_ensembles_and_blocks(tmp_path, cuts, chunk_size):
    block = [3] * 10_000
    entries = [
        # Two ensembles take turns, and tcounter counts the outputs of both.
        *((0, 0, 0, -1.0, [9]), (0, 1, 0, -1.0, [9]), (0, 0, 1, -1.0, [9]), (0, 1, 2, -1.0, [9])),
        *((0, 0, 3, 5.0, [1, 1]), (0, 1, 3, 5.0, [2])),
        *((1, 0, 0, -1.0, [9]), (1, 0, 1, 6.0, block), (1, 0, 1, 6.0, [4])),
        # Files that were joined: time restarts, or the impact parameter differs.
        *((1, 0, 0, -1.0, [9]), (1, 0, 1, 6.0, [5]), (0, 0, 0, 7.0, [6]), (0, 0, 0, 8.0, [7])),
    ]
    path = _smash(tmp_path / "a.root", entries)
    options = {"cuts": cuts, "chunk_size": chunk_size}
    assert values(path, "px", **options) == [[1, 1], [2], [*block, 4], [5], [6], [7]]
    assert values(path, "impact_parameter", **options) == [5, 5, 6, 6, 7, 8]
    assert read.resolve(path).acceptance == "uniform"


def test_smash_warns_where_it_may_have_joined_two_events(tmp_path):
    path = _smash(tmp_path / "a.root", [(0, 0, 0, 5.0, [1]), (0, 0, 0, 5.0, [2])])
    with pytest.warns(af.DataWarning, match="split_blocks = false"):
        assert values(path, "px") == [[1, 2]]
    assert values(path, "px", split_blocks=False) == [[1], [2]]


def test_mcdst_keeps_the_last_step_and_never_joins_entries(tmp_path):
    px = ak.Array([[9.0], [1, 2], [3.0], [4.0]])
    branches = {f"Particle.f{name}": px for name in ("Px", "Py", "Pz")}
    branches |= {"Particle.fE": 2 * px, "Particle.fPdg": [[211], [-211, 2112], [2212], [321]]}
    events = {"fEventNr": [1, 1, 2, 2], "fStepNr": [0, 1, 0, 0], "fB": [1.0, 1, 2, 3]}
    branches |= {f"Event.{key}": [[x] for x in column] for key, column in events.items()}
    path = write(tmp_path / "a.root", {"McDst": branches})
    assert values(path, "px * charge", cuts=[1, 3]) == [[-1, 0], [3], [4]]
    assert values(path, "impact_parameter") == [1, 2, 3]
    assert read.resolve(path).acceptance == "uniform"


def test_another_package_adds_a_layout(tmp_path, monkeypatch):
    (tmp_path / "my_layouts.py").write_text(
        "from anisoflow.read import Layout, Match, Source\n"
        "def match(file, tree):\n"
        "    return Match(Source(phi='a')) if 'a' in file.branches(tree) else None\n"
        "MINE = Layout('mine', 'My detector', ('hits',), match)\n"
    )
    package = tmp_path / "my_layouts-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: my-layouts\nVersion: 1\n")
    points = "[anisoflow.layouts]\nmine = my_layouts:MINE\nbroken = my_layouts:ABSENT\n"
    (package / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    path = write(tmp_path / "a.root", {"hits": {"a": TRACKS["phi"]}})
    with pytest.warns(af.DataWarning, match="'broken'.*left out"):
        assert values(path) == TRACKS["phi"].tolist()


def test_smash_s_usual_cut_keeps_an_afterburner_s_events(tmp_path):
    px = ak.Array([[1.0], [2.0], [3.0]])
    branches = {"ev": [0, 1, 2], "tcounter": [0] * 3, "ens": [0] * 3, "impact_b": [-1.0, 15.0, 5.0]}
    branches |= {"empty_event": [True, True, False], "px": px, "py": px, "pz": px, "p0": 2 * px}
    path = write(tmp_path / "a.root", {"particles": {k: ak.Array(x) for k, x in branches.items()}})
    (events,) = af.iterate(path, event_cut=read.resolve(path).event_cut)
    assert events.tracks.px.tolist() == [[1], [3]]
