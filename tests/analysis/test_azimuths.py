"""An angle in another range or unit than its axis, its cut or its reader expects."""

import awkward as ak
import hist
import numpy as np
import pytest
from analyses import two_particle, write_tree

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
