"""``fill`` and ``results``: many jobs give what one pass gives, and choices wait for the end."""

from pathlib import Path

import hist
import numpy as np
import pytest
from analyses import refusal, succeeds, summary, write_tree

import anisoflow as af

FINE = """
[axes.pt]
bins = 8
range = [0, 4]
[event_axes.centrality]
percentiles_of = "b"
most_central = "lowest"
bins = 30
range = [0, 15]
[results]
classes = { centrality = [0, 40, 100] }
"""


def assert_same(found, expected, names=None):
    for name in names or expected["results"]:
        mine, theirs = found["results"][name], expected["results"][name]
        assert mine["axes"] == theirs["axes"]
        for key in ("value", "error"):
            numbers = (np.array(entry[key], dtype=float) for entry in (mine, theirs))
            np.testing.assert_allclose(*numbers, rtol=1e-7, atol=1e-12, err_msg=name)


@pytest.fixture
def halves(branches):
    # Sorted by the estimator, so that percentiles taken job by job would be far off.
    order = np.argsort(branches["b"])
    return [
        write_tree(f"part{i}.root", **{name: values[part] for name, values in branches.items()})
        for i, part in enumerate((order[:100], order[100:]))
    ]


def test_jobs_with_percentiles_give_what_one_pass_gives(events, halves):
    Path("a.toml").write_text(FINE)
    succeeds("fill", halves[0], "-c", "a.toml", "--cut", "pt>0.20&&!(nhits<15)", "-o", "job0.root")
    cuts = ("--cut", "pt > 0.2", "--cut", "not nhits < 15")
    succeeds("fill", halves[1], "-c", "a.toml", *cuts, "--max-order", 6, "-o", "job1.root")
    expected = summary("run", events, "-c", "a.toml", *cuts)
    found = summary("results", "job*.root", "-c", "a.toml")
    assert (found["events"], found["tracks"]) == (expected["events"], expected["tracks"])
    assert_same(found, expected)


def test_jobs_with_unlike_cuts_are_refused(halves):
    succeeds("fill", halves[0], "--cut", "pt > 0.2", "-o", "job0.root")
    succeeds("fill", halves[1], "--cut", "pt > 0.3", "-o", "job1.root")
    message = refusal("results", "job0.root", "job1.root", "-o", "flow.root")
    assert "pt > 0.2" in message
    assert "pt > 0.3" in message

    Path("a.toml").write_text('[cuts]\ntracks = "pt > 0.3"')
    assert not any(
        "[results]" in w for w in summary("results", "job1.root", "-c", "a.toml")["warnings"]
    )
    assert any(
        "[results]" in w for w in summary("results", "job0.root", "-c", "a.toml")["warnings"]
    )


def test_rebinning_at_the_end_is_filling_coarse_bins(events):
    axes = "[axes.pt]\n{}\n[axes.eta]\n{}\n[event_axes.b]\n{}\n"
    fine = ("bins = 8\nrange = [0, 4]", "edges = [-3, -1, 0, 1, 3]", "bins = 6\nrange = [0, 15]")
    coarse = ("edges = [0.5, 1, 3]", "edges = [-1, 1]", "bins = 2\nrange = [0, 15]")
    Path("fine.toml").write_text(axes.format(*fine) + "[event_axes.vz]\nedges = [-5, 0, 5]")
    Path("coarse.toml").write_text(axes.format(*coarse))
    succeeds("fill", events, "-c", "fine.toml", "-o", "job.root")
    rebin = ("--rebin", "pt=0.5,1,3", "--rebin", "eta=-1,1", "--rebin", "b=3")
    found = summary("results", "job.root", *rebin, "--sum-over", "vz", "--project", "pt")
    expected = summary("run", events, "-c", "coarse.toml", "--event-cut", "abs(vz) < 5")
    assert_same(found, expected, ["c2_4", "v2_2", "v2_2_pt", "d2_4_pt", "mean_pt_pt"])
    assert "v2_2_eta" not in found["results"]


def test_what_was_left_out_is_in_the_results(events, halves):
    Path("bad.root").write_text("?")
    succeeds("fill", "bad.root", halves[0], "--skip-bad", "-o", "job0.root")
    succeeds("fill", halves[1], "--shard", "1/2", "-o", "job1.root")
    Path("job2.root").write_bytes(Path("job1.root").read_bytes()[:2000])
    succeeds("results", "job?.root", "--skip-bad", "-o", "flow.root")
    recorded = succeeds("inspect", "flow.root").out.partition("Warnings:")[2]
    for words in ("bad.root", "job2.root", "shard missing"):
        assert words in recorded


def test_a_job_that_selects_nothing_is_written_and_merges(halves):
    cut = ("--event-cut", "b > 12")
    assert "no tracks" in succeeds("fill", halves[0], *cut, "-o", "job0.root").err
    succeeds("fill", halves[1], *cut, "-o", "job1.root")
    assert "'b > 12' removed all 100 events" in refusal("results", "job0.root", "--json")
    found = summary("results", "job0.root", "job1.root")
    assert found["results"]["cutflow_events"]["value"][0] == 300
    described = succeeds("inspect", "job1.root").out
    for words in (f"{found['events']} events", "b > 12", "part1.root"):
        assert words in described


def test_sums_saved_from_python_make_results():
    flow = af.Cumulants(hist.axis.Regular(3, 0, 3, name="pt")).fill(af.toy(200, 50, v2=0.2))
    flow.save("job.root")
    results = summary("results", "job.root", "-o", "flow.root")["results"]
    assert results["v2_4"]["error"] == pytest.approx(flow.vn(2, 4).error)
    assert results["v2_2_pt"]["value"] == pytest.approx(flow.vn_differential(2).value)
    assert "200 events" in succeeds("inspect", "job.root").out
    assert "200 events" in succeeds("inspect", "flow.root").out
