"""Observables through configurations, jobs, coffea, figures and exports, against Python."""

import subprocess
from pathlib import Path

import hist
import numpy as np
import pytest
from analyses import command, refusal, succeeds, write_tree
from numpy.testing import assert_allclose

import anisoflow as af
from anisoflow.plot.figures import plan
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")

IN_PT = ["c4_3sub(2)", "dgamma", "v0_pt", "rn_pt(2)", "vn_pca(2, 1)", "flow_angle(2)"]
CONFIG = f"""
[axes.pt]
edges = [0, 0.5, 5]
[axes.eta]
edges = [-0.3, 0, 0.3]
[event_axes.activity]
edges = [0, 1, 2]
[flow]
max_order = 2
subsamples = 8
[methods.observables]
names = {[*IN_PT, "rn_eta(2)"]}
eta = [-1, 1]
[results]
classes = {{ activity = [0, 2] }}
derived = {{ c2_2x = "2 * observables_dgamma", mode = "2 * observables_vn_pca_2_1" }}
"""


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    """A file, and its observables in the class."""
    model = ToyModel(100, v2=0.25, flat=True, pdg=11, fluctuations={"pt": 0.2})
    tracks, activity = model.sample(600).tracks, np.arange(600.0) % 2
    columns = {name: tracks[name] for name in ("phi", "eta", "pt", "charge")}
    path = write_tree(tmp_path_factory.mktemp("toy") / "toy.root", **columns, activity=activity)
    classes = [hist.axis.Variable([0, 1, 2], name="activity")]
    expected = {}
    for names, axis in (
        (IN_PT, hist.axis.Variable([0, 0.5, 5], name="pt")),
        (["rn_eta(2)"], hist.axis.Variable([-0.3, 0, 0.3], name="eta")),
    ):
        sums = af.Observables(names, axis, eta=(-1, 1), event_axes=classes, subsamples=8)
        for name, fine in sums.fill(tracks, activity=activity).results().items():
            expected[f"observables_{name}"] = fine.combine(activity=[0, 2])
    return path, expected


@pytest.fixture(autouse=True)
def _configuration(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text(CONFIG)


def assert_as_in_python(results, expected):
    assert {name for name in results if name.startswith("observables")} == {*expected}
    derived = {"c2_2x": "observables_dgamma", "mode": "observables_vn_pca_2_1"}
    for name, estimate in (expected | {k: 2 * expected[x] for k, x in derived.items()}).items():
        assert np.isfinite(estimate.error).all()
        assert_allclose(results[name].values(), estimate.value, rtol=1e-5)
        assert_allclose(results[name].variances(), estimate.error**2, rtol=1e-4)


def jobs(path):
    for i in (1, 2):
        succeeds("fill", path, "-c", "a.toml", "--shard", f"{i}/2", "-o", f"{i}.root")
    return "1.root", "2.root"


def test_jobs_merge_and_are_printed_drawn_and_exported(toy):
    path, expected = toy
    succeeds("merge", *jobs(path), "-o", "all.root")
    printed = succeeds("results", "all.root", "-c", "a.toml", "-o", "flow.root")
    assert "c4_3sub(2)" in printed.out
    assert "c2_2x" in printed.out
    results = af.load_results("flow.root")
    assert_as_in_python(results, expected)
    assert "K[A{n n} B{-n} C{-n}]" in results["observables_c4_3sub_2"].metadata["definition"]
    assert {*expected} <= dict(plan(results)).keys()
    succeeds("export", "flow.root", "--csv", "flow.csv")
    assert all(name in Path("flow.csv").read_text() for name in expected)


@pytest.mark.root
def test_hadd_merges_them(toy):
    subprocess.run(["hadd", "all.root", *jobs(toy[0])], check=True, capture_output=True)
    succeeds("results", "all.root", "-c", "a.toml", "-o", "flow.root")
    assert_as_in_python(af.load_results("flow.root"), toy[1])


def test_coffea_fills_them(toy):
    pytest.importorskip("coffea")
    from running.test_coffea import run

    from anisoflow.coffea import FlowProcessor

    output, _ = run(FlowProcessor("a.toml"), [toy[0]], chunksize=300)
    output.save("all.root")
    succeeds("results", "all.root", "-c", "a.toml", "-o", "flow.root")
    assert_as_in_python(af.load_results("flow.root"), toy[1])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[axes.eta]\nedges = [-0.3, 0, 0.3]", "", "Define it as [axes.eta]"),
        ("[-0.3, 0, 0.3]", "[-0.3, 0, 0.4]", "symmetric about zero"),
    ],
)
def test_a_mistake_is_refused(toy, old, new, words):
    Path("a.toml").write_text(CONFIG.replace(old, new))
    assert words in refusal("run", toy[0], "-c", "a.toml", "-o", "flow.root")


def test_a_mistyped_name_is_pointed_at(toy):
    Path("a.toml").write_text(CONFIG.replace("rn_pt(2)", "rn_pt(2, 3)"))
    outcome = command("run", toy[0], "-c", "a.toml", "-o", "flow.root")
    assert outcome.status == 2
    assert "[methods.observables]: Cannot read this observable" in outcome.err
    assert "\n  rn_pt(2, 3)\n           ^" in outcome.err


def test_the_command_lists_definitions():
    assert "= K[A{m n} B{-m} C{-n}]; A, B, C exchanged" in succeeds("observables").out
    assert "c4_3sub" not in succeeds("observables", "pt_*").out
    assert "Did you mean 'dgamma'" in command("observables", "dgama").err
