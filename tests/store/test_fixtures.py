"""Files of format version 1 must always give the worked example's values, found by enumeration."""

import pickle
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from fixtures.make import PHI

import anisoflow as af
from anisoflow import store

FIXTURES = Path(__file__).parents[1] / "fixtures"
CUMULANTS = {2: 0.2428705615, 4: -0.2344596953, 6: 0.3397383101}
DIFFERENTIAL = {2: 0.4508322654, 4: -0.2808770534}

# Five events are few, and their acceptance is uneven.
pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")


def stored(name):
    path = FIXTURES / name
    return af.load(path) if path.suffix == ".root" else pickle.loads(path.read_bytes())


@pytest.mark.parametrize("name", ["job_v1.root", "pickle_v1.pkl"])
def test_stored_sums(name):
    flow = stored(name)
    assert (flow.events, flow.tracks, list(flow.axes["dataset"])) == (5, 24, ["example"])
    for order, value in CUMULANTS.items():
        assert flow.cn(2, order).value[0] == pytest.approx(value, abs=1e-10)
    for order, value in DIFFERENTIAL.items():
        assert flow.dn(2, order).value[0, 0] == pytest.approx(value, abs=1e-10)
    assert flow.dn(2, 3, wrt=1).value[0, 0] == pytest.approx(-0.0709517089, abs=1e-10)


def test_a_stored_job_merges_with_a_new_one_whose_events_fall_in_the_same_subsamples(tmp_path):
    old, phi = stored("job_v1.root"), ak.Array(PHI)
    new = old.copy().reset().fill(phi=phi, pt=1.5, dataset="example")
    np.testing.assert_allclose(new.cn(2).error, old.cn(2).error, rtol=1e-9, equal_nan=False)
    new.save(tmp_path / "new.root")
    merged = store.merge_jobs([FIXTURES / "job_v1.root", tmp_path / "new.root"])
    store.write_job(tmp_path / "merged.root", merged)
    assert af.load(tmp_path / "merged.root").events == 10


def test_stored_results():
    results = af.load_results(FIXTURES / "results_v1.root")
    assert results["c2_4"].values()[0] == pytest.approx(CUMULANTS[4], abs=1e-10)
    differential = results["d2_2_pt"]
    assert differential.axes.name == ("pt",)
    assert differential.values()[0] == pytest.approx(DIFFERENTIAL[2], abs=1e-10)
    assert np.isnan([differential.values()[2], differential.variances()[2]]).all()
