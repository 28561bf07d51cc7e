"""Files that are cut off, damaged or past a limit."""

import gzip
import os
import re
import struct
import warnings

import generators as g
import numpy as np
import pytest
from generators import GENERATORS, collisions, everything, momenta, written

import anisoflow as af
from anisoflow.cli import main


@pytest.mark.parametrize("name", GENERATORS)
def test_wherever_a_file_is_cut_only_whole_events_are_read(name, tmp_path):
    sample = collisions(3, 5)
    content = GENERATORS[name][0](sample)
    lines = [match.end() for match in re.finditer(b"\n", content)]
    seen = set()
    for size in sorted(
        {*range(len(content) // 3, len(content), len(content) // 15), *lines[-12::2]}
    ):
        path = written(tmp_path / f"cut{size}", content[:size])
        with warnings.catch_warnings(action="ignore", category=af.DataWarning):
            try:
                got = momenta(everything(path, skip_bad=True))
            except af.InputError as error:
                assert "cut off at" in str(error)  # noqa: PT017
                continue
        seen.add(len(got))
        for found, expected in zip(got, momenta(sample), strict=False):
            np.testing.assert_allclose(found, expected, atol=1e-14)
    assert 2 in seen


def test_a_cut_is_named_and_skip_bad_keeps_the_whole_events(tmp_path, capsys):
    lines = g.oscar2013(collisions(5, 8)).splitlines(keepends=True)
    written(tmp_path / "a.oscar", b"".join(lines[:37]) + lines[37][:20])
    assert main(["fill", "a.oscar", "-o", "job.root"]) == 2
    assert re.search(
        "a.oscar: .*cut off at line 38, in event 3. .*--skip-bad", capsys.readouterr().err
    )
    assert main(["inspect", "a.oscar"]) == 0
    assert "cut off at line 38" in capsys.readouterr().out
    assert main(["fill", "a.oscar", "--skip-bad", "-o", "job.root"]) == 0
    assert "3 events, 24 tracks" in capsys.readouterr().err
    assert main(["results", "job.root", "-o", "flow.root"]) == 0
    assert "in event 3. Only the whole events before that" in capsys.readouterr().err


def test_iterate_skips_a_file_with_no_whole_event(tmp_path):
    content = g.oscar2013(sample := collisions(2))
    files = [written(tmp_path / "a", content[:200]), written(tmp_path / "b", content + b"# eve")]
    with pytest.warns(af.DataWarning) as caught:
        assert momenta(everything(files, skip_bad=True)) == momenta(sample)
    assert re.search("Left out: .*in event 0.*after event 1", str([w.message for w in caught]))


@pytest.mark.parametrize("write", [g.oscar2013, g.smash_binary, g.ampt, g.table])
def test_a_compressed_file_that_is_cut_off(write, tmp_path):
    sample = collisions(60)
    packed = gzip.compress(write(sample))
    path = written(tmp_path / "a.gz", packed[: len(packed) // 2])
    with pytest.raises(af.InputError, match="cut off"):
        everything(path)
    with pytest.warns(af.DataWarning, match="whole events"):
        got = momenta(everything(path, skip_bad=True))
    assert len(got) > 20
    assert got == momenta(sample)[: len(got)]


def test_a_file_that_lacks_only_its_closing_line_is_warned_of(tmp_path):
    content = g.hepmc3(collisions()).rpartition(b"HepMC::")[0]
    with pytest.warns(af.DataWarning, match="may have been killed"):
        assert len(everything(written(tmp_path / "a", content))) == 6


@pytest.mark.parametrize("row", [b"200 1 2 3 0.138 1 0.5 oops 0 211 0 1", b"200 1 2", b""])
def test_a_bad_row_is_named(row, tmp_path):
    lines = g.oscar2013(collisions(5, 8)).split(b"\n")
    lines[16] = row
    with pytest.raises(af.InputError, match=r"a: at line 17, in event 1, a particle's row"):
        everything(written(tmp_path / "a", b"\n".join(lines)))


@pytest.mark.parametrize(
    "content",
    [
        g.oscar2013([]) + b"# event 0 out 99999999999\n",
        g.oscar2013([]) + b"1" * 2**21,
        g.oscar1997([]) + b"1 999999999 0.0 0.0\n",
        g.smash_binary([]) + b"p" + struct.pack("<iiI", 0, 0, 2**32 - 1),
        gzip.compress(g.table(collisions()) + b"1," * 2**23),
    ],
    ids=range(5),
)
def test_what_is_past_a_limit_is_refused(content, tmp_path):
    with pytest.raises(af.InputError, match=r"(line \d+|byte \d+).* limit"):
        everything(written(tmp_path / "a", content))


def test_damaged_compression_is_noticed(tmp_path):
    packed = bytearray(gzip.compress(g.ampt(collisions()), compresslevel=0))
    packed[-100] ^= 1
    with pytest.raises(af.InputError, match="CRC"):
        everything(written(tmp_path / "a", packed))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no pipes here")
@pytest.mark.parametrize("command", [["inspect"], ["run", "--json"]])
def test_a_pipe_is_refused_without_waiting_for_it(command, capsys):
    os.mkfifo("pipe")
    assert main([*command, "pipe"]) == 2
    assert "it is a pipe" in capsys.readouterr().err
