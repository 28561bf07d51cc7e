"""ROOT's own programs, from the ``root`` wheel. These tests fail if it is not installed."""

import shutil
import subprocess

import hist
import numpy as np
import pytest
from analyses import collisions, succeeds, summary, write_tree
from store.synthetic import GROWN, SETTINGS, job, saved, sums, tracks

import anisoflow as af
from anisoflow import InputError
from anisoflow.cli import main
from anisoflow.store import Job, merge_jobs, read_job, write_job
from anisoflow.store.results import load_results, write_results

pytestmark = pytest.mark.root


@pytest.fixture(autouse=True)
def _in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hadd(output, *arguments, flags=("-f",)):
    done = subprocess.run(["hadd", *flags, output, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Error" not in done.stderr
    return output


@pytest.mark.parametrize(
    "flags", [("-f",), ("-fk",), ("-f", "-n", "2"), ("-f", "-j", "2")], ids=str
)
def test_growing_axes_merge_in_any_order(flags):
    jobs = [job(str(i), axes=axes, seed=i, notes=[f"note {i}"]) for i, axes in enumerate(GROWN)]
    for i, one in enumerate(jobs):
        write_job(f"{i}.root", one)
    total = read_job(hadd("all.root", "2.root", "0.root", "3.root", "1.root", flags=flags))
    assert tracks(total) == tracks(*jobs)
    assert total.ledger == sum(jobs).ledger
    assert len(total.notes) == 4


def test_stages_of_hadd_and_merge_and_appending():
    files = [saved(f"{i}.root", str(i), seed=i) for i in range(6)]
    write_job("ours.root", merge_jobs([hadd("first.root", *files[:2]), files[2]]))
    hadd("all.root", hadd("second.root", *files[3:5]), "ours.root")
    hadd("all.root", files[5], flags=("-a",))
    assert tracks(read_job("all.root")) == tracks(*(job(seed=i) for i in range(6)))


def test_large_sums_whose_empty_blocks_differ():
    parts = [sums(hist.axis.Regular(9000, 0, 1, name="x"), cells=30, seed=i) for i in range(3)]
    parts[0].view(flow=True)[:, :5000] = 0
    parts[1].view(flow=True)[:, 3000:] = 0
    parts[2].reset()
    for i, part in enumerate(parts):
        write_job(f"{i}.root", Job({}, {"large": part}))
    total = read_job(hadd("all.root", "2.root", "0.root", "1.root"))
    assert total.sums["large"] == parts[0] + parts[1]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"settings": SETTINGS | {"analysis": {"cut": "pt > 1"}}}, "'pt > 0.2'.*'pt > 1'"),
        ({"axes": (hist.axis.Regular(6, 0, 3, name="pt"),)}, r"Regular\(3, .*Regular\(6, "),
    ],
)
def test_unlike_jobs_are_refused_afterwards(other, words):
    hadd("all.root", saved("one.root"), saved("two.root", "b", **other))
    with pytest.raises(InputError, match=f"one.root and two.root.*{words}"):
        merge_jobs(["all.root"], skip_bad=True)


@pytest.mark.parametrize("again", ["one.root", "copy.root", "resubmitted.root"])
def test_events_counted_twice_are_refused_afterwards(again):
    shutil.copy(saved("one.root"), "copy.root")
    saved("resubmitted.root")
    hadd("all.root", hadd("stage.root", "one.root", again), saved("two.root", "b"))
    with pytest.raises(InputError, match=r"a.root:events, by one.root in all.root.*already summed"):
        merge_jobs(["all.root"], drop_duplicates=True)
    assert tracks(read_job("all.root", allow_overlap=True)) == tracks(job(), job(), job())


def test_result_files_are_refused_afterwards():
    write_results("flow.root", {"v2_2": hist.Hist.new.Reg(1, 0, 1).Weight().fill([0.5])}, {})
    with pytest.raises(InputError, match="sum of result files"):
        load_results(hadd("twice.root", "flow.root", "flow.root"))
    with pytest.raises(InputError, match="result file"):
        read_job(hadd("mixed.root", saved("job.root"), "flow.root"))


def test_real_fills_give_the_values_and_errors_of_one_pass():
    tracks, run = af.toy(900, 60, v2=0.15), np.repeat([7, 5, 9], 300)

    def filled(part):
        runs = hist.axis.IntCategory([], growth=True, name="run")
        flow = af.Cumulants(hist.axis.Regular(3, 0, 1.5, name="pt"), event_axes=[runs])
        return flow.fill(tracks[part], run=run[part])

    for i, part in enumerate([slice(0, 200), slice(200, 700), slice(700, 900)]):
        filled(part).save(f"{i}.root")
    merged = af.load(hadd("all.root", hadd("stage.root", "2.root", "0.root"), "1.root"))
    whole = filled(slice(None))
    order = merged.axes["run"].index([7, 5, 9])
    found, expected = (flow.vn_differential(2, order=4) for flow in (merged, whole))
    np.testing.assert_allclose(found.value[order], expected.value, rtol=1e-9, equal_nan=False)
    np.testing.assert_allclose(found.error[order], expected.error, rtol=1e-9, equal_nan=False)


def test_the_command_line_from_shards_to_results(capsys):
    assert main(["toy", "toy.root", "--events", "300"]) == 0
    for i in range(2):
        assert main(["fill", "toy.root", "--shard", f"{i}/2", "-o", f"{i}.root"]) == 0
    assert main(["results", hadd("all.root", "1.root", "0.root"), "-o", "merged.root"]) == 0
    assert main(["run", "toy.root", "-o", "whole.root"]) == 0
    found, expected = (load_results(f"{name}.root")["d2_4_pt"] for name in ("merged", "whole"))
    np.testing.assert_allclose(found.values(), expected.values(), rtol=1e-8)
    np.testing.assert_allclose(found.variances(), expected.variances(), rtol=1e-8)
    assert main(["results", hadd("twice.root", "all.root", "0.root"), "-o", "no.root"]) == 2
    assert "0.root in twice.root" in capsys.readouterr().err


def test_a_dead_shard_of_whole_files_is_missed():
    files = [write_tree(f"{name}.root", **collisions(20)) for name in "abc"]
    for i in range(3):
        succeeds("fill", *files, "--shard", f"{i}/3", "-o", f"{i}.root")
    hadd("most.root", "0.root", "2.root")
    assert "b.root" in " ".join(summary("results", "most.root")["warnings"])
    assert "b.root" not in " ".join(summary("results", "most.root", "1.root")["warnings"])
