"""The ridge through configurations, jobs and result files, against one fill in Python."""

import subprocess
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import pytest
from analyses import refusal, succeeds, write_tree
from numpy.testing import assert_allclose

import anisoflow as af
from anisoflow import read
from anisoflow.analysis.sections import read_configuration
from anisoflow.plot.figures import plan
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")

FILL = """
[axes.pt]
edges = [0, 0.5, 5]
[event_axes.vertex]
edges = [-1, 0, 1]
[event_axes.activity]
edges = [2, 5, 10, 30, 45, 60]
[flow]
max_order = 2
subsamples = 8
[methods.ridge]
eta = [-1, 1]
eta_bins = 6
phi_bins = 16
"""
CHOICES = """
[results]
sum_over = ["vertex"]
classes = { activity = [2, 10, 30, 60] }
[results.ridge]
low = { activity = [2, 10] }
min_delta_eta = 0.6
"""


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    """A file, and the ridge of its events in the classes."""
    events = ToyModel((2, 59), v2=0.2, flat=True, pdg=11, jets={"share": 0.4}).sample(8000)
    columns = {name: events.tracks[name] for name in ("phi", "eta", "pt")}
    per_event = {"activity": events.activity, "vertex": np.sin(np.arange(8000.0))}
    path = write_tree(tmp_path_factory.mktemp("ridge") / "toy.root", **columns, **per_event)
    edges = {"activity": [2, 10, 30, 60], "vertex": [-1, 0, 1], "pt": [0, 0.5, 5]}
    *event_axes, pt = (hist.axis.Variable(edges[name], name=name) for name in edges)
    ridge = af.Ridge(pt, eta=(-1, 1), eta_bins=6, phi_bins=16, event_axes=event_axes, subsamples=8)
    return path, ridge.fill(ak.zip(columns), **per_event)


@pytest.fixture(autouse=True)
def _in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ridge.toml").write_text(FILL + CHOICES)


def assert_as_in_python(job, ridge, prefix="ridge_"):
    succeeds("results", job, "-c", "ridge.toml", "-o", "results.root")
    stored = af.load_results("results.root")
    choices = {"low": {"activity": (2, 10)}, "min_delta_eta": 0.6, "sum_over": "vertex"}
    for suffix in ("", "_pt"):
        for name, estimate in ridge.results(differential=bool(suffix), **choices).items():
            result = stored[prefix + name + suffix]
            assert np.isfinite(estimate.value[-1]).all(), name
            assert_allclose(result.values(), estimate.value, rtol=1e-7, err_msg=name)
            assert_allclose(np.sqrt(result.variances()), estimate.error, rtol=1e-6, atol=1e-12)


def shards(path):
    for part in range(3):
        succeeds("fill", path, "-c", "ridge.toml", "--shard", f"{part}/3", "-o", f"{part}.root")
    return [f"{part}.root" for part in (2, 0, 1)]


def test_merged_jobs_and_their_export(toy):
    succeeds("merge", *shards(toy[0]), "-o", "all.root")
    assert_as_in_python("all.root", toy[1])
    succeeds("export", "results.root", "--csv", "table.csv")
    assert "ridge_vnn_template_2_pt" in Path("table.csv").read_text()


@pytest.mark.root
def test_hadd(toy):
    subprocess.run(["hadd", "all.root", *shards(toy[0])], check=True, capture_output=True)
    assert_as_in_python("all.root", toy[1])


def test_coffea(toy):
    processor = pytest.importorskip("coffea.processor")
    from coffea.nanoevents import BaseSchema

    from anisoflow.coffea import FlowProcessor

    executor = processor.IterativeExecutor(status=False)
    runner = processor.Runner(executor, schema=BaseSchema, chunksize=3000, metadata_cache={})
    fileset = {"toy": {"files": {str(toy[0]): "events"}}}
    runner(fileset, processor_instance=FlowProcessor("ridge.toml"))["toy"].save("all.root")
    assert_as_in_python("all.root", toy[1])


def test_sums_saved_from_python(toy):
    toy[1].save("all.root")
    Path("ridge.toml").write_text(CHOICES)
    assert_as_in_python("all.root", toy[1], prefix="")


def test_the_figures_show_the_results(toy):
    stored = af.run(toy[0], "ridge.toml")
    figures = dict(plan(stored))
    own = {name for name in figures if name.startswith("ridge")}
    assert own == {f"ridge_{name}{end}" for name in ("correlation", "yield") for end in ("", "_pt")}
    assert [ax.name for ax in figures["ridge_correlation"]().axes] == ["3d"] * 3
    low, _, high = figures["ridge_yield"]().axes
    assert low.get_legend() is None
    assert_allclose(high.lines[0].get_ydata().astype(float), stored["ridge_yield"].values()[2])
    assert_allclose(high.lines[-1].get_ydata(), stored["ridge_template"].values()[2])


def test_a_low_class_in_per_cent_with_derived_results_and_covariance(toy):
    percentiles = '[event_axes.centrality]\npercentiles_of = "activity"\nmost_central = "highest"'
    choices = """
    [results]
    sum_over = ["vertex"]
    classes = { centrality = [0, 50, 85, 100] }
    covariance = ["ridge_vnn_template_2"]
    derived = { jets = "ridge_vnn_2 - ridge_vnn_template_2" }
    ridge = { low = { centrality = [85, 100] }, min_delta_eta = 0.6 }
    """
    Path("ridge.toml").write_text(FILL.replace("[event_axes.activity]", percentiles) + choices)
    stored = af.run(toy[0], "ridge.toml")
    found = toy[1].results(low={"activity": (2, 10)}, min_delta_eta=0.6, sum_over="vertex")
    vnn = found["vnn_template_2"]
    assert_allclose(stored["ridge_vnn_template_2"].values(), vnn.value[::-1])
    assert_allclose(stored["jets"].values(), (found["vnn_2"] - vnn).value[::-1])
    # Two classes share no event, but they share the template.
    assert_allclose(stored["covariance"].values(), vnn.covariance()[::-1, ::-1])


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("low = { activity = [2, 10] }", "low = [2, 10]", "two edges of one event axis"),
        ("low = { activity = [2, 10] }", "low = { activity = [2, 5] }", "5 is not a bin edge"),
        ("low = { activity = [2, 10] }", "low = { vertex = [-1, 0] }", "do not sum over it"),
        ("low = { activity", "low = { activty", "activity"),
        ("min_delta_eta = 0.6", "min_delta_eta = 2", "apart"),
        ("min_delta_eta", "min_deta", "min_delta_eta"),
        ("eta = [-1, 1]", "", "needs the key 'eta'"),
        (FILL[FILL.index("[methods") :], "", "needs sums that were filled with"),
    ],
)
def test_mistakes_are_refused_before_a_fill(toy, right, wrong, message):
    Path("ridge.toml").write_text((FILL + CHOICES).replace(right, wrong))
    assert message in refusal("fill", toy[0], "-c", "ridge.toml", "-o", "job.root")
    assert not Path("job.root").exists()


def test_of_the_default_axes_it_takes_only_pt(toy):
    analysis, _ = read_configuration({"methods": {"ridge": {"eta": [-1, 1]}}})
    booked = analysis.resolved(read.expand(toy[0])).accumulators()
    assert [axis.name for axis in booked["cumulants"].track_axes] == ["pt", "eta"]
    assert [axis.name for axis in booked["ridge"].track_axes] == ["pt"]
