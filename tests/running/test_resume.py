"""Checkpoints, and going on after a kill."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from running.samples import CONFIG, assert_same, write

import anisoflow as af
from anisoflow import read, store
from anisoflow.analysis.running import fill_files
from anisoflow.analysis.sections import read_configuration
from anisoflow.cli import main

# The process kills itself in its second write, with the new file complete but not yet in place.
KILLED = """
import os, signal, sys
from anisoflow.cli import main
writes = []
def fsync(_):
    writes.append(1)
    if len(writes) == 2:
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = fsync
main(sys.argv[1:])
"""


class Interrupted(Exception):
    pass


def interrupt(files, after, **running):
    """Run until more than ``after`` entries are done, and return the entries in the checkpoint."""

    def progress(done, _):
        if done > after:
            raise Interrupted

    inputs = read.expand(files)
    analysis = read_configuration(CONFIG)[0].resolved(inputs)
    with pytest.raises(Interrupted):
        fill_files(
            inputs, analysis, checkpoint="saved", checkpoint_every=0, progress=progress, **running
        )
    return store.read_job("saved").ledger.entries


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setitem(read.chunks.__kwdefaults__, "chunk_size", 3000)
    monkeypatch.setattr("anisoflow.analysis.running.checkpoint._LARGEST_SHARE_OF_TIME", 1e9)


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGKILL")
def test_a_run_killed_in_a_write_resumes_and_leaves_no_workers(sample):
    command = ["fill", *sample.files, "-c", sample.toml, "-o", "job.root", "--resume"]
    first = [sys.executable, "-c", KILLED, *command, "-j", "2", "--checkpoint-every", "0"]
    # The workers hold the pipes, so this returns only once they too have ended.
    done = subprocess.run(first, capture_output=True, text=True, timeout=300)
    assert done.returncode == -signal.SIGKILL, done.stderr
    assert 0 < store.read_job("job.root.checkpoint").ledger.entries < 600
    assert not list(Path().glob("*.root"))
    assert main(command) == 0
    assert_same(af.load("job.root"), sample.truth)
    assert not Path("job.root.checkpoint").exists()


def test_resuming_twice_reads_only_what_is_left(sample, monkeypatch):
    first = interrupt(sample.files, 100)
    with ThreadPoolExecutor(2) as executor:
        second = interrupt(sample.files, first + 50, resume=True, executor=executor)
    assert 100 < first < second < 600

    chunks, entries = read.chunks, []

    def counting(extent, source, start, stop, expressions):
        entries.append(stop - start)
        return chunks(extent, source, start, stop, expressions)

    monkeypatch.setattr(read, "chunks", counting)
    assert_same(af.fill(sample.files, CONFIG, checkpoint="saved", resume=True), sample.truth)
    assert sum(entries) == 600 - second


def test_with_skip_bad_a_checkpoint_holds_whole_inputs(sample):
    assert interrupt(sample.files, 500, skip_bad=True) == 430


def test_the_checkpoint_of_another_run_is_refused(sample):
    files = [write("own.root", sample.parts[0]), sample.files[1]]
    interrupt(files, 100)
    resume = {"checkpoint": "saved", "resume": True}
    with pytest.raises(af.InputError, match=r"Cannot resume.*pt > 0.2.*pt > 0.3"):
        af.fill(files, CONFIG | {"cuts": {"reference": "pt > 0.3"}}, **resume)
    with pytest.raises(af.InputError, match=r"Cannot resume.*inputs"):
        af.fill(files[:1], CONFIG, **resume)
    with pytest.raises(af.InputError, match=r"Cannot resume.*shard"):
        af.fill(files, CONFIG, shard=(0, 2), **resume)
    write("own.root", sample.parts[0][::-1])
    with pytest.raises(af.InputError, match=r"Cannot resume.*own.root has changed"):
        af.fill(files, CONFIG, **resume)
