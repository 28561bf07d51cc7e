"""Each way of storing a number reads as ROOT itself reads it: see fixtures/write_encodings.py."""

import json
from pathlib import Path

import numpy as np
import pytest
import uproot
from ntuples import sample, values, write

import anisoflow as af
from anisoflow.read.columns import Columns
from anisoflow.read.root.files import RootFile
from anisoflow.read.source import Source

PATH = str(Path(__file__).parent / "fixtures" / "encodings.root")
with uproot.open(PATH) as _file:
    EXPECTED = json.loads(str(_file["expected"]))


@pytest.mark.parametrize("tree", ["plain", "unflushed", "offset_map", "ntuple"])
def test_numbers_are_those_that_root_reads(tree):
    expected, found = EXPECTED["ntuple" if tree == "ntuple" else "trees"], {}
    with RootFile(PATH) as file:
        columns = Columns(file, tree, Source(phi="phi"))
        for text in expected:
            [branch] = columns.check([af.read.Expression(text).tree])
            parts = [branch.read(entry, entry + 1) for entry in range(7)]
            found[text] = [part.data.tolist() for part in parts]
    for text, entries in expected.items():
        for got, entry in zip(found[text], entries, strict=True):
            # uproot scales an RNTuple's quantised numbers in single precision.
            assert got == pytest.approx(entry, abs=1e-6 if text == "quantised" else 0, rel=0), text


def test_packed_arrays_are_tracks():
    assert values(PATH, tree="offset_map", phi="dr", cuts=[3]) == EXPECTED["trees"]["dr"]
    assert values(PATH, "chars", tree="ntuple") == [[-1] * ((i + 2) % 4) for i in range(7)]


def test_what_uproot_cannot_read_is_not_called_damaged():
    with pytest.raises(af.InputError, match=r"memberwise.*Write its objects split"):
        values(PATH, tree="plain", phi="unsplit.x")


def test_a_packed_event_number_that_was_rounded_is_refused():
    with pytest.raises(af.InputError, match="single-precision"):
        values(PATH, tree="plain", phi="one", event_number="number")


def test_lists_that_disagree_with_their_count_are_refused(tmp_path):
    path = write(tmp_path / "a.root", {"t": {"phi": sample([11, 13])["phi"]}}, compression=None)
    right, wrong = (np.array(counts, ">i4").tobytes() for counts in ([11, 13], [13, 11]))
    Path(path).write_bytes(Path(path).read_bytes().replace(right, wrong))
    with pytest.raises(af.InputError, match="'phi' has 11 values, but its count 'nphi' is 13"):
        values(path)
