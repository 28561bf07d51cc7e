"""The toy and the checks that the methods' tests share."""

from functools import cache

import hist
import numpy as np

import anisoflow as af
from anisoflow.simulate import ToyModel

PT = hist.axis.Variable([0, 0.3, 0.6, 10], name="pt")


def agrees(estimate, truth, sigmas=4, precision=0.15):
    """Assert that the estimate is the truth within its error, and that the error is small."""
    __tracebackhide__ = True
    assert np.all(estimate.error < precision * np.max(np.abs(truth))), estimate
    assert np.all(np.abs(estimate.value - truth) < sigmas * estimate.error), (estimate, truth)


def differs(estimate, truth, sigmas=5):
    __tracebackhide__ = True
    assert np.all(np.abs(estimate.value - truth) > sigmas * estimate.error), (estimate, truth)


@cache
def plain():
    """A toy with nothing but flow, and its v2 in the bins of PT."""
    model = ToyModel(200, v2=0.1, v3=0.05)
    return model.sample(5000, seed=1).tracks, model.truth(2, pt=PT.edges)


def two_passes(method, tracks, *axes, **settings):
    first = method(**settings).fill(tracks)
    return method(*axes, first_pass=first, **settings).fill(tracks)


def all_results(accumulator, acceptance="subtract"):
    """Every result by name, whatever the small samples of a test are warned of."""
    with af.errors.collecting([]):
        found = [accumulator._results(differential, acceptance) for differential in (False, True)]
    return found[0] | {f"{name}_differential": estimate for name, estimate in found[1].items()}


def assert_same(ours, theirs, rtol=1e-7):
    assert ours.keys() == theirs.keys()
    for name, estimate in ours.items():
        for part in ("value", "error"):
            a, b = getattr(estimate, part), getattr(theirs[name], part)
            np.testing.assert_allclose(a, b, rtol=rtol, atol=1e-12, err_msg=f"{name} {part}")
