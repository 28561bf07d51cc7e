"""Flow against planes: the textbook formulas exactly, and the toy's truth with unit pulls."""

import pickle
import re
import tomllib
import warnings
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import pytest
from scipy import linalg

import anisoflow as af
from anisoflow.cli import main
from anisoflow.errors import collecting
from anisoflow.simulate import ToyModel

ALL = ["recentre", "twist", "rescale", "flatten"]
Y = hist.axis.Regular(4, -1, 1, name="rapidity")
MODEL = ToyModel(
    20, v1=0.1, v2=0.15, odd_v1=True, detectors={"v1": 0.15, "runs": 2, "miscalibration": 0.3}
)
EVENTS = MODEL.sample(600, seed=1)


def stored(side, n=1, **more):
    q, sign = ("q", -1 if side == "west" else 1) if n == 1 else (f"q{n}", 1)
    return {"harmonic": n, "x": f"{q}x_{side}", "y": f"{q}y_{side}", "sign": sign, **more}


def vector(side):
    return np.array(EVENTS[f"qx_{side}"] + 1j * EVENTS[f"qy_{side}"])


def calibrated(planes, events=EVENTS):
    calibration = af.PlaneCalibration(planes)
    while calibration.pending:
        parts = (af.PlaneCalibration(calibration.planes).fill(events[i::2]) for i in range(2))
        calibration = sum(pickle.loads(pickle.dumps(part)) for part in parts).solved()
    return calibration.planes


def filled(sums, events=EVENTS, **more):
    planes = af.PlaneCalibration(sums.settings["planes"])
    return sums.fill(events.tracks, **{name: events[name] for name in planes.columns} | more)


def final_vectors(plane, events=EVENTS):
    """Read each event's calibrated vector back through a correlator."""
    axis, n = hist.axis.Integer(0, len(events), name="event"), plane["harmonic"]
    sums = af.Correlators([f"p{{q*{n}}}"], planes={"p": plane}, event_axes=[axis], subsamples=2)
    filled(sums, events, event=np.arange(len(events)))
    x, y = (sums.correlator(f"p{{q*{n}}}", imaginary=i).value for i in (False, True))
    return x + 1j * y


def test_each_step_is_the_textbook_one():
    steps = {"calibrate_by": ["run"]}
    planes = {f"p{k}": stored("east", calibrate=ALL[:k], **steps) for k in (1, 2, 3, 4)}
    planes["gains"] = {"harmonic": 1, "phi": "east_phi", "weight": "east_signal", **steps}
    planes["gains"]["calibrate"] = ["equalise"]
    found = {name: final_vectors(plane) for name, plane in calibrated(planes).items()}
    for run in (1, 2):
        own = np.array(EVENTS.run == run)
        q = vector("east")[own] - vector("east")[own].mean()
        np.testing.assert_allclose(found["p1"][own], q, atol=1e-5)
        assert abs(np.corrcoef(found["p2"][own].real, found["p2"][own].imag)[0, 1]) < 1e-9
        xy = np.array([q.real, q.imag])
        q = [1, 1j] @ np.linalg.inv(linalg.sqrtm(np.cov(xy, bias=True))) @ xy
        np.testing.assert_allclose(found["p3"][own], q, atol=1e-5)
        k = np.arange(1, 13)[:, None]
        sin, cos = np.sin(k * np.angle(q)), np.cos(k * np.angle(q))
        shift = 2 / k * (cos.mean(1)[:, None] * sin - sin.mean(1)[:, None] * cos)
        np.testing.assert_allclose(found["p4"][own], q * np.exp(1j * shift.sum(0)), atol=1e-5)
        signal, phi = (np.array(EVENTS[f"east_{x}"], float)[own] for x in ("signal", "phi"))
        q = (signal / signal.mean(0) * signal.mean() * np.exp(1j * phi)).sum(1)
        np.testing.assert_allclose(found["gains"][own], q, atol=1e-5)


def test_rescaling_alone_does_not_recentre():
    q = vector("east")
    found = final_vectors(calibrated({"p": stored("east", calibrate="rescale")})["p"])
    expected = q.real / np.mean(q.real**2) ** 0.5 + 1j * q.imag / np.mean(q.imag**2) ** 0.5
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_sign_turns_channels_over():
    signal, phi = (np.array(EVENTS[f"east_{x}"], float) for x in ("signal", "phi"))
    found = final_vectors({"harmonic": 1, "phi": "east_phi", "weight": "east_signal", "sign": -1})
    np.testing.assert_allclose(found, -(signal * np.exp(1j * phi)).sum(1), atol=1e-5)


def test_channels_may_be_suppressed_or_listed():
    signal = ak.Array(np.tile(EVENTS.east_signal, 5).tolist())  # more than one cell's worth
    phi = np.tile(np.array(EVENTS.east_phi[0], float), 5)
    hit = signal > 4
    columns = {"all": signal * hit, "hit": signal[hit], "id": ak.local_index(signal)[hit]}
    columns |= {f"c{i}": columns["all"][:, i] for i in range(80)}
    events = ak.zip({"tracks": EVENTS.tracks, "run": EVENTS.run, **columns}, depth_limit=1)
    common = {"harmonic": 2, "phi": phi, "calibrate": "equalise", "calibrate_by": "run"}
    planes = {
        "all": common | {"weight": "all"},
        "hit": common | {"weight": "hit", "channel": "id"},
        "listed": common | {"weight": [f"c{i}" for i in range(80)]},
    }
    first, *others = (final_vectors(plane, events) for plane in calibrated(planes, events).values())
    np.testing.assert_allclose(others, [first] * 2, atol=1e-9)
    with pytest.raises(af.InputError, match="which channel"):
        calibrated({"hit": common | {"weight": "hit"}}, events)


def test_the_formulas_track_by_track():
    tracks, rng = EVENTS.tracks, np.random.default_rng(2)
    w, event_weight = 1 + tracks.pt, rng.uniform(0.5, 2, len(EVENTS))
    a, b, c = vector("east"), -vector("west"), vector("third")
    weights = {"weight": w, "event_weight": event_weight}

    def total(values):
        return np.array(ak.sum(values, axis=1))

    def u(n, chosen=True):
        return total(w * chosen * np.cos(n * tracks.phi)) + 1j * total(
            w * chosen * np.sin(n * tracks.phi)
        )

    def mean(x, chosen=True, among=True):
        return (x.real * event_weight * among).sum() / (
            u(0, chosen).real * event_weight * among
        ).sum()

    def between(p, q, among=True):
        return mean(u(0) * p * q.conj(), among=among)

    def unit(q):
        return np.exp(1j * np.angle(q))

    halves = {side: stored(side) for side in ("east", "west")}
    two = filled(af.EventPlane(Y, planes=halves, harmonics=[1, 2]), **weights)
    three = af.EventPlane(planes=halves | {"third": stored("third")}, resolution=["third", "west"])
    mixed = af.EventPlane(
        planes={"east": stored("east"), "west": stored("west")},
        resolution=["west", "A"],
        regions={"A": "pt > 0.3"},
    )
    forward, hard = tracks.rapidity > 0.5, u(2, tracks.pt > 0.3)
    options = {"acceptance": "uniform", "scalar_product": True}
    with collecting([]):
        assert two.vn_differential(1, **options).value[-1] == pytest.approx(
            mean(u(1, forward) * (a + b).conj() / 2, forward) / between(a, b) ** 0.5, rel=1e-5
        )
        assert two.vn(2, **options).value == pytest.approx(
            mean(u(2) * (a * b).conj()) / between(a, b), rel=1e-5
        )
        assert two.vn_differential(1, component="y", **options).value[-1] == pytest.approx(
            mean(u(1, forward).imag * (a + b).imag, forward) / (2 * between(a.imag, b.imag)) ** 0.5,
            rel=1e-5,
        )
        p, q, r = (unit(x) ** 2 for x in (a, b, c))
        resolution = (between(p, q) * between(p, r) / between(q, r)) ** 0.5
        assert filled(three, **weights).vn(2, acceptance="uniform").value == pytest.approx(
            mean(u(2) * p.conj()) / resolution, rel=1e-5
        )
        r, has = unit(hard), hard != 0
        assert filled(mixed, **weights).resolution(2, acceptance="uniform").value == pytest.approx(
            (between(p, q) * between(p, r, has) / between(q, r, has)) ** 0.5, rel=1e-5
        )
        written = "{2} east{-1} west{q*-1}"
        sums = filled(af.Correlators([written], planes=halves), **weights)
        assert sums.correlator(written).value == pytest.approx(
            mean(u(2) * (unit(a) * b).conj()), rel=1e-5
        )


@pytest.mark.parametrize("v2", [0, 0.3])
def test_mixed_harmonics_need_the_calibration_and_a_round_scatter(v2):
    model = ToyModel(10, v1=0.1, v2=0.2, odd_v1=True, detectors={"v1": 0.15, "v2": v2})
    events, raw = model.sample(20_000, seed=3), {side: stored(side) for side in ("east", "west")}
    steps = {"calibrate": ALL, "calibrate_by": ["run"]}
    planes = calibrated({side: plane | steps for side, plane in raw.items()}, events)
    good, bad = (
        filled(af.EventPlane(Y, planes=p, harmonics=[1, 2]), events) for p in (planes, raw)
    )
    for estimate, truth in ((good.dv1dy(), 0.2), (good.vn(2, scalar_product=True), 0.2)):
        assert abs(estimate.value - truth) < 3 * estimate.error < 0.05 * truth
    with collecting(warned := []):
        estimate = good.vn(2)
    assert (abs(estimate.value - 0.2) > 3 * estimate.error) == bool(warned) == (v2 > 0)
    with collecting(warned := []):
        assert abs(bad.vn(2).value - 0.2) > 10 * estimate.error
    assert any("not flat" in message for message in warned)


def test_the_slope_does_not_depend_on_the_bins_or_on_a_cubic_term():
    y = np.tile(np.linspace(0, 1, 41) ** 2 * 2 - 0.7, (64, 1))  # far from uniform
    v1 = 0.1 * (y - 0.2) - 0.3 * (y - 0.2) ** 3
    plane = np.linspace(0, 1, 64)
    phi = plane[:, None] + np.arccos(v1)
    sums = af.EventPlane(
        hist.axis.Regular(4, -0.8, 1.4, name="rapidity"), planes=["reaction_plane"], harmonics=[1]
    )
    sums.fill(phi=phi, rapidity=y, reaction_plane=plane)
    assert sums.dv1dy(cubic=True, rapidity_cm=0.2).value == pytest.approx(0.1)
    assert "too few bins" in sums.dv1dy(cubic=True, range=(1, 2)).reason


def test_a_fixed_true_plane_gives_no_components(tmp_path):
    model = ToyModel(50, v2=0.2, reaction_plane=0)
    model.write(tmp_path / "toy.root", 100)
    method = {"method": "event_plane", "planes": ["reaction_plane"], "resolution": 1}
    config = {"axes": {}, "methods": {"true": method}, "results": {"acceptance": "uniform"}}
    results = af.run(tmp_path / "toy.root", config)
    tracks = next(af.iterate(tmp_path / "toy.root")).tracks
    flows = [result.values() for name, result in results.items() if name.startswith("true_v2")]
    assert flows
    assert np.ravel(flows) == pytest.approx(ak.mean(np.cos(2 * tracks.phi)), rel=1e-5)
    with pytest.raises(af.InputError, match="needs a measured plane"):
        filled(af.EventPlane(planes=["reaction_plane"])).vn(2, scalar_product=True, component="x")


def test_events_without_a_plane_or_a_calibration_are_left_out_and_counted():
    steps = {"calibrate": ["recentre", "twist", "rescale"], "calibrate_by": ["run"]}
    seen = EVENTS[EVENTS.run == 1]
    planes = calibrated({side: stored(side, **steps) for side in ("east", "west")}, seen)
    alone = filled(af.EventPlane(planes=planes), seen).vn(2)
    lost = f"{len(EVENTS) - len(seen)} of 600 events have no calibration"
    with pytest.warns(af.DataWarning, match=lost):
        sums = filled(af.EventPlane(planes=planes))
    with pytest.warns(af.DataWarning, match=lost):
        estimate = pickle.loads(pickle.dumps(sums)).vn(2)
    assert estimate.value == pytest.approx(alone.value)
    assert any(lost in note for note in estimate.notes)

    angle = np.where(EVENTS.run == 1, EVENTS.reaction_plane, -10)
    with pytest.warns(af.DataWarning, match="have no vector"):
        filled(af.EventPlane(planes=["reaction_plane"]), reaction_plane=angle)
    marks = {name: np.where(EVENTS.run == 1, EVENTS[name], -999) for name in ("qx_east", "qy_east")}
    with pytest.warns(af.DataWarning, match=f"{len(EVENTS) - len(seen)} of 600 events have no vec"):
        filled(af.EventPlane(planes={"east": stored("east")}, resolution=1), **marks)
    with pytest.raises(af.InputError, match="not yet calibrated"):
        filled(af.EventPlane(planes={side: stored(side, **steps) for side in ("east", "west")}))


def test_halves_that_are_opposite_or_unlike_are_named():
    planes = calibrated(
        {side: stored(side, calibrate=ALL, calibrate_by="run") for side in ("east", "west")}
    )
    with collecting(warned := []):
        opposite = {"east": stored("east"), "west": stored("west", sign=1)}
        assert "sign = -1" in filled(af.EventPlane(planes=opposite)).vn(2).reason
        filled(af.EventPlane(planes=planes | {"west": stored("west")})).vn(2)
    assert any("not like halves" in message for message in warned)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"planes": {"a": stored("east")}}, "alone does not give"),
        ({"planes": {"a": stored("east", 2)}, "resolution": 1, "harmonics": [3]}, "multiple"),
        ({"planes": {"a": stored("east")}, "resolution": ["b", "c"]}, "no plane or region"),
        ({"planes": {"a": stored("east")}, "resolution": 1, "eta_gap": 1}, "beside planes"),
        ({"planes": {"a": stored("east", calibrate=["recenter"])}}, "Did you mean 'recentre'"),
        ({"planes": {"a": stored("east", calibrate=["equalise"])}}, "only channels"),
        ({"planes": {"a": stored("east", angle="psi")}}, "exactly one of"),
        ({"planes": {"a": {"angle": "psi"}}}, "harmonic must be given"),
        ({"planes": ["east"]}, "no plane 'east'"),
        ({"resolution": 1}, "belong with planes"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(af.InputError, match=words):
        af.EventPlane(**settings)


def test_channels_in_degrees_are_refused():
    plane = {"harmonic": 1, "phi": [0, 120, 240], "weight": "signal"}
    with pytest.raises(af.InputError, match="phi = 120, but angles must be in radians"):
        af.PlaneCalibration({"p": plane}).fill(signal=np.ones((5, 3)))


def test_a_correlator_warns_of_a_plane_that_is_not_flat():
    sums = af.Correlators(["{1} east{-1}"], planes={"east": stored("east")})
    with pytest.warns(af.AcceptanceWarning, match="not flat"):
        filled(sums, qx_east=EVENTS.qx_east + 20).correlator("{1} east{-1}")


def test_a_track_is_never_correlated_with_itself():
    planes = {"p": {"harmonic": 2, "phi": "phi", "weight": "eta > 0"}}
    with pytest.raises(af.InputError, match="with itself"):
        af.EventPlane(planes=planes, resolution=1).fill(EVENTS.tracks)
    regions = {"A": "eta < 0.1", "C": "eta > 0"}
    with pytest.raises(af.InputError, match="share tracks"):
        filled(af.EventPlane(planes={"p": stored("east")}, resolution=["A", "C"], regions=regions))


def test_a_plane_of_tracks_is_known_by_its_angles_and_kept_from_daughters():
    events = ToyModel(20, decays={}).sample(50)
    tracks, phis = events.tracks, events.candidates
    p, q = ({"harmonic": 2, "phi": "angle", "weight": f"eta > {low}"} for low in (0, 0.5))
    given = {"angle": tracks.phi, "eta": tracks.eta, "reference": tracks.eta < 0}
    one = af.EventPlane(planes={"p": p}, resolution=1)
    with pytest.raises(af.InputError, match="with itself"):
        one.fill(tracks, **given | {"reference": None}, candidates=phis)
    with pytest.raises(af.InputError, match="daughters of the candidates"):
        one.fill(tracks, **given, candidates=phis, daughters=[phis.d1])
    apart = tracks.eta[phis.d1] < 0
    assert one.fill(tracks, **given, candidates=phis, daughters=[phis.d1], poi=apart).events == 50
    planes, given = {"p": p, "q": q}, given | {"poi": tracks.eta < 0}
    for sums in (af.EventPlane(planes=planes), af.Correlators(["p{2} q{-2}"], planes=planes)):
        with pytest.raises(af.InputError, match="'p' and 'q' share tracks"):
            sums.fill(tracks, **given)
    assert af.Correlators(["{2} p{-2}", "{2} q{-2}"], planes=planes).fill(tracks, **given).events


def test_the_example_finds_what_the_true_plane_gives(tmp_path):
    ToyModel(30, v1=0.1, odd_v1=True, v2=0.15, detectors={}).write(tmp_path / "t.root", events=4000)
    example = Path(__file__).parents[2] / "examples" / "forward_detectors.toml"
    results = af.run(tmp_path / "t.root", example, output=tmp_path / "flow.root")
    for name in ("zdc_dv1dy_ep", "zdc_v2_sp", "ring_v2_ep"):
        true = results[f"true_{name.partition('_')[2]}"]
        assert abs(results[name].values() - true.values()) < 3 * results[name].variances() ** 0.5
    assert list(results["monitor_plane_east"].axes["step"]) == ["raw", *ALL]
    assert results["monitor_plane_east"][{"step": "flatten"}].sum().value == 4000
    assert af.write_figures(tmp_path / "flow.root", tmp_path, select="plane_ring")


@pytest.mark.parametrize(
    ("name", "result"), [("cms_hiforest_PbPb.root", "hf"), ("alice_reduced_dst.root", "vzero")]
)
def test_the_planes_that_inspect_suggests_work(name, result, data, capsys):
    assert main(["inspect", str(data / name)]) == 0
    tables = re.findall(
        r"^# \[(?:planes|methods|regions).*?\n\n", capsys.readouterr().out, re.M | re.S
    )
    config = tomllib.loads(re.sub(r"(?m)^# ", "", "".join(tables)))
    for plane in config["planes"].values() if result == "hf" else ():
        del plane["calibrate"], plane["calibrate_by"]  # The file has ten events.
    with warnings.catch_warnings(action="ignore", category=af.FlowWarning):
        results = af.run(data / name, config | {"axes": {}})
    assert results[f"{result}_resolution_2"].values() > 0.1
