"""What ``run`` computes, prints and writes."""

import subprocess
import sys
import tomllib
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import pytest
import uproot
from analyses import command, succeeds, summary, two_particle, write_tree

import anisoflow as af
from anisoflow.cli.summary import measurement


def test_json_and_the_file_hold_the_same_results(events, branches):
    found = summary("run", events, "--harmonics", "2,3", "--max-order", 4, "-o", "flow.root")
    assert list(found) == ["events", "tracks", "warnings", "results"]
    assert (found["events"], found["tracks"]) == (300, ak.count(branches["phi"]))
    results = af.load_results("flow.root")
    assert list(results) == list(found["results"])
    suffixes = ("_pt", "_rapidity", "_pt_rapidity")
    assert {f"{name}{s}" for name in ("v2_2", "v3_4", "d2_4") for s in suffixes} <= results.keys()
    assert "v2_6" not in results
    for name, entry in found["results"].items():
        assert list(entry) == ["axes", "value", "error"]
        value, error = (np.array(entry[key], dtype=float) for key in ("value", "error"))
        sizes = [
            len(a["edges"]) - 1 if "edges" in a else len(a["categories"]) for a in entry["axes"]
        ]
        assert list(value.shape) == sizes
        np.testing.assert_array_equal(value.ravel(), results[name].values().ravel())
        np.testing.assert_array_equal(error.ravel(), np.sqrt(results[name].variances()).ravel())
    with uproot.open("flow.root") as file:
        kinds = [file[name].classname for name in ("v2_2", "v2_2_pt", "v2_2_pt_rapidity")]
    assert kinds == ["TH1D", "TH1D", "TH2D"]


def test_one_axis_alone_covers_only_the_range_of_the_other(tmp_path, branches):
    phi, pt, eta = (branches[name] for name in ("phi", "pt", "eta"))
    massless = write_tree(tmp_path / "massless.root", phi=phi, pt=pt, eta=eta)
    results = summary("run", massless, "--acceptance", "uniform")["results"]
    assert not any("rapidity" in name for name in results)
    everything = pt > 0
    in_pt_bin = (pt >= 1) & (pt < 1.2) & (abs(eta) < 2.5)
    in_eta_bin = (eta >= 0) & (eta < 0.5) & (pt < 4)
    assert results["d2_2_pt"]["value"][5] == pytest.approx(two_particle(phi, everything, in_pt_bin))
    assert results["d2_2_eta"]["value"][5] == pytest.approx(
        two_particle(phi, everything, in_eta_bin)
    )
    assert results["c2_2"]["value"] == pytest.approx(two_particle(phi, everything))
    assert results["mean_pt_pt"]["value"][5] == pytest.approx(ak.mean(pt[in_pt_bin]))


def test_angles_alone_are_enough(tmp_path, branches):
    angles = write_tree(tmp_path / "angles.root", phi=branches["phi"])
    results = summary("run", angles, "--acceptance", "uniform")["results"]
    expected = two_particle(branches["phi"], branches["pt"] > 0)
    assert results["c2_2"]["value"] == pytest.approx(expected)
    assert results["d2_2_poi"]["value"] == pytest.approx(expected)


def test_flags_override_the_file_and_a_repeated_cut_adds_to_itself(events, branches):
    Path("a.toml").write_text('[cuts]\ntracks = "pt > 3"\nreference = "eta > 0"\n')
    found = summary("run", events, "-c", "a.toml", "--cut", "pt < 1", "--cut", "nhits > 20")
    chosen = (branches["pt"] < 1) & (branches["nhits"] > 20) & (branches["eta"] > 0)
    assert found["tracks"] == ak.sum(chosen)


def test_the_table_gives_the_cuts_and_the_advice(events, branches):
    printed = succeeds("run", events, "--cut", "pt>0.2&&nhits>=15", "-o", "flow.root")
    removed = ak.sum((branches["pt"] > 0.2) & (branches["nhits"] < 15))
    (line,) = (line for line in printed.out.splitlines() if line.startswith("nhits >= 15"))
    assert line.split()[-1] == str(removed)
    for words in ("v2{2} = 0.1", "chi =", "nonflow", "optimal order"):
        assert words in printed.out
    assert "Default axes" in printed.err

    described = succeeds("inspect", "flow.root").out
    assert printed.out.strip() in described
    for words in ("nhits >= 15", af.__version__, "events.root", "v2_4_pt_rapidity"):
        assert words in described


def test_inspect_prints_toml_even_where_it_cannot_choose(tmp_path, branches):
    file = write_tree(tmp_path / "two.root", Muon_phi=branches["phi"], Jet_phi=branches["phi"])
    printed = succeeds("inspect", file)
    assert tomllib.loads(printed.out)["input"] == {}
    assert "Jet_phi" in printed.err
    chosen = tomllib.loads(succeeds("inspect", file, "--phi", "Muon_phi").out)
    assert chosen["input"]["phi"] == "Muon_phi"


def test_demo_measures_its_truth_and_draws_it():
    printed = succeeds("demo", "--events", 1500)
    rows = {line.split()[0]: line.split() for line in printed.out.splitlines() if "truth" in line}
    pulls = {name: (float(row[2]) - float(row[6])) / float(row[4]) for name, row in rows.items()}
    assert pulls["v2{2}"] > 3
    assert abs(pulls["v2{4}"]) < 3
    written = sorted(path.name for path in Path("anisoflow-demo").iterdir())
    assert written == ["flow.png", "flow.root"]
    assert Path("anisoflow-demo/flow.png").read_bytes().startswith(b"\x89PNG")


def test_help_imports_no_heavy_library():
    script = (
        "import sys; from anisoflow.cli import COMMANDS, main\n"
        "assert not any(main([*c, '--help']) for c in [(), *zip(COMMANDS)])\n"
        "sys.exit(str({'numpy', 'awkward', 'hist', 'uproot', 'numba'} & set(sys.modules) or 0))"
    )
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert finished.stderr.strip() == "0"


def test_the_exit_status_reaches_the_shell():
    finished = subprocess.run([sys.executable, "-m", "anisoflow", "rnu"], capture_output=True)
    assert finished.returncode == 2
    assert b"Did you mean 'run'?" in finished.stderr
    assert command("--version").out.split() == ["anisoflow", af.__version__]


def test_an_uncertain_resolution_is_not_called_a_cumulant():
    result = hist.Hist(storage=hist.storage.Weight(), name="event_plane_resolution_2")
    result[...] = 0.1, 0.01
    result.metadata = {"reasons": "", "upper_limit": 0.25}
    assert measurement(result, ())[1].startswith("the resolution may be zero")
