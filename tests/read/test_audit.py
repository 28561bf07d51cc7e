"""Warnings for expressions that may not mean what was meant. ROOT's values are from 6.40."""

import pickle

import awkward as ak
import numpy as np
import pytest
from analyses import write_tree

import anisoflow as af
from anisoflow.analysis.sections import read_configuration
from anisoflow.errors import collecting
from anisoflow.store import read_job

ANGLES = np.linspace(-3.1, 3.1, 32)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audit")
    numbers = {"i": 5, "m": -7, "z": 0, "k": 2, "run": 19123045, "x": 2.5, "nan": np.nan}
    branches = {name: np.array([value]) for name, value in numbers.items()}
    branches |= {"f": np.float32([0.2]), "w": [[4.0, 5.0]]}
    angles = {"signed": ANGLES, "positive": ANGLES % (2 * np.pi), "degrees": np.degrees(ANGLES)}
    return {
        name: write_tree(folder / f"{name}.root", trkPhi=[phi.tolist()], **branches)
        for name, phi in angles.items()
    }


def read(path, **settings):
    with collecting(notes := []):
        return list(af.iterate(path, phi="trkPhi", **settings)), " ".join(notes)


@pytest.mark.parametrize(
    ("text", "ours", "roots", "remedy"),
    [
        ("run/1000%1000", 123.045, 123, "fmod(int(run/1000), 1000)"),
        ("m%3", 2, -1, "fmod(int(m), 3)"),
        ("i%3*k", 4, 5, "i%(3*k)"),
        ("i%4%3", 1, 0, "i%(4%3)"),
        ("round(i/2)", 2, 3, "int(i/2 + TMath::Sign(0.5, i/2))"),
        ("2^3^2", 512, 64, "(2^3)^2"),
        ("k^-1^2", 0.5, 0.25, "(k^-1)^2"),
        ("!k^0", 0, 1, "(!k)^0"),
        ("i<<1+1", 20, 11, "(i<<1)+1"),
        ("i>>1>>1", 1, 5, "i>>(1>>1)"),
        ("-8<m<-8 && i", 0, 1, "-8<(m<-8) && i"),
        ("i/z", np.inf, 0, "where(z != 0, i/z, 0)"),
        ("sqrt(-k*k)", np.nan, 2, "sqrt(abs(-k*k))"),
        ("log(z)", -np.inf, 0, "where(z > 0, log(z), 0)"),
        ("acos(x)", np.nan, 0, "where(abs(x) <= 1, acos(x), 0)"),
        ("sign(z)", 0, 1, "TMath::Sign(1, z)"),
        ("f>0.2", 0, 1, "f*1.0>0.2"),
        ("nan&&1", 0, 1, "nan!=0 && 1"),
        ("max(1,nan)", np.nan, 1, "where(isnan(nan), 1, nan)"),
    ],
)
def test_a_difference_from_root_is_named(files, text, ours, roots, remedy):
    (events,), notes = read(files["signed"], event_columns={"value": text})
    assert events.value[0] == pytest.approx(ours, nan_ok=True)
    assert "TTree::Draw" in notes
    (events,), notes = read(files["signed"], event_columns={"value": remedy})
    assert (events.value[0], notes) == (roots, "")


@pytest.mark.parametrize(
    "cut",
    [
        *("i%3 == 2", "i*k%3", "round(x + 0.1)", "rint(x)", "2^(3^2)", "mod(m, 3)", "-k^2 < 0"),
        *("z > 0 && i/z < 3", "TMath::Sqrt(m) > 1", "0 < k < 1", "m % 3 == 2 and i", "f > 0.1"),
        *("w[2] > 1", "abs(phi) < 13", "abs(phi) < 3.2", "phi > -4 && phi < 4", "phi > -99"),
        *("phi > 1 && phi < 2", "phi % (2*pi) > 4", "cos(phi) > 0.5", "phi > 0 && phi < pi"),
        *("phi >= -pi", "phi < 2 * pi", "phi % (pi / 6) > 0.1", "~(i > 2)", "phi > -999"),
    ],
)
@pytest.mark.parametrize("angles", ["signed", "positive"])
def test_no_warning_where_all_agree(files, angles, cut):
    assert read(files[angles], cut=cut)[1] == ""


@pytest.mark.parametrize(
    ("angles", "cut", "words"),
    [
        ("signed", "w[2] != 1", "lacks the element"),
        ("signed", "nan", "NaN to be true"),
        ("signed", "phi > 4", "from -pi to pi"),
        ("signed", "phi > pi", "from -pi to pi"),
        ("signed", "!(trkPhi > 3.5 && trkPhi < 4.2)", "from -pi to pi"),
        ("signed", "abs(phi - 3) < 0.4", "from -pi to pi"),
        ("signed", "phi * 180 / pi > 200", "from -pi to pi"),
        ("signed", "phi > 90", "degrees"),
        ("positive", "phi < -1", "from 0 to 2 pi"),
        ("positive", "phi < 0", "from 0 to 2 pi"),
        ("positive", "abs(phi) < 1", "from 0 to 2 pi"),
        ("degrees", "trkPhi > 200", "from -pi to pi"),
        ("degrees", "phi > 30", "degrees"),
        ("signed", "abs(m < 1)", "abs is taken of a condition"),
        ("signed", "count(phi > 1) > 3", "Use sum"),
        ("signed", "i == 211 or -211", "always holds"),
        ("signed", "(i > 1) ^ (k > 1)", "exclusive or"),
        ("signed", "~k", "Write not k"),
    ],
)
def test_doubtful_cut(files, angles, cut, words):
    unit = "deg" if angles == "degrees" else "rad"
    assert words in read(files[angles], cut=cut, angle_unit=unit)[1]


def test_the_warning_points_at_the_caller(files):
    with pytest.warns(af.DataWarning, match="TTree::Draw") as caught:
        list(af.iterate(files["signed"], phi="trkPhi", event_cut="round(x) == 3"))
    assert caught[0].filename == __file__


def test_a_continuous_quantity_may_hit_its_limit(tmp_path):
    for hits, warns in ((1, False), (50, True)):
        pt = np.r_[np.full(hits, 0.2), np.linspace(1, 2, 5000)].astype(np.float32)[None]
        path = write_tree(
            tmp_path / f"{hits}.root", trkPhi=ak.from_regular(pt), q=ak.from_regular(pt)
        )
        assert bool(read(path, cut="q > 0.2")[1]) == warns


def test_largest_of_an_empty_list(tmp_path):
    path = write_tree(tmp_path / "jets.root", trkPhi=[[1.0], [2.0]], jet=[[], [70.0]])
    assert "empty list" in read(path, event_cut="Max$(jet) < 50")[1]


def test_limit_in_mev(files):
    assert "Write 3," in read(files["signed"], pt="x", momentum_unit="MeV", cut="pt < 3000")[1]


@pytest.mark.parametrize(
    ("config", "warns"),
    [
        ({"cuts": {"events": "round(x) == 2"}}, True),
        ({"cuts": {"events": "rint(x) == 2"}}, False),
        ({"cuts": {"tracks": "phi < 9 && 2^3^2 > 100"}}, True),
        ({"cuts": {"tracks": "phi < 9 && 2^(3^2) > 100"}}, False),
        ({"cuts": {"poi": "i/z < 3"}}, True),
        ({"cuts": {"poi": "i/z < 3", "events": "z > 0"}}, False),
        ({"cuts": {"tracks": ["phi > -4", "phi < 4"]}}, False),
        ({"cuts": {"reference": ["phi > 1", "phi < 4"]}}, True),
        ({"weights": {"event": "round(x)"}}, True),
        ({"weights": {"efficiency": {"expression": "round(x)", "holds": "weight"}}}, True),
        ({"event_axes": {"bin": {"value": "round(x)", "bins": 5, "range": [0, 5]}}}, True),
    ],
)
def test_a_job_notes_what_was_typed(files, tmp_path, config, warns):
    config = {"input": {"phi": "trkPhi"}, **config}
    analysis, _ = read_configuration(config)
    copy = pickle.loads(pickle.dumps(analysis))
    for text, copied in zip(analysis.expressions, copy.expressions, strict=True):
        assert getattr(copied, "__dict__", None) == getattr(text, "__dict__", None)
    with collecting([]):
        af.fill(files["signed"], config, output=tmp_path / "job.root")
    assert len(read_job(tmp_path / "job.root").notes) == warns
