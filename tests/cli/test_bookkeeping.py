"""Results say when they lack part of the input, or are not those of the configuration."""

import pickle
import shutil
from pathlib import Path

import hist
import pytest
import uproot
from analyses import collisions, refusal, succeeds, summary, write_tree

import anisoflow as af
from anisoflow import store

FILES = ["a.root", "b.root", "c.root", "d.root"]
SMALL = ["--max-order", 2, "--max-differential-order", 0]


def warned(word, *arguments):
    return " ".join(w for w in summary("results", *arguments)["warnings"] if word in w)


@pytest.fixture
def shards():
    for seed, name in enumerate(FILES):
        write_tree(name, **collisions(20, seed))
    for i in range(4):
        succeeds("fill", *FILES, *SMALL, "--shard", f"{i}/4", "-o", f"{i}.root")


@pytest.mark.usefixtures("shards")
def test_a_missing_shard_of_whole_files():
    message = warned("shard", "0.root", "2.root")
    assert [name for name in FILES if name in message] == ["b.root", "d.root"]
    assert "not yet complete" in succeeds("merge", "[012].root", "-o", "most.root").err
    assert "d.root" in warned("shard", "most.root")
    assert "d.root" in succeeds("inspect", "most.root").out.partition("Notes:")[2]
    with pytest.warns(af.DataWarning, match="d.root"):
        af.load("most.root")
    pickle.loads(pickle.dumps(af.load("0.root") + af.load("1.root"))).save("python.root")
    assert "c.root" in warned("shard", "python.root")

    # The rest may come from a job that is no shard, and that read a copy.
    succeeds("fill", shutil.copy("d.root", "copy.root"), *SMALL, "-o", "rest.root")
    assert not warned("shard", "most.root", "rest.root")
    for name in FILES:
        Path(name).unlink()
    assert not warned("shard", "most.root", "3.root")


@pytest.mark.usefixtures("shards")
def test_shards_of_the_release_fill_the_gaps():
    old = store.read_job("3.root")
    old.ledger.planned = frozenset()
    store.write_job("3.root", old)
    assert not warned("shard", "[0-3].root")


@pytest.mark.usefixtures("shards")
def test_shards_that_ran_in_sandboxes(monkeypatch, tmp_path):
    for i in range(2):
        Path("box").mkdir()
        for name in FILES:
            shutil.copy(name, "box")
        monkeypatch.chdir(Path("box").rename(f"box{i}"))
        succeeds("fill", *FILES, *SMALL, "--shard", f"{i}/2", "-o", f"../boxed{i}.root")
        monkeypatch.chdir(tmp_path)
        shutil.rmtree(f"box{i}")
    assert not warned("shard", "boxed?.root")
    assert "a.root" in warned("shard", "boxed1.root")


@pytest.mark.usefixtures("shards")
def test_what_merge_expected_is_remembered():
    for name in "ab":
        succeeds("fill", f"{name}.root", *SMALL, "-o", f"job_{name}.root")
    succeeds("merge", "job_a.root", "--expect", "[ab].root", "-o", "merged.root")
    assert "b.root" in warned("no job", "merged.root")
    assert not warned("no job", "merged.root", "job_b.root")


@pytest.mark.usefixtures("shards")
def test_a_checkpoint_does_not_pass_for_a_job():
    job = store.read_job("0.root")
    job.settings["checkpoint"] = {}
    store.write_job("0.root.checkpoint", job)
    assert warned("unfinished", "0.root.checkpoint")
    assert "unfinished" in refusal("merge", "1.root", "0.root.checkpoint", "-o", "merged.root")
    with pytest.warns(af.DataWarning) as caught:
        af.load("0.root.checkpoint")
    assert "unfinished" in str(caught[0].message)


TOML = """
[input]
eta = "eta / 2"
[cuts]
tracks = "pt > 0.2"
poi = "pt < 3"
[flow]
max_order = 4
subsample_key = "number"
[axes.pt]
edges = [0, 1, 3]
[event_axes.b]
edges = [0, 15]
[weights]
event = "1 + b"
[weights.efficiency]
file = "map.root"
histogram = "eff"
holds = "efficiency"
axes = ["pt"]
[methods.more]
method = "cumulants"
harmonics = [3]
"""


def write_map(efficiency):
    with uproot.recreate("map.root") as file:
        file["eff"] = hist.Hist(
            hist.axis.Regular(1, 0, 99, name="pt", label="pt"), data=[efficiency]
        )


def test_results_warns_of_every_setting_that_differs_from_the_jobs(events):
    def difference(text):
        Path("a.toml").write_text(text)
        return warned("[results]", "job.root", "-c", "a.toml")

    write_map(0.8)
    Path("a.toml").write_text(TOML)
    succeeds("fill", shutil.copy(events, "in.root"), "-c", "a.toml", "-o", "job.root")
    assert not difference(TOML.replace("pt > 0.2", "pt>.20"))
    assert not difference('[results]\nerrors = "jackknife"')
    for old, new, words in [
        ('"1 + b"', '"2 + b"', "weights.event"),
        ('event = "1 + b"', "", "weights.event"),
        ('eta = "eta / 2"', "", "input.eta"),
        ('poi = "pt < 3"', "", "cuts.poi"),
        ("max_order = 4", "", "flow.max_order"),
        ('subsample_key = "number"', "", "subsample_key"),
        ("[event_axes.b]\nedges = [0, 15]", "", "event_axes.b"),
        ("[3]", "[4]", "methods.more.harmonics"),
    ]:
        assert words in difference(TOML.replace(old, new))
    write_map(0.7)
    assert "weights.efficiency" in difference(TOML)

    write_map(0.8)
    Path("in.root").unlink()
    assert not difference(TOML)
    assert "input.eta" in difference(TOML.replace("eta / 2", "eta / 3"))
    Path("map.root").unlink()
    assert "differs" not in difference(TOML)
    message = difference(TOML.replace("pt < 3", "pt < 2"))
    assert "map.root" in message
    assert "cuts.poi" in message


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("[weights.flow]\nv2 = { name = 'pt', optimal = true }", "v2.optimal"),
        ("[variations.a.methods.event_plane]\nfirst_pass = true", "first_pass"),
    ],
)
def test_results_warns_of_a_pass_that_was_not_made(events, text, key):
    text = f"[flow]\nmax_order = 2\n[axes.pt]\nedges = [0, 9]\n[methods.event_plane]\n{text}"
    Path("a.toml").write_text(text)
    Path("b.toml").write_text(text.replace(", optimal = true", "").replace("true", "false"))
    succeeds("fill", events, "-c", "b.toml", "-o", "job.root")
    assert key in warned("[results]", "job.root", "-c", "a.toml")
    succeeds("calibrate", events, "-c", "a.toml", "-o", "a.json")
    succeeds("fill", events, "-c", "a.toml", "--calibration", "a.json", "-o", "job.root")
    assert not warned("[results]", "job.root", "-c", "a.toml")


def test_the_bins_that_phi_weights_found_are_no_other_setting(events):
    text = "axes = {}\nflow.max_order = 2\nweights.phi = { bins = 8, by = ['eta'] }\n"
    Path("a.toml").write_text(text + "variations.hard.cuts.tracks = 'pt > 0.5'")
    succeeds("calibrate", events, "-c", "a.toml", "-o", "a.json")
    succeeds("fill", events, "-c", "a.toml", "--calibration", "a.json", "-o", "job.root")
    assert not warned("[results]", "job.root", "-c", "a.toml")
    Path("a.toml").write_text(Path("a.toml").read_text().replace("eta", "vz"))
    assert "weights.phi.axes" in warned("[results]", "job.root", "-c", "a.toml")


def test_the_end_of_a_tree_that_grew_is_missed():
    spans = [
        store.Span("a.root", "1f", "t", 0, 10, 10),
        store.Span("a.root", "1f", "t", 10, 20, 30),
    ]
    ledger = store.Ledger(spans)
    assert [(gap.start, gap.stop) for gap in ledger.gaps()] == [(20, 30)]


def test_a_working_directory_that_has_gone(events, tmp_path, monkeypatch):
    Path("gone").mkdir()
    monkeypatch.chdir("gone")
    (tmp_path / "gone").rmdir()
    assert "working directory" in refusal("fill", events, "-o", tmp_path / "job.root")
