"""Each mistake gets one message and the exit status 2, and nothing is written."""

import os
import shutil
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from analyses import refusal, succeeds, summary, write_tree

from anisoflow.analysis.api import Work


@pytest.fixture
def nothing_is_read(monkeypatch):
    monkeypatch.setattr(Work, "fill", lambda *_, **__: pytest.fail("the long run was started"))


def refused(*arguments):
    before = sorted(Path().iterdir())
    message = refusal("run", *arguments, "-o", "flow.root")
    assert sorted(Path().iterdir()) == before
    return message


def test_bad_files_are_named(events):
    Path("text.root").write_text("not a ROOT file")
    Path("cut.root").write_bytes(events.read_bytes()[:5000])
    for name in ("missing.root", "text.root", "cut.root"):
        assert name in refused(name)
        assert name in refused(events, name)


def test_a_later_file_that_lacks_a_branch_is_named_with_it(events, branches):
    write_tree("poor.root", **{k: v for k, v in branches.items() if k != "nhits"})
    message = refused(events, "poor.root", "--cut", "nhits > 15")
    assert "poor.root" in message
    assert "nhits" in message


def test_branches_of_unequal_length(branches):
    write_tree("ragged.root", phi=branches["phi"], pt=branches["pt"][:, 1:])
    assert "unequal lengths" in refused("ragged.root")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--cut", "nhist > 3"], "Did you mean 'nhits'?"),
        (["--cut", "pt > 500"], "no tracks to measure flow from: the cut 'pt > 500' removed all"),
        (["--event-cut", "vz > 99"], "'vz > 99' removed all 300 events"),
        (["--reference", "eta > 9"], "'reference: eta > 9' removed all"),
        (["--pt", "0 * eta"], "have pT = 0"),
        (["--event-cut", "pt > 1"], "one value for each event"),
    ],
)
def test_selections(events, flags, words):
    assert words in refused(events, *flags)


def test_an_empty_tree_has_no_tracks(branches):
    write_tree("empty.root", phi=branches["phi"][:0])
    assert "no tracks to measure flow from: the input has no events" in refused("empty.root")


def test_event_axes_that_miss_every_event(events):
    Path("a.toml").write_text("[event_axes.b]\nedges = [100, 200]")
    assert "outside b from 100 to 200" in refused(events, "-c", "a.toml")


def test_no_particles_of_interest_is_a_warning(events):
    found = summary("run", events, "--poi", "pt > 100")
    assert any("no tracks of interest" in warning for warning in found["warnings"])


def test_a_weight_that_is_not_finite_names_the_file(branches):
    write_tree("nan.root", phi=branches["phi"], w=np.where(np.arange(300) == 7, np.nan, 1))
    Path("a.toml").write_text('[weights]\nevent = "w"')
    message = refused("nan.root", "-c", "a.toml")
    assert "nan.root" in message
    assert "event 7" in message
    found = summary("run", "nan.root", "-c", "a.toml", "--event-cut", "w > 0")
    assert found["tracks"] == ak.count(branches["phi"]) - len(branches["phi"][7])


@pytest.mark.usefixtures("nothing_is_read")
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--max-ordre", 4], "Did you mean '--max-order'?"),
        (["--max-order", 5], "max_order"),
        (["--harmonics", "two"], "such as 2,3"),
        (["--estimator", "tuple"], "tuples"),
        (["--acceptance", "unifrom"], "Did you mean 'uniform'?"),
        (["--cut", "__import__('os')"], "Cannot read the expression"),
        (["--rebin", "pt=3"], "divisor of 20"),
        (["--rebin", "pt=0,0.5,4"], "0.5 is not an edge"),
        (["--rebin", "pT=2"], "Did you mean 'pt'?"),
        (["--classes", "centrality=0,10"], "no event axis 'centrality'"),
        (["--project", "pt", "--sum-over", "pt"], "sum_over"),
        (["--acceptance", "correct", "--errors", "analytic"], "analytic"),
        (["-c", "missing.toml"], "missing.toml"),
    ],
)
def test_mistakes_that_are_found_before_reading(events, flags, words):
    assert words in refused(events, *flags)


@pytest.mark.usefixtures("nothing_is_read")
def test_sums_above_the_memory_limit(events):
    axes = (f"[axes.{name}]\nbins = 50000\nrange = [0, 1]\n" for name in ("pt", "eta"))
    Path("a.toml").write_text("".join(axes))
    message = refused(events, "-c", "a.toml")
    assert "GB" in message
    assert "pt" in message


@pytest.mark.usefixtures("nothing_is_read")
@pytest.mark.parametrize("command", ["run", "fill"])
def test_an_output_never_costs_an_input(events, command):
    shutil.copy(events, "in.root")
    shutil.copy(events, "other.root")
    Path("link.root").symlink_to("in.root")
    os.link("in.root", "hard.root")
    Path("inner.txt").write_text("in.root\n")
    Path("outer.txt").write_text("@inner.txt\n")
    Path("a.toml").write_text("")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for output in ("./in.root", "link.root", "hard.root", "inner.txt", "outer.txt", "a.toml"):
        assert "also an input" in refusal(command, "@outer.txt", "-c", "a.toml", "-o", output)
    assert "also an input" in refusal(command, "link.root:events", "-o", "in.root")
    assert "would be lost" in refusal(command, "-o", "other.root", "in.root")
    assert "Cannot write" in refusal(command, "in.root", "-o", "nowhere/flow.root")
    assert "directory" in refusal(command, "in.root", "-o", ".")
    assert "-o" in refusal(command, "in.root")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_jobs_and_results_given_in_place_of_each_other(events):
    succeeds("fill", events, "-o", "job.root")
    succeeds("results", "job.root", "-o", "first.root")
    assert "also an input" in refusal("results", "job.root", "-o", "job.root")
    assert "first.root" in refusal("results", "first.root", "-o", "flow.root")
    assert "anisoflow results" in refused("job.root")
    assert "result file" in refused("first.root")
    Path("a.toml").write_text('[weights.flow]\nv2 = { optimal = "first.root" }')
    assert "also an input" in refusal("run", events, "-c", "a.toml", "-o", "first.root")
