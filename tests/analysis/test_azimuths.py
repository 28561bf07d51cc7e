"""An angle in another range or unit than its axis, its cut or its reader expects."""

import awkward as ak
import hist
import numpy as np
import pytest
from analyses import succeeds, two_particle, write_tree

import anisoflow as af

pytestmark = [
    pytest.mark.filterwarnings("ignore::anisoflow.AcceptanceWarning"),
    pytest.mark.filterwarnings("ignore::anisoflow.StatisticsWarning"),
]
RNG = np.random.default_rng(5)
PHI = ak.from_regular(RNG.uniform(-np.pi, np.pi, (60, 30)))
PSI = RNG.uniform(-np.pi, np.pi, 60)
BASE = {
    "input": {"phi": "angle", "event_columns": {"reaction_plane": "psi"}},
    "flow": {"max_order": 2, "max_differential_order": 2},
    "results": {"acceptance": "uniform"},
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("azimuths") / "in.root"
    return write_tree(path, angle=PHI, degrees=np.degrees(PHI), psi=PSI)


@pytest.mark.parametrize(
    ("name", "value", "edges", "turn"),
    [
        ("sector", "angle", [2, 3, 5], 2 * np.pi),
        ("sector", "phi * 180 / pi", [0, 200, 360], 360),
        ("sector", "degrees", [100, 200, 300], 360),
        ("sector", "degrees", [0, 4, 2 * np.pi], 2 * np.pi),
        ("sector", "phi", [0, 200, 360], 360),
        ("phi", "phi", [0, 200, 360], 360),
    ],
)
def test_an_axis_of_tracks(file, name, value, edges, turn):
    flow = af.fill(file, BASE | {"axes": {name: {"value": value, "edges": edges}}})
    angle, every = PHI % (2 * np.pi) * turn / (2 * np.pi), PHI < 4
    bins = [(angle >= edges[i]) & (angle < edges[i + 1]) for i in range(2)]
    found = flow.dn(2, acceptance="uniform").value
    assert found == pytest.approx([two_particle(PHI, every, poi) for poi in bins])


def test_other_values_are_not_turned(file):
    flow = af.fill(file, BASE | {"axes": {"twice": {"value": "2 * phi", "edges": [2, 5]}}})
    expected = two_particle(PHI, PHI < 4, (PHI >= 1) & (PHI < 2.5))
    assert flow.dn(2, acceptance="uniform").value == pytest.approx([expected])


def test_degrees_in_python():
    flow = af.Cumulants(hist.axis.Variable([0, 200, 360], name="phi")).fill(phi=PHI)
    expected = two_particle(PHI, PHI < 4, np.degrees(PHI) % 360 >= 200)
    assert flow.dn(2, acceptance="uniform").value[1] == pytest.approx(expected)


def test_the_reaction_plane(file):
    axes = {"event_axes": {"plane": {"value": "reaction_plane", "edges": [2, 5]}}}
    inside = PHI[abs(PSI % (2 * np.pi) - 3.5) < 1.5]
    found = af.fill(file, BASE | axes).cn(2, acceptance="uniform").value
    assert found == pytest.approx([two_particle(inside, inside < 4)])
    with pytest.warns(af.DataWarning, match=r"mod\(reaction_plane, 2 \* pi\)"):
        af.fill(file, BASE | {"cuts": {"events": "reaction_plane < 5"}})


def test_phi_weights_in_bins_of_an_angle(file):
    def flow(name):
        axes = {name: {"bins": 2, "range": [0, 2 * np.pi]}}
        return af.run(file, BASE | {"weights": {"phi": {"bins": 8, "axes": axes}}})["c2_2"].values()

    assert flow("psi") == pytest.approx(flow("mod(psi, 2 * pi)"), rel=1e-12)


def test_candidates_in_the_other_unit(file):
    in_degrees = {"input": {"phi": "degrees", "angle_unit": "deg"}}
    with pytest.warns(af.DataWarning, match=r'"rad" under \[candidates\]'):
        af.fill(file, BASE | in_degrees | {"candidates": {"phi": "angle"}})
    with pytest.warns(af.DataWarning, match=r'"deg" under \[candidates\]'):
        af.fill(file, BASE | {"candidates": {"phi": "degrees"}})


@pytest.mark.parametrize(
    ("value", "unit"),
    [("phi - psi", 1), ("dphi", 1), ("(angle - reaction_plane) * 180 / pi", 180 / np.pi)],
)
def test_an_axis_of_a_difference(file, value, unit):
    more = {"input": BASE["input"] | {"track_columns": {"dphi": "phi - psi"}}}
    more["axes"] = {"relative": {"value": value, "edges": [-unit, unit]}}
    found = af.fill(file, BASE | more).dn(2, acceptance="uniform").value
    assert found == pytest.approx([two_particle(PHI, PHI < 4, np.cos(PHI - PSI) > np.cos(1))])


def test_other_uses_of_a_difference(file):
    def under(cut):
        columns = {"track_columns": {"d": "phi - psi"}}
        return af.fill(file, BASE | {"input": BASE["input"] | columns, "cuts": {"tracks": cut}})

    for cut in ("abs(mod(d + pi, 2 * pi) - pi) < 1", "abs(d) < 1 or abs(d) > 2 * pi - 1"):
        assert under(cut).tracks == ak.sum(np.cos(PHI - PSI) > np.cos(1))
    under("(d < 0 ? d + 2 * pi : d) < 4 and cos(2 * d) > 0")
    for cut in ("abs(d) < 1", "0 < phi - reaction_plane < 1"):
        with pytest.warns(af.DataWarning, match="a turn apart"):
            under(cut)
    with pytest.warns(af.DataWarning, match="a turn apart"):
        af.fill(file, BASE | {"axes": {"d": {"value": "abs(phi - psi)", "edges": [0, 1]}}})


@pytest.mark.parametrize("value", ["reaction_plane", "psi * 180 / pi"])
def test_an_event_axis_in_degrees(file, value):
    axes = {"event_axes": {"plane": {"value": value, "edges": [0, 200, 360]}}}
    inside = PHI[np.degrees(PSI) % 360 >= 200]
    found = af.fill(file, BASE | axes).cn(2, acceptance="uniform").value
    assert found[1] == pytest.approx(two_particle(inside, inside < 4))


def test_degrees_that_are_not_known_for_an_angle(file):
    def fill(edges):
        af.fill(file, BASE | {"event_axes": {"a": {"value": "degrees[0]", "edges": edges}}})

    fill([-180, 180])
    with pytest.warns(af.DataWarning, match="its values from -180 to 180"):
        fill([0, 360])


@pytest.mark.parametrize("other", [{"phi": "degrees"}, {"phi": "-degrees", "angle_unit": "deg"}])
def test_phi_weights_of_another_angle(file, other, tmp_path):
    made = tmp_path / "made.json"
    (tmp_path / "a.toml").write_text(
        '[input]\nphi = "degrees"\nangle_unit = "deg"\n[weights.phi]\nbins = 8'
    )
    succeeds("calibrate", file, "-c", tmp_path / "a.toml", "-o", made)
    af.fill(file, tmp_path / "a.toml", calibration=made)
    config = {"input": {"angle_unit": "rad"} | other, "weights": {"phi": {"bins": 8}}}
    with pytest.warns(af.DataWarning, match="phi is 'degrees in deg' in one"):
        af.fill(file, config, calibration=made)
