"""The toy's correlations, jets, detectors and decays against their closed forms, in plain NumPy."""

import awkward as ak
import numpy as np
import pytest
import uproot
from numpy.testing import assert_allclose, assert_array_equal

import anisoflow as af
from anisoflow.cli import main
from anisoflow.simulate import ToyModel


def columns(events, *names):
    return [ak.to_numpy(events.tracks[name]) for name in names]


def assert_finds(values, truth):
    """The mean over events agrees with the truth, and would not agree with zero."""
    values = np.asarray(values).real
    error = values.std() / np.sqrt(len(values))
    assert abs(values.mean() - truth) < 4 * error < abs(truth) / 1.5


def vectors(phi, *harmonics):
    """One flow vector for each harmonic, from tracks that the others do not use."""
    parts = np.split(phi, len(harmonics), axis=1)
    return [np.exp(1j * n * part).mean(axis=1) for n, part in zip(harmonics, parts, strict=True)]


def test_correlated_harmonics():
    v2, v3, s2, s3, r = 0.1, 0.08, 0.04, 0.03, -0.8
    model = ToyModel(
        400, v2=v2, v3=v3, flat=True, fluctuations={2: s2, 3: s3}, correlations={(2, 3): r}
    )
    a, b, c, d = vectors(*columns(model.sample(8000), "phi"), 2, -2, 3, -3)
    assert_finds(a * b, v2**2 + 2 * s2**2)
    assert_finds(c * d, v3**2 + 2 * s3**2)
    covariance = (a * b - np.mean(a * b)) * (c * d - np.mean(c * d))
    assert_finds(covariance, 4 * r * s2 * s3 * (v2 * v3 + r * s2 * s3))


def test_nonlinear_flow():
    nonlinear = {(2, 2): 2, (2, 3): 3, (3, 3): 2, (2, 2, 2): 4}
    model = ToyModel(300, v2=0.12, v3=0.08, nonlinear=nonlinear, centrality_slope=0.3)
    events = model.sample(2000)
    phi = columns(events, "phi")[0] - ak.to_numpy(events.reaction_plane)[:, None]
    assert_allclose(model.truth(4), 2 * 0.12**2 * (1 + 0.3**2 / 3))
    for n in (4, 5, 6):
        assert_finds(*vectors(phi, n), model.truth(n))
    # It follows the fluctuating V2, and not the reaction plane.
    model = ToyModel(300, v2=0, flat=True, fluctuations={2: 0.06}, nonlinear={(2, 2): 3})
    a, b, c = vectors(*columns(model.sample(3000), "phi"), 4, -2, -2)
    assert_finds(a * b * c, 3 * 8 * 0.06**4)


def test_the_mean_pt_fluctuates_with_v2():
    v, sigma, w, r = 0.12, 0.04, 0.3, 0.6
    model = ToyModel(120, v2=v, fluctuations={2: sigma, "pt": w}, correlations={(2, "pt"): r})
    phi, pt = columns(model.sample(10_000), "phi", "pt")
    a, b, c = (part.mean(axis=1) / 0.5 - 1 for part in np.split(pt, 3, axis=1))
    assert_finds(pt.mean(axis=1), 0.5)
    assert_finds(a * b, w**2)
    assert_finds(a * b * c, w**3 * (3 * w + w**3))
    x = r * sigma * np.sqrt(np.log1p(w**2))
    assert_finds(np.prod(vectors(phi[:, 40:], 2, -2), axis=0) * a, x * (2 * v + x))


@pytest.mark.parametrize("along", ["eta", "pt"])
def test_twist(along):
    model = ToyModel(200, v2=0.3, flat=True, twist={along: 0.5})
    phi, x = columns(model.sample(4000), "phi", along)
    pairs, apart = np.cos(2 * np.diff(phi)[:, ::2]), np.diff(x)[:, ::2]
    kept = np.exp(-((2 * 0.5 * apart) ** 2) / 2)
    assert_finds((0.3**2 - pairs).mean(axis=1), 0.3**2 * (1 - kept.mean()))


def test_charge_separation():
    events = ToyModel(200, v2=0.15, a1=0.1).sample(3000)
    phi, charge = columns(events, "phi", "charge")
    phi = phi - ak.to_numpy(events.reaction_plane)[:, None]
    signed = charge * np.exp(1j * phi)
    a, b = signed[:, :100].mean(axis=1), signed[:, 100:].mean(axis=1)
    assert_finds(a * b, -(0.1**2))  # (gamma_ss - gamma_os) / 2
    assert_finds(a * b.conj(), 0.1**2)  # (delta_ss - delta_os) / 2
    assert_finds(*vectors(phi, 2), 0.15)
    assert abs(a.mean()) < 4 * a.std() / np.sqrt(len(a))


def test_jets():
    jets = {"share": 0.5, "tracks": 3, "width": 0.2, "away_width": 0.5}
    tracks = ToyModel(12, v2=0, pdg=11, jets=jets).sample(20_000).tracks
    assert_finds(ak.num(tracks), 24)
    a, b = ak.unzip(ak.combinations(ak.zip({"phi": tracks.phi, "eta": tracks.eta}), 2))
    for n in (1, 2):
        cosine, near = np.cos(n * (a.phi - b.phi)), np.exp(-((n * 0.2) ** 2))
        away = (-1) ** n * near * np.exp(-((n * 0.5) ** 2) / 2)
        assert_finds(ak.sum(cosine, axis=1), 2 * (6 * near + 9 * away))
        assert_finds(ak.sum(cosine[abs(a.eta - b.eta) > 1], axis=1), 2 * 9 * away / 4)


def test_jets_fool_four_particles_unless_they_are_in_three_regions():
    tracks = af.toy(20_000, 12, v2=0, pdg=11, jets={"share": 0.4, "width": 0})

    def sums(n, chosen=slice(None)):
        return ak.to_numpy(ak.sum(np.exp(1j * n * tracks.phi[chosen]), axis=1))

    q, q2, m = sums(2), sums(4), sums(0).real
    two = abs(q) ** 2 - m
    four = abs(q**2 - q2) ** 2 - 4 * (m - 2) * abs(q) ** 2 + 2 * m * (m - 3)
    # One dijet on average. Its 4 + 4 tracks give 24 (2 + 32 a + 24 + 12 a^4) quadruplets.
    away = np.exp(-((2 * 0.4) ** 2) / 2)
    assert_finds(
        four - 4 * two.mean() * two + 2 * two.mean() ** 2, 24 * (26 + 32 * away + 12 * away**4)
    )
    left, right = tracks.eta < -0.3, tracks.eta > 0.3
    a, b, c = sums(2, left), sums(-2, ~left & ~right), sums(-2, right)
    three = ((a**2 - sums(4, left)) * b * c - 2 * np.mean(a * b) * a * c).real
    assert abs(three.mean()) < 4 * three.std() / np.sqrt(len(three)) < 30


def test_forward_detectors():
    settings = {"multiplicity": 80, "v1": 0.15, "v2": 0.1, "v3": 0.05, "runs": 2}
    real, perfect = (
        ToyModel(1, detectors={**settings, "miscalibration": d}).sample(3000) for d in (1, 0)
    )
    run, plane = ak.to_numpy(real.run), ak.to_numpy(real.reaction_plane)
    assert set(run) == {1, 2}
    for name, hits, sign, angle in (("east", 80, 1, 0), ("west", 80, -1, 0.5), ("third", 40, 1, 1)):
        phi, signal = (ak.to_numpy(perfect[f"{name}_{key}"]) for key in ("phi", "signal"))
        for n, q, v in ((1, "q", sign * 0.15), (2, "q2", 0.1), (3, "q3", 0.05)):
            stored, true = (
                ak.to_numpy(e[f"{q}x_{name}"] + 1j * e[f"{q}y_{name}"]) for e in (real, perfect)
            )
            assert_finds(true * np.exp(-1j * n * plane), hits * v)
            assert_finds(abs(true) ** 2, hits + (hits * v) ** 2)
            assert_allclose((signal * np.exp(1j * n * phi)).sum(axis=1), true, atol=1e-9)
            fault = np.exp(1j * (run + angle)) * (np.sqrt(hits) + 0.3 * true.conj())
            assert_allclose(stored, true + fault, atol=1e-9)
        uneven = ak.to_numpy(real[f"{name}_signal"])
        gains = [uneven[run == r].sum(axis=0) / signal[run == r].sum(axis=0) for r in (1, 2)]
        assert_allclose(uneven, signal * np.array(gains)[run - 1])
        assert min(np.std(gains[0]), np.std(gains[0] - gains[1])) > 0.1


@pytest.mark.parametrize("windows", [None, [(0, 4)]])
def test_daughters_add_up_to_their_candidate(windows):
    model = ToyModel((0, 9), pairs=0, windows=windows, jets={}, twist={"eta": 1}, decays={})
    events = model.sample(500)
    candidates = events.candidates
    plus, minus = events.tracks[candidates.d1], events.tracks[candidates.d2]
    assert ak.count(candidates.pt) > 300
    assert ak.all((plus.pdg == 321) & (minus.charge == -1))
    for name in ("phi", "pt", "eta", "rapidity", "mass"):
        assert_allclose(
            *map(ak.flatten, (getattr(plus + minus, name), candidates[name])), atol=1e-8
        )
    assert ak.all(events.tracks.phi % (2 * np.pi) < 4) == bool(windows)


def test_the_peak_and_the_background_have_their_own_flow():
    model = ToyModel(0, decays={"signal": 10, "background": 20, "v2": 0.2, "background_flow": 0.3})
    events = model.sample(3000)
    found = events.candidates
    cosine, signal, mass, pt = (
        ak.to_numpy(ak.flatten(values))
        for values in (
            np.cos(2 * (found.phi - events.reaction_plane)),
            found.signal,
            found.mass,
            found.pt,
        )
    )
    assert_finds(ak.sum(found.signal, axis=1), 10)
    assert_finds(cosine[signal], 0.2)
    assert_finds(cosine[signal & (pt < 0.3)], model.truth(2, pt=[0, 0.3], signal=True)[0])
    assert_finds(cosine[~signal], 0.06)
    assert_finds((mass[signal] - 1.02) ** 2, 0.004**2)
    assert_finds((mass[~signal] - 1.03) ** 2, 0.08**2 / 12)


def test_the_command_writes_every_addition_and_knows_its_file(tmp_path):
    path = str(tmp_path / "toy.root")
    options = """--events 50 --a1 0.02 --fluctuations 2:0.01,pt:0.1 --correlations 2+pt:-0.5
        --nonlinear 2+2:1 --twist eta:0.1 --jets tracks:3 --detectors --decays signal:2"""
    for _ in range(2):
        assert main(["toy", path, *options.split()]) == 0
    events = ToyModel(
        a1=0.02,
        fluctuations={2: 0.01, "pt": 0.1},
        correlations={(2, "pt"): -0.5},
        nonlinear={(2, 2): 1},
        twist={"eta": 0.1},
        jets={"tracks": 3},
        detectors={},
        decays={"signal": 2},
    ).sample(50)
    with uproot.open(path) as file:
        stored = file["events"].arrays()
    for name in ("run", "activity", "qx_east", "q2y_third", "west_signal"):
        assert_allclose(stored[name], events[name], rtol=1e-6)
    assert_allclose(ak.flatten(stored.phi), ak.flatten(events.tracks.phi), rtol=1e-6)
    assert_array_equal(ak.flatten(stored.cand_d2), ak.flatten(events.candidates.d2))
    assert main(["run", path, "-o", str(tmp_path / "flow.root")]) == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"correlations": {(2, 3): 0.5}}, "fluctuations of both"),
        (
            {
                "fluctuations": {2: 0.01, 3: 0.01, "pt": 0.1},
                "correlations": {(2, 3): 0.9, (2, "pt"): 0.9},
            },
            "cannot all hold",
        ),
        ({"nonlinear": {4: 1.0}}, r"such as \(2, 2\)"),
        ({"nonlinear": {(2, 2): 200}}, "negative"),
        ({"twist": 0.1}, "must be a dict"),
        ({"twist": {"y": 0.1}}, "'eta' or 'pt'"),
        ({"twist": {"eta": 0.1}, "windows": [(0, 1)], "fixed": "detected"}, "emitted"),
        ({"jets": {"shar": 0.1}}, "share"),
        ({"jets": {"tracks": 0}}, "from 1"),
        ({"a1": 0.1, "pdg": 22}, "neutral"),
        ({"a1": 0.45, "v2": 0.2}, "one charge is negative"),
        ({"detectors": {"v1": 0.5, "v2": 0.5}}, "negative"),
        ({"decays": {"v2": 0.45}}, "negative"),
    ],
    ids=str,
)
def test_impossible_additions_are_refused(settings, message):
    with pytest.raises(af.InputError, match=message):
        af.toy(10, **settings)
