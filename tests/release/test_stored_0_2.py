"""Calibrations, variations and the methods that came with release 0.2, as it stored them."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from fixtures import freeze_0_2
from release.comparison import assert_same_result, unpack, unpickled

import anisoflow as af
from anisoflow import store
from anisoflow.cli import main


@pytest.fixture(autouse=True)
def _stored(tmp_path, monkeypatch):
    unpack("0.2", tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", freeze_0_2.ANALYSES)
def test_a_job_gives_its_results(name):
    assert main(["results", f"{name}_job.root", "-o", "new.root"]) == 0
    old, new = af.load_results(f"{name}_results.root"), af.load_results("new.root")
    assert sum(np.isfinite(result.values()).all() for result in old.values()) > 5
    for key, result in old.items():
        assert_same_result(*([h.values(), h.variances() ** 0.5] for h in (new[key], result)), key)


@pytest.mark.parametrize("name", freeze_0_2.ANALYSES)
def test_a_new_job_has_the_same_sums_and_merges(name):
    calibration = ["--calibration", "calibration.json"] * (name == "tracks")
    assert main(["fill", "toy.root", "-c", f"{name}.toml", *calibration, "-o", "new.root"]) == 0
    old, new = map(store.read_job, (f"{name}_job.root", "new.root"))
    assert new.sums.keys() == old.sums.keys()
    for key, sums in old.sums.items():
        found, wanted = (np.asarray(h.view(flow=True)) for h in (new.sums[key], sums))
        np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-7, err_msg=key)
    assert main(["merge", f"{name}_job.root", "new.root", "--allow-overlap", "-o", "2.root"]) == 0


@pytest.mark.filterwarnings("ignore::anisoflow.DataWarning")  # A job repeats its own warnings.
def test_pickles_equal_their_job():
    stored = unpickled(Path("accumulators.pkl"))
    assert stored == {label: af.load("tracks_job.root", label) for label in freeze_0_2.LABELS}


def test_a_converted_file_holds_the_tracks_that_passed():
    (whole,), (converted,) = (af.iterate(name) for name in ("toy.root", "converted.parquet"))
    assert ak.array_equal(
        converted.tracks.phi, whole.tracks.phi[whole.tracks.pt > 1.5], dtype_exact=False
    )
