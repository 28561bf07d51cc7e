"""The toy against its own reaction plane, which no flow method is needed to check."""

import awkward as ak
import numpy as np
import pytest
import uproot
from numpy.testing import assert_allclose

import anisoflow as af
from anisoflow.cli import main
from anisoflow.simulate import ToyModel

BOW_TIE = [(-np.pi / 4, np.pi / 4), (3 * np.pi / 4, 5 * np.pi / 4)]
PT, RAPIDITY = [0, 0.2, 0.6, 5], [-1.5, -0.6, 0, 0.6, 1]


def flat(array):
    return ak.to_numpy(ak.flatten(array))


def cosines(events, n):
    return np.cos(n * (events.tracks.phi - events.reaction_plane))


def assert_mean(values, expected):
    values = np.asarray(values)
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(values))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"odd_v1": True},
        {"odd_v1": True, "flat": True},
        {"pairs": 50},
        {"pairs": 50, "pair_width": 1.0},
    ],
    ids=str,
)
def test_flow_in_bins_is_the_stated_truth(settings):
    model = ToyModel(100, v1=0.08, v2=0.12, v3=0.04, v4=0.02, **settings)
    events = model.sample(6000)
    where = flat(events.tracks.pt), flat(events.tracks.rapidity)
    counts = np.histogram2d(*where, (PT, RAPIDITY))[0]
    inflation = 2 if "pairs" in settings else 1
    for n in (1, 2, 3, 4):
        sums = np.histogram2d(*where, (PT, RAPIDITY), weights=flat(cosines(events, n)))[0]
        truth = model.truth(n, pt=PT, rapidity=RAPIDITY)
        assert np.all(np.abs(sums / counts - truth) < 4 * np.sqrt(inflation / (2 * counts)))
    share = counts.sum(axis=0) / counts.sum()
    assert_allclose(share, [0.2, 0.3, 0.3, 0.2], atol=4 * np.sqrt(inflation * 0.21 / counts.sum()))


def test_the_flow_asked_for_is_the_integrated_flow():
    model = ToyModel(v1=0.05, v2=0.2, odd_v1=True, rapidity_max=2.5)
    events = model.sample(5000)
    assert_mean(flat(cosines(events, 2)), 0.2)
    assert_mean(flat(cosines(events, 1) * np.sign(events.tracks.eta)), 0.05)
    assert_allclose([model.truth(2), model.truth(1)], [0.2, 0], atol=1e-15)
    assert_allclose(model.truth(1, rapidity=[-3, 0, 3, 4]), [-0.05, 0.05, np.nan])
    assert np.ptp(model.truth(2, pt=PT)) > 0.1


def test_a_seed_fixes_the_events_and_leaves_the_global_state():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (af.toy(20, (0, 9), seed=seed) for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_chunks_do_not_repeat_each_other():
    assert len(np.unique(flat(af.toy(3000).phi))) == 600_000


def test_multiplicities():
    assert set(ak.num(af.toy(200, (3, 6))).tolist()) == {3, 4, 5, 6}
    assert len(af.toy(0)) == 0
    assert ak.num(af.toy(2, 0)).tolist() == [0, 0]


@pytest.mark.parametrize("width", [None, 0.3])
def test_pairs_share_their_angle(width):
    tracks = af.toy(300, 11, pairs=4, pair_width=width)
    first, second = ak.unzip(ak.combinations(tracks, 2))
    paired = first.phi == second.phi
    assert ak.all(ak.sum(paired, axis=1) == 4)
    distance = flat(abs(first.eta - second.eta)[paired]).max()
    assert 0.25 < distance <= 0.3 + 1e-9 if width else distance > 2


def test_a_second_species_has_its_own_flow_and_detector():
    kaons = {"multiplicity": 40, "v2": 0.15, "pdg": 321}
    model = ToyModel(60, windows=[(0, 1)], fixed="detected", second=kaons)
    events = model.sample(3000)
    is_kaon = abs(events.tracks.pdg) == 321
    assert ak.all(ak.sum(is_kaon, axis=1) == 40)
    assert_mean(flat(cosines(events, 2)[is_kaon]), model.truth(2, second=True))
    assert_allclose(flat(events.tracks.mass[is_kaon]), 0.4937, atol=1e-4)
    assert ak.all(np.sign(events.tracks.pdg) == events.tracks.charge)
    assert_mean(flat(events.tracks.charge), 0)
    assert ak.all(abs(events.tracks.phi[~is_kaon] - 0.5) <= 0.5)


@pytest.mark.parametrize("fixed", ["emitted", "detected"])
def test_windows(fixed):
    v, a2 = 0.2, 2 / np.pi
    tracks = af.toy(2000, 100, v2=v, windows=BOW_TIE, fixed=fixed, reaction_plane=0)
    phi = flat(tracks.phi)
    assert np.all((np.cos(2 * phi) >= 0) & (np.abs(phi) <= np.pi))
    assert_mean(np.cos(phi), 0)
    # The paper's Eq. eq3, for the plane at 0.
    assert_mean(np.cos(2 * phi), (a2 + v) / (1 + 2 * v * a2))
    if fixed == "emitted":
        assert_mean(ak.num(tracks), 50 * (1 + 2 * v * a2))
    else:
        assert ak.all(ak.num(tracks) == 100)


def test_fluctuations_are_bessel_gaussian():
    v, sigma, size = 0.1, 0.05, 200
    tracks = af.toy(4000, size, v2=v, fluctuations={2: sigma}, reaction_plane=0, flat=True)
    q = np.exp(2j * flat(tracks.phi)).reshape(-1, size).mean(axis=1)
    assert_mean(q.real, v)
    assert_mean((size * np.abs(q) ** 2 - 1) / (size - 1), v**2 + 2 * sigma**2)
    assert_mean(q.imag**2, sigma**2 + 0.5 / size)


def test_flow_follows_the_centrality():
    events = ToyModel(v2=0.1, centrality_slope=0.8).sample(3000)
    assert_mean(flat(cosines(events, 2)[events.centrality < 50]), 0.06)
    assert_mean(flat(cosines(events, 2)[events.centrality > 50]), 0.14)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"v2": 0.4}, "negative"),
        ({"v2": 0.51, "flat": True}, "negative"),
        ({"v1": 0.2, "odd_v1": True, "v2": 0}, "negative"),
        ({"v2": 0.25, "centrality_slope": 0.5}, "negative"),
        ({"fluctuations": {2: 0.3}}, "negative"),
        ({"second": {"v3": 0.6}}, "negative"),
        ({"fluctuations": {7: 0.01}}, "harmonics"),
        ({"fluctuations": 0.01}, "dict"),
        ({"v2": np.nan}, "v2"),
        ({"events": -1}, "events"),
        ({"events": 10**9}, "memory"),
        ({"seed": -1}, "seed"),
        ({"multiplicity": 2.5}, "multiplicity"),
        ({"multiplicity": (9, 3)}, "multiplicity"),
        ({"pairs": 101}, "pairs"),
        ({"pair_width": 0.1}, "pairs"),
        ({"windows": [(0, 2), (1, 3)]}, "overlap"),
        ({"windows": [(0, 90)]}, "radians"),
        ({"windows": (0, 1)}, "windows"),
        ({"windows": []}, "windows"),
        ({"fixed": "seen"}, "detected"),
        ({"pdg": 12345678}, "PDG"),
        ({"window": [(0, 1)]}, "'windows'"),
    ],
    ids=str,
)
def test_impossible_settings_are_refused(settings, message):
    with pytest.raises(af.InputError, match=message):
        af.toy(**{"events": 100, **settings})


def test_harmonics_whose_troughs_do_not_meet_are_allowed():
    events = ToyModel(v1=0.3, v2=0.3, flat=True).sample(500)
    assert_mean(flat(cosines(events, 1)), 0.3)


def test_the_command_writes_the_same_events_as_a_ttree(tmp_path):
    path = tmp_path / "toy.root"
    options = (
        "--events 3000 --multiplicity 90:110 --v2 0.1 --seed 4 --windows 0:90,180:270 "
        "--second-multiplicity 3 --centrality-slope 0.5 --fluctuations 2:0.01"
    )
    assert main(["toy", str(path), *options.split()]) == 0
    expected = ToyModel(
        (90, 110),
        v2=0.1,
        windows=[(0, np.pi / 2), (np.pi, 3 * np.pi / 2)],
        second={"multiplicity": 3},
        centrality_slope=0.5,
        fluctuations={2: 0.01},
    ).sample(3000, seed=4)
    with uproot.open(path) as file:
        assert file.classnames() == {"events;1": "TTree"}
        assert file["events/phi"].typename == "float[]"
        written = file["events"].arrays()
    assert written.ntracks.tolist() == ak.num(expected.tracks).tolist()
    assert_allclose(ak.to_numpy(written.centrality), ak.to_numpy(expected.centrality), rtol=1e-6)
    for name in expected.tracks.fields:
        assert_allclose(flat(written[name]), flat(expected.tracks[name]), rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    ["--v2 0.9", "--events 0", "--windows 0-90", "--fluctuations 2:0.3", "--seed -1", "--v2 x"],
)
def test_a_refused_command_keeps_the_old_file(options, tmp_path, capsys):
    path = tmp_path / "toy.root"
    path.write_text("old")
    assert main(["toy", str(path), *options.split()]) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
