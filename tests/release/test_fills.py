"""Every method, estimator and kind of weight gives the sums and results that release 0.1 gave."""

import pickle

import numpy as np
import pytest
from fixtures.cases import CASES, FIRST_PASSES, fingerprints, results
from release.comparison import assert_same_result, assert_same_sums, unpickled


@pytest.mark.parametrize("name", CASES)
def test_a_fill_is_the_releases(name, frozen, tmp_path):
    record = unpickled(frozen / f"{name}.pkl")
    old, first_pass = pickle.loads(record["pickle"]), {}
    if name in FIRST_PASSES:
        # The first pass's numbers are settings, so they must be the release's to the last bit.
        first_pass = {"first_pass": old.settings["first_pass"]}
    new = CASES[name].filled(**first_pass)

    assert new.settings == old.settings
    assert_same_sums(new, old, record["fields"], name)
    assert (old + new).events == 2 * new.events > 0
    new.save(tmp_path / "job.root")
    assert fingerprints(tmp_path / "job.root") == record["fingerprints"]

    found = results(new, only=record["results"])
    for call, wanted in record["results"].items():
        if "imaginary" in call and not np.any(found[call]):
            # The sine of a correlator that is its own conjugate is 0, where the release rounded.
            assert np.abs(wanted).max() < 1e-16, call
            continue
        assert_same_result(found[call], wanted, f"{name}: {call}", "correct" in call)


@pytest.mark.parametrize(("name", "first"), FIRST_PASSES.items())
def test_a_first_pass_hands_on_the_same_numbers(name, first, frozen):
    wanted = pickle.loads(unpickled(frozen / f"{name}.pkl")["pickle"]).settings["first_pass"]
    found = CASES[name].booked(first_pass=CASES[first].filled()).settings["first_pass"]
    assert found["axes"] == wanted["axes"]
    assert np.all(wanted["values"])
    np.testing.assert_allclose(found["values"], wanted["values"], rtol=1e-9)
