"""The result file: the exact copy, and the histograms for ROOT."""

import json
import subprocess
import sys

import hist
import numpy as np
import pytest
import uproot
from store.synthetic import saved

import anisoflow as af
from anisoflow.store.results import read_about, write_results

AXES = (
    hist.axis.Variable([0, 0.5, 1, 2, 4], name="pt", label=r"$p_\mathrm{T}$ (GeV)"),
    hist.axis.StrCategory(["pi", "K", "p"], name="species"),
    hist.axis.Regular(2, -1, 1, name="eta", label=r"$\eta$", flow=False),
    hist.axis.Boolean(name="positive"),
)


def result(*axes):
    """Values of both signs. The first bin is undefined, and the second has no error."""
    made = hist.Hist(
        *axes, storage=hist.storage.Weight(), name="v", label=r"$v_2\{4\}$", metadata={"n": [2]}
    )
    view = made.view()
    view.value = np.linspace(-0.05, 0.1, view.size).reshape(view.shape) + 0.001
    view.variance = 1e-4
    view.value.flat[0] = np.nan
    view.variance.flat[:2] = np.nan
    return made


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    results = {f"in_{n}": result(*AXES[:n]) for n in (1, 2, 3, 4)}
    results["undefined"] = result(hist.axis.Regular(1, 0, 1, name="all", flow=False))
    results["species"] = result(AXES[1])
    results["endless"] = result(hist.axis.Variable([0, 1, 3, np.inf], name="multiplicity"))
    results["counts"] = hist.Hist(AXES[0], label="tracks").fill([0.1, 0.2, 3, 9])
    path = tmp_path_factory.mktemp("results") / "flow.root"
    write_results(path, results, {"events": np.int64(7), "cut": "pt > 1"})
    return path, results


def test_nothing_is_lost(written):
    path, results = written
    loaded = af.load_results(path)
    assert list(loaded) == list(results)
    for name, original in results.items():
        copy = loaded[name]
        assert (copy.axes, copy.name, copy.label) == (original.axes, original.name, original.label)
        np.testing.assert_array_equal(copy.values(flow=True), original.values(flow=True))
        np.testing.assert_array_equal(copy.variances(flow=True), original.variances(flow=True))
    assert loaded["in_4"].metadata == {"n": [2]}
    assert read_about(path) == {"events": 7, "cut": "pt > 1"}


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_undefined_bins_are_empty_in_the_root_histograms(written, dimensions):
    path, results = written
    original = results[f"in_{dimensions}"]
    with uproot.open(path) as file:
        plain = file[f"in_{dimensions}"]
        assert plain.classname == f"TH{dimensions}D"
        np.testing.assert_array_equal(plain.values(), np.nan_to_num(original.values()))
        np.testing.assert_array_equal(plain.variances(), np.nan_to_num(original.variances()))
        assert plain.axis(0).edges().tolist() == [0, 0.5, 1, 2, 4]
        assert plain.title == "v_{2}{4} (undefined where empty)"
        assert plain.axis(0).member("fTitle") == "p_{T} (GeV)"


def test_a_result_that_is_wholly_undefined_is_never_zero(written):
    with uproot.open(written[0]) as file:
        assert np.isnan(file["undefined"].values()).all()


def test_other_files_are_refused_by_name(tmp_path):
    with pytest.raises(af.InputError, match=r"job.root is a job file.*anisoflow results"):
        af.load_results(saved(tmp_path / "job.root"))
    with uproot.recreate(tmp_path / "newer.root") as file:
        file["anisoflow_results"] = json.dumps({"format": 2})
    with pytest.raises(af.InputError, match=r"newer.root has format version 2"):
        af.load_results(tmp_path / "newer.root")


DRAW = """
import json, sys, ROOT
ROOT.gROOT.SetBatch(True)
file, seen = ROOT.TFile(sys.argv[1]), {}
for name in sys.argv[2:]:
    canvas, h = ROOT.TCanvas(name, "", 500, 400), file[name]
    h.SetStats(False)
    h.Draw()
    canvas.SaveAs(f"{name}.png")
    seen[name] = [h.GetMaximum(), h.GetEntries(), h.GetXaxis().GetBinLabel(2)]
print(json.dumps(seen))
"""


@pytest.mark.root
def test_root_draws_them(written, tmp_path):
    from matplotlib.image import imread

    path, results = written
    names = ["in_1", "in_2", "in_3", "species", "endless", "counts"]
    command = [sys.executable, "-W", "ignore", "-c", DRAW, path, *names]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Error" not in done.stderr
    assert "Warning" not in done.stderr
    seen = json.loads(done.stdout)
    for name in names:
        assert seen[name][0] == np.nanmax(results[name].values())
        # With a NaN in it, ROOT leaves the canvas blank.
        picture = imread(tmp_path / f"{name}.png")[5:, :, :3]
        assert (np.ptp(picture, axis=2) > 0.2).sum() > 100
    assert seen["in_1"][1] == 3
    assert seen["species"][2] == "K"
