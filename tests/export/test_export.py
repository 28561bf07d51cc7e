"""Exports, read back by other readers than ours."""

import csv
import sys
import tarfile
from pathlib import Path

import hist
import numpy as np
import pytest
import yaml
from handmade import near_zero, result_file

import anisoflow as af
from anisoflow.cli import main
from anisoflow.export.csv_file import write_csv
from anisoflow.simulate import ToyModel

LABELS = {"=1+1": "charge > 0", "0-10": "charge < 0", "\N{GREEK SMALL LETTER PI}": "charge == 0"}


@pytest.fixture(scope="module")
def flow(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    ToyModel(100, v2=0.2).write(folder / "toy.root", 300)
    axes = {"pt": {"bins": 3, "range": [0, 0.9]}, "kind": {"select": LABELS}}
    results = af.run(folder / "toy.root", {"axes": axes}, output=folder / "flow.root")
    return str(folder / "flow.root"), results


@pytest.fixture(autouse=True)
def _empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_csv(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_holds_every_number_exactly(flow):
    path, results = flow
    assert main(["export", path, "--csv", "flow.csv"]) == 0
    lines = read_csv("flow.csv")
    names = {line["result"] for line in lines}
    assert {"v2_4", "c2_6", "d2_2_pt", "mean_pt_pt"} <= names
    assert "monitor_phi" not in names
    for name in names:
        own = [
            [line[key] or "nan" for key in ("value", "error")]
            for line in lines
            if line["result"] == name
        ]
        expected = np.c_[results[name].values().ravel(), results[name].variances().ravel() ** 0.5]
        np.testing.assert_array_equal(np.array(own, float), expected)

    both = [line for line in lines if line["result"] == "v2_4_pt_kind"]
    assert [(line["pt_low"], line["pt_high"]) for line in both[::3]] == [
        ("0.0", "0.3"),
        ("0.3", "0.6"),
        ("0.6", "0.9"),
    ]
    assert [line["kind"].removeprefix("'") for line in both[:3]] == list(LABELS)
    assert (both[2]["value"], bool(both[2]["reason"]), both[0]["reason"]) == ("", True, "")
    assert (lines[0]["result"], lines[0]["pt_low"], lines[0]["title"]) == ("v2_2", "", "v2{2}")
    assert float(lines[0]["low"]) < float(lines[0]["value"]) < float(lines[0]["high"])


def test_labels_stay_text():
    guarded = ["=A1", "+1", "-x", "@a", "\t=1", " =1", "1e3", "0-10", "1/2", "TRUE", "Mar 1", "'a"]
    plain = ["pion", "K+", "marker", 'a,"b"\n=c']
    result = hist.Hist(hist.axis.StrCategory(guarded + plain, name="value"), name="x")
    result[...] = -1.5
    write_csv("x.csv", {"x": result})
    lines = read_csv("x.csv")
    assert [line["value_bin"] for line in lines] == [f"'{text}" for text in guarded] + plain
    assert {line["value"] for line in lines} == {"-1.5"}


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # from the validator
def test_hepdata_is_valid_with_undefined_bins(flow):
    validation = pytest.importorskip("hepdata_validator.full_submission_validator")
    path, results = flow
    assert main(["export", path, "--hepdata", "out"]) == 0
    assert main(["export", path, "--hepdata", "up.tar.gz", "--select", "v2_[24]"]) == 0
    assert sorted(p.name for p in Path().iterdir()) == ["out", "up.tar.gz"]
    validator = validation.FullSubmissionValidator(autoload_remote_schemas=False)
    assert validator.validate(directory="out")
    with tarfile.open("up.tar.gz") as archive:
        assert sorted(archive.getnames()) == ["submission.yaml", "v2.yaml"]

    table = yaml.safe_load(Path("out/v2_pt_kind.yaml").read_text())
    pt, _ = table["independent_variables"]
    assert (pt["header"]["units"], pt["values"][3]) == ("GeV/c", {"low": 0.3, "high": 0.6})
    _, fourth = table["dependent_variables"]
    assert fourth["values"][2] == {"value": "-"}
    measured, point = results["v2_4_pt_kind"][1, 0], fourth["values"][3]
    assert point["value"] == pytest.approx(measured.value, rel=1e-5)
    assert point["errors"][0]["symerror"] == pytest.approx(measured.variance**0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "--csv"),
        (["--csv", "x.root"], ".csv"),
        (["--csv", "none/x.csv"], "Cannot write"),
        (["--csv", "x.csv", "--select", "v2_4_tp"], "Did you mean 'v2_4_pt'"),
        (["--hepdata", "edited"], "not an empty directory"),
        (["--hepdata", "none/out"], "Cannot write"),
    ],
)
def test_mistakes_write_nothing(flow, capsys, arguments, words):
    if "--hepdata" in arguments:
        pytest.importorskip("hepdata_lib")
    Path("edited").mkdir()
    Path("edited/submission.yaml").write_text("mine")
    assert main(["export", flow[0], *arguments]) == 2
    assert words in capsys.readouterr().err
    assert [p.name for p in Path().rglob("*")] == ["edited", "submission.yaml"]
    assert Path("edited/submission.yaml").read_text() == "mine"


def test_without_hepdata_lib(flow, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "hepdata_lib", None)
    assert main(["export", flow[0], "--hepdata", "out"]) == 2
    assert "[hepdata] extra" in capsys.readouterr().err


def test_csv_has_the_interval_the_limit_and_each_source():
    for _ in "12":  # It knows its own table, and replaces it.
        af.write_tables(result_file("a.root", v2_4=near_zero()), csv="a.csv")
    _, lopsided, limited, _ = read_csv("a.csv")
    keys = ("low", "high", "systematic", "systematic_tracks", "systematic_vertex")
    assert [float(lopsided[key]) for key in keys] == [0.01, 0.048, 0.013, 0.005, 0.012]
    assert (limited["value"], limited["upper_limit"], limited["systematic"]) == ("", "0.03", "")


def test_hepdata_has_the_interval_the_limit_and_each_source():
    pytest.importorskip("hepdata_lib")
    af.write_tables(result_file("a.root", v2_4=near_zero()), hepdata="out")
    values, limits = yaml.safe_load(Path("out/v2.yaml").read_text())["dependent_variables"]
    precise, lopsided, limited, _ = values["values"]
    assert precise["errors"][0] == {"label": "stat", "symerror": 0.002}
    assert lopsided["errors"] == [
        {"label": "stat", "asymerror": {"minus": -0.03, "plus": 0.008}},
        {"label": "sys,tracks", "symerror": 0.005},
        {"label": "sys,vertex", "symerror": 0.012},
    ]
    assert limited == {"value": "-"}
    assert [point["value"] for point in limits["values"]] == ["-", 0.055, 0.03, "-"]


def test_yoda_replaces_only_its_own_export():
    path = result_file("a.root", v2_4=near_zero())
    Path("ref.yoda").write_text("BEGIN YODA_SCATTER2D_V2 /REF/x")
    with pytest.raises(af.InputError, match="not a YODA export"):
        af.write_tables(path, csv="a.csv", yoda="ref.yoda")
    assert not Path("a.csv").exists()
    af.write_tables(path, yoda="ref.yoda", overwrite=True)
    assert af.write_tables(path, yoda="ref.yoda") == ["v2_4"]
