"""A full disk or a closed pipe under standard output or error costs no work, and no traceback."""

import contextlib
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from analyses import succeeds

import anisoflow as af
from anisoflow.cli import main

pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")


def full_disk():
    return Path("/dev/full").open("w", buffering=1)


def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return os.fdopen(writer, "w", buffering=1)


@pytest.mark.parametrize(("broken", "status"), [(full_disk, 2), (closed_pipe, 141)])
def test_under_standard_output(events, broken, status):
    succeeds("fill", events, "-o", "job.root")
    for arguments in (
        ["--help"],
        ["run", "--help"],
        ["inspect", str(events)],
        ["results", "job.root", "--json"],
        ["run", str(events), "--checkpoint-every", "0", "-o", "flow.root"],
        ["merge", "job.root", "--expect", "absent.root", "-o", "merged.root"],
        ["plan", "--events", "100", "--multiplicity", "500", "--flow", "0.1"],
    ):
        err = io.StringIO()
        with broken() as out, contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            assert main(arguments) == status, arguments
        assert ("Cannot write to standard output" in err.getvalue()) == (status == 2)
    assert {path.name for path in Path().iterdir()} == {"job.root", "flow.root", "merged.root"}


@pytest.mark.parametrize(("broken", "status"), [(full_disk, 2), (closed_pipe, 141)])
def test_under_standard_error(events, broken, status):
    for arguments, expected in (
        (["fill", str(events), "-o", "job.root"], 0),
        (["fill", str(events), "--cut", "pt < 0", "-o", "warned.root"], status),
        (["fill", "absent.root", "-o", "none.root"], 2),
    ):
        with broken() as err, contextlib.redirect_stderr(err):
            assert main(arguments) == expected
    assert af.load("job.root").events == af.load("warned.root").events == 300


@pytest.mark.parametrize("redirection", [">/dev/full", ">&-"])
def test_python_has_nothing_to_add_as_it_exits(redirection):
    line = f'"$0" -m anisoflow --version {redirection}'
    done = subprocess.run(["sh", "-c", line, sys.executable], capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
