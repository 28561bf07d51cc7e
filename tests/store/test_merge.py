"""``anisoflow merge`` and its refusals."""

import errno
import gc
import json
import os
import shutil
import tracemalloc
from pathlib import Path

import hist
import numpy as np
import pytest
import uproot
from store.synthetic import SETTINGS, job, saved, sums, tracks

from anisoflow import InputError
from anisoflow.cli import main
from anisoflow.store import Job, Ledger, Span, merge_jobs, read_job, write_job
from anisoflow.store.results import write_results
from anisoflow.store.rootfile import flat_histogram


@pytest.fixture(autouse=True)
def _in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def refusal(capsys):
    def refused(*arguments):
        assert main(["merge", *arguments, "-o", "refused.root"]) == 2
        assert not Path("refused.root").exists()
        return capsys.readouterr().err

    return refused


def merged(*arguments, output="merged.root"):
    assert main(["merge", *arguments, "-o", output]) == 0
    return read_job(output)


def test_merging_in_stages_keeps_sums_ledger_and_notes():
    jobs = [job("a", 10 * i, 10 * i + 10, seed=i, notes=["same", f"own {i}"]) for i in range(3)]
    for i, one in enumerate(jobs):
        write_job(f"job{i}.root", one)
    merged("job[02].root", output="stage.root")
    Path("list.txt").write_text("stage.root\njob1.root\n")
    total = merged("@list.txt")
    assert tracks(total) == tracks(*jobs)
    assert total.sums["monitor/x"].values(flow=True).tolist() == [0, 3, 0, 3, 0, 3]
    assert total.ledger == job("a", 0, 30).ledger
    assert sorted(total.notes) == ["own 0", "own 1", "own 2", "same"]


def test_different_settings_are_named_with_both_values(refusal):
    saved("new.root")
    saved("old.root", "b", settings=SETTINGS | {"analysis": {"cut": "pt > 0.5"}})
    saved("binned.root", "b", axes=(hist.axis.Regular(3, 0, 6, name="pt"),))
    for flags in [], ["--skip-bad", "--allow-overlap", "--drop-duplicates"]:
        message = refusal("new.root", "old.root", *flags)
        assert "new.root and old.root" in message
        assert "cut is 'pt > 0.2' in one and 'pt > 0.5' in the other" in message
    assert "Regular(3, 0.0, 3.0) in one and Regular(3, 0.0, 6.0)" in refusal(
        "new.root", "binned.root"
    )


def test_a_resubmitted_job_on_a_copy_is_refused_or_dropped(refusal):
    files = saved("first.root"), saved("other.root", "b"), saved("again.root", name="copy.root")
    message = refusal(*files)
    for word in "a.root", "copy.root", "first.root", "again.root", "--drop-duplicates":
        assert word in message
    total = merged(*files, "--drop-duplicates")
    assert tracks(total) == tracks(job(), job("b"))
    assert total.notes == ["Dropped again.root, a duplicate of first.root."]


def test_overlapping_ranges_are_not_duplicates_but_can_be_accepted(refusal):
    files = saved("one.root", "a", 0, 10), saved("two.root", "a", 8, 20)
    assert "entries 8 to 9 of a.root:events" in refusal(*files, "--drop-duplicates")
    total = merged(*files, "--allow-overlap")
    assert tracks(total) == tracks(job(), job())
    assert "Counted twice" in total.notes[0]
    assert merged("merged.root", output="again.root").notes == total.notes


def test_a_job_that_a_merged_file_holds_is_dropped_in_either_order(refusal):
    merged(saved("one.root"), saved("two.root", "b", seed=1), output="both.root")
    assert "one.root in both.root" in refusal("both.root", "one.root")
    for files in ("one.root", "both.root"), ("both.root", "one.root"):
        assert tracks(merged(*files, "--drop-duplicates")) == tracks(job(), job(seed=1))


def test_the_same_entries_with_other_sums_are_not_an_exact_duplicate(refusal):
    assert "not exact" in refusal(saved("a1.root"), saved("a2.root", seed=1), "--drop-duplicates")


def test_saves_without_a_ledger_merge_but_each_only_once(refusal):
    for name in "one.root", "two.root":
        write_job(name, Job(SETTINGS, job().sums))
    shutil.copy("one.root", "copy.root")
    assert tracks(merged("one.root", "two.root")) == tracks(job(), job())
    for again in "one.root", "copy.root", "merged.root":
        assert "the sums saved as one.root" in refusal("one.root", again)


def edit_record(path, **changes):
    with uproot.open(path) as file:
        (key,) = file.keys(filter_name="anisoflow_job_*", cycle=False)
        record = json.loads(file[key].axis().member("fTitle"))
    with uproot.update(path) as file:
        del file[key]
        file[key] = flat_histogram([1], title="", axis_title=json.dumps(record | changes))


def remove_a_block(path):
    with uproot.update(path) as file:
        del file[next(key for key in file.keys() if "tracks" in key)]  # noqa: SIM118


def flip_a_bit(path):
    with uproot.open(path) as file:
        key = file.key(file.keys(filter_name="*tracks*")[0])
        place = key.fSeekKey + key.fNbytes - 20
    contents = bytearray(path.read_bytes())
    contents[place] ^= 1
    path.write_bytes(contents)


def write_other_root_file(path):
    with uproot.recreate(path) as file:
        file["h"] = np.histogram([1.0])


DAMAGE = {
    "is truncated": lambda path: os.truncate(path, path.stat().st_size - 10),
    "truncated": lambda path: os.truncate(path, 200),
    "not a ROOT file": lambda path: path.write_text(""),
    "damaged": flip_a_bit,
    "does not exist": Path.unlink,
    "is a result file": lambda path: write_results(path, {}, {}, overwrite=True),
    "is not a job file": write_other_root_file,
    "format version 2": lambda path: edit_record(path, format=2, sums="of another shape"),
    "only a part": remove_a_block,
}


@pytest.mark.parametrize("words", DAMAGE)
def test_a_bad_file_is_named_or_skipped(words, refusal, capsys):
    files = saved("bad.root", "b"), saved("good.root")
    DAMAGE[words](Path("bad.root"))
    message = refusal(*files)
    assert "bad.root" in message
    assert words in message
    total = merged(*files, "--skip-bad")
    assert (tracks(total), total.ledger) == (tracks(job()), job().ledger)
    assert "bad.root" in total.notes[0]
    assert "bad.root" in capsys.readouterr().err
    assert "bad.root" in refusal("bad.root", "--skip-bad")


def test_the_output_may_not_be_an_input():
    before = Path(saved("one.root")).read_bytes()
    assert main(["merge", "one.root", saved("two.root", "b"), "-o", "one.root"]) == 2
    assert Path("one.root").read_bytes() == before


def test_expect_lists_what_no_job_covered(capsys):
    write_other_root_file("renamed.root")
    with uproot.open("renamed.root") as file:
        staged = Span("/scratch/input.root", str(file.file.uuid), "events", 0, 5, 5)
    write_job("0.root", Job(SETTINGS, job().sums, Ledger([staged])))
    saved("1.root", "whole", 0, 100)
    saved("2.root", "part", 0, 60)
    Path("inputs.txt").write_text("./whole.root\npart.root\nlost.root\nrenamed.root\n")
    trees = ["--expect", "whole.root:events", "--expect", "whole.root:other"]
    merged("?.root", "--expect", "@inputs.txt", *trees)
    out, err = capsys.readouterr()
    assert out.splitlines() == ["lost.root", "whole.root:other"]
    assert "part.root" in err
    assert "entries 60 to 99" in err


def test_a_full_disk_leaves_the_earlier_file_whole(monkeypatch):
    before = Path(saved("job.root")).read_bytes()

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(uproot.sink.file.FileSink, "write", full)
    with pytest.raises(InputError, match=r"Cannot write job.root: No space"):
        saved("job.root", "b")
    assert list(Path().iterdir()) == [Path("job.root")]
    assert Path("job.root").read_bytes() == before


def test_memory_does_not_grow_with_the_number_of_files():
    contents = {"large": sums(hist.axis.Regular(2000, 0, 1, name="x"), cells=30)}
    files = [f"{i}.root" for i in range(24)]
    for file in files:
        write_job(file, Job({}, contents))
    read_job(files[0])
    gc.disable()  # the command line lets it run only rarely
    tracemalloc.start()
    try:
        merge_jobs(files)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert peak < 6 * contents["large"].view(flow=True).nbytes


def test_a_file_that_repeats_only_some_jobs_is_not_dropped(refusal):
    one = saved("one.root")
    merged(one, saved("two.root", "b"), output="left.root")
    merged(one, saved("three.root", "c"), output="right.root")
    assert "not exact duplicates" in refusal("left.root", "right.root", "--drop-duplicates")


def test_checkpoints_are_not_taken_for_finished_jobs(refusal):
    unfinished = SETTINGS | {"checkpoint": {}}
    files = saved("a.root", settings=unfinished), saved("b.root", "b", settings=unfinished)
    assert "a.root is the checkpoint of an unfinished run" in refusal(*files)
