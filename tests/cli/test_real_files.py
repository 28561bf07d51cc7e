"""Files that others wrote, through the command line."""

import math
import re
import tomllib
from pathlib import Path

import pytest
from analyses import succeeds, summary

import anisoflow as af

CMS_CUT = "highPurity and pt < 3 and abs(eta) < 2.4"
PF = (["--cut", "charge != 0"], 10, 8053, 4.399611e-3, -2.265681e-5)
KNOWN = {
    "cms_hiforest_PbPb": (["--cut", CMS_CUT], 10, 15256, 4.101718e-3, -1.386534e-5),
    "unigen_ampt": (["--cut", "pt > 0"], 10, 12382, 2.785451e-4, 2.617878e-7),
    "alice_AO2D_upc_derived": ([], 225, 551, 0.1345088, -0.03099627),
    "alice_reduced_dst": ([], 98, 1421, 0.01988909, -1.262495e-3),
    "delphes": ([], 10, 818, 0.04464806, -2.119489e-3),
    "pfnano": PF,
    "pfnano_rntuple": PF,
    "edm4hep_ee_WW": ([], 10, 620, 0.1043958, -2.573025e-3),
    "physlite": ([], 100, 1292, 0.3546649, -0.116708),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_configuration_from_inspect_gives_the_known_cumulants(data, name):
    cut, events, tracks, second, fourth = KNOWN[name]
    file = data / f"{name}.root"
    Path("analysis.toml").write_text(succeeds("inspect", file).out, encoding="utf-8")
    found = summary("run", file, "-c", "analysis.toml", "--acceptance", "uniform", *cut)
    assert (found["events"], found["tracks"]) == (events, tracks)
    assert found["results"]["c2_2"]["value"] == pytest.approx(second, rel=1e-5)
    assert found["results"]["c2_4"]["value"] == pytest.approx(fourth, rel=1e-5)


@pytest.mark.parametrize("name", ["cms_hiforest_PbPb", "unigen_ampt"])
def test_the_suggestions_of_inspect_work_once_uncommented(data, name):
    file = data / f"{name}.root"
    head, mark, rest = succeeds("inspect", file).out.partition("[input]")
    # Ten events cannot calibrate a plane; tests/planes tries that part.
    rest = re.sub(r"# \[(planes|methods)\..*\n(#.*\n)*", "", rest)
    lines = (line for line in rest.splitlines() if "Nothing is cut" not in line)
    text = head + mark + "\n".join(line.removeprefix("# ") for line in lines)
    assert {"tracks", "reference"} <= tomllib.loads(text)["cuts"].keys()
    Path("analysis.toml").write_text(text, encoding="utf-8")
    found = summary("run", file, "-c", "analysis.toml", "--project", "pt")
    assert found["results"]["v2_2"]["axes"][0]["name"] == "centrality"


def test_lead_lead_collisions_from_cms(data):
    printed = succeeds(
        *("run", data / "cms_hiforest_PbPb.root", "--tree", "anaTrack/trackTree"),
        *("--cut", CMS_CUT, "--mass", "0.13957", "--acceptance", "uniform", "-o", "flow.root"),
    )
    assert "v2{2} = 0.0640 +- 0.0" in printed.out
    assert "v2{4} = 0.0610 +- 0.0" in printed.out
    assert "trkPhi" in printed.err
    results = af.load_results("flow.root")
    assert results["v2_4_pt_rapidity"].axes.name == ("pt", "rapidity")
    assert 0 < results["v2_4"].variances()[0] < math.inf


def test_a_model_remembers_its_acceptance_and_reports_its_spectators(data):
    succeeds("fill", data / "unigen_ampt.root", "-o", "job.root")
    found = summary("results", "job.root")
    assert found["results"]["c2_2"]["value"] == pytest.approx(2.785451e-4, rel=1e-5)
    assert found["results"]["v2_4"] == {"axes": [], "value": None, "error": None}
    assert sum("2040 tracks" in warning for warning in found["warnings"]) == 1
    table = succeeds("results", "job.root", "-o", "flow.root").out
    assert "v2{4} = undefined, < 0.0" in table
    assert "wrong sign" in table
